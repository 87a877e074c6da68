"""From a problem and a request to a `Solution`, with the warnings that it calls for."""

from __future__ import annotations

import time
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pmc_cvx.base.arrays import TINY, Array, read_only
from pmc_cvx.base.deferred import replace_fields
from pmc_cvx.base.limits import cells_fit, memory_fits
from pmc_cvx.base.observer import gap_bar, observer_of
from pmc_cvx.check.certificate import Certificate, strict_gap
from pmc_cvx.check.factored.statement import FactoredModel, Factors
from pmc_cvx.check.losses import LEAST_LOG, MOST_LOG
from pmc_cvx.check.witness import Dual
from pmc_cvx.errors import (
    ConvergenceWarning,
    InputError,
    SolverError,
    TooLargeError,
    UndeterminedWarning,
)
from pmc_cvx.inputs.answers import checked_dual, checked_matrix
from pmc_cvx.inputs.checks import number, seconds_allowed, whole_number
from pmc_cvx.inputs.dense_work import bytes_to_solve, check_room_to_solve
from pmc_cvx.inputs.doubts import covariate_notes
from pmc_cvx.inputs.factored import Rates, Residuals, factored_model, why_not_factored
from pmc_cvx.inputs.losses import on_log_scale
from pmc_cvx.model.uniqueness import empty_lines, left_open, undetermined
from pmc_cvx.solution import Solution, Status, candidate_of, point_of, rule_of
from pmc_cvx.solvers.auto import Request, run
from pmc_cvx.solvers.conflicts import naming_conflicts
from pmc_cvx.solvers.factored import solve as factored
from pmc_cvx.solvers.monitor import Start, at_rounding
from pmc_cvx.solvers.registry import with_rule
from pmc_cvx.solvers.run import Run

if TYPE_CHECKING:
    from pmc_cvx.problem import Problem

_FASTER_FROM = 1_000_000  # Entries.
_LEAST_SIDE = 200
_SPARSE_ENOUGH = 0.1  # The observed fraction below which going through the stored entries wins.
# ADMM is the faster above this rank, and above this fraction of the shorter side.
_MOST_RANK = 30
_MOST_RELATIVE_RANK = 0.04
_NEARLY_SOLVED = 1e-4  # A gap from which a slack ball can be told from a tight one.


def solve_quietly(problem: Problem, request: Request, warm_start: object = None) -> Solution:
    """Solve without warnings. Filtering them instead would not be safe between threads."""
    if observer := observer_of(problem):
        observer.begin()
    automatic = request.solver == "auto"
    if request.solver == "factored" or (automatic and request.options.get("client")):
        if reason := why_not_factored(problem):
            raise InputError(f'"factored" cannot take this problem: {reason}. Use solver="admm".')
    elif not automatic or request.options or not suits_factors(problem):
        return _solve_densely(problem, request, warm_start)
    elif fits_densely(problem):
        return _on_factors_then_densely(problem, request, warm_start)
    solution = _solve_on_factors(problem, request, warm_start, most_rank=np.inf)
    assert isinstance(solution, Solution)
    return solution


def suits_factors(problem: Problem) -> bool:
    """Whether the solver on factors takes the problem, and is the only way or likely the faster."""
    cells = problem.shape[0] * problem.shape[1]
    large = cells >= _FASTER_FROM and min(problem.shape) >= _LEAST_SIDE
    dense = fits_densely(problem)
    if (dense and not large) or why_not_factored(problem):
        return False
    if not dense:
        return True
    return problem.n_observed == cells or problem.n_observed / cells <= _SPARSE_ENOUGH


def fits_densely(problem: Problem) -> bool:
    """Whether ADMM would stay within the limit on cells, and within the memory."""
    return cells_fit(problem.shape) and memory_fits(bytes_to_solve(problem))


def _on_factors_then_densely(problem: Problem, request: Request, warm_start: object) -> Solution:
    """Start on factors, and let ADMM go on if the rank grows too high or that solver fails."""
    started = time.perf_counter()
    most_rank = max(_MOST_RANK, _MOST_RELATIVE_RANK * min(problem.shape))
    first: Solution | Factors | None = None
    with suppress(SolverError, TooLargeError):
        first = _solve_on_factors(problem, request, warm_start, most_rank)
    spent = time.perf_counter() - started
    if request.time_limit is None:
        left = np.inf
    else:
        left = max(request.time_limit - spent, 0.0)
    if isinstance(first, Solution):
        if first.status == Status.OPTIMAL or left == 0 or request.max_iter is not None:
            return first
        if first.lower_bound > 0:  # Otherwise it is nowhere near.
            warm_start = first
    elif first is not None:
        warm_start = Rates(first).build()
    second = _solve_densely(problem, replace(request, solver="admm", time_limit=left), warm_start)
    if isinstance(first, Solution) and second.status != Status.OPTIMAL and first.gap < second.gap:
        return replace_fields(first, seconds=spent + second.seconds)
    return replace(second, seconds=spent + second.seconds)


def _solve_densely(problem: Problem, request: Request, warm_start: object) -> Solution:
    """Run the solvers that ``request`` names, and read the answer from their monitor."""
    check_room_to_solve(problem, f'"{request.solver}"')
    _require_penalty(problem)
    start = None if warm_start is None else _dense_start(problem, warm_start)
    with naming_conflicts(problem.model):
        monitor, solver, proof = run(problem.model, request, start, observer_of(problem))
    model = monitor.model
    best = proof.primal
    bound = proof.bound
    # Far from the optimum, log-rates can lose their whole bound if the check has to start again.
    dual = bound.dual if model.statement.log and proof.gap > monitor.tol else bound.scaled_dual
    multipliers: tuple[Array, ...] = ()
    auxiliary = best.candidate.auxiliary
    if problem.terms is not None and auxiliary is not None:
        dual = replace(dual, auxiliary=np.append(best.matrix, auxiliary))
        if monitor.multipliers is not None:
            multipliers = problem.terms.multipliers(monitor.multipliers)
    penalised = model.penalty.radius is None
    nearly_solved = proof.gap <= max(monitor.tol, _NEARLY_SOLVED)
    beta = best.candidate.coefficients
    rates = read_only(model.link.rates(best.matrix).clip(problem.lower, problem.upper))
    notes = undetermined(model, best, bound, nearly_solved) + covariate_notes(problem, rates, beta)
    return _solution(
        monitor,
        proof.certificate,
        model.data.total,
        unprovable=monitor.unprovable,
        problem=problem,
        solver=solver,
        matrix=rates,
        dual=dual,
        equivalent_lam=model.penalty.lam if penalised else bound.relaxed.dual_norm,
        equivalent_radius=best.norm if penalised else model.penalty.radius,
        notes=notes,
        constraint_duals=multipliers,
        _coefficients=() if beta is None else tuple(beta.tolist()),
    )


def _solve_on_factors(
    problem: Problem, request: Request, warm_start: object, most_rank: float
) -> Solution | Factors:
    """Return the solution, or the bare point if its rank has passed ``most_rank``."""
    if unknown := sorted(request.options.keys() - {"client"}):
        raise InputError(f'"factored" has no option {unknown[0]}. It takes max_iter, client.')
    tol = number(request.tol, "tol", positive=True)
    seconds = seconds_allowed(request.time_limit)
    settings = factored.Settings(most_rank=most_rank, client=request.options.get("client"))
    if request.max_iter is not None:
        settings = replace(settings, max_iter=whole_number(request.max_iter, "max_iter"))
    with gap_bar(request.progress) as watch:
        progress = Run(tol, seconds, watch, observer_of(problem))
        model = factored_model(problem)
        if warm_start is None:
            start = None
        else:
            start = _start_on_factors(problem, model, warm_start)
        proof = factored.solve(model, progress, settings, start)
    if isinstance(proof, Factors):
        return proof
    return _solution(
        progress,
        proof.certificate,
        model.total,
        problem=problem,
        solver="factored",
        matrix=Rates(proof.point),
        dual=Dual(Residuals(problem, proof.dual, proof.scale)),
        equivalent_lam=model.lam,
        equivalent_radius=float(proof.point.values.sum()),
        notes=tuple(empty_lines(*model.measured_lines())),
    )


def _solution(
    ended: Run, certificate: Certificate, total: float, *, unprovable: bool = False, **answer: Any
) -> Solution:
    """Give an answer its status and its figures. ``total`` is the sum of the counts."""
    if strict_gap(total, certificate) <= ended.tol:
        status = Status.OPTIMAL
    elif unprovable:
        status = Status.UNCERTIFIED
    else:
        status = Status.NOT_CONVERGED
    return Solution(
        status=status,
        objective=certificate.objective,
        lower_bound=certificate.lower_bound,
        gap=certificate.gap,
        violation=certificate.violation,
        tol=ended.tol,
        iterations=ended.history[-1].iteration if ended.history else 0,
        seconds=ended.seconds,
        _records=tuple(ended.history),
        **answer,
    )


def _require_penalty(problem: Problem) -> None:
    """Refuse a problem that, with no nuclear term, may have no minimum or has arbitrary entries.

    The second is allowed if ``lam=0`` or a cost says that it is meant.
    """
    model = problem.model
    unpenalised = model.penalty.absent and not model.added
    if unpenalised and not model.link.nonnegative and model.data.unseen_by_counts.any():
        raise InputError(
            "Under the log link, zeros and missing entries need a positive lam or a radius: "
            "without one there may be no minimum. Give one, or let cross_validate choose."
        )
    if problem.lam is not None or problem.radius is not None:
        return
    if not (problem.terms and problem.terms.form.has_cost) and (count := left_open(model)):
        raise InputError(
            f"With no lam, radius or cost, nothing sets {count:,} of the entries, and they would "
            "be filled in at will. Give a positive lam, or let estimate_rates choose one. If you "
            "mean no penalty, say lam=0."
        )


def _dense_start(problem: Problem, given: object) -> Start:
    if isinstance(given, Solution):
        dual = checked_dual(problem, given.dual)
    else:
        dual = None
    candidate = candidate_of(problem, given, "warm_start")
    if candidate.matrix.min() == -np.inf:
        raise InputError("warm_start must have positive rates under the log link.")
    return candidate, dual


def _start_on_factors(problem: Problem, model: FactoredModel, given: object) -> Factors:
    if isinstance(given, Solution):
        point = point_of(given)
        if point is not None and Rates(point).shape == problem.shape:
            return point
        given = given.matrix
    rates = checked_matrix(problem, given, "warm_start")
    if rates.min() <= 0:
        raise InputError("warm_start must have positive rates under the log link.")
    return factored.start_at(model, rates)


def handed_over(solution: Solution) -> Solution:
    """Give the user's variables their values, and warn at the line that called the caller.

    A solve that only serves a check, a fold or an interval does neither.
    """
    terms = solution.problem.terms
    if terms is not None and (z := solution.dual.auxiliary) is not None:
        terms.publish(*np.split(z, [solution.matrix.size]))
    if solution.status == Status.NOT_CONVERGED:
        warnings.warn(_shortfall(solution), ConvergenceWarning, stacklevel=3)
    for note in solution.notes:
        warnings.warn(note, UndeterminedWarning, stacklevel=3)
    return solution


def _shortfall(solution: Solution) -> str:
    """Say how far a solution is from ``tol``, and what may help."""
    dense = solution.solver != "factored"
    logs = on_log_scale(solution.problem.link)
    if dense and logs and (extreme := _beyond_range(solution.matrix)):
        return extreme
    stalled = at_rounding(solution.history.gap.tolist())
    state = f"with a certified gap of {solution.gap:.1e}, above tol={solution.tol:g}"
    if solution.gap <= solution.tol:
        relative = (solution.objective - solution.lower_bound) / (abs(solution.objective) or TINY)
        state = (
            f"with a gap of {relative:.1e} times its small objective, above tol={solution.tol:g}"
        )
    if solution.gap == np.inf and solution.violation > 0:
        state = f"while a constraint is broken by {solution.violation:.1e}"
    remedy = "Allow more with max_iter or time_limit"
    if stalled:
        remedy = "Rounding is the cause, so more iterations will not help. Ask for a larger tol"
    if dense and solution.problem.model.data.operator.product_error:
        remedy = (
            "The operator computes in single precision, which limits the proof. Ask for a larger "
            "tol, or give the operator in double precision"
        )
    elif solution.solver != "admm" and not stalled:
        remedy += ', or use solver="admm"'
        if rule_of(solution) in ("listing", "text"):
            remedy += '. Only our accelerated rule, "pmlsvt", runs to the optimum'
    name = with_rule(f'"{solution.solver}"', rule_of(solution))
    return f"{name} stopped after {solution.iterations} iterations {state}. {remedy}."


def _beyond_range(rates: Array) -> str:
    """Name a log-rate that was clipped, or return an empty string."""
    clipped = np.argwhere((rates < np.exp(LEAST_LOG + 1)) | (rates > np.exp(MOST_LOG - 1)))
    if not clipped.size:
        return ""
    return (
        f"The answer is not proved: the log-rate at {clipped[0].tolist()} left the range that a "
        f"rate can hold, {LEAST_LOG:g} to {MOST_LOG:g}, and was clipped. If a covariate is "
        'extreme there, cap it or take its logarithm. If the solver diverged, use solver="admm".'
    )
