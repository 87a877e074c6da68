"""Lend the solvers to a search for a witness."""

from contextlib import suppress
from math import inf

import numpy as np

from pmc_cvx.check.certificate import Bound
from pmc_cvx.check.upper import Evaluation
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.errors import PmcError
from pmc_cvx.model.model import Clock, Model
from pmc_cvx.solvers.monitor import GapMonitor
from pmc_cvx.solvers.newton.turns import Turns


def resume(
    model: Model,
    start: Candidate,
    dual: Dual | None,
    tol: float,
    iterations: int,
    clock: Clock = lambda: inf,
) -> tuple[Evaluation, Bound] | None:
    """Go on from ``start``. It implements `Resume`, and returns None if the solver fails."""
    from pmc_cvx.solvers.admm.iteration import solve

    if clock() <= 0:
        return None
    monitor = GapMonitor(model, tol, clock(), (start, dual))
    with suppress(PmcError, np.linalg.LinAlgError):
        if iterations:
            solve(monitor, iterations)
        elif dual is not None:
            monitor.update_primal(start)
            Turns(monitor).take(0, start, dual)
    if monitor.best is None or monitor.bound is None:
        return None
    return monitor.best, monitor.bound
