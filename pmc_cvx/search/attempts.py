"""The one ordered list of attempts at a witness. Each is cheaper than the next."""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.check.certificate import Bound, Proof, check
from pmc_cvx.check.minorant import of_effects_alone
from pmc_cvx.check.upper import Evaluation, evaluate
from pmc_cvx.check.witness import Candidate, Correction, Dual, Witness
from pmc_cvx.errors import SolverError, TooLargeError
from pmc_cvx.model.model import Model
from pmc_cvx.search.corrections import correction_for
from pmc_cvx.search.estimates import best_bound, cutoff_for, estimated_bound
from pmc_cvx.search.interior import Resume, inner_points
from pmc_cvx.search.multipliers import balanced, needed_gradient
from pmc_cvx.search.points import between, into_cones

# How far inside their cones multipliers are put: until the check takes them, then to lose less.
_WIDER = (1e-10, 1e-8, 1e-6)
_CLOSER = (1e-12, 2e-14)
_STEPS = np.logspace(-15, 0, 61)  # Of the way to an inner point.
_WORTH_IMPROVING = 0.1  # Of the gap that is wanted.
_ITERATIONS = 100  # Of ADMM, in search of a dual point.
_SMALL = 10_000  # Entries, up to which iterations are cheap enough to take more.
_WHEN_SMALL = 500
_TIGHT = 1e-9  # A gap that is not worth them.
_ROUNDING = 1e-12  # In a relative gap.
_DEFAULT_TOL = 1e-6


class Search:
    """Keeps the best point and the best bound that the check has accepted.

    Attributes
    ----------
    tol : float
        The gap at which the attempts stop.
    answer : ndarray or None
        Someone's matrix, if that is to be judged. Only a copy beside it will do.
    rough, guess : Evaluation and Bound
        The estimates from which the attempts start. ``improved`` says that ``guess`` has been.
    """

    def __init__(
        self, model: Model, tol: float, resume: Resume, answer: Array | None = None
    ) -> None:
        self.model = model
        self.tol = tol
        self.resume = resume
        self.answer = answer
        self.primal: Evaluation | None = None
        self.proof: Proof | None = None
        self.inner: Candidate | None = None
        self.improved = False
        self.rough: Evaluation
        self.guess: Bound
        self._tried: dict[object, object] = {}

    def run(self, attempts: Iterable[Callable[["Search"], None]]) -> None:
        """Make each attempt in turn, until the gap is closed. None is made twice from one start."""
        for attempt in attempts:
            start = self.rough if attempt in POINTS else self.guess
            if self._tried.get(attempt) is start:
                continue
            self._tried[attempt] = start
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, TooLargeError):
                attempt(self)
            if not self.is_open:
                return

    @property
    def is_open(self) -> bool:
        """Whether the gap is not yet proved to be within ``tol``."""
        return self.proof is None or self.proof.gap > self.tol

    @property
    def needs_point(self) -> bool:
        """Whether no point is accepted that is about as good as the estimate."""
        if self.primal is None:
            return True
        if self.model.added is None or not self.rough.feasible:
            return False
        if not self.primal.feasible:
            return True
        return self._matters(self.primal.objective - self.rough.objective)

    @property
    def needs_bound(self) -> bool:
        """Whether no bound is accepted that is about as good as the estimate."""
        if self.proof is None:
            return True
        least = self.proof.bound.value
        return least < self.guess.value and self._matters(self.guess.value - least)

    def _matters(self, loss: float) -> bool:
        gap = min(self.tol or _DEFAULT_TOL / 10, _DEFAULT_TOL)
        return not loss <= _WORTH_IMPROVING * gap * abs(self.rough.objective)

    def offer_point(self, point: Candidate) -> None:
        """Have ``point`` checked, and keep it if it is the best."""
        found = evaluate(self.model.statement, point, self.answer)
        old = self.primal
        if old is None or not old.feasible or (found.feasible and found.objective < old.objective):
            self.primal = found
            if self.proof is not None:
                bound, self.proof = self.proof.bound, None
                self.offer_dual(bound.dual, bound.of_total, bound.correction)

    def offer_dual(self, dual: Dual, of_total: float, correction: Correction | None) -> Proof:
        """Have ``dual`` checked with the best point, and keep the proof if it is the best."""
        assert self.primal is not None
        cutoff = cutoff_for(self.model, self.primal if self.primal.feasible else self.rough)
        witness = Witness(self.primal.candidate, dual, cutoff, of_total, correction, self.answer)
        proof = check(self.model.statement, witness)
        if self.proof is None or proof.bound.value > self.proof.bound.value:
            self.proof = proof
        return proof


def _repaired_point(search: Search) -> None:
    """Take the point as it is, or after the least move onto the added constraints."""
    point = search.rough.candidate
    if search.model.added is None or not search.rough.feasible:
        search.offer_point(point)
    elif search.needs_point:
        search.offer_point(into_cones(search.model, point))


def _solved_variables(search: Search) -> None:
    """Solve for the terms' own variables again: those that CVXPY adds can be far off."""
    model = search.model
    point = search.rough.candidate
    if model.added is None or model.form.c.size == model.form.cells:
        return
    least = model.feasibility_scale.unit
    for unit in (max(float(np.abs(point.matrix).mean()), least), least):  # Neither suits all.
        if search.needs_point:
            try:
                own = model.added.completion(point.matrix, unit)
            except SolverError:
                continue
            search.offer_point(into_cones(model, replace(point, auxiliary=own)))


def _towards_inner_point(search: Search) -> None:
    """Meet the linear constraints, and go as little as will do towards a point inside the rest."""
    model = search.model
    if not search.needs_point or (search.primal and search.primal.feasible):
        return
    start = into_cones(model, search.rough.candidate, curved=False)

    def is_feasible(point: Candidate) -> bool:
        return evaluate(model.statement, point).feasible

    if search.inner is None:
        dual = search.guess.dual if search.proof else None
        inner = inner_points(model, start, dual, search.resume)
        search.inner = next(filter(is_feasible, (into_cones(model, x) for x in inner)), None)
    if (end := search.inner) is not None:
        k = bisect_left(_STEPS[:-1], True, key=lambda t: is_feasible(between(start, end, t)))
        search.offer_point(between(start, end, _STEPS[k]))


def _given_multipliers(search: Search) -> None:
    """Take the dual point as it is."""
    if search.needs_bound:
        _offer_multipliers(search, search.guess.dual.added)


def _inner_multipliers(search: Search) -> None:
    """Put the multipliers ever further inside their cones, to leave room for the correction."""
    model = search.model
    dual = search.guess.dual
    if model.added is None or (given := dual.added) is None or not search.needs_bound:
        return
    wanted = needed_gradient(model, dual, given[1])

    def is_taken(margin: float) -> bool:
        inside = balanced(model.form, given, wanted, margin)
        return inside is not None and _offer_multipliers(search, inside)

    taken = next(filter(is_taken, _WIDER), None)
    if search.proof is None:  # The bound has to do without the terms.
        _offer_multipliers(search, None)
    if taken in (_WIDER[0], None):
        for margin in _CLOSER:
            if not (search.needs_bound and search.is_open and is_taken(margin)):
                break


def _offer_multipliers(search: Search, added: tuple[Array, Array] | None) -> bool:
    """Offer the estimate's dual point with these multipliers, and say whether they were taken.

    If need be, ``G`` is then suited to their exact slope.
    """
    model = search.model
    dual = replace(search.guess.dual, added=added)
    correction = None
    if added is not None:
        wanted = needed_gradient(model, dual, added[1])
        logs = wanted is not None and model.statement.log
        doubt = 2 * of_effects_alone(model.penalty.design, dual.matrix)[1] if logs else 0.0
        correction = correction_for(model.form, added, wanted, doubt)
        if correction is None:
            return False
    proof = search.offer_dual(dual, search.guess.of_total, correction)
    minorant = proof.bound.relaxed.minorant
    if search.is_open and search.needs_bound and minorant.multipliers is not None:
        better = best_bound(model, search.rough, dual, minorant, search.tol)
        search.offer_dual(better.dual, better.of_total, correction)
    return minorant.multipliers is not None


def _improved_dual(search: Search) -> None:
    """Make the dual point stationary, and balance its multipliers thoroughly."""
    if not search.improved:
        dual = search.guess.dual
        search.guess = estimated_bound(search.model, search.rough, dual, search.tol, thorough=True)
        search.run(BOUNDS)


def _resumed(search: Search, iterations: int, tol: float) -> None:
    """Let a solver look for a better dual point, if the gap is finite."""
    model = search.model
    if search.proof is None or not search.proof.certificate.feasible:
        return
    found = search.resume(model, search.rough.candidate, search.guess.scaled_dual, tol, iterations)
    if found is not None and found[1].value > search.proof.bound.value:
        search.guess = found[1]
        search.run(BOUNDS)


def _newton_steps(search: Search) -> None:
    """Multipliers on the boundary, as files of format version 3 hold, may leave no other way."""
    if search.model.added is not None:
        _resumed(search, 0, max(search.tol / 10, _ROUNDING))


def _admm_steps(search: Search) -> None:
    """Improve a dual point that was recovered from a matrix, and has its error to first order."""
    if search.proof is not None and search.proof.certificate.gap > _TIGHT:
        _resumed(search, _WHEN_SMALL if search.rough.matrix.size <= _SMALL else _ITERATIONS, _TIGHT)


ATTEMPTS = (
    _repaired_point,
    _given_multipliers,
    _inner_multipliers,
    _solved_variables,
    _towards_inner_point,
    _improved_dual,
    _newton_steps,
    _admm_steps,
)
"""All of them. A solver, which can go on by itself, stops after `_towards_inner_point`."""

WHILE_SOLVING = ATTEMPTS[:5]
WITHOUT_SOLVERS = ATTEMPTS[:6]
WITHOUT_ADMM = ATTEMPTS[:7]
POINTS = (_repaired_point, _solved_variables, _towards_inner_point)
BOUNDS = (_given_multipliers, _inner_multipliers)
