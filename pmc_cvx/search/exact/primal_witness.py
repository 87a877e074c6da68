"""Turn a solver's matrix into points that may be exactly feasible. Nothing here is trusted."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from pmc_cvx.base.arrays import HUGE, Array, Mask, Sparse
from pmc_cvx.check.exact.rationals import ZERO, Exact, rationals, times
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.model.added.functions import Nonnegative, Zero
from pmc_cvx.search.exact.equations import Equations, weighted_room
from pmc_cvx.search.exact.subject import Subject
from pmc_cvx.search.interior import Resume, inner_points, nudged_points

_ROUNDS = 100  # Each makes the inequalities that broke into equations.
_STEPS = np.logspace(-14, 0, 29)  # Of the way to a point inside the ball and the cones.
_FEW = 8  # Equations that are cheap to solve as they are, and spare unknowns for more.
_OWN_ROOM = 10.0  # Over that of any entry. The terms' own variables are the first to move.


class Inconsistent(Exception):
    """The equalities have no solution at all, as when totals agree only after rounding."""


@dataclass(frozen=True, eq=False)
class _Linear:
    """``A z = b`` at the ``equal`` rows, ``A z <= b`` at the others, and finite bounds on ``z``."""

    A: Sparse
    b: Exact
    equal: Mask
    lower: Exact
    upper: Exact


def primal_points(subject: Subject, near: Candidate, dual: Dual, resume: Resume) -> Iterator[Exact]:
    """Yield points that meet the linear constraints, each a little further inside the curved ones.

    Raises
    ------
    Inconsistent
    """
    model = subject.model
    linear = _linear(subject)
    if (z := _exactly(subject, linear, near)) is not None:
        yield z
    for each in nudged_points(model, near):
        if (nudged := _exactly(subject, linear, each)) is not None:
            yield nudged
    if z is not None:
        ends = (_exactly(subject, linear, x) for x in inner_points(model, near, dual, resume))
        # Both ends meet the linear constraints exactly, so the whole segment does.
        yield from (z + t * (end - z) for end in ends if end is not None for t in rationals(_STEPS))


def _linear(subject: Subject) -> _Linear:
    """Gather the linear constraints, with any total as the last row."""
    problem, cells = subject.problem, subject.checked.cells
    A, b, equal = sparse.csr_array((0, cells)), np.empty(0), np.empty(0, bool)
    if problem.terms is not None:
        form = subject.form
        rows = form.rows_of(Zero) | form.rows_of(Nonnegative)
        A, b, equal = form.A[rows], form.b[rows], form.rows_of(Zero)[rows]
    if problem.total is not None:
        A = sparse.vstack([A, sparse.csr_array([np.arange(A.shape[1]) < cells])], "csr", float)
        b, equal = np.append(b, problem.total), np.append(equal, True)
    lower, upper = (np.full(A.shape[1], rationals(x)) for x in (-HUGE, HUGE))
    for limits, (at, given) in zip((lower, upper), subject.bounds, strict=True):
        limits[:cells][at] = given if given.dtype == object else rationals(given)
    signs = A[~equal & (np.diff(A.indptr) == 1) & (b == 0)]
    own = signs.indices >= cells
    lower[signs.indices[own & (signs.data < 0)]] = ZERO
    upper[signs.indices[own & (signs.data > 0)]] = ZERO
    return _Linear(A, rationals(b), equal, lower, upper)


def _exactly(subject: Subject, linear: _Linear, near: Candidate) -> Exact | None:
    """Meet the equalities, and turn each inequality that is then broken into one more."""
    A, b, equal, lower, upper = vars(linear).values()
    beta = rationals(np.empty(0) if near.coefficients is None else near.coefficients)
    flat = np.append(near.matrix, [] if near.auxiliary is None else near.auxiliary)
    start = np.clip(rationals(flat), lower, upper)
    if b.size == 0 and subject.problem.radius != 0:
        return np.append(start, beta)
    room = np.abs(flat) + 1
    room[near.matrix.size :] = _OWN_ROOM * np.maximum(room[near.matrix.size :], room.max())
    room = np.minimum(room, np.minimum(flat - lower.astype(float), upper.astype(float) - flat))
    room = weighted_room(room.clip(0.0), A[equal])
    equations = Equations(room)
    if subject.problem.radius == 0:
        _no_interaction(subject, beta, equations)
    elif equal.all():  # An inequality might need one of the others to move.
        _fix_all_but_a_few(A, room, start, equations)
    weights, is_first = rationals(A.data), equations.count == 0
    rows = np.flatnonzero(equal)
    for done in range(_ROUNDS):
        before = equations.count
        for row in rows:
            span = slice(A.indptr[row], A.indptr[row + 1])
            equations.add(A.indices[span], weights[span], b[row])
        z = equations.solve(start)
        slacks = b - times(A, z)
        if is_first and np.any(slacks[equal] != 0):
            raise Inconsistent
        outside = np.flatnonzero((z < lower) | (z > upper))
        rows = np.flatnonzero((slacks < 0) | (equal & (slacks != 0)))
        if rows.size + outside.size == 0:
            return np.append(z, beta)
        for k in outside:
            equations.add(np.array([k]), [ZERO + 1], lower[k] if z[k] < lower[k] else upper[k])
        if equations.count == before and done:
            break
        is_first = False
    return None


def _fix_all_but_a_few(A: Sparse, room: Array, start: Exact, equations: Equations) -> None:
    """Dense equalities are solved far sooner in about as many unknowns, chosen by pivoted QR."""
    m = A.shape[0]
    used = np.unique(A.indices)
    if m < _FEW or A.nnz < m * used.size / 2 or used.size <= 2 * m:
        return
    order = linalg.qr(A[:, used].toarray() * room[used], mode="r", pivoting=True)[1]
    for k in used[order[m + _FEW :]]:
        equations.add(np.array([k]), [ZERO + 1], start[k])


def _no_interaction(subject: Subject, beta: Exact, equations: Equations) -> None:
    """Require ``Z = 0``, as a ball of radius zero does."""
    problem, penalty = subject.problem, subject.model.penalty
    level = rationals(np.full(problem.shape, penalty.centre).ravel())
    level += sum(b * C for b, C in zip(beta, subject.covariates, strict=True))
    for i, j in np.ndindex(problem.shape):
        terms = Counter({(i, j): 1})
        for axis in penalty.design.axes:  # A difference from the first line cancels an effect.
            first = {((a, 0) if axis == 0 else (0, b)): w for (a, b), w in terms.items()}
            terms.subtract(first if (j, i)[axis] else dict(terms))
        entries = np.array([a * problem.shape[1] + b for a, b in terms])
        weights = rationals(list(terms.values()))
        equations.add(entries, weights, weights @ level[entries])
