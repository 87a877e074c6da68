"""Build what a saved file holds, and prove its solution again."""

import warnings
from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import EPS, norm
from pmc_cvx.base.deferred import replace_fields
from pmc_cvx.check.certificate import Certificate, check, relative_gap, strict_gap
from pmc_cvx.check.witness import Dual, Witness
from pmc_cvx.errors import ConvergenceWarning, InputError
from pmc_cvx.files import archive
from pmc_cvx.files.containers import Variables, read_saved
from pmc_cvx.files.disk import PathName, reading
from pmc_cvx.inputs.factored import Residuals, factored_model, why_not_factored
from pmc_cvx.problem import Problem
from pmc_cvx.solution import Solution, Status, certify_solution, point_of
from pmc_cvx.solvers.factored.solve import certify_factors

_FIGURE_TOL = 1e-11  # Relative. Another machine sums in another order.
_SMALL_OBJECTIVE = 1e-3  # Over the total count. Rounding does not shrink with it any further.
_FORGIVEN = 1e-6  # Relative.
_SLACK = 1.02  # And so it rounds a gap in another way.
_ROUNDING_OF_LOGS = 2 * EPS  # Relative.


def restored(found: Variables, path: PathName) -> Problem | Solution:
    """Return what `load` does, from the variables that were ``found`` at ``path``."""
    contents = archive.unpack(found, path)
    problem = _problem(contents)
    if (answer := contents.solution) is None:
        return problem
    with reading(path, "a saved solution"):
        answer["status"] = Status(answer["status"])
    saved = Solution(problem=problem, **answer)
    saved, proof, total = _on_factors(saved) if point_of(saved) else _densely(saved)
    optimal = saved.status == Status.OPTIMAL
    proved = optimal and strict_gap(total, proof) <= _SLACK * saved.tol
    if proved == optimal and (kept := _kept(saved, proof, total)):
        return kept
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


def _on_factors(saved: Solution) -> tuple[Solution, Certificate, float]:
    """Return the solution with its dual point, what the check finds, and the total count."""
    problem = saved.problem
    if reason := why_not_factored(problem):
        raise InputError(
            f"The file holds factors, but their solver declines its problem: {reason}."
        )
    model = factored_model(problem)
    point = vars(saved)["matrix"].point
    means = None if saved.dual is None else vars(saved.dual)["matrix"].point
    checked = certify_factors(model, point, means)
    dual = Dual(Residuals(problem, checked.dual, checked.scale))
    return replace_fields(saved, dual=dual), checked.certificate, model.total


def _densely(saved: Solution) -> tuple[Solution, Certificate, float]:
    """Return the same for a whole matrix."""
    model = saved.problem.model
    proof = certify_solution(saved.problem, saved)
    found = proof.certificate
    if found.lower_bound < saved.lower_bound < np.inf:  # No cutoff suits that claim better.
        bound = proof.bound
        witness = Witness(
            proof.primal.candidate, bound.dual, saved.lower_bound, 0.0, bound.correction
        )
        again = check(model.statement, witness)
        if model.box.total is not None:
            with np.errstate(all="ignore"):
                of_total = model.box.best_multiplier(again.bound.relaxed)
            again = check(model.statement, replace(witness, of_total=of_total))
        found = replace(found, lower_bound=max(found.lower_bound, again.certificate.lower_bound))
    return saved, found, model.data.total


def _kept(saved: Solution, proof: Certificate, total: float) -> Solution | None:
    """Return ``saved`` if its figures claim no more than ``proof`` shows, and otherwise None."""
    size = abs(proof.objective if proof.gap < np.inf else max(proof.lower_bound, 0.0))
    slack = _FIGURE_TOL * max(size, _SMALL_OBJECTIVE * total) + _rounding_of_rates(saved)
    # Earlier releases forgave rounding, and small violations of added terms. Within that, their
    # objective stands, and their bound is lowered to the one that is proved.
    forgiven = min(saved.tol, _FORGIVEN) * size
    of_objective = slack if saved.problem.terms is None else slack + forgiven
    if slack < saved.lower_bound - proof.lower_bound <= forgiven:
        gap = relative_gap(saved.objective, proof.lower_bound) if saved.gap < np.inf else np.inf
        saved = replace_fields(saved, lower_bound=proof.lower_bound, gap=gap)
    if not saved.lower_bound <= proof.lower_bound + slack:
        return None
    holds = saved.gap == np.inf or (
        proof.feasible
        and abs(saved.objective - proof.objective) <= of_objective
        and saved.gap >= relative_gap(saved.objective, saved.lower_bound) - _FIGURE_TOL
    )
    return saved if holds else None


def _rounding_of_rates(saved: Solution) -> float:
    """Bound what ``lam ||Z||_*`` gains when the log-rates are taken from rounded rates.

    Each is then off by ``eps (1 + |log X|)``, and ``||E||_* <= sqrt(min(d1, d2)) ||E||_F``.
    """
    problem = saved.problem
    if point_of(saved) or problem.model.link.nonnegative or not saved.matrix.min() > 0:
        return 0.0
    errors = _ROUNDING_OF_LOGS * (1 + np.abs(np.log(saved.matrix)))
    return (problem.lam or 0.0) * min(problem.shape) ** 0.5 * norm(errors)
