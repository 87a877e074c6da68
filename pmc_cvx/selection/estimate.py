"""The one call for a table of counts with gaps."""

import dataclasses
from contextlib import suppress
from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from pmc_cvx.builders.from_data import completion
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice, number, whole_number
from pmc_cvx.inputs.covariates import are_given
from pmc_cvx.inputs.dense_work import check_room_to_solve
from pmc_cvx.inputs.kinds import Absent, Covariates, Seed, Table
from pmc_cvx.model.design import AXES, EffectsName
from pmc_cvx.problem import Problem
from pmc_cvx.selection.grid import lam_grid
from pmc_cvx.selection.search import Scores, Search, split
from pmc_cvx.solution import Solution
from pmc_cvx.solvers.registry import SolverName
from pmc_cvx.solving.warnings import warn_about

_LEAST_SHARE = 0.05
_N_LAMS = 10


class Options(TypedDict, total=False):
    """The arguments of `completion` that `estimate_rates` passes on."""

    mask: Table | None
    absent: Absent | None
    exposure: Table
    background: Table
    lower: Table | None
    upper: Table | None
    total: float | None
    effects: EffectsName | None
    ridge: float | None
    covariates: Covariates | None


def estimate_rates(
    counts: Table,
    *,
    link: Literal["identity", "log", "auto"] | None = None,
    folds: int = 5,
    seed: Seed = 0,
    solver: SolverName = "auto",
    tol: float = 1e-6,
    n_jobs: int | None = None,
    progress: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """Estimate every rate, with a cross-validated ``lam``.

    Under the identity link the margins are the baseline. Each rate is bounded below by a twentieth
    of it, so none is zero unless ``upper`` says so. ``solution.lam`` and ``solution.problem.link``
    are what was chosen, and ``solution.to_frame()`` has the labels.

    Parameters
    ----------
    counts : array_like, shape (d1, d2)
        As in `completion`.
    link : {"identity", "log", "auto"}, optional
        "auto" tries both on the same folds, and takes the one that predicts better, or the
        identity if the log link refuses the data. Covariates imply "log". The default is otherwise
        "identity".
    folds, seed, solver, tol, n_jobs, progress
        As in `cross_validate`.
    **options
        ``mask``, ``absent``, ``exposure``, ``background``, ``lower``, ``upper``, ``total``,
        ``effects``, ``ridge`` or ``covariates``.

    Returns
    -------
    Solution

    Examples
    --------
    >>> rates = pmc.datasets.low_rank_rates((12, 10), rank=2)
    >>> counts = pmc.datasets.sample_counts(rates, observed=0.8)
    >>> pmc.estimate_rates(counts).status
    'optimal'
    """
    if chosen := sorted(options.keys() & {"lam", "radius", "rank", "baseline"}):
        raise InputError(f"estimate_rates chooses the model. To set {chosen[0]}, use completion.")
    tol, (first, *others) = number(tol, "tol", positive=True), _problems(counts, link, {**options})
    check_room_to_solve(first, "estimate_rates")
    folds = min(whole_number(folds, "folds", least=2), max(int(first.mask.sum()), 2))
    held_out = split(first.mask, folds, seed)

    def scored(problem: Problem) -> tuple[Scores, Search]:
        adjust = _keep_positive if problem.link == "identity" else None
        search = Search(problem, held_out, solver, n_jobs, progress, adjust)
        return search.extend(search.descend(lam_grid(problem.model, None, _N_LAMS))), search

    tried = [scored(first)]
    with suppress(InputError):  # Under the log link a fold may have no minimum.
        tried += map(scored, others)
    scores, search = min(tried, key=lambda each: each[0].mean.min())
    return warn_about(search.refit(scores.best_lam, tol))


def _problems(counts: Table, link: Any, options: dict[str, Any]) -> list[Problem]:
    """Return the problem under each link that is to be tried."""
    if link is not None:
        choice(link, "link", ("identity", "log", "auto"))
    if link == "log" or (are_given(options.get("covariates")) and link != "identity"):
        return [completion(counts, link="log", **options)]
    if link != "auto":
        return [completion(counts, link=link, baseline="margins", **options)]
    effects, ridge = options.pop("effects", None), options.pop("ridge", None)
    effects = effects if effects is None else choice(effects, "effects", AXES)
    ridge = ridge if ridge is None else number(ridge, "ridge")
    problems = [completion(counts, baseline="margins", **options)]
    with suppress(InputError):
        problems.append(completion(counts, link="log", effects=effects, ridge=ridge, **options))
    return problems


def _keep_positive(problem: Problem) -> Problem:
    """Raise ``lower`` to a share of the baseline, or of what the box and the total leave of it."""
    assert problem.baseline is not None
    box, lower = problem.model.box, problem.lower
    if problem.total is None:
        floor = np.maximum(lower, _LEAST_SHARE * box.clip(problem.baseline))
    else:
        floor = lower + _LEAST_SHARE * (problem.model.initial_point - lower)
    return dataclasses.replace(problem, lower=floor)  # Problem.replace would refit the margins.
