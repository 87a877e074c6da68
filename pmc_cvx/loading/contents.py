"""Build what a saved file holds, and prove its solution again."""

import warnings
from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import EPS, norm
from pmc_cvx.base.deferred import replace_fields
from pmc_cvx.errors import ConvergenceWarning, InputError
from pmc_cvx.files import archive
from pmc_cvx.files.containers import Variables, read_saved
from pmc_cvx.files.disk import PathName, reading
from pmc_cvx.inputs.factored import Rates, Residuals, factored_model, why_not_factored
from pmc_cvx.problem import Problem
from pmc_cvx.proof.bound import Dual
from pmc_cvx.proof.certificate import Certificate, compare, relative_gap, strict_gap_for
from pmc_cvx.solution import Solution, Status, certify_solution, point_of, proved_as_cones
from pmc_cvx.solvers.factored.solve import certify_factors

_FIGURE_TOL = 1e-11  # Relative. Another machine sums in another order.
_ATOM_TOL = 1e-7  # An atom and its cones agree only to the tolerance of feasibility.
_SMALL_OBJECTIVE = 1e-3  # Over the total count. Rounding does not shrink with it any further.
_ROUNDING_OF_LOGS = 2 * EPS  # Relative.
_SLACK = 1.02  # Another machine rounds a gap in another way.


def restored(found: Variables, path: PathName) -> Problem | Solution:
    """Return what `load` does, from the variables that were ``found`` at ``path``."""
    contents = archive.unpack(found, path)
    problem = _problem(contents)
    if (answer := contents.solution) is None:
        return problem
    with reading(path, "a saved solution"):
        answer["status"] = Status(answer["status"])
    saved, proof = _examined(Solution(problem=problem, **answer))
    if _holds(saved, proof):
        return saved
    proved = saved.status == Status.OPTIMAL and strict_gap_for(_total(problem), proof) <= saved.tol
    status = Status.OPTIMAL if proved else Status.NOT_CONVERGED
    warnings.warn(
        f"{path} claims {saved.status!r} with an objective of {saved.objective:.10g} and a gap of "
        f"{saved.gap:.1e}, which its contents do not prove. Was it edited? It is loaded as "
        f"{status!r}, with an objective of {proof.objective:.10g} and a gap of {proof.gap:.1e}.",
        ConvergenceWarning,
        stacklevel=3,
    )
    figures = ("objective", "lower_bound", "gap", "violation")
    return replace_fields(saved, status=status, **{name: getattr(proof, name) for name in figures})


def load_problem(path: PathName) -> Problem:
    """Return the problem in a file, whatever else it holds."""
    return _problem(archive.unpack(read_saved(path), path, solution=False))


def _problem(contents: archive.Contents) -> Problem:
    problem = Problem(**contents.problem)
    if contents.terms is None:
        return problem
    from pmc_cvx.terms.terms import Terms  # CVXPY is slow to import.

    return replace(
        problem, terms=Terms.over(problem.shape, problem.model.link.nonnegative, contents.terms)
    )


def _examined(saved: Solution) -> tuple[Solution, Certificate]:
    """Prove a saved solution again. Return it with any dual point that had to be rebuilt."""
    problem = saved.problem
    if (point := point_of(saved)) is not None:
        if reason := why_not_factored(problem):
            raise InputError(
                f"The file holds factors, but their solver declines its problem: {reason}."
            )
        checked = certify_factors(factored_model(problem), point)
        dual = Dual(Residuals(problem, checked.dual, checked.scale))
        return replace_fields(saved, matrix=Rates(checked.point), dual=dual), checked.certificate
    proof = compare(problem.model, *certify_solution(problem, saved))
    if problem.terms is None or _holds(saved, proof):
        return saved, proof
    dual, proof = proved_as_cones(saved)
    return replace(saved, dual=dual), proof


def _total(problem: Problem) -> float:
    if problem.stored_counts is None:
        return problem.model.data.total
    return factored_model(problem).total


def _rounding_of_rates(saved: Solution) -> float:
    """Bound what ``lam ||Z||_*`` gains when the log-rates are taken from rounded rates.

    Each is then off by ``eps (1 + |log X|)``, and ``||E||_* <= sqrt(min(d1, d2)) ||E||_F``.
    """
    problem = saved.problem
    if problem.model.link.nonnegative or not saved.matrix.min() > 0:
        return 0.0
    errors = _ROUNDING_OF_LOGS * (1 + np.abs(np.log(saved.matrix)))
    return (problem.lam or 0.0) * min(problem.shape) ** 0.5 * norm(errors)


def _holds(saved: Solution, proof: Certificate) -> bool:
    """Whether the saved figures claim no more than ``proof`` shows."""
    total = _total(saved.problem)
    if saved.status == Status.OPTIMAL and not strict_gap_for(total, proof) <= _SLACK * saved.tol:
        return False
    if not np.isfinite(saved.gap):
        return bool(saved.status != Status.OPTIMAL)
    width = max(saved.objective - saved.lower_bound, 0.0)
    slack = (_SLACK - 1) * width + _FIGURE_TOL * max(abs(saved.objective), _SMALL_OBJECTIVE * total)
    if point_of(saved) is None:
        slack += _rounding_of_rates(saved)
    if saved.problem.terms is not None:
        slack += _ATOM_TOL * abs(saved.objective)
    return bool(
        proof.feasible
        and abs(saved.objective - proof.objective) <= slack
        and saved.lower_bound <= proof.lower_bound + slack
        and saved.gap >= relative_gap(saved.objective, saved.lower_bound) - _FIGURE_TOL
    )
