"""Put the two bounds together."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
from flint import ctx

from pmc_cvx.check.exact.lower import DualPoint, dual_bound
from pmc_cvx.check.exact.numbers import Exact, round_up
from pmc_cvx.check.exact.statement import ExactStatement
from pmc_cvx.check.exact.upper import primal_bound
from pmc_cvx.errors import SolverError

_BITS = 128  # Of each ball's midpoint, which is far more than the 53 of the data.
_BESIDE = 1e-9  # Of the objective.
_PRECISION = threading.RLock()  # FLINT has one precision for the whole process.


@contextmanager
def exact_arithmetic() -> Iterator[None]:
    """Set the precision of the balls, for all the work within."""
    with _PRECISION, ctx.workprec(_BITS):
        yield


def enclose(
    problem: ExactStatement,
    points: Iterable[tuple[Exact, Exact]] | None,
    duals: Iterable[DualPoint],
    hint: float,
    tol: float,
) -> tuple[float, float]:
    """Return two floats that the optimum lies between.

    The upper is infinite unless one of ``points`` is proved feasible. Then ``hint``, the objective
    beside them, caps the lower. That is the best of ``duals``, read until the gap is ``tol``.
    """
    values = (primal_bound(problem, *point) for point in points or ())
    most = next((round_up(value) for value in values if value is not None), np.inf)
    cutoff = most
    if most == np.inf:
        cutoff = 2 * abs(hint) + 1 if np.isfinite(hint) else 0.0
    reached = most if most < np.inf else hint
    least = 0.0 if problem.terms.nonnegative else -np.inf
    for dual in duals:
        least = max(least, -round_up(-dual_bound(problem, dual, cutoff)))
        if least >= reached - tol * abs(reached):
            break
    if least > most:
        raise SolverError(
            f"The proof contradicts itself: its bound, {least!r}, is above what a feasible matrix "
            f"reaches, {most!r}. So nothing is verified."
        )
    if most == np.inf and points is not None:
        # Equalities that agree only after rounding have no solution, so any bound at all is true.
        cutoff = min(cutoff, hint)
    if most < hint - _BESIDE * abs(hint):  # The move must not make a poor matrix look good.
        most = hint
    return min(least, cutoff) + 0.0, most
