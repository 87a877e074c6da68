"""A certified solution, and the one way in which other matrices are scored against it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.base.deferred import replace_fields
from pmc_cvx.check.certificate import Bound, Certificate, compare, strict_gap
from pmc_cvx.check.upper import Evaluation
from pmc_cvx.check.witness import Candidate
from pmc_cvx.errors import InputError, PmcError
from pmc_cvx.problem import Problem
from pmc_cvx.search.answers import as_given, checked
from pmc_cvx.search.coefficients import coefficients_from
from pmc_cvx.search.estimates import rough_certificate
from pmc_cvx.search.projection import nearest_feasible
from pmc_cvx.solution import Solution, candidate_of, certify_solution
from pmc_cvx.solve import solve_quietly
from pmc_cvx.solvers.auto import Request
from pmc_cvx.solvers.refinement import resume
from pmc_cvx.solvers.registry import solver_name

# Gaps: the one that a distance needs, and the one aimed at.
_GAP_FOR_DISTANCE = 1e-10
_TIGHTEST = 1e-12  # About the least gap that double precision can prove.
UNIQUE = 1e-2
"""A bound on the distance, above which the optimum is not called unique."""

_MORE = 3  # Times the iterations of the first solve.
_LONGER = 2.0  # And its time, as accurate iterations can be dearer.
_SMALL = 2500  # Entries, up to which iterations are cheap enough to take more.
_WHEN_SMALL = 2000


@dataclass(frozen=True, eq=False)
class Score:
    """A matrix beside the reference. It passes if ``gap``, infinite if infeasible, is in tol.

    After a projection, only ``violation`` is that of the matrix as it was given.
    """

    evaluation: Evaluation
    certificate: Certificate
    rates: Array
    suboptimality: float
    distance: float
    violation: float
    gap: float


@dataclass(frozen=True, eq=False)
class Reference:
    """A solution, with its figures and its bound derived again from its dual point."""

    solution: Solution
    bound: Bound
    point: Candidate

    def score(self, answer: object, checked_below: float = np.inf, project: bool = False) -> Score:
        """Score a user's matrix or `Solution`, or the estimate for one of our solvers' iterates.

        One whose estimated gap is above ``checked_below`` has failed, and needs no check.
        """
        problem, best = self.solution.problem, self.solution.matrix
        model = problem.model
        if not isinstance(answer, Evaluation):
            answer = as_given(model, self._completed(candidate_of(problem, answer, "the matrix")))
        found, certificate = self._certified(answer, checked_below)
        violation = certificate.violation
        if project and not found.feasible:
            found = nearest_feasible(model, found.candidate, resume) or found
            certificate = compare(found, self.bound) if found.feasible else certificate
        objective = found.objective
        if objective == np.inf and not found.feasible:  # A rate of -1e-9 must not hide a curve.
            clipped = replace(found.candidate, matrix=model.box.clip(found.matrix))
            objective = as_given(model, clipped).objective
        rates = model.link.rates(found.matrix)
        suboptimality = self.above(objective, certificate.lower_bound)
        gap = max(strict_gap(model.data.total, certificate), suboptimality)
        distance = norm(rates - best) / (norm(best) or 1.0)
        return Score(found, certificate, rates, suboptimality, distance, violation, gap)

    def above(self, objective: float, value: float) -> float:
        """Return ``objective - value``, over the least that ``max(1, |optimum|)`` can be."""
        best = self.solution
        size = max(1.0, best.lower_bound, -best.objective if best.gap < np.inf else 0.0)
        return (objective - value) / size if np.isfinite(objective) else np.inf

    def _completed(self, given: Candidate) -> Candidate:
        """Find any coefficients from the reference's, which is much sooner than from nothing."""
        model, X, guess = self.solution.problem.model, given.matrix, self.point.coefficients
        penalty = model.penalty
        if given.coefficients is not None or guess is None or not (guess.size and penalty.lam):
            return given
        if model.added or not np.array_equal(model.box.clip(X), X) or not np.isfinite(X).all():
            return given  # The bound says nothing of its penalty.
        least = self.bound.value - model.data.value(X)
        return replace(given, coefficients=coefficients_from(penalty, X, guess, least))

    def _certified(self, found: Evaluation, checked_below: float) -> tuple[Evaluation, Certificate]:
        model = self.solution.problem.model
        if model.added:
            certificate = rough_certificate(found, self.bound)
            if checked_below < strict_gap(model.data.total, certificate):
                return found, certificate
        own = found.candidate.auxiliary
        if own is not None and not own.any():  # The formulas needed none. Ours are a fair start.
            found = replace(
                found, candidate=replace(found.candidate, auxiliary=self.point.auxiliary)
            )
        found = checked(model, found, resume)
        return found, compare(found, self.bound)

    def looseness(self, tol: float) -> list[str]:
        """Return a note if the reference's own gap is not small beside ``tol``."""
        if self.solution.gap <= tol / 10:
            return []
        return [
            f"The reference is {self.solution.status}, with a gap of {self.solution.gap:.1e}. "
            "Each suboptimality may be overstated by that much."
        ]


def reference_for(problem: Problem, given: str | Solution, tol: float) -> Reference:
    """Solve ``problem`` with the ``given`` solver, or check that a solution is one of it."""
    if not isinstance(given, Solution):
        given = solver_name(given)
        request = Request(given, max(min(1e-6, tol / 100), _GAP_FOR_DISTANCE), soonest=True)
        given = _tightened(solve_quietly(problem, request), "admm" if given == "auto" else given)
    known = vars(given).get("_reference")  # A solution is checked once for its problem.
    if known is None or known.solution.problem is not problem:
        proof = certify_solution(problem, given)
        figures = {x: getattr(proof.certificate, x) for x in ("objective", "lower_bound", "gap")}
        solution = replace_fields(given, problem=problem, **figures)
        known = Reference(solution, proof.bound, proof.primal.candidate)
        vars(given)["_reference"] = vars(solution)["_reference"] = known
    if given.problem is not problem and not known.solution.gap <= max(10 * given.gap, tol):
        raise InputError("reference does not solve this problem. Leave it out, or solve this one.")
    return known


def on_distances(bound: float) -> str:
    """Say how far a distance from a reference can be trusted, given its `distance_bound`."""
    if bound <= UNIQUE:
        rounded = float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(bound))
        return (
            f"Every optimal matrix is proved to be within {rounded:.1e} "
            "of the reference, so a distance may be off by that much."
        )
    return (
        "The optimum is not proved unique, so distance means little: a correct solver may be "
        "far from the reference. Read suboptimality."
    )


def _tightened(rough: Solution, solver: str) -> Solution:
    """Go on to a gap at which the matrix, and not only the objective, has several digits."""
    is_sound = rough.status == "optimal" and not rough.notes
    if rough.gap <= _TIGHTEST or not is_sound or solver not in ("admm", "scs"):
        return rough
    small = rough.matrix.size <= _SMALL
    most = _MORE * rough.iterations + (_WHEN_SMALL if small else 1)
    seconds = None if small else _LONGER * rough.seconds
    with suppress(PmcError):
        request = Request(solver, _TIGHTEST, most, seconds, allow_large=True)
        if (tight := solve_quietly(rough.problem, request, rough)).gap < rough.gap:
            return replace(tight, status=rough.status, tol=rough.tol)
    return rough
