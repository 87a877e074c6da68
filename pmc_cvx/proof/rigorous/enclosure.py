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
from pmc_cvx.proof.rigorous.exact import round_up
from pmc_cvx.proof.rigorous.lower import dual_bound
from pmc_cvx.proof.rigorous.statement import Statement
from pmc_cvx.proof.rigorous.upper import primal_bound
from pmc_cvx.proof.rigorous.witness import dual_point, primal_points

if TYPE_CHECKING:
    from pmc_cvx.inputs.data import ProblemData

_BITS = 128
_PRECISION = threading.RLock()  # FLINT has one precision for the whole process.


def enclose(
    data: ProblemData, near: Candidate | None, dual: Dual, hint: float, inner: Iterable[Candidate]
) -> tuple[float, float]:
    """Return two floats that the optimum lies between.

    The upper is infinite unless a point beside ``near`` is proved feasible. Then ``hint``, a guess
    at the optimum, caps the lower.
    """
    with _PRECISION, ctx.workprec(_BITS):
        problem = Statement.of(data)
        points = () if near is None else primal_points(problem, data.model, near, inner)
        values = (primal_bound(problem, *point) for point in points)
        most = next((round_up(value) for value in values if value is not None), np.inf)
        cutoff = most if most < np.inf else 2 * abs(hint) + 1 if np.isfinite(hint) else 0.0
        least = -round_up(-dual_bound(problem, dual_point(problem, data.model, dual), cutoff))
    if least > most:
        raise SolverError(
            f"The proof contradicts itself: its bound, {least!r}, is above what a feasible matrix "
            f"reaches, {most!r}. So nothing is verified."
        )
    if most == np.inf and near is not None:
        # Equalities that agree only after rounding have no solution, so any bound at all is true.
        cutoff = min(cutoff, max(hint, 0.0))
    return min(max(least, 0.0), cutoff) + 0.0, most  # No term is ever negative.
