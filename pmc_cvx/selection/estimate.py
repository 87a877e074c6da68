"""The one call for a table of counts with gaps, or for an instrument's counts."""

import dataclasses
from contextlib import suppress
from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from pmc_cvx.builders import completion, recovery
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice, number, whole_number
from pmc_cvx.inputs.covariates import are_given
from pmc_cvx.inputs.dense_work import check_room_to_solve
from pmc_cvx.inputs.kinds import Absent, Covariates, Seed, Table
from pmc_cvx.model.design import AXES, EffectsName
from pmc_cvx.problem import Problem
from pmc_cvx.selection.folds import folds_of
from pmc_cvx.selection.grid import lam_grid
from pmc_cvx.selection.search import Scores, Search
from pmc_cvx.selection.split import Split, chosen_split
from pmc_cvx.solution import Solution, Status
from pmc_cvx.solve import handed_over
from pmc_cvx.solvers.registry import SolverName

_LEAST_SHARE = 0.05  # Of the baseline. It is the floor on a rate, so that no count is impossible.
_N_LAMS = 10
_NOT_IN = {
    "completion": {"shape", "order"},
    "recovery": {"mask", "absent", "effects", "ridge", "covariates"},
}


class Options(TypedDict, total=False):
    """The arguments of `completion` and `recovery` that `estimate_rates` passes on."""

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
    shape: tuple[int, int] | None
    order: Literal["C", "F"]


def estimate_rates(
    counts: Table,
    *,
    operator: Table | None = None,
    link: Literal["identity", "log", "auto", "transmission"] | None = None,
    folds: int = 5,
    split: Split = "auto",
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

    With an ``operator``, three recoveries are compared on the same folds: the plain one, and those
    with ``scale="margins"`` and with ``baseline="margins"``.

    Parameters
    ----------
    counts : array_like, shape (d1, d2)
        As in `completion`, or with an ``operator`` as in `recovery`.
    operator : structured operator, array_like, sparse matrix or LinearOperator, optional
    link : {"identity", "log", "auto", "transmission"}, optional
        "auto" tries both on the same folds, and takes the one that predicts better, or the
        identity if the log link refuses the data. Covariates imply "log". The default is otherwise
        "identity". A recovery takes that or "transmission", which has only the plain model.
    folds, split, seed, solver, tol, n_jobs, progress
        As in `cross_validate`.
    **options
        ``mask``, ``absent``, ``exposure``, ``background``, ``lower``, ``upper``, ``total``,
        ``effects``, ``ridge`` or ``covariates``. With an ``operator``, those that `recovery` takes.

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
    builder = "completion" if operator is None else "recovery"
    if chosen := sorted(options.keys() & {"lam", "radius", "rank", "baseline", "scale"}):
        raise InputError(f"estimate_rates chooses the model. To set {chosen[0]}, use {builder}.")
    if foreign := sorted(options.keys() & _NOT_IN[builder]):
        with_or_without = "without" if operator is None else "with"
        raise InputError(f"estimate_rates takes no {foreign[0]} {with_or_without} an operator.")
    tol = number(tol, "tol", positive=True)
    if operator is None:
        first, *others = _problems(counts, link, {**options})
    else:
        first = _plain_recovery(counts, operator, link, {**options})
    check_room_to_solve(first, "estimate_rates")
    folds = whole_number(folds, "folds", least=2)
    how = chosen_split(first, split)
    if how == "entries":
        folds = min(folds, max(first.n_observed, 2))
    held_out = folds_of(first, how, folds, seed)
    if operator is not None:
        return handed_over(_best_recovery(Search(first, held_out, solver, n_jobs, progress), tol))

    def scored(problem: Problem) -> tuple[Scores, Search]:
        adjust = _keep_positive if problem.link == "identity" else None
        search = Search(problem, held_out, solver, n_jobs, progress, adjust)
        return search.extend(search.descend(lam_grid(problem.model, None, _N_LAMS))), search

    tried = [scored(first)]
    with suppress(InputError):  # Under the log link a fold may have no minimum.
        tried += map(scored, others)
    scores, search = min(tried, key=lambda each: each[0].mean.min())
    return handed_over(search.refit(scores.best_lam, tol))


def _plain_recovery(counts: Table, operator: Table, link: Any, options: dict[str, Any]) -> Problem:
    return recovery(counts, operator, link=None if link == "auto" else link, **options)


def _best_recovery(plain: Search, tol: float) -> Solution:
    """Score each model on the folds of ``plain``, and return the best that is certified."""
    rough = _on_one_fold(plain)
    if rough.ends_exact:
        # The noise is too small to matter. Every model fits the counts, so they cannot choose one.
        return plain.refit(float(rough.lams[rough.exact.argmax()]), tol)
    tried = [(_around_best(plain, rough), plain)]
    if plain.problem.link == "identity":
        for problem in (
            plain.problem.replace(scale="margins"),
            plain.problem.replace(baseline="margins"),
        ):
            search = dataclasses.replace(plain, problem=problem)
            tried.append((_around_best(search, _on_one_fold(search)), search))
    uncertified = []
    for scores, search in sorted(tried, key=lambda each: each[0].mean.min()):
        solution = search.refit(scores.interpolated_lam(), tol)
        if solution.status == Status.OPTIMAL:
            return solution
        uncertified.append(solution)
    return uncertified[0]


def _on_one_fold(search: Search) -> Scores:
    """Find roughly where the best ``lam`` is, at a fraction of the cost."""
    grid = lam_grid(search.problem.model, None, _N_LAMS)
    return dataclasses.replace(search, folds=search.folds[:1]).descend(grid)


def _around_best(search: Search, rough: Scores) -> Scores:
    """Score all the folds, from just above the best of the ``rough`` scores."""
    first = max(min(int(rough.mean.argmin()) - 1, rough.lams.size - 3), 0)
    return search.extend(search.descend(rough.lams[first:]))


def _problems(counts: Table, link: Any, options: dict[str, Any]) -> list[Problem]:
    """Return the problem under each link that is to be tried."""
    if link is not None:
        choice(link, "link", ("identity", "log", "auto"))
    if link == "log" or (are_given(options.get("covariates")) and link != "identity"):
        return [completion(counts, link="log", **options)]
    if link != "auto":
        return [completion(counts, link=link, baseline="margins", **options)]
    effects = options.pop("effects", None)
    ridge = options.pop("ridge", None)
    if effects is not None:
        effects = choice(effects, "effects", AXES)
    if ridge is not None:
        ridge = number(ridge, "ridge")
    problems = [completion(counts, baseline="margins", **options)]
    with suppress(InputError):
        problems.append(completion(counts, link="log", effects=effects, ridge=ridge, **options))
    return problems


def _keep_positive(problem: Problem) -> Problem:
    """Raise ``lower`` to a share of the baseline, or of what the box and the total leave of it."""
    assert problem.baseline is not None
    box = problem.model.box
    lower = problem.lower
    if problem.total is None:
        floor = np.maximum(lower, _LEAST_SHARE * box.clip(problem.baseline))
    else:
        floor = lower + _LEAST_SHARE * (problem.model.initial_point - lower)
    return dataclasses.replace(problem, lower=floor)  # Problem.replace would refit the margins.
