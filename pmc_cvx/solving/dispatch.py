"""Decide between the solver on factors and those that hold the whole matrix."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pmc_cvx.base.deferred import replace_fields
from pmc_cvx.base.limits import cells_fit, memory_fits
from pmc_cvx.base.observer import observer_of
from pmc_cvx.errors import InputError, SolverError, TooLargeError
from pmc_cvx.inputs.dense_work import bytes_to_solve
from pmc_cvx.inputs.factored import why_not_factored
from pmc_cvx.model.factored.model import Factors
from pmc_cvx.solution import Solution, Status
from pmc_cvx.solvers.auto import Request
from pmc_cvx.solving.dense import solve_dense
from pmc_cvx.solving.on_factors import as_dense_start, solve_on_factors

if TYPE_CHECKING:
    from pmc_cvx.problem import Problem

_FASTER_FROM = 1_000_000  # Entries.
_LEAST_SIDE = 200
_SPARSE_ENOUGH = 0.1  # The observed fraction below which going through the stored entries wins.
# ADMM is the faster above this rank, and above this fraction of the shorter side.
_MOST_RANK = 30
_MOST_RELATIVE_RANK = 0.04


def solve_quietly(problem: Problem, request: Request, warm_start: object = None) -> Solution:
    """Solve without warnings. Filtering them instead would not be safe between threads."""
    if observer := observer_of(problem):
        observer.begin()
    if request.solver == "factored" or (request.solver == "auto" and request.options.get("client")):
        if reason := why_not_factored(problem):
            raise InputError(f'"factored" cannot take this problem: {reason}. Use solver="admm".')
    elif request.solver != "auto" or request.options or not suits_factors(problem):
        return solve_dense(problem, request, warm_start)
    elif fits_densely(problem):
        return _on_factors_then_densely(problem, request, warm_start)
    solution = solve_on_factors(problem, request, warm_start, most_rank=np.inf)
    assert isinstance(solution, Solution)
    return solution


def _on_factors_then_densely(problem: Problem, request: Request, warm_start: object) -> Solution:
    """Start on factors, and let ADMM go on if the rank grows too high or that solver fails."""
    started = time.perf_counter()
    most_rank = max(_MOST_RANK, _MOST_RELATIVE_RANK * min(problem.shape))
    first: Solution | Factors | None = None
    with suppress(SolverError, TooLargeError):
        first = solve_on_factors(problem, request, warm_start, most_rank)
    spent = time.perf_counter() - started
    left = np.inf if request.time_limit is None else max(request.time_limit - spent, 0.0)
    if isinstance(first, Solution):
        if first.status == Status.OPTIMAL or left == 0 or request.max_iter is not None:
            return first
        if first.lower_bound > 0:  # Otherwise it is nowhere near.
            warm_start = first
    elif first is not None:
        warm_start = as_dense_start(first)
    second = solve_dense(problem, replace(request, solver="admm", time_limit=left), warm_start)
    if isinstance(first, Solution) and second.status != Status.OPTIMAL and first.gap < second.gap:
        return replace_fields(first, seconds=spent + second.seconds)
    return replace(second, seconds=spent + second.seconds)


def suits_factors(problem: Problem) -> bool:
    """Whether the solver on factors takes the problem, and is the only way or likely the faster."""
    cells = problem.shape[0] * problem.shape[1]
    large = cells >= _FASTER_FROM and min(problem.shape) >= _LEAST_SIDE
    if (not large and fits_densely(problem)) or why_not_factored(problem):
        return False
    return not (fits_densely(problem) and _SPARSE_ENOUGH < problem.n_observed / cells < 1)


def fits_densely(problem: Problem) -> bool:
    """Whether ADMM would stay within the limit on cells, and within the memory."""
    return cells_fit(problem.shape) and memory_fits(bytes_to_solve(problem))
