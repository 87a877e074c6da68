"""Checks for a solver, and for one matrix."""

from typing import Unpack

from pmc_cvx.errors import InputError
from pmc_cvx.inputs.kinds import Table
from pmc_cvx.problem import Problem
from pmc_cvx.solvers.registry import SolverName
from pmc_cvx.testing.suite import Filters, reference_problems
from pmc_cvx.validation.crosscheck import cross_check, joined
from pmc_cvx.validation.entrants import SolverFunction
from pmc_cvx.validation.report import Report


def check_solver(
    solver: SolverName | SolverFunction,
    tol: float = 1e-4,
    *,
    project: bool = False,
    **filters: Unpack[Filters],
) -> Report:
    """Run a solver on the reference problems, and report on each by name.

    Parameters
    ----------
    solver : callable or str
        A function as in `benchmark`, or the name of one of ours.
    tol : float
        The largest suboptimality that passes.
    project : bool
        As in `cross_check`.
    **filters
        As in `reference_problems`.

    Returns
    -------
    Report

    Examples
    --------
    >>> def guess(problem):
    ...     return np.ones(problem.shape)
    >>> pmc.testing.check_solver(guess, kind="completion", form="penalised", supports=[]).passed
    False
    """
    if not (callable(solver) or isinstance(solver, str)):
        raise InputError(f"solver must be a function of a problem, not {solver!r:.60}.")
    reports = {
        name: cross_check(problem, {name: solver}, tol, project=project, progress=False)
        for name, problem in reference_problems(**filters).items()
    }
    return joined(reports, tol)


def assert_optimal(problem: Problem, X: Table, tol: float = 1e-4, *, project: bool = False) -> None:
    """Raise an ``AssertionError`` that says what is wrong, unless ``X`` is optimal to ``tol``.

    Parameters
    ----------
    problem : Problem
    X : array_like, shape (d1, d2)
        The rates.
    tol : float
        The largest suboptimality that passes.
    project : bool
        As in `cross_check`.

    Examples
    --------
    >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
    >>> pmc.testing.assert_optimal(problem, [[4, 0], [0, 32]])
    """
    __tracebackhide__ = True  # Pytest then points at the caller's line.
    report = cross_check(problem, {"X": X}, tol, project=project, progress=False)
    if not report.passed:
        raise AssertionError(f"X is not optimal for {problem!r}.\n{report}")
