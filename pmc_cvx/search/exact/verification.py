"""Offer the checker witnesses, and refine them until it proves the gap that is wanted."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pmc_cvx.check.certificate import Certificate, strict_gap
from pmc_cvx.check.exact.on_flint import checker, exact_arithmetic
from pmc_cvx.check.exact.operators import refuse
from pmc_cvx.check.exact.rationals import Json, encoded, rationals
from pmc_cvx.check.exact.statement import SINGULAR
from pmc_cvx.check.upper import Evaluation
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.errors import SolverError
from pmc_cvx.model.model import Model
from pmc_cvx.search.answers import checked
from pmc_cvx.search.exact.dual_witness import dual_witnesses
from pmc_cvx.search.exact.hints import slope_hint, value_hint
from pmc_cvx.search.exact.primal_witness import Inconsistent, primal_points
from pmc_cvx.search.exact.size import check_size
from pmc_cvx.search.exact.subject import Subject
from pmc_cvx.search.interior import Resume, inner_duals
from pmc_cvx.search.multipliers import added_multipliers, balanced, needed_gradient

_MARGINS = (0.0, 3e-12, 1e-10, 1e-8)  # Of each multiplier.
_BESIDE = 1e-9  # Of the objective.
_FAILURES = (checker.Refused, ArithmeticError, ValueError)  # The last two are those of a NaN.

Refine = Callable[[tuple[Candidate, Dual]], Iterator[tuple[Evaluation, Dual]]]
"""Yields ever more accurate answers from a start, until its budget is spent."""


def verified(
    problem: Any, given: Evaluation, dual: Dual, gap: float, resume: Resume, refine: Refine
) -> tuple[Certificate, Json]:
    """Return what the checker proves of an answer, and the proof. Try for the relative ``gap``."""
    check_size(problem)
    near = checked(problem.model, given, resume)
    with exact_arithmetic(), np.errstate(all="ignore"):
        prover = _Prover(Subject(problem), near.objective, gap, resume, given.feasible)
        prover.offer(near, dual)
        if given.feasible and gap < 1 and prover.is_open:
            for better in refine((near.candidate, dual)):
                prover.offer(*better)
                if not prover.is_open:
                    break
    proof = {"statement": prover.subject.statement, "witness": prover.witness}
    return prover.certificate(given.violation), proof


class _Prover:
    """Keeps the best of each half of the witness that the checker has accepted."""

    def __init__(
        self, subject: Subject, objective: float, gap: float, resume: Resume, feasible: bool
    ) -> None:
        self.subject, self.objective, self.gap, self.resume = subject, objective, gap, resume
        self.may_be_feasible = self.is_answer_feasible = feasible
        self.low, self.high = -np.inf, np.inf
        self.floor = 0.0 if subject.model.statement.nonnegative else -np.inf  # By definition.
        self.witness: Json = {"primal": None, "dual": None}
        for f in (x.f for x in subject.checked.terms if isinstance(x.f, checker.Quadratic)):
            if not checker.is_semidefinite(f.M, slope_hint(f, range(math.isqrt(len(f.M))))):
                raise refuse(SINGULAR)

    def certificate(self, violation: float) -> Certificate:
        """Say what is proved of the answer, which a better point must not make look good."""
        low, high = max(self.low, self.floor), self.high
        if low > high:
            raise SolverError(
                f"The proof contradicts itself: its bound, {low!r}, is above what a feasible "
                f"matrix reaches, {high!r}. So nothing is verified."
            )
        if high == np.inf and self.is_answer_feasible:  # With no solution, any bound is true.
            low = min(low, self.objective)
        if high < self.objective - _BESIDE * abs(self.objective):
            high = self.objective
        return Certificate(high, low, violation, self.high < np.inf)

    @property
    def is_open(self) -> bool:
        """Whether a better witness is worth looking for. None can redeem a poor answer."""
        if self.objective - self.high > self.gap * abs(self.objective):
            return False
        return self._is_wide(self.high) if self.may_be_feasible else self._is_wide(self.objective)

    def _is_wide(self, high: float) -> bool:
        certificate = Certificate(max(high, self.objective), max(self.low, self.floor), 0.0, True)
        return not strict_gap(self.subject.model.data.total, certificate) <= self.gap

    def offer(self, near: Evaluation, dual: Dual) -> None:
        """Try the points beside ``near``, then ``dual`` with its multipliers further inside."""
        if self.may_be_feasible and self.high > self.objective:
            try:
                with suppress(*_FAILURES):
                    points = primal_points(self.subject, near.candidate, dual, self.resume)
                    any(map(self._accepts_point, points))
            except Inconsistent:
                self.may_be_feasible = False
        for each in _moved_inside(self.subject.model, dual):
            inner = inner_duals(self.subject.model, near.candidate, each, self.resume)
            with suppress(*_FAILURES):
                any(map(self._accepts_dual, dual_witnesses(self.subject, near, each, inner)))
            lost = self.high == np.inf or self.high - self.objective > self.gap * abs(self.high)
            if not self._is_wide(self.objective if lost else self.high):
                break

    def _accepts_point(self, z: Any) -> bool:
        checked = self.subject.checked
        point = encoded(z)
        vector = checker.vector(point, z.size)
        with suppress(*_FAILURES):
            primal = {"point": point, "hints": [value_hint(x, vector) for x in checked.terms]}
            if (high := _rounded_up(checked.high(primal))) < self.high:
                self.high, self.witness["primal"] = high, primal
            return True
        return False

    def _accepts_dual(self, dual: Json) -> bool:
        """Keep these slopes if they are the best. Say no only if smaller ones might do."""
        try:
            if (low := -_rounded_up(-self.subject.checked.low(dual)) + 0.0) > self.low:
                self.low, self.witness["dual"] = low, dual
        except checker.Refused as refusal:
            return "spectral" not in str(refusal)
        return True


def _rounded_up(x: Any) -> float:
    near = int(x.p) / int(x.q)
    return near if rationals(near) >= x else math.nextafter(near, math.inf)


def _moved_inside(model: Model, dual: Dual) -> Iterator[Dual]:
    if model.added is None:
        yield dual
        return
    given = added_multipliers(model.form, dual)
    wanted = needed_gradient(model, dual, given[1])
    yield replace(dual, added=given)
    for margin in _MARGINS:
        if added := balanced(model.form, given, wanted, margin):
            yield replace(dual, added=added)
