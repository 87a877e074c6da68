"""Solve with the whole matrix in memory."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pmc_cvx.base.arrays import Array, read_only
from pmc_cvx.base.observer import observer_of
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.answers import checked_dual
from pmc_cvx.inputs.dense_work import check_room_to_solve
from pmc_cvx.proof.uniqueness import undetermined
from pmc_cvx.solution import Solution, Status, candidate_of
from pmc_cvx.solvers.auto import Request, run
from pmc_cvx.solvers.monitor import GapMonitor, Start

if TYPE_CHECKING:
    from pmc_cvx.problem import Problem


_NEARLY_SOLVED = 1e-4  # A gap from which a slack ball can be told from a tight one.


def solve_dense(problem: Problem, request: Request, warm_start: object = None) -> Solution:
    """Run the solvers that ``request`` names, and label what they reach."""
    check_room_to_solve(problem, f'"{request.solver}"')
    start: Start | None = None
    if isinstance(warm_start, Solution):
        dual = checked_dual(problem, warm_start.dual)
        start = candidate_of(problem, warm_start, "warm_start"), dual
    elif warm_start is not None:
        start = candidate_of(problem, warm_start, "warm_start"), None
    if start is not None and start[0].matrix.min() == -np.inf:
        raise InputError("warm_start must have positive rates under the log link.")
    return _conclude(problem, *run(problem.model, request, start, observer_of(problem)))


def _conclude(problem: Problem, monitor: GapMonitor, solver: str) -> Solution:
    """Label what the monitor holds when ``solver`` has stopped."""
    monitor.settle()
    best, bound, nuclear = monitor.best, monitor.bound, monitor.model.penalty
    assert best is not None
    assert bound is not None
    certificate, dual, beta = monitor.certificate, bound.dual, best.candidate.coefficients
    multipliers: tuple[Array, ...] = ()
    if problem.terms is not None and (own := best.candidate.auxiliary) is not None:
        dual = replace(dual, auxiliary=np.append(best.matrix, own))
        problem.terms.publish(best.matrix, own)
        if monitor.multipliers is not None:
            multipliers = problem.terms.multipliers(monitor.multipliers)
    status = Status.UNCERTIFIED if monitor.unprovable else Status.NOT_CONVERGED
    return Solution(
        problem=problem,
        matrix=read_only(monitor.model.link.rates(best.matrix).clip(problem.lower, problem.upper)),
        objective=certificate.objective,
        lower_bound=certificate.lower_bound,
        gap=certificate.gap,
        violation=certificate.violation,
        status=Status.OPTIMAL if monitor.gap <= monitor.tol else status,
        dual=dual,
        equivalent_lam=nuclear.lam if nuclear.radius is None else bound.multiplier,
        equivalent_radius=best.norm if nuclear.radius is None else nuclear.radius,
        solver=solver,
        tol=monitor.tol,
        iterations=monitor.history[-1].iteration,
        seconds=monitor.seconds,
        notes=undetermined(
            monitor.model, best, bound, monitor.gap <= max(monitor.tol, _NEARLY_SOLVED)
        )
        + _unknown_covariates(problem),
        constraint_duals=multipliers,
        _records=tuple(monitor.history),
        _coefficients=() if beta is None else tuple(beta.tolist()),
    )


def _unknown_covariates(problem: Problem) -> tuple[str, ...]:
    """Say which rates have no meaning, because a covariate is not finite there."""
    notes = []
    for name, values in problem.covariates.items():
        unknown = np.argwhere(np.isnan(values)).tolist()
        if unknown:
            listed = ", ".join(map(str, unknown[:3])) + (", ..." if len(unknown) > 3 else "")
            notes.append(
                f"The covariate {name!r} is not finite at {len(unknown)} unobserved entries "
                f"({listed}), so the rates there are undefined. Those returned take its mean."
            )
    return tuple(notes)
