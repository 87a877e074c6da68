"""Tighten the dual bound for a matrix that comes with no dual point, or with a poor one."""

from contextlib import suppress
from math import inf

from pmc_cvx.errors import PmcError
from pmc_cvx.model.model import Model
from pmc_cvx.proof.bound import Bound, Dual
from pmc_cvx.proof.certificate import compare
from pmc_cvx.proof.primal import Evaluation
from pmc_cvx.solvers.monitor import GapMonitor
from pmc_cvx.solvers.newton.turns import Turns

_ITERATIONS = 100
_SMALL = 10_000  # Entries, up to which iterations are cheap enough to take more.
_WHEN_SMALL = 500
_ROUNDING = 1e-12  # In a relative gap.
_TIGHT = 1e-9  # A gap that is not worth improving.


def refined(model: Model, primal: Evaluation, bound: Bound, seconds: float = inf) -> Bound:
    """Take a few ADMM iterations from the matrix and the recovered dual, and keep their best bound.

    A dual point that is recovered from a matrix alone loses to first order in the matrix's error.
    """
    from pmc_cvx.solvers.admm.iteration import solve

    if not (primal.feasible and _TIGHT < compare(model, primal, bound).gap < inf):
        return bound
    monitor = GapMonitor(model, _TIGHT, seconds, start=(primal.candidate, bound.dual))
    iterations = _WHEN_SMALL if primal.matrix.size <= _SMALL else _ITERATIONS
    with suppress(PmcError):
        solve(monitor, iterations)
    if monitor.bound and monitor.bound.value > bound.value:
        return monitor.bound
    return bound


def repaired(model: Model, primal: Evaluation, dual: Dual, bound: Bound, claimed: float) -> Bound:
    """Move multipliers inside their cones by Newton steps, if the bound is short of a claimed gap.

    Files of format version 3 hold multipliers on the boundary, and need this to stay "optimal".
    """
    if not (primal.feasible and compare(model, primal, bound).gap > claimed + _ROUNDING):
        return bound
    monitor = GapMonitor(model, max(claimed / 10, _ROUNDING))
    monitor.update_primal(primal.candidate)
    Turns(monitor).take(0, primal.candidate, dual)
    return max(bound, monitor.bound or bound, key=lambda each: each.value)


def refine(monitor: GapMonitor) -> None:
    """Tighten the bound of a solver that has stopped short. Its matrix and its time stay."""
    if monitor.finished or monitor.best is None or monitor.bound is None:
        return
    with monitor.off_the_clock():
        bound = refined(monitor.model, monitor.best, monitor.bound, monitor.seconds_left())
    monitor.backdate(bound)
