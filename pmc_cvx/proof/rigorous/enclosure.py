"""Put the two bounds together."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from flint import ctx

from pmc_cvx.errors import SolverError
from pmc_cvx.model.model import Candidate
from pmc_cvx.proof.bound import Dual
from pmc_cvx.proof.rigorous.dual_witness import dual_point
from pmc_cvx.proof.rigorous.exact import round_up
from pmc_cvx.proof.rigorous.lower import dual_bound
from pmc_cvx.proof.rigorous.primal_witness import Point, primal_points
from pmc_cvx.proof.rigorous.statement import Statement
from pmc_cvx.proof.rigorous.upper import primal_bound

if TYPE_CHECKING:
    from pmc_cvx.inputs.data import ProblemData

_BITS = 128  # Of each ball's midpoint, which is far more than the 53 of the data.
_BESIDE = 1e-9  # Of the objective.
_PRECISION = threading.RLock()  # FLINT has one precision for the whole process.


def enclose(
    data: ProblemData,
    near: Candidate | None,
    hint: float,
    inner: Iterable[Candidate],
    duals: Iterable[Dual],
    tol: float,
) -> tuple[float, float]:
    """Return two floats that the optimum lies between.

    The upper is infinite unless a point from ``near`` towards one of ``inner`` is proved feasible.
    Then ``hint``, the objective at ``near``, caps the lower. That is the best from ``duals``, which
    are tried until the relative gap is ``tol``.
    """
    with _PRECISION, ctx.workprec(_BITS):
        problem = Statement.of(data)
        if near is None:
            most = np.inf
        else:
            most = _first_feasible(problem, data, near, inner)[1]
        cutoff = most
        if most == np.inf:
            cutoff = 2 * abs(hint) + 1 if np.isfinite(hint) else 0.0
        reached = most if most < np.inf else hint
        least = 0.0 if problem.terms.nonnegative else -np.inf
        for dual in duals:
            bound = dual_bound(problem, dual_point(problem, data.model, dual), cutoff)
            least = max(least, -round_up(-bound))
            if least >= reached - tol * abs(reached):
                break
    if least > most:
        raise SolverError(
            f"The proof contradicts itself: its bound, {least!r}, is above what a feasible matrix "
            f"reaches, {most!r}. So nothing is verified."
        )
    if most == np.inf and near is not None:
        # Equalities that agree only after rounding have no solution, so any bound at all is true.
        cutoff = min(cutoff, hint)
    if most < hint - _BESIDE * abs(hint):  # The move must not make a poor matrix look good.
        most = hint
    return min(least, cutoff) + 0.0, most


def feasible_point(
    data: ProblemData, near: Candidate, inner: Iterable[Candidate]
) -> Candidate | None:
    """Return the floats nearest to the point that `enclose` proves feasible, if there is one."""
    with _PRECISION, ctx.workprec(_BITS):
        point = _first_feasible(Statement.of(data), data, near, inner)[0]
    if point is None:
        return None
    matrix, auxiliary = np.split(point[0].astype(float), [near.matrix.size])
    return Candidate(matrix.reshape(data.shape), auxiliary, point[1].astype(float))


def _first_feasible(
    problem: Statement, data: ProblemData, near: Candidate, inner: Iterable[Candidate]
) -> tuple[Point | None, float]:
    """Return a point that is proved feasible, and its objective rounded up."""
    for point in primal_points(problem, data.model, near, inner):
        if (value := primal_bound(problem, *point)) is not None:
            return point, round_up(value)
    return None, np.inf
