"""When ADMM calls the monitor, which costs several iterations."""

from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.check.upper import FEASIBILITY_TOL
from pmc_cvx.check.witness import Dual
from pmc_cvx.model.data_term import SampledTerm
from pmc_cvx.search.estimates import gain_from_violations
from pmc_cvx.search.points import with_coefficients
from pmc_cvx.search.rays import certify_infeasible
from pmc_cvx.solvers.admm.splitting import DRStep, Splitting
from pmc_cvx.solvers.monitor import GapMonitor
from pmc_cvx.solvers.newton.turns import Turns

_SUSPICIOUS = 500  # Iterations with no feasible point.
_LARGE_GAP = 1e-5  # From it on, a gap that violations explain suggests a contradiction.
_PATIENCE = 4  # Checks at the level of rounding that bring nothing.
_COSTLY = 1_000_000  # Entries from which a check takes as long as dozens of iterations.
_REDUCTION = (1e-4, 0.6)  # The most and the least that the residual falls between checks.
_AIM = 0.6  # Of tol. The next check is planned for a gap a little below it.
_NEAR = 3.0  # Times tol. From that gap on, checks come more often.
_GAIN = 0.9  # A gap that falls to this fraction of the last mark sets a new one.
_STUCK = 1.3  # The iterations so far, over those at that mark.
# The least iterations between two checks that nothing else calls for.
_INTERVAL = 100
_INTERVAL_WITH_TERMS = 50
_INTERVAL_WHEN_NEAR = 20
_INTERVAL_AT_ROUNDING = 10
_RARER_IF_COSTLY = 4
_CHECK_COSTS = 30  # Iterations, as a guess until one has been timed.
_WILD = 1e3  # Times the total count. An estimate of the objective is capped there.


@dataclass
class Checks:
    """Checks when the residual says that the gap may be small enough, and now and then anyway.

    Attributes
    ----------
    earlier : int
        The iterations of another split before this one.
    stuck : bool
        Whether the gap has all but stopped falling.
    """

    monitor: GapMonitor
    splitting: Splitting
    turns: Turns
    max_iter: int
    earlier: int = 0
    stuck: bool = False
    _residual_due: float = np.inf
    _mark: tuple[int, float] = (0, np.inf)
    _last: int = 0
    _fruitless: int = 0
    _seconds: float | None = None
    _multipliers: Array | float = 0.0
    _consulted: bool = False

    def due(self, dr: DRStep, iteration: int, residual: float, rounded: bool) -> bool:
        """Say whether it is time. ``rounded`` means that what is left is mostly rounding."""
        self.monitor.report(self.earlier + iteration)
        if self._last == 0 and residual <= self._residual_due:
            # The gap is about (residual^2 / objective)^(1 / order).
            order = self.splitting.gap_order
            self._residual_due = np.sqrt(self._objective(dr) * self.monitor.tol**order)
        if residual <= self._residual_due:
            return True
        if iteration >= min(self._last + self._interval(), self.max_iter):
            return True
        if rounded and iteration >= self._last + max(_INTERVAL_AT_ROUNDING, self._last // 8):
            return True
        return self._out_of_time(iteration)

    def _interval(self) -> int:
        """Return the longest wait for a check. It grows, so that checks take a fixed share."""
        if self.monitor.gap < _NEAR * self.monitor.tol and not self.stuck:
            return max(_INTERVAL_WHEN_NEAR, self._last // 5)
        least = _INTERVAL_WITH_TERMS if self.monitor.model.added else _INTERVAL
        if not self._cheap:
            least *= _RARER_IF_COSTLY
        return max(least, self._last)

    def finished(self, dr: DRStep, iteration: int, residual: float, rounded: bool) -> bool:
        """Check, plan the next check, and say whether to stop."""
        monitor = self.monitor
        started = monitor.seconds
        last = iteration == self.max_iter or self._out_of_time(iteration)
        violation = self._submit(dr)
        self._seconds = monitor.seconds - started
        self._offer_newton_a_turn(dr, self.earlier + iteration)
        monitor.record(self.earlier + iteration)
        wanted = (_AIM * monitor.tol / (monitor.gap or 1.0)) ** (self.splitting.gap_order / 2)
        if not monitor.certificate.feasible:
            self._suspect(self.splitting.dual(dr, polished=False), iteration, last)
            wanted = FEASIBILITY_TOL / violation
        elif self._lives_on_violations():
            self._suspect(self.splitting.dual(dr, polished=False), iteration, last)
        self._residual_due = residual * float(np.clip(wanted, *_REDUCTION))
        self._last = iteration
        if monitor.gap < _GAIN * self._mark[1]:
            self._mark = (iteration, monitor.gap)
            self._fruitless = 0
        if rounded:
            self._fruitless += 1
        self.stuck = iteration > _STUCK * self._mark[0]
        monitor.stalled = self._fruitless > _PATIENCE
        return monitor.finished or monitor.stalled or last

    def _objective(self, dr: DRStep) -> float:
        """Estimate the objective with no decomposition: the penalty is ``<G, Z>``."""
        model = self.monitor.model
        part = self.splitting.slices[0]
        fit = model.data.value(model.box.clip(self.splitting.candidate(dr.x_full).matrix))
        fit = min(fit, _WILD * model.data.total)
        if model.penalty.radius is not None:
            return fit
        return fit + abs(float(np.vdot(dr.f_dual(part, 0), dr.x_half[part])))

    def _out_of_time(self, iteration: int) -> bool:
        """Leave time for the last check, if that takes over a second."""
        monitor = self.monitor
        needed = self._seconds or _CHECK_COSTS * monitor.seconds / max(iteration, _CHECK_COSTS)
        if needed <= 1:
            return monitor.out_of_time()
        return monitor.seconds_left() <= needed

    def _submit(self, dr: DRStep) -> float:
        """Submit the likeliest candidate, the dual, and if need be the others.

        Returns the least relative violation among them.
        """
        monitor = self.monitor
        candidates = self.splitting.primal_candidates(dr)
        violations = [monitor.update_primal(next(candidates)).worst.relative]
        monitor.update_dual(self.splitting.dual(dr))
        again = (
            self._last > 0
            and isinstance(monitor.model.data, SampledTerm)
            and (self._cheap or self.stuck)
        )
        if monitor.gap > monitor.tol and again:
            monitor.update_dual(self.splitting.dual(dr, polished=False))
        while monitor.gap > monitor.tol and self._doubtful():
            other = next(candidates, None)
            if other is None:
                break
            violations.append(monitor.update_primal(other).worst.relative)
        return min(violations) or FEASIBILITY_TOL

    def _offer_newton_a_turn(self, dr: DRStep, iteration: int) -> None:
        """In plain completion, polishing the dual point already is a Newton step."""
        model = self.monitor.model
        plain = model.added is None and isinstance(model.data, SampledTerm)
        if not (plain or self.monitor.finished) and self.turns.due(iteration):
            candidate = with_coefficients(model, self.splitting.candidate(dr.x_full))
            self.turns.take(iteration, candidate, self.splitting.dual(dr, polished=False))

    def _doubtful(self) -> bool:
        """Whether to try further candidates. On a large matrix the first wins, if feasible."""
        return self._cheap or self.stuck or not self.monitor.certificate.feasible

    @property
    def _cheap(self) -> bool:
        return self.monitor.model.shape[0] * self.monitor.model.shape[1] < _COSTLY

    def _lives_on_violations(self) -> bool:
        """Whether most of a large gap is what the best point gains from the tolerance."""
        monitor = self.monitor
        proof = monitor.certificate
        if monitor.best is None or monitor.bound is None or monitor.gap < _LARGE_GAP:
            return False
        gain = gain_from_violations(monitor.best, monitor.bound)
        return 2 * gain > proof.objective - proof.lower_bound

    def _suspect(self, dual: Dual, iteration: int, last: bool) -> None:
        """Look for a contradiction. If there is one, the multipliers run off along its proof."""
        model = self.monitor.model
        if model.added is None or dual.added is None:
            return
        before = self._multipliers
        self._multipliers = dual.added[0][model.form.cone_rows]
        if self._last > 0:
            certify_infeasible(model, self._multipliers - before)
        if (iteration >= _SUSPICIOUS or last) and not self._consulted:
            self._consulted = True
            model.added.check_feasible(model, self.monitor.seconds_left)
