"""Certified solutions along a grid of ``lam``."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array
from pmc_cvx.base.deferred import replace_fields
from pmc_cvx.base.parallel import run_tasks
from pmc_cvx.errors import ConvergenceWarning, UndeterminedWarning
from pmc_cvx.inputs.checks import whole_number
from pmc_cvx.inputs.dense_work import check_room_to_prove
from pmc_cvx.inputs.factored import factored_model, why_not_factored
from pmc_cvx.inputs.kinds import Table
from pmc_cvx.problem import Problem, checked_problem
from pmc_cvx.selection.grid import BELOW_NOISE, checked_lams, lam_grid
from pmc_cvx.solution import Solution, Status
from pmc_cvx.solve import fits_densely, solve_quietly, suits_factors
from pmc_cvx.solvers.auto import Request
from pmc_cvx.solvers.factored.solve import lam_range
from pmc_cvx.solvers.registry import SolverName

_CHUNK = 10  # Solves in one task. It is fixed, so that n_jobs cannot change a result.
_NO_SIGNAL = 1e-3  # Over the noise. Such a residual is the rounding of single precision.


@dataclass(frozen=True, eq=False, repr=False)
class Path(Sequence[Solution]):
    """A sequence of ``solutions``, one for each of the decreasing ``lams``.

    Examples
    --------
    >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
    >>> solutions = pmc.path(problem, [1.0, 0.25])
    >>> len(solutions), solutions[0].lam
    (2, 1.0)
    """

    lams: Array
    solutions: tuple[Solution, ...]

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Solution]: ...
    def __getitem__(self, index: int | slice) -> Solution | Sequence[Solution]:
        return self.solutions[index]

    def __len__(self) -> int:
        return len(self.solutions)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the problem once, and not once for each ``lam``."""
        shared = [replace_fields(each, problem=self[0].problem) for each in self]
        return {"lams": self.lams, "solutions": shared}

    def __setstate__(self, state: dict[str, Any]) -> None:
        pairs = zip(state["solutions"], state["lams"].tolist(), strict=True)
        solutions = tuple(replace_fields(x, problem=_at(x.problem, lam)) for x, lam in pairs)
        vars(self).update(state, solutions=solutions)

    def __repr__(self) -> str:
        return self.to_frame().to_string()

    def to_frame(self) -> pd.DataFrame:
        """Return the figures of each solution, by ``lam``.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
        >>> solutions = pmc.path(problem, [1.0, 0.25])
        >>> solutions.to_frame().index.tolist()
        [1.0, 0.25]
        """
        names = ["objective", "equivalent_radius", "gap", "status", "iterations", "seconds"]
        rows = [[getattr(solution, name) for name in names] for solution in self]
        return pd.DataFrame(rows, pd.Index(self.lams, name="lam"), names)


def path(
    problem: Problem,
    lams: Table | None = None,
    *,
    n_lams: int = 20,
    solver: SolverName = "auto",
    tol: float = 1e-6,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Path:
    """Solve ``problem`` for decreasing values of ``lam``, starting each from the one before.

    Parameters
    ----------
    problem : Problem
        Its own ``lam``, ``radius`` or ``rank``, if it has one, is set aside.
    lams : array_like, optional
        By default ``n_lams`` values, from the ``lam`` at which the penalised matrix vanishes,
        or nearly, to below the level of the noise.
    solver : str
        ``"auto"`` is ``"admm"``, or ``"factored"`` where `Problem.solve` would choose it. A conic
        solver backs ADMM up on small problems with added terms.
    tol : float
        The certified gap of each solution.
    n_jobs : int, optional
        As in joblib. It does not change the results.
    progress : bool

    Returns
    -------
    Path

    Examples
    --------
    >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
    >>> solutions = pmc.path(problem, [1.0, 0.25])
    >>> [round(float(each.matrix[1, 1])) for each in solutions]
    [20, 32]
    """
    problem = checked_problem(problem)
    grid = grid_for(problem, lams, n_lams, solver)
    tasks = [(problem, grid[k : k + _CHUNK], solver, tol) for k in range(0, grid.size, _CHUNK)]
    chunks = run_tasks(_chunk, tasks, n_jobs, progress, "path")
    solutions = tuple(solution for chunk in chunks for solution in chunk)
    warn_if_short([each.status for each in solutions], tol)
    for note in solutions[0].notes:
        warnings.warn(note, UndeterminedWarning, stacklevel=2)
    return Path(grid, solutions)


def grid_for(problem: Problem, lams: Table | None, n_lams: int, solver: str) -> Array:
    """Return the grid, without a dense matrix if the path is going to be solved on factors."""
    if lams is not None:
        return checked_lams(lams)
    penalised = _at(problem, 1.0)
    asked = solver == "factored" and not why_not_factored(penalised)
    if not (asked or solved_on_factors(problem, solver)):
        check_room_to_prove(problem, "Choosing the values of lam")
        return lam_grid(problem.model, None, n_lams)
    signal, noise = lam_range(factored_model(penalised))
    noise = noise or 1.0
    if signal <= _NO_SIGNAL * noise:  # The effects fit exactly, so every lam has the same answer.
        signal = noise
    if not asked and fits_densely(problem):
        least = noise / BELOW_NOISE  # Below the noise the rank soars, which only ADMM can follow.
        most = signal if signal > least else noise
    else:
        least = min(noise, signal / 2)
        most = signal
    return np.geomspace(most, least, whole_number(n_lams, "n_lams", least=2))


def solved_on_factors(problem: Problem, solver: str) -> bool:
    """Whether ``solver`` starts on factors for sparse counts, once they are given a ``lam``."""
    if problem.stored_counts is None:
        return False
    penalised = _at(problem, 1.0)
    if solver == "factored":
        return not why_not_factored(penalised)
    return solver == "auto" and suits_factors(penalised)


def _at(problem: Problem, lam: float) -> Problem:
    return replace_fields(problem, lam=lam, radius=None, rank=None)


def follow(
    problem: Problem, lams: Array, solver: str, tol: float, start: Solution | None = None
) -> Iterator[Solution]:
    """Solve at each of ``lams`` in turn, without warnings."""
    for lam in lams:
        yield (start := solve_at(problem, float(lam), solver, tol, start))


def _chunk(problem: Problem, lams: Array, solver: str, tol: float) -> Path:
    return Path(lams, tuple(follow(problem, lams, solver, tol)))


def solve_at(
    problem: Problem, lam: float, solver: str, tol: float, start: object = None
) -> Solution:
    """Solve at one ``lam``, without warnings. With NaN, the problem stays as it is."""
    penalised = problem if np.isnan(lam) else _at(problem, lam)
    if solver == "auto" and not (problem.terms or suits_factors(penalised)):
        solver = "admm"
    return solve_quietly(penalised, Request(solver, tol), start)


def warn_if_short(statuses: Sequence[Status], tol: float) -> None:
    """Give one warning for all the solves that did not converge."""
    if short := np.count_nonzero([status == Status.NOT_CONVERGED for status in statuses]):
        message = f"{short} of {len(statuses)} solves stopped short of a gap of {tol:g}."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
