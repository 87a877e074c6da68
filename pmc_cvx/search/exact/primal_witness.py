"""Turn a solver's matrix into points that may be exactly feasible. Nothing here is trusted."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import linalg

from pmc_cvx.base.arrays import EPS, HUGE, Array, Sparse
from pmc_cvx.check.exact.numbers import ZERO, Exact, rationals, times
from pmc_cvx.check.exact.statement import ExactStatement
from pmc_cvx.check.witness import Candidate
from pmc_cvx.model.model import Model
from pmc_cvx.search.exact.equations import Equations, weighted_room

_ROUNDS = 100  # Each makes the inequalities that broke into equations.
_STEPS = np.logspace(-14, 0, 29)  # Of the way to a point inside the ball and the cones.
_FEW = 8  # Equations that are cheap to solve as they are, and spare unknowns for more.
_OWN_ROOM = 10.0  # Over that of any entry. The terms' own variables are the first to move.

Point = tuple[Exact, Exact]
"""The variables ``z``, and the covariates' coefficients."""


def primal_points(
    problem: ExactStatement, model: Model, near: Candidate, inner: Iterable[Candidate]
) -> Iterator[Point]:
    """Yield points that meet the linear constraints, each a little further inside the curved ones.

    ``inner`` are points well inside those that nearly meet the linear constraints.
    """
    z, beta = _exactly(problem, model, near)
    yield z, beta
    if model.penalty.radius:
        slater = Candidate(model.slater_point.matrix, None, model.slater_point.coefficients)
        if model.added is None:
            inner = [slater]
        else:  # It ignores the added constraints, so only a very short step may do.
            for t in _STEPS[:8:2]:
                yield _exactly(problem, model, _towards(near, slater, t))
    slacks = problem.terms.b - times(problem.terms.A, z)
    if np.any(slacks[problem.terms.equal] != 0) or np.any(slacks[problem.terms.unequal] < 0):
        return
    for target in inner:
        # Both ends meet the linear constraints exactly, so the whole segment does.
        end, other = _exactly(problem, model, target)
        for t in rationals(_STEPS):
            yield z + t * (end - z), beta + t * (other - beta)


def _towards(near: Candidate, target: Candidate, t: float) -> Candidate:
    matrix = near.matrix + t * (target.matrix - near.matrix)
    beta = near.coefficients
    if beta is not None and target.coefficients is not None:
        beta = beta + t * (target.coefficients - beta)
    return Candidate(matrix, near.auxiliary, beta)


def _exactly(problem: ExactStatement, model: Model, near: Candidate) -> Point:
    """Meet the equalities, and turn each inequality that is then broken into one more."""
    terms = problem.terms
    A = terms.A
    beta = rationals(np.empty(0) if near.coefficients is None else near.coefficients)
    lower, upper = _bounds(problem, model)
    flat = np.append(near.matrix, [] if near.auxiliary is None else near.auxiliary)
    flat = flat.clip(lower, upper)
    start = rationals(flat)
    if A.shape[0] == 0 and model.penalty.radius != 0:
        return start, beta
    room = np.abs(flat) + 1
    room[problem.cells :] = _OWN_ROOM * np.maximum(room[problem.cells :], room.max())
    room = np.minimum(room, np.minimum(flat - lower, upper - flat))
    room = weighted_room(room, A[terms.equal])
    equations = Equations(room)
    if model.penalty.radius == 0:
        _no_interaction(problem, beta, equations)
    elif A[terms.unequal].nnz == 0:  # An inequality might need one of the others to move.
        _fix_all_but_a_few(A[terms.equal], room, start, equations)
    weights, low, high = map(rationals, (A.data, lower, upper))
    rows = np.flatnonzero(terms.equal)
    for _ in range(_ROUNDS):
        for row in rows:
            span = slice(A.indptr[row], A.indptr[row + 1])
            equations.add(A.indices[span], weights[span], terms.b[row])
        before = equations.count
        z = equations.solve(start)
        for k in np.flatnonzero(((z < low) | (z > high)) & (z != start)):
            equations.add(np.array([k]), [ZERO + 1], low[k] if z[k] < low[k] else high[k])
        rows = np.flatnonzero((times(A, z) > terms.b) & terms.unequal)
        if rows.size == 0 and equations.count == before:
            break
    return z, beta


def _fix_all_but_a_few(A: Sparse, room: Array, start: Exact, equations: Equations) -> None:
    """Dense equalities are solved far sooner in about as many unknowns, chosen by pivoted QR."""
    m = A.shape[0]
    used = np.unique(A.indices)
    if m < _FEW or A.nnz < m * used.size / 2 or used.size <= 2 * m:
        return
    order = linalg.qr(A[:, used].toarray() * room[used], mode="r", pivoting=True)[1]
    for k in used[order[m + _FEW :]]:
        equations.add(np.array([k]), [ZERO + 1], start[k])


def _bounds(problem: ExactStatement, model: Model) -> tuple[Array, Array]:
    """Return finite bounds on ``z``: the box, and any signs of the terms' own variables."""
    terms = problem.terms
    cells = problem.cells
    lower = np.full(terms.c.size, -HUGE)
    upper = np.full(terms.c.size, HUGE)
    lower[:cells] = np.full(model.shape, model.box.lower).clip(-HUGE).ravel()
    upper[:cells] = np.full(model.shape, model.box.upper).clip(None, HUGE).ravel()
    if problem.log:  # The logarithms of the bounds are rounded.
        lower = lower + 4 * EPS * np.abs(lower)
        upper = upper - 4 * EPS * np.abs(upper)
    signs = terms.A[terms.unequal & (np.diff(terms.A.indptr) == 1) & (terms.b == 0)]
    own = signs.indices >= cells
    lower[signs.indices[own & (signs.data < 0)]] = 0.0
    upper[signs.indices[own & (signs.data > 0)]] = 0.0
    return lower, upper


def _no_interaction(problem: ExactStatement, beta: Exact, equations: Equations) -> None:
    """Require ``Z = 0``, as a ball of radius zero does."""
    level = problem.centre + sum(b * C for b, C in zip(beta, problem.covariates, strict=True))
    for i, j in np.ndindex(problem.shape):
        terms = Counter({(i, j): 1})
        for axis in problem.axes:  # Differences against the first column or row cancel an effect.
            first = {((a, 0) if axis == 0 else (0, b)): w for (a, b), w in terms.items()}
            terms.subtract(first if (j, i)[axis] else dict(terms))
        entries = np.array([a * problem.shape[1] + b for a, b in terms])
        weights = rationals(list(terms.values()))
        equations.add(entries, weights, weights @ level[entries])
