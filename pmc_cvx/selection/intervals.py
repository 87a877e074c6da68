"""Prediction intervals for counts."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array, Mask, Shape
from pmc_cvx.base.deferred import replace_fields
from pmc_cvx.base.parallel import run_tasks
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.answers import defined_rates
from pmc_cvx.inputs.checks import generator, number, refuse
from pmc_cvx.inputs.data import require_loss
from pmc_cvx.inputs.dense_work import check_room_to_solve
from pmc_cvx.inputs.kinds import Seed
from pmc_cvx.problem import Problem
from pmc_cvx.selection.dispersion import fit_dispersion
from pmc_cvx.selection.folds import split_entries, training_problem
from pmc_cvx.selection.gaps import folds_like, long_gaps
from pmc_cvx.selection.leaks import refuse_leaks
from pmc_cvx.selection.paths import warn_if_short
from pmc_cvx.selection.search import FOLD_TOL
from pmc_cvx.solution import Solution, Status
from pmc_cvx.solve import solve_quietly
from pmc_cvx.solvers.auto import Request

_LOSSES = ("identity", "log")  # Those whose mean is exposure * rate + background.
_LEAST_COUNTS = 20  # With fewer, the spread of the misses cannot be estimated.
_SHORT = 3  # In a line of so few entries, one more count changes the fit entirely.
_LEAST_RATE = 1e-3  # Of the mean rate. The identity link can predict zero, which allows no count.


def prediction_intervals(
    solution: Solution,
    level: float = 0.9,
    *,
    folds: int = 5,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> tuple[Array | pd.DataFrame, Array | pd.DataFrame]:
    """Return an interval for the count at each entry of a completion.

    The problem is solved again with each fold held out. A negative binomial distribution is fitted
    to the errors of those predictions, and its quantiles are taken around the solution's means,
    with any bias that the folds show taken out. So the intervals cover both the noise in a count
    and the error in its rate.

    Predictions miss by more inside a block or a long run of missing entries. So such gaps are also
    cut from other rows, and from other columns, and an entry in a gap gets the widest interval.

    If holding a count out empties its row or its column, or those have at most three entries, the
    folds say nothing of a fit that has seen it. Its interval is around the held-out prediction.

    They assume that whether a count is missing does not depend on its value, and do not add up to
    intervals for totals.

    Parameters
    ----------
    solution : Solution
        Of any completion problem.
    level : float
        The probability with which an interval should hold its count.
    folds, seed, n_jobs, progress
        As in `cross_validate`.

    Returns
    -------
    low, high : ndarray or DataFrame, shape (d1, d2)
        Counts, with the exposure and the background, and labelled if the counts are. Both ends
        belong to the interval. They are NaN where the exposure or a covariate is unknown.

    Examples
    --------
    >>> rates = pmc.datasets.low_rank_rates((20, 15), rank=2)
    >>> counts = pmc.datasets.sample_counts(rates, observed=0.7)
    >>> solution = pmc.completion(counts, link="log", lam=15).solve()
    >>> low, high = pmc.prediction_intervals(solution, level=0.9)
    >>> bool(np.mean((low <= rates) & (rates <= high)) > 0.9)
    True
    """
    if not isinstance(solution, Solution):
        raise InputError(f"solution must come from solve, but is a {type(solution).__name__}.")
    problem = solution.problem
    check_request(problem, level)
    random = generator(seed)
    held_out = partial(_held_out_means, problem, n_jobs=n_jobs, progress=progress)
    scattered = split_entries(problem.mask, folds, random)
    predicted = held_out(scattered)
    alone = np.any([each & _in_empty_line(problem.mask & ~each) for each in scattered], axis=0)
    alone |= problem.mask & (min(problem.shape) <= _SHORT)
    alone &= ~np.isnan(predicted)  # A count that alone sets a parameter is never held out.
    means = np.where(alone, predicted, _means(problem, solution.matrix))
    low, high = _interval(problem, predicted, means, level, problem.shape)
    gaps = long_gaps(~problem.mask) & (means > 0)
    if gaps.any():
        by_rows = folds_like(gaps, problem.mask, folds, random)
        by_columns = [each.T for each in folds_like(gaps.T, problem.mask.T, folds, random)]
        # The lines that lend their counts are not those with the gaps, so they share one spread.
        d1, d2 = problem.shape
        for shape, alike in _large_enough({(1, d2): by_rows, (d1, 1): by_columns}).items():
            lower, higher = _interval(problem, held_out(alike), means, level, shape)
            low = np.where(gaps, np.minimum(low, lower), low)
            high = np.where(gaps, np.maximum(high, higher), high)
    if problem.labels:
        return pd.DataFrame(low, *problem.labels), pd.DataFrame(high, *problem.labels)
    return low, high


def check_request(problem: Problem, level: Any) -> None:
    """Refuse a problem or a level for which there are no intervals."""
    if problem.kind != "completion":
        raise InputError(
            "Prediction intervals are for completion. In recovery no count belongs to one entry."
        )
    require_loss(problem, _LOSSES, "prediction_intervals")
    refuse_leaks(problem, "prediction_intervals")
    check_room_to_solve(problem, "prediction_intervals")
    checked = number(level, "level")
    refuse(
        not 0 < checked < 1, checked, "level", "it must lie strictly between 0 and 1, as 0.9 does"
    )
    if problem.n_observed < _LEAST_COUNTS:
        raise InputError(
            f"Only {problem.n_observed} counts are observed, which is too few to tell how far "
            f"predictions miss. Prediction intervals need at least {_LEAST_COUNTS}."
        )


def _large_enough(splits: dict[Shape, list[Mask]]) -> dict[Shape, list[Mask]]:
    """Return the splits that hold out enough counts to measure their errors. One must."""
    if kept := {key: x for key, x in splits.items() if np.count_nonzero(x) >= _LEAST_COUNTS}:
        return kept
    raise InputError(
        "Counts are missing in a block, not at random, and too few are observed to cut such a "
        "block from them and see how far predictions miss. Leave out its rows or its columns."
    )


def _held_out_means(
    problem: Problem, folds: list[Mask], n_jobs: int | None, progress: bool
) -> Array:
    """Predict each fold's counts from the rest. A count that is in no fold gets NaN."""
    predicted = np.full(problem.shape, np.nan)
    statuses = []
    tasks = [(problem, each) for each in folds]
    for held_out, rates, status in run_tasks(_predict, tasks, n_jobs, progress, "folds"):
        predicted[held_out] = rates
        statuses.append(status)
    warn_if_short(statuses, FOLD_TOL)
    return _means(problem, predicted)


def _interval(
    problem: Problem, predicted: Array, means: Array, level: float, shape: Shape
) -> tuple[Array, Array]:
    """Return intervals around ``means`` that allow for the errors of the ``predicted`` counts.

    The spread has a term for each row and column of ``shape``, which broadcasts to the matrix.
    """
    i, j = np.nonzero(predicted > 0)
    dispersion = fit_dispersion(
        problem.counts[i, j], predicted[i, j], i % shape[0], j % shape[1], shape
    )
    low, high = dispersion.interval(level, np.where(means > 0, means, 1.0))
    return np.where(means > 0, low, means), np.where(means > 0, high, means)


def _predict(problem: Problem, held_out: Mask) -> tuple[Mask, Array, Status]:
    """Solve from a cold start, since the solution has seen the held-out counts."""
    training, held_out = training_problem(problem, held_out)
    if problem.lam:
        training = replace_fields(
            training, lam=problem.lam * (training.n_observed / problem.n_observed) ** 0.5
        )
    fit = solve_quietly(training, Request("auto" if problem.terms else "admm", FOLD_TOL))
    return held_out, fit.matrix[held_out], fit.status


def _in_empty_line(observed: Mask) -> Mask:
    """Return which entries have nothing observed in their row, or nothing in their column."""
    return np.logical_or.outer(~observed.any(axis=1), ~observed.any(axis=0))


def _means(problem: Problem, rates: Array) -> Array:
    """Return the expected counts, and NaN where they are unknown."""
    rates = defined_rates(problem, rates)
    if problem.link == "identity":
        rates = np.maximum(rates, _LEAST_RATE * problem.model.initial_point)
    known = np.ones(problem.shape, bool)
    for each in (problem.exposure, problem.background):
        known &= (each >= 0) & (each < np.inf)
    with np.errstate(invalid="ignore"):
        return np.where(known, problem.exposure * rates + problem.background, np.nan)
