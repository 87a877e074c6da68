"""Solve on factors, and label the answer."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pmc_cvx.base.arrays import Array, read_only
from pmc_cvx.base.observer import gap_bar, observer_of
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.answers import checked_matrix
from pmc_cvx.inputs.checks import number, seconds_allowed, whole_number
from pmc_cvx.inputs.factored import Rates, Residuals, factored_model
from pmc_cvx.model.design import Design
from pmc_cvx.model.factored.model import FactoredModel, Factors
from pmc_cvx.proof.bound import Dual
from pmc_cvx.proof.certificate import strict_gap_for
from pmc_cvx.proof.uniqueness import empty_lines
from pmc_cvx.solution import Solution, Status, point_of
from pmc_cvx.solvers.auto import Request
from pmc_cvx.solvers.factored.solve import Run, solve

if TYPE_CHECKING:
    from pmc_cvx.problem import Problem

# A dense warm start's singular values: relative, and how many.
_NEGLIGIBLE = 1e-3
_MOST_IN_START = 200


def solve_on_factors(
    problem: Problem, request: Request, warm_start: object, most_rank: float
) -> Solution | Factors:
    """Return the solution, or the bare point if its rank has passed ``most_rank``."""
    if unknown := sorted(request.options.keys() - {"client"}):
        raise InputError(f'"factored" has no option {unknown[0]}. It takes max_iter, client.')
    run = Run(
        number(request.tol, "tol", positive=True),
        most_rank=most_rank,
        client=request.options.get("client"),
        observer=observer_of(problem),
    )
    if request.max_iter is not None:
        run.max_iter = whole_number(request.max_iter, "max_iter")
    run.time_limit = seconds_allowed(request.time_limit)
    model = factored_model(problem)
    with gap_bar(request.progress) as run.watch:
        proof = solve(
            model, run, None if warm_start is None else _start(problem, model, warm_start)
        )
    if isinstance(proof, Factors):
        return proof
    certificate = proof.certificate
    return Solution(
        problem=problem,
        matrix=Rates(proof.point),
        objective=proof.objective,
        lower_bound=proof.lower_bound,
        gap=certificate.gap,
        violation=0.0,
        status=Status.OPTIMAL
        if strict_gap_for(model.total, certificate) <= run.tol
        else Status.NOT_CONVERGED,
        dual=Dual(Residuals(problem, proof.dual, proof.scale)),
        equivalent_lam=model.lam,
        equivalent_radius=float(proof.point.values.sum()),
        solver="factored",
        tol=run.tol,
        iterations=len(run.history),
        seconds=run.seconds,
        notes=tuple(empty_lines(*model.measured_lines())),
        _records=tuple(run.history),
    )


def as_dense_start(point: Factors) -> Array:
    """Return the rates of a point, from which a dense solver can go on."""
    return read_only(Rates(point).build())


def _start(problem: Problem, model: FactoredModel, given: object) -> Factors:
    point = point_of(given) if isinstance(given, Solution) else None
    if point is not None and Rates(point).shape == problem.shape:
        return point
    rates = checked_matrix(
        problem, given.matrix if isinstance(given, Solution) else given, "warm_start"
    )
    if rates.min() <= 0:
        raise InputError("warm_start must have positive rates under the log link.")
    parts = Design(problem.shape, model.axes, intercept=bool(model.axes)).parts(np.log(rates))
    left, values, right = np.linalg.svd(parts.interaction, full_matrices=False)
    kept = np.flatnonzero(values > _NEGLIGIBLE * max(values[0], _NEGLIGIBLE))[:_MOST_IN_START]
    roots = np.sqrt(values[kept])
    return Factors(
        parts.intercept, parts.rows, parts.columns, left[:, kept] * roots, right[kept].T * roots
    )
