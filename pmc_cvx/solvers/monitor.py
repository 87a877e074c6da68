"""Every solver's candidates pass through here. It says when to stop, but proves nothing."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import HUGE, Array
from pmc_cvx.base.observer import Observer, Watch
from pmc_cvx.check.certificate import Bound, Certificate, strict_gap
from pmc_cvx.check.fit import CompositeFit
from pmc_cvx.check.upper import Evaluation
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.model.model import Model
from pmc_cvx.search.attempts import WHILE_SOLVING, Search
from pmc_cvx.search.estimates import (
    estimated,
    estimated_bound,
    gain_from_violations,
    rough_certificate,
)
from pmc_cvx.search.points import into_box_and_ball
from pmc_cvx.solvers.run import Run

_PATIENCE = 4  # Checks, over which a gap has to fall by the next factor.
_FALL = 0.8
ROUNDING_GAP = 1e-10  # A gap that stops falling below this is limited by rounding.
_DOUBT = 10.0  # The relative gain in the objective that a unit of relative violation may buy.
_LIFT = 1e-6  # The fraction of the way to the initial point that makes every mean positive.

Start = tuple[Candidate, Dual | None]
"""A candidate to start from, and perhaps a dual point."""


def at_rounding(gaps: Sequence[float]) -> bool:
    """Whether the gaps at the last few checks are tiny, and have stopped falling."""
    recent = gaps[-_PATIENCE:]
    if len(recent) < _PATIENCE:
        return False
    return recent[0] < ROUNDING_GAP and recent[-1] > _FALL * recent[0]


def covers_added(bound: Bound) -> bool:
    """Whether the added terms, if there are any, are in the bound."""
    relaxed = bound.relaxed
    used = relaxed.statement.form is None or relaxed.minorant.multipliers is not None
    return used and bound.value > -np.inf


class GapMonitor(Run):
    """Repairs and scores candidates, keeps the best matrix and bound, and says when to stop.

    Attributes
    ----------
    start : (matrix, dual) or None
        A warm start for the solver.
    unprovable : bool
        Set by a conic solver that has converged although added terms leave no bound.
    stalled : bool
        Set by a solver whose steps are down to rounding, while the gap no longer falls.
    multipliers : ndarray or None
        The best multipliers of the added terms' form.
    best, bound : Evaluation and Bound
        The best estimates.
    search : Search or None
        With added terms, it has the estimates checked once they seem to be good enough.
    """

    def __init__(
        self,
        model: Model,
        tol: float,
        time_limit: float = np.inf,
        start: Start | None = None,
        watch: Watch | None = None,
        observer: Observer | None = None,
    ) -> None:
        super().__init__(tol, time_limit, watch, observer)
        self.model = model
        self.start = start
        self.unprovable = self.stalled = False
        self.multipliers: Array | None = None
        self._certificate: Certificate | None = None
        self.best: Evaluation | None = None
        self.bound: Bound | None = None
        self.search: Search | None = None

    @property
    def gap(self) -> float:
        """The gap so far, in the strict sense. It is within ``tol`` only if the check agrees."""
        if self._certificate is None:
            return np.inf
        rough = strict_gap(self.model.data.total, self._certificate)
        if self.search is None or self.search.proof is None:
            return rough
        checked = self.search.proof.gap
        return checked if checked <= self.tol or rough <= self.tol else rough

    @property
    def certificate(self) -> Certificate:
        """The estimates, as a pair."""
        assert self._certificate is not None
        return self._certificate

    @property
    def finished(self) -> bool:
        """Whether the gap is within the tolerance or the time is up."""
        return self.gap <= self.tol or self.out_of_time() or self._at_precision_limit

    @property
    def _at_precision_limit(self) -> bool:
        """Whether the gap is mostly the allowance for an operator in single precision."""
        data = self.model.data
        if self.bound is None or not (isinstance(data, CompositeFit) and self.gap < np.inf):
            return False
        assert self.bound.relaxed.w is not None
        allowance = data.allowance(self.bound.relaxed.w)
        width = self.certificate.objective - self.certificate.lower_bound
        return self.tol * width < allowance * self.gap and width < 1.5 * allowance

    def update_primal(self, candidate: Candidate, *, overrule: bool = False) -> Evaluation:
        """Repair and score ``candidate``. Keep it if it is the best so far, or on ``overrule``."""
        primal = self._scored(candidate)
        if overrule or self.best is None or self._rank(primal) <= self._rank(self.best):
            self.best = primal
            self._compare()
        self._confirm(primal, self.bound)
        return primal

    def update_dual(self, dual: Dual | None) -> Bound:
        """Bound the optimum from ``dual``, or from the best matrix alone, and keep the best."""
        best = self.best or self.update_primal(Candidate(self.model.initial_point))
        if dual is not None and not np.isfinite(dual.matrix).all():
            dual = None
        bound = estimated_bound(self.model, best, dual, self.tol)
        if self.bound is None or bound.value >= self.bound.value:
            self.bound = bound
            self._compare()
        if dual is not None and dual.added and (self.bound is bound or not covers_added(bound)):
            self.multipliers = dual.added[0]
        self._confirm(best, bound)
        if self.certificate.gap <= self.tol < self.gap:
            # An objective of zero is reached only by the exact counts, never by an iterate.
            self.update_primal(
                replace(best.candidate, matrix=self.model.matching_counts(best.matrix))
            )
        return bound

    def hand_over(self) -> None:
        """Let the next solver start from the best that is known, if that is anywhere near."""
        self.stalled = False
        if self.best is not None and self.bound is not None and self.bound.value > 0:
            self.start = (self.best.candidate, self.bound.scaled_dual)

    def report(self, iteration: int) -> None:
        """Tell whoever is watching how far the solver is."""
        self.update_bar(iteration, self.gap)

    def show(self, iteration: int, candidate: Callable[[], Candidate]) -> None:
        """Offer an iterate to the observer, if there is one. It is built only on request."""
        self.offer(iteration, lambda: self._scored(candidate()))

    def record(self, iteration: int) -> None:
        """Add the present state to the history."""
        assert self.best is not None
        unproved = Certificate(self.best.objective, 0.0, 0.0, self.best.feasible)
        self.append(iteration, self._certificate or unproved)
        self.report(iteration)
        self.offer(iteration, lambda: self.best)

    def _scored(self, candidate: Candidate) -> Evaluation:
        """Move a candidate into the box and the ball, and evaluate it there."""
        model = self.model
        if not np.isfinite(candidate.matrix).all():
            candidate = Candidate(model.initial_point)
        primal = estimated(model, into_box_and_ball(model, candidate))
        if primal.objective == np.inf:  # Clipping left a positive count with a rate of zero.
            lifted = primal.matrix + _LIFT * (model.initial_point - primal.matrix)
            point = replace(primal.candidate, matrix=lifted)
            primal = estimated(model, into_box_and_ball(model, point))
        return primal

    def _rank(self, primal: Evaluation) -> tuple[float, float]:
        """Order scores: feasible before infeasible, then by objective."""
        if not primal.feasible:
            return (primal.worst.relative, 0.0)
        # A lower objective may have been bought by a violation within the tolerance.
        if self.bound is None:
            gain = 0.0
        else:
            gain = gain_from_violations(primal, self.bound)
        doubt = _DOUBT * primal.worst.relative * min(abs(primal.objective), HUGE)
        return (0.0, primal.objective + 2 * gain + doubt)

    def _compare(self) -> None:
        if self.best is not None and self.bound is not None:
            self._certificate = rough_certificate(self.best, self.bound)

    def _confirm(self, primal: Evaluation, bound: Bound | None) -> None:
        """Have two estimates checked, if they are close enough and nothing is proved yet."""
        search = self.search
        if search is None or bound is None or not search.is_open:
            return
        if strict_gap(self.model.data.total, rough_certificate(primal, bound)) <= self.tol:
            search.rough, search.guess = primal, bound
            search.run(WHILE_SOLVING)
