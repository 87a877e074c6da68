"""The one call for a table of counts with gaps."""

import dataclasses
from typing import TypedDict, Unpack

import numpy as np

from pmc_cvx.builders.from_data import completion
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import whole_number
from pmc_cvx.inputs.kinds import Absent, Seed, Table
from pmc_cvx.problem import Problem
from pmc_cvx.selection.grid import lam_grid
from pmc_cvx.selection.validation import Search
from pmc_cvx.solution import Solution, warn_about
from pmc_cvx.solvers.catalogue import SolverName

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


def estimate_rates(
    counts: Table,
    *,
    folds: int = 5,
    seed: Seed = 0,
    solver: SolverName = "auto",
    tol: float = 1e-6,
    n_jobs: int | None = None,
    progress: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """Estimate every rate, with the margins as the baseline and a cross-validated ``lam``.

    Each rate is bounded below by a twentieth of its baseline, so none is zero unless ``upper``
    says so. ``solution.lam`` is the chosen value, and ``solution.to_frame()`` has the labels.

    Parameters
    ----------
    counts : array_like, shape (d1, d2)
        As in `completion`.
    folds, seed, solver, tol, n_jobs, progress
        As in `cross_validate`.
    **options
        ``mask``, ``absent``, ``exposure``, ``background``, ``lower``, ``upper`` or ``total``.
    """
    if chosen := sorted(options.keys() & {"lam", "radius", "rank", "baseline"}):
        raise InputError(f"estimate_rates chooses the model. To set {chosen[0]}, use completion.")
    problem = completion(counts, baseline="margins", **options)
    folds = min(whole_number(folds, "folds", least=2), max(int(problem.mask.sum()), 2))
    search = Search(problem, folds, seed, solver, n_jobs, progress, _keep_positive)
    return warn_about(search.run(lam_grid(problem.model, None, _N_LAMS), True, tol).solution)


def _keep_positive(problem: Problem) -> Problem:
    """Raise ``lower`` to a share of the baseline, or of what the box and the total leave of it."""
    assert problem.baseline is not None
    box, lower = problem.model.box, problem.lower
    if problem.total is None:
        floor = np.maximum(lower, _LEAST_SHARE * box.clip(problem.baseline))
    else:
        floor = lower + _LEAST_SHARE * (problem.model.interior - lower)
    return dataclasses.replace(problem, lower=floor)  # Problem.replace would refit the margins.
