"""When ADMM calls the monitor, which costs several iterations."""

from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.model.data_term import SampledTerm
from pmc_cvx.proof.bound import Dual
from pmc_cvx.proof.certificate import gain_from_violations
from pmc_cvx.proof.infeasibility import certify_infeasible
from pmc_cvx.proof.primal import FEASIBILITY_TOL
from pmc_cvx.solvers.admm.splitting import DRStep, Splitting
from pmc_cvx.solvers.monitor import GapMonitor
from pmc_cvx.solvers.newton.turns import Turns

_SUSPICIOUS = 500  # Iterations with no feasible point.
_LARGE_GAP = 1e-5
_PATIENCE = 4  # Checks at the level of rounding that bring nothing.
_COSTLY = 1_000_000  # Entries from which a check takes as long as dozens of iterations.
_REDUCTION = (1e-4, 0.6)  # The most and the least that the residual falls between checks.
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
        monitor = self.monitor
        model = monitor.model
        monitor.report(self.earlier + iteration)
        if self._last == 0 and residual <= self._residual_due:
            order = self.splitting.gap_order
            self._residual_due = np.sqrt(self._objective(dr) * monitor.tol**order)
        interval = (50 if model.added else 100) * (1 if self._cheap else 4)
        near = monitor.gap < 3 * monitor.tol and not self.stuck
        if near:
            interval = max(20, self._last // 5)
        else:
            interval = max(interval, self._last)
        return (
            residual <= self._residual_due
            or iteration >= min(self._last + interval, self.max_iter)
            or (rounded and iteration >= self._last + max(10, self._last // 8))
            or self._out_of_time(iteration)
        )

    def finished(self, dr: DRStep, iteration: int, residual: float, rounded: bool) -> bool:
        """Check, plan the next check, and say whether to stop."""
        monitor = self.monitor
        started = monitor.seconds
        last = iteration == self.max_iter or self._out_of_time(iteration)
        violation = self._submit(dr)
        self._seconds = monitor.seconds - started
        self._offer_newton_a_turn(dr, self.earlier + iteration)
        monitor.record(self.earlier + iteration)
        wanted = (0.6 * monitor.tol / (monitor.gap or 1.0)) ** (self.splitting.gap_order / 2)
        if not monitor.certificate.feasible:
            self._suspect(self.splitting.dual(dr, polished=False), iteration, last)
            wanted = FEASIBILITY_TOL / violation
        elif self._lives_on_violations():
            self._suspect(self.splitting.dual(dr, polished=False), iteration, last)
        self._residual_due = residual * float(np.clip(wanted, *_REDUCTION))
        self._last = iteration
        if monitor.gap < 0.9 * self._mark[1]:
            self._mark = (iteration, monitor.gap)
            self._fruitless = 0
        self._fruitless += rounded
        self.stuck = iteration > 1.3 * self._mark[0]
        monitor.stalled = self._fruitless > _PATIENCE
        return monitor.finished or monitor.stalled or last

    def _objective(self, dr: DRStep) -> float:
        """Estimate the objective with no decomposition: the penalty is ``<G, Z>``."""
        model = self.monitor.model
        part = self.splitting.slices[0]
        fit = model.data.value(model.box.clip(self.splitting.candidate(dr.x_full).matrix))
        penalty = float(np.vdot(dr.f_dual(part, 0), dr.x_half[part]))
        return min(fit, _WILD * model.data.total) + abs(penalty) * (model.penalty.radius is None)

    def _out_of_time(self, iteration: int) -> bool:
        """Leave time for the last check, if that is long."""
        monitor = self.monitor
        needed = self._seconds or 30 * monitor.seconds / max(iteration, 30)
        return monitor.seconds_left() <= (needed if needed > 1 else 0.0)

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
            candidate = model.penalise(self.splitting.candidate(dr.x_full))[0]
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
        gain = gain_from_violations(monitor.model, monitor.best, monitor.bound)
        return 2 * gain > proof.objective - proof.lower_bound

    def _suspect(self, dual: Dual, iteration: int, last: bool) -> None:
        """Look for a contradiction. If there is one, the multipliers run off along its proof."""
        model = self.monitor.model
        if model.added is None or dual.added is None:
            return
        before = self._multipliers
        self._multipliers = dual.added[0][model.added.form.cone_rows]
        if self._last > 0:
            certify_infeasible(model, self._multipliers - before)
        if (iteration >= _SUSPICIOUS or last) and not self._consulted:
            self._consulted = True
            model.added.check_feasible(model, self.monitor.seconds_left)
