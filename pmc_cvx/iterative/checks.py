"""When ADMM calls the referee, which costs several iterations."""

from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.iterative.splitting import Splitting, Sweep
from pmc_cvx.proof.bound import Dual
from pmc_cvx.proof.referee import Referee
from pmc_cvx.proof.refutation import refute
from pmc_cvx.proof.score import FEASIBILITY_TOL

_SUSPICIOUS = 500  # Iterations with no feasible point.
_PATIENCE = 4  # Checks at the level of rounding that bring nothing.
_COSTLY = 1_000_000  # Entries from which a check takes as long as dozens of iterations.
# On real tables the gap is about (residual^2 / objective)^(1 / 1.7).
_ORDER = 1.7


@dataclass
class Checks:
    """Checks when the residual says that the gap may be small enough, and now and then anyway.

    Attributes
    ----------
    stuck : bool
        Whether the gap has all but stopped falling.
    """

    referee: Referee
    splitting: Splitting
    max_iter: int
    stuck: bool = False
    _residual_due: float = np.inf
    _mark: tuple[int, float] = (0, np.inf)
    _last: int = 0
    _fruitless: int = 0
    _seconds: float | None = None
    _multipliers: Array | float = 0.0
    _consulted: bool = False

    def due(self, sweep: Sweep, iteration: int, residual: float, rounded: bool) -> bool:
        """Say whether it is time. ``rounded`` means that what is left is mostly rounding."""
        referee, model = self.referee, self.referee.model
        referee.report(iteration)
        if self._last == 0 and residual <= self._residual_due:
            self._residual_due = np.sqrt(self._objective(sweep) * referee.tol**_ORDER)
        interval = (50 if model.added else 100) * (1 if self._cheap else 4)
        near = referee.gap < 3 * referee.tol and not self.stuck
        interval = max(20, self._last // 5) if near else max(interval, self._last)
        return (
            residual <= self._residual_due
            or iteration >= min(self._last + interval, self.max_iter)
            or (rounded and iteration >= self._last + max(10, self._last // 8))
            or self._out_of_time(iteration)
        )

    def finished(self, sweep: Sweep, iteration: int, residual: float, rounded: bool) -> bool:
        """Check, plan the next check, and say whether to stop."""
        referee, started = self.referee, self.referee.seconds
        last = iteration == self.max_iter or self._out_of_time(iteration)
        violation = self._offer(sweep)
        referee.record(iteration)
        wanted = (0.6 * referee.tol / (referee.gap or 1.0)) ** (_ORDER / 2)
        if not referee.certificate.feasible:
            self._suspect(self.splitting.dual(sweep, polished=False), iteration, last)
            wanted = FEASIBILITY_TOL / violation
        self._residual_due = residual * float(np.clip(wanted, 1e-4, 0.6))
        self._last, self._seconds = iteration, referee.seconds - started
        if referee.gap < 0.9 * self._mark[1]:
            self._mark, self._fruitless = (iteration, referee.gap), 0
        self._fruitless += rounded
        self.stuck = iteration > 1.3 * self._mark[0]
        referee.stalled = self._fruitless > _PATIENCE
        return referee.finished or referee.stalled or last

    def _objective(self, sweep: Sweep) -> float:
        """Estimate the objective with no decomposition: the penalty is ``<G, Z>``."""
        model, block = self.referee.model, self.splitting.blocks[0]
        fit = model.fit.value(model.box.clip(self.splitting.candidate(sweep.second).matrix))
        penalty = float(np.vdot(sweep.first_dual(block, 0), sweep.first[block]))
        return min(fit, 1e3 * model.fit.total) + abs(penalty) * (model.penalty.radius is None)

    def _out_of_time(self, iteration: int) -> bool:
        """Leave time for the last check, if that is long."""
        referee = self.referee
        needed = self._seconds or 30 * referee.seconds / max(iteration, 30)
        return referee.seconds_left() <= (needed if needed > 1 else 0.0)

    def _offer(self, sweep: Sweep) -> float:
        """Offer the likeliest candidate, the dual, and if need be the others.

        Returns the least relative violation among them.
        """
        referee, offers = self.referee, self.splitting.offers(sweep)
        violations = [referee.offer(next(offers)).worst.relative]
        referee.prove(self.splitting.dual(sweep))
        again = self._last > 0 and referee.model.fit.entrywise and (self._cheap or self.stuck)
        if referee.gap > referee.tol and again:
            referee.prove(self.splitting.dual(sweep, polished=False))
        while referee.gap > referee.tol and self._doubtful() and (other := next(offers, None)):
            violations.append(referee.offer(other).worst.relative)
        return min(violations) or FEASIBILITY_TOL

    def _doubtful(self) -> bool:
        """Whether to try further candidates. On a large matrix the first wins, if feasible."""
        return self._cheap or self.stuck or not self.referee.certificate.feasible

    @property
    def _cheap(self) -> bool:
        return self.referee.model.shape[0] * self.referee.model.shape[1] < _COSTLY

    def _suspect(self, dual: Dual, iteration: int, last: bool) -> None:
        """Look for a contradiction. If there is one, the multipliers run off along its proof."""
        model = self.referee.model
        if model.added is None or dual.added is None:
            return
        before, self._multipliers = self._multipliers, dual.added[0][model.added.form.cone_rows]
        if self._last > 0:
            refute(model, self._multipliers - before)
        if (iteration >= _SUSPICIOUS or last) and not self._consulted:
            self._consulted = True
            model.added.check_feasible(model, self.referee.seconds_left)
