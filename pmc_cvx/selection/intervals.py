"""Prediction intervals for counts."""

from typing import Any

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array, Mask
from pmc_cvx.base.deferred import replace_fields
from pmc_cvx.base.parallel import run_tasks
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import number, refuse
from pmc_cvx.inputs.data import require_loss
from pmc_cvx.inputs.dense_work import check_room_to_solve
from pmc_cvx.inputs.kinds import Seed
from pmc_cvx.problem import Problem
from pmc_cvx.selection.dispersion import fit_dispersion
from pmc_cvx.selection.folds import split_entries, training_problem
from pmc_cvx.selection.paths import warn_if_short
from pmc_cvx.selection.search import FOLD_TOL
from pmc_cvx.solution import Solution, Status
from pmc_cvx.solve import solve_quietly
from pmc_cvx.solvers.auto import Request

_LOSSES = ("identity", "log")  # Those whose mean is exposure * rate + background.
_LEAST_COUNTS = 20  # With fewer, the spread of the misses cannot be estimated.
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

    If holding a count out leaves its row or its column empty, as in a table of one row, the folds
    say nothing of a fit that has seen it. Its interval is then around the held-out prediction.

    They assume that entries are missing at random, and do not add up to intervals for totals.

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
    tasks = [(problem, each) for each in split_entries(problem.mask, folds, seed)]
    predicted = np.full(problem.shape, np.nan)
    alone = np.zeros(problem.shape, bool)
    statuses = []
    for held_out, rates, status in run_tasks(_predict, tasks, n_jobs, progress, "folds"):
        predicted[held_out] = rates
        alone |= held_out & _in_empty_line(problem.mask & ~held_out)
        statuses.append(status)
    warn_if_short(statuses, FOLD_TOL)
    predicted = _means(problem, predicted)
    i, j = np.nonzero(predicted > 0)
    dispersion = fit_dispersion(problem.counts[i, j], predicted[i, j], i, j, problem.shape)
    means = np.where(alone, predicted, _means(problem, solution.matrix))
    ends = dispersion.interval(level, np.where(means > 0, means, 1.0))
    low, high = (np.where(means > 0, each, means) for each in ends)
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
    if problem.link == "identity":
        rates = np.maximum(rates, _LEAST_RATE * problem.model.initial_point)
    known = np.ones(problem.shape, bool)
    for each in (problem.exposure, problem.background):
        known &= (each >= 0) & (each < np.inf)
    for each in problem.covariates.values():
        known &= ~np.isnan(each)
    with np.errstate(invalid="ignore"):
        return np.where(known, problem.exposure * rates + problem.background, np.nan)
