"""A certified solution, and the one way in which other matrices are scored against it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.check.certificate import Bound, Certificate, compare, relative_gap, strict_gap
from pmc_cvx.check.upper import Evaluation
from pmc_cvx.errors import InputError, PmcError
from pmc_cvx.problem import Problem
from pmc_cvx.search.answers import as_given, checked
from pmc_cvx.search.estimates import rough_certificate
from pmc_cvx.solution import Solution, candidate_of, certify_solution, distance_bound
from pmc_cvx.solve import solve_quietly
from pmc_cvx.solvers.auto import Request
from pmc_cvx.solvers.refinement import resume

# Gaps: the one that a distance needs, and the one aimed at.
_GAP_FOR_DISTANCE = 1e-10
_TIGHTEST = 1e-12  # About the least gap that double precision can prove.
_UNIQUE = 1e-2  # A bound on the distance, above which the optimum is not called unique.
_MORE_ITERATIONS = 10  # Times those of the first solve.


@dataclass(frozen=True, eq=False)
class Score:
    """A matrix beside the reference. It passes if ``gap``, infinite if infeasible, is in tol."""

    evaluation: Evaluation
    certificate: Certificate
    rates: Array
    suboptimality: float
    distance: float
    gap: float


@dataclass(frozen=True, eq=False)
class Reference:
    """A solution, with its figures and its bound derived again from its dual point."""

    solution: Solution
    bound: Bound
    auxiliary: Array | None
    distance_bound: float

    def score(self, answer: object, checked_below: float = np.inf) -> Score:
        """Score a user's matrix or `Solution`, or the estimate for one of our solvers' iterates.

        One whose estimated gap is above ``checked_below`` has failed, and needs no check.
        """
        problem = self.solution.problem
        model = problem.model
        best = self.solution.matrix
        if isinstance(answer, Evaluation):
            found = answer
        else:
            found = as_given(model, candidate_of(problem, answer, "the matrix"))
        certificate = rough_certificate(found, self.bound) if model.added else None
        if certificate is None or not checked_below < strict_gap(model.data.total, certificate):
            own = found.candidate.auxiliary
            if (
                own is not None and not own.any()
            ):  # The formulas needed none. Ours are a fair start.
                found = replace(found, candidate=replace(found.candidate, auxiliary=self.auxiliary))
            found = checked(model, found, resume)
            certificate = compare(found, self.bound)
        rates = problem.model.link.rates(found.matrix)
        return Score(
            evaluation=found,
            certificate=certificate,
            rates=rates,
            suboptimality=relative_gap(found.objective, certificate.lower_bound),
            distance=norm(rates - best) / (norm(best) or 1.0),
            gap=strict_gap(problem.model.data.total, certificate),
        )

    @property
    def is_unique(self) -> bool:
        """Whether all the optimal matrices are proved to be near its own."""
        return self.distance_bound <= _UNIQUE

    def on_distances(self) -> str:
        """Say how far a distance from the reference can be trusted."""
        if self.is_unique:
            return (
                f"Every optimal matrix is proved to be within {_rounded_up(self.distance_bound)} "
                "of the reference, so a distance may be off by that much."
            )
        return (
            "The optimum is not proved unique, so distance means little: a correct solver may be "
            "far from the reference. Read suboptimality."
        )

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
        rough = solve_quietly(problem, Request(given, max(min(1e-6, tol / 100), _GAP_FOR_DISTANCE)))
        given = _tightened(rough, "admm" if given == "auto" else given)
    whole = certify_solution(problem, given)
    proof = whole.certificate
    if given.problem is not problem and not proof.gap <= max(10 * given.gap, tol):
        raise InputError("reference does not solve this problem. Leave it out, or solve this one.")
    figures = {name: getattr(proof, name) for name in ("objective", "lower_bound", "gap")}
    solution = replace(given, problem=problem, **figures)
    own = whole.primal.candidate.auxiliary
    return Reference(solution, whole.bound, own, distance_bound(solution, whole))


def _rounded_up(number: float) -> str:
    """Write two digits."""
    return f"{float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(number)):.1e}"


def _tightened(rough: Solution, solver: str) -> Solution:
    """Go on to a gap at which the matrix, and not only the objective, has several digits."""
    if (
        rough.gap <= _TIGHTEST
        or rough.status != "optimal"
        or rough.notes
        or solver not in ("admm", "scs")
    ):
        return rough
    most = _MORE_ITERATIONS * max(rough.iterations, 100)
    with suppress(PmcError):
        tight = solve_quietly(
            rough.problem, Request(solver, _TIGHTEST, most, allow_large=True), rough
        )
        if tight.gap < rough.gap:
            return replace(tight, status=rough.status, tol=rough.tol)
    return rough
