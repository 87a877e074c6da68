"""Say why a solution is not all that was asked for."""

from __future__ import annotations

import warnings

import numpy as np

from pmc_cvx.base.arrays import TINY, Array
from pmc_cvx.errors import ConvergenceWarning, UndeterminedWarning
from pmc_cvx.inputs.losses import on_log_scale
from pmc_cvx.model.links import LEAST_LOG, MOST_LOG
from pmc_cvx.solution import Solution, Status
from pmc_cvx.solvers.monitor import at_rounding


def warn_about(solution: Solution) -> Solution:
    """Give the warnings that ``solution`` calls for, at the line that called the caller."""
    if solution.status == Status.NOT_CONVERGED:
        warnings.warn(_shortfall(solution), ConvergenceWarning, stacklevel=3)
    for note in solution.notes:
        warnings.warn(note, UndeterminedWarning, stacklevel=3)
    return solution


def _shortfall(solution: Solution) -> str:
    dense = solution.solver != "factored"
    logs = on_log_scale(solution.problem.link)
    if dense and logs and (extreme := _beyond_range(solution.matrix)):
        return extreme
    stalled = at_rounding(solution.history.gap.tolist())
    state = f"with a certified gap of {solution.gap:.1e}, above tol={solution.tol:g}"
    if solution.gap <= solution.tol:
        relative = (solution.objective - solution.lower_bound) / (abs(solution.objective) or TINY)
        state = (
            f"with a gap of {relative:.1e} times its small objective, above tol={solution.tol:g}"
        )
    if solution.gap == np.inf and solution.violation > 0:
        state = f"while a constraint is broken by {solution.violation:.1e}"
    remedy = "Allow more with max_iter or time_limit"
    if stalled:
        remedy = "Rounding is the cause, so more iterations will not help. Ask for a larger tol"
    if dense and solution.problem.model.data.operator.product_error:
        remedy = (
            "The operator computes in single precision, which limits the proof. Ask for a larger "
            "tol, or give the operator in double precision"
        )
    elif solution.solver != "admm" and not stalled:
        remedy += ', or use solver="admm"'
        if solution.solver == "pmlsvt":
            remedy += '. Of its rules, only "accelerated" runs to the optimum'
    return f'"{solution.solver}" stopped after {solution.iterations} iterations {state}. {remedy}.'


def _beyond_range(rates: Array) -> str:
    clipped = np.argwhere((rates < np.exp(LEAST_LOG + 1)) | (rates > np.exp(MOST_LOG - 1)))
    if not clipped.size:
        return ""
    return (
        f"The answer is not proved: the log-rate at {clipped[0].tolist()} left the range that a "
        f"rate can hold, {LEAST_LOG:g} to {MOST_LOG:g}, and was clipped. If a covariate is "
        'extreme there, cap it or take its logarithm. If the solver diverged, use solver="admm".'
    )
