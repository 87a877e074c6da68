"""Choose ``lam`` so that the fit is as close as Poisson noise allows, and no closer."""

from typing import NamedTuple

import numpy as np

from pmc_cvx.errors import InputError, SolverError
from pmc_cvx.inputs.checks import number
from pmc_cvx.inputs.data import require_loss
from pmc_cvx.inputs.dense_work import check_room_to_solve
from pmc_cvx.problem import Problem, checked_problem
from pmc_cvx.selection.grid import lam_grid
from pmc_cvx.selection.paths import solve_at
from pmc_cvx.solution import Solution
from pmc_cvx.solve import handed_over
from pmc_cvx.solvers.registry import SolverName

_LOSSES = ("identity", "log", "transmission")
_ACCURACY = 1e-4  # Of the deviance. A smaller change in it, over a whole step, is none.
_ROUGH = 1e-2  # A miss that the solves' own errors can explain.
_STEP = np.log(4.0)
_MOST_SOLVES = 30


class Trial(NamedTuple):
    """``miss`` is the logarithm of the deviance over the target."""

    log_lam: float
    miss: float
    solution: Solution


def discrepancy(
    problem: Problem, target: float | None = None, *, solver: SolverName = "auto", tol: float = 1e-7
) -> Solution:
    """Return the solution at the ``lam`` whose Poisson deviance is the number of counts.

    The deviance is ``2 sum(mu - y + y log(y / mu))``, and rises with ``lam``. At the true means it
    is about one for each count, unless most of them are below one, or they are overdispersed.

    Parameters
    ----------
    problem : Problem
        Its own ``lam``, ``radius`` or ``rank``, if it has one, is set aside.
    target : float, optional
        Another deviance to reach.
    solver : str
        As in `path`.
    tol : float
        The certified gap of each solve.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        If no ``lam`` reaches the target.

    References
    ----------
    Bertero and others (2010): the discrepancy principle for Poisson data.

    Examples
    --------
    >>> solution = pmc.discrepancy(pmc.completion([[50]]))  # The rate is 50 / (1 + lam).
    >>> round(solution.lam, 2)
    0.16
    """
    problem = checked_problem(problem)
    require_loss(problem, _LOSSES, "discrepancy")
    check_room_to_solve(problem, "discrepancy")
    wanted = number(problem.n_observed if target is None else target, "target", positive=True)
    model = problem.model

    def solved(log_lam: float, start: Solution | None) -> Trial:
        solution = solve_at(problem, float(np.exp(log_lam)), solver, tol, start)
        deviance = 2 * model.data.value(model.link.unknown(solution.matrix))
        return Trial(log_lam, float(np.log(max(deviance / wanted, 1e-12))), solution)

    trials = [solved(float(np.log(lam_grid(model, None, 2)).mean()), None)]
    while abs(trials[-1].miss) > _ACCURACY and len(trials) < _MOST_SOLVES:
        trials.append(solved(_next(trials, wanted), trials[-1].solution))
    best = min(trials, key=lambda each: abs(each.miss))
    if abs(best.miss) > _ROUGH:
        raise SolverError(
            f"No solve came within 1% of a deviance of {wanted:.6g}. Try a smaller tol."
        )
    return handed_over(best.solution)


def _next(trials: list[Trial], target: float) -> float:
    """Take a secant step in the logarithms, within the bracket if there is one."""
    last, before = trials[-1], trials[-min(len(trials), 2)]
    run, rise = last.log_lam - before.log_lam, last.miss - before.miss
    low = max((each.log_lam for each in trials if each.miss < 0), default=-np.inf)
    high = min((each.log_lam for each in trials if each.miss > 0), default=np.inf)
    if abs(rise) < _ACCURACY and abs(run) > _STEP / 2 and np.isinf(high - low):
        raise InputError(
            f"No lam gives a deviance of {target:.6g}: however {'large' if run > 0 else 'small'} "
            f"it is, the deviance stays near {target * np.exp(last.miss):.6g}. Give another "
            "target, or use cross_validate."
        )
    slope = rise / run if run * rise > 0 else 1.0 if run == 0 else _ACCURACY
    guess = last.log_lam - float(np.clip(last.miss / slope, -_STEP, _STEP))
    return guess if low < guess < high else (low + high) / 2
