"""Choose ``lam``, and any parameters, by the Poisson deviance of held-out counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import number
from pmc_cvx.inputs.data import require_loss
from pmc_cvx.inputs.dense_work import check_room_to_solve
from pmc_cvx.inputs.kinds import Seed, Table
from pmc_cvx.problem import Problem, checked_problem
from pmc_cvx.selection.folds import folds_of, given_folds
from pmc_cvx.selection.grid import lam_grid
from pmc_cvx.selection.leaks import refuse_leaks
from pmc_cvx.selection.paths import grid_for, solved_on_factors
from pmc_cvx.selection.search import Scores, Search
from pmc_cvx.selection.split import Split, chosen_split
from pmc_cvx.solution import Solution
from pmc_cvx.solve import handed_over
from pmc_cvx.solvers.registry import SolverName

_LOSSES = ("identity", "log", "transmission")  # Those that the Poisson deviance scores.


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The held-out error at each point of the grid, and the solution at the best.

    Attributes
    ----------
    lams : ndarray, shape (n,)
        On the scale of the whole sample. They decrease, for each setting of any parameters.
    deviance, standard_error : ndarray, shape (n,)
        The mean held-out Poisson deviance, and its standard error over the folds.
    best_lam : float
    one_se_lam : float
        The largest ``lam`` within one standard error of the best, at the best parameters.
    best_parameters : dict
        The best value of each parameter that was tuned.
    solution : Solution
        Fitted to all the counts at the best point.
    split : {"entries", "thinning"}
        How the counts were held out.

    Examples
    --------
    >>> rates = pmc.datasets.low_rank_rates((12, 10), rank=2)
    >>> counts = pmc.datasets.sample_counts(rates, observed=0.8)
    >>> result = pmc.cross_validate(pmc.completion(counts), [1.0, 0.1], extend=False)
    >>> result.one_se_lam >= result.best_lam
    True
    """

    lams: Array
    deviance: Array
    standard_error: Array
    best_lam: float
    one_se_lam: float
    solution: Solution
    split: str = "entries"
    _settings: tuple[dict[Any, Any], ...] = ()

    @property
    def best_parameters(self) -> dict[Any, Any]:
        """The setting with the least deviance."""
        return dict(self._settings[self.deviance.argmin()]) if self._settings else {}

    def __repr__(self) -> str:
        chosen = f"best_lam={self.best_lam:.6g}, one_se_lam={self.one_se_lam:.6g}"
        chosen += "".join(f", {key.name()}={x}" for key, x in self.best_parameters.items())
        chosen += f", split={self.split!r}"
        return f"{self.to_frame().to_string()}\n{chosen}"

    def to_frame(self) -> pd.DataFrame:
        """Return the deviance and its standard error, by the name of any parameter and ``lam``.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> rates = pmc.datasets.low_rank_rates((12, 10), rank=2)
        >>> counts = pmc.datasets.sample_counts(rates, observed=0.8)
        >>> result = pmc.cross_validate(pmc.completion(counts), [1.0, 0.1], extend=False)
        >>> result.to_frame().shape
        (2, 2)
        """
        columns = {"deviance": self.deviance, "standard_error": self.standard_error}
        if not self._settings:
            return pd.DataFrame(columns, pd.Index(self.lams, name="lam"))
        keys = list(self._settings[0])
        levels = [
            [x[key] if np.ndim(x[key]) == 0 else str(x[key]) for x in self._settings]
            for key in keys
        ]
        names = [*(key.name() for key in keys), "lam"]
        return pd.DataFrame(columns, pd.MultiIndex.from_arrays([*levels, self.lams], names=names))


def cross_validate(
    problem: Problem,
    lams: Table | None = None,
    *,
    n_lams: int = 10,
    parameters: Mapping[Any, Sequence[Any] | Array] | None = None,
    folds: int | Table = 5,
    split: Split = "auto",
    seed: Seed = 0,
    extend: bool = True,
    solver: SolverName = "auto",
    tol: float = 1e-6,
    n_jobs: int | None = None,
    progress: bool = False,
) -> CrossValidation:
    """Choose ``lam``, and any parameters, by holding out each part of the counts in turn.

    A fold that keeps the fraction ``f`` of the counts is solved at ``lam * sqrt(f)``, since the
    noise that the penalty has to silence grows as the root of the sample. A ``"margins"`` baseline
    or scale is fitted to each fold's training counts alone. A predicted mean is scored as at least
    a thousandth of the null model's (the baseline, or a constant rate), so that one rate of zero
    cannot make the deviance infinite. In thinning, that floor is at most 0.001 counts.

    Parameters
    ----------
    problem, lams, n_lams, solver, n_jobs, progress
        As in `path`.
    parameters : dict, optional
        Values to try for CVXPY parameters of the added terms, in every combination. Each fold takes
        them as they are. ``lam`` is then tuned only if the problem has one, or ``lams`` is given.
    folds : int or array_like
        Their number, or each count's fold. A count with a negative number is never held out.
    split : {"auto", "entries", "thinning"}
        "entries" holds out whole counts. "thinning" deals each count at random among the folds,
        and shares out the exposure and the background to match. It needs whole counts, and assumes
        that they are Poisson. "auto" thins a recovery, and a sparse table that is too large to be
        dense, if their counts are whole. It tests them for overdispersion first, and then holds out
        entries of the recovery, or refuses the table.
    seed : int or numpy.random.Generator
    extend : bool
        Extend the grid of ``lam`` while the best value sits at an end and the deviance still falls.
    tol : float
        The certified gap of the refitted solution. The folds are solved to 1e-3.

    Returns
    -------
    CrossValidation

    Raises
    ------
    InputError
        If an added term holds the counts, which would then not be held out.

    Examples
    --------
    >>> rates = pmc.datasets.low_rank_rates((12, 10), rank=2)
    >>> counts = pmc.datasets.sample_counts(rates, observed=0.8)
    >>> result = pmc.cross_validate(pmc.completion(counts), [1.0, 0.1], extend=False)
    >>> result.solution.lam == result.best_lam
    True
    """
    problem = checked_problem(problem)
    require_loss(problem, _LOSSES, "cross_validate")
    tol = number(tol, "tol", positive=True)
    refuse_leaks(problem, "cross_validate")
    are_given = _is_listed(folds)
    if are_given and split not in ("auto", "entries"):
        raise InputError(f"Folds of your own hold out entries, so split cannot be {split!r:.40}.")
    how = "entries" if are_given else chosen_split(problem, split)
    on_factors = how == "thinning" and solved_on_factors(problem, solver)
    if not on_factors:
        check_room_to_solve(problem, "cross_validate")
    held_out = given_folds(problem, folds) if are_given else folds_of(problem, how, folds, seed)
    settings = _settings(parameters)
    problems = [problem.replace(parameters=each) for each in settings] or [problem]
    search = Search(problem, held_out, "factored" if on_factors else solver, n_jobs, progress)
    if on_factors:
        grid = grid_for(problem, lams, n_lams, "factored")
        found = [search.creep(grid, 2 if lams is None else grid.size, extend)]
    elif settings and lams is None and not problem.lam:
        found = search.sweep(problems, np.array([np.nan]))
    else:
        found = search.sweep(problems, lam_grid(problem.model, lams, n_lams))
    best = int(np.argmin([each.mean.min() for each in found]))
    search = replace(search, problem=problems[best])
    if extend and not on_factors:
        found[best] = search.extend(found[best])
    solution = handed_over(search.refit(found[best].best_lam, tol))
    by_point = (x for x, scores in zip(settings, found, strict=False) for _ in scores.lams)
    return _result(found, found[best], solution, how, tuple(by_point))


def _is_listed(values: Any) -> bool:
    return np.iterable(values) and not isinstance(values, str)


def _settings(parameters: Any) -> list[dict[Any, Any]]:
    """Return every combination of the values."""
    if parameters is None or (isinstance(parameters, Mapping) and not parameters):
        return []
    is_listed = isinstance(parameters, Mapping) and all(map(_is_listed, parameters.values()))
    combinations = list(product(*parameters.values())) if is_listed else []
    if not combinations:
        raise InputError("parameters must map each cvxpy.Parameter to a list of values to try.")
    return [dict(zip(parameters, each, strict=True)) for each in combinations]


def _result(
    found: list[Scores], best: Scores, solution: Solution, split: str, settings: Any
) -> CrossValidation:
    def error(scores: Scores) -> Array:
        return scores.deviances.std(axis=0, ddof=1) / np.sqrt(len(scores.deviances))

    within = best.mean <= best.mean.min() + error(best)[best.mean.argmin()]
    lams = np.concatenate([each.lams for each in found])
    mean = np.concatenate([each.mean for each in found])
    errors = np.concatenate([error(each) for each in found])
    chosen = np.nan_to_num([best.best_lam, best.lams[np.argmax(within)]]).tolist()
    return CrossValidation(
        np.nan_to_num(lams), mean, errors, chosen[0], chosen[1], solution, split, settings
    )
