"""Checks for a solver, and for one matrix."""

from typing import Unpack

from pmc_cvx.errors import InputError
from pmc_cvx.inputs.kinds import Table
from pmc_cvx.problem import Problem
from pmc_cvx.solvers.registry import SolverName
from pmc_cvx.testing.suite import Filters, reference_problems
from pmc_cvx.validation.crosscheck import cross_check
from pmc_cvx.validation.entrants import SolverFunction
from pmc_cvx.validation.report import Report


def check_solver(
    solver: SolverName | SolverFunction,
    tol: float = 1e-4,
    **filters: Unpack[Filters],
) -> Report:
    """Run a solver on the reference problems, and report on each by name.

    Parameters
    ----------
    solver : callable or str
        A function ``solver(problem) -> matrix``, one that yields its iterates, or the name of one
        of ours.
    tol : float
        The largest suboptimality that passes.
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
    verdicts = {}
    notes = []
    for name, problem in reference_problems(**filters).items():
        report = cross_check(problem, {name: solver}, tol, reference="admm")
        verdicts[name] = report[name]
        notes += [f"{name}: {note}" for note in report.notes]
    return Report(verdicts, tol, notes=tuple(notes))


def assert_optimal(problem: Problem, X: Table, tol: float = 1e-4) -> None:
    """Raise an ``AssertionError`` that says what is wrong, unless ``X`` is optimal to ``tol``.

    Parameters
    ----------
    problem : Problem
    X : array_like, shape (d1, d2)
        The rates.
    tol : float
        The largest suboptimality that passes.

    Examples
    --------
    >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
    >>> pmc.testing.assert_optimal(problem, [[4, 0], [0, 32]])
    """
    __tracebackhide__ = True  # Pytest then points at the caller's line.
    report = cross_check(problem, {"X": X}, tol)
    if not report.passed:
        raise AssertionError(f"X is not optimal for {problem!r}.\n{report}")
