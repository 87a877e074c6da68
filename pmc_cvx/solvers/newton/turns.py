"""When Newton's method gets a turn: once another solver's own progress is too slow."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmc_cvx.check.upper import FEASIBILITY_TOL
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.errors import TooLargeError
from pmc_cvx.solvers.monitor import ROUNDING_GAP, GapMonitor

_FIRST_TURN = 100  # Iterations of the other solver.
_WAIT = 4  # After a turn, the next is at this many times the iterations.
_WINDOW = 1.5  # The least ratio of the iterations at two marks.
_SETTLED = 0.5  # The most that the objective may still fall between them, relatively.
_TOO_SLOW = 3.0  # The iterations that seem to be left, over those taken.
_TURN_COSTS = 1000  # Iterations. More than that left is too slow in any case.
_MOST_VARIABLES = 100_000  # A larger problem gets no turn.
# The iterations of its linear systems in one turn: outright, and for each of the other solver's.
_LEAST_BUDGET = 2000
_BUDGET = 5


class Progress(NamedTuple):
    """``digits`` is by how many powers of ten the gap, or else the violation, has yet to fall."""

    iteration: int
    objective: float
    digits: float


@dataclass
class Turns:
    """Watches the gap at each of a solver's checks."""

    monitor: GapMonitor
    _earliest: int = _FIRST_TURN
    _mark: Progress | None = None

    def due(self, iteration: int) -> bool:
        """Say whether the objective has roughly settled, while the proof is still far off.

        Both are judged over the later third or more of the iterations.
        """
        before = self._mark
        now = self._progress(iteration)
        if before is not None and iteration < _WINDOW * before.iteration:
            return False
        self._mark = now
        if before is None or iteration < self._earliest:
            return False
        falling = before.objective - now.objective > _SETTLED * abs(now.objective)
        pace = (before.digits - now.digits) / (iteration - before.iteration)
        return not falling and now.digits >= pace * min(_TOO_SLOW * iteration, _TURN_COSTS)

    def take(self, iteration: int, candidate: Candidate, dual: Dual) -> None:
        """Let Newton's method go on from a point, and submit what it reaches."""
        from pmc_cvx.solvers.newton.form import WholeForm  # They load a sparse factorisation.
        from pmc_cvx.solvers.newton.iteration import Newton

        monitor = self.monitor
        model = monitor.model
        self._earliest = _WAIT * iteration
        if model.added:
            variables = model.form.c.size
        else:
            variables = candidate.matrix.size
        if monitor.finished or monitor.gap < ROUNDING_GAP or variables > _MOST_VARIABLES:
            return
        # From a poor start its numbers can overflow, which only ends its turn.
        with (
            np.errstate(all="ignore"),
            suppress(np.linalg.LinAlgError, TooLargeError, ValueError, RuntimeError),
        ):
            newton = Newton(WholeForm(model, candidate, dual))
            newton.run(monitor, _LEAST_BUDGET + _BUDGET * iteration)

    def _progress(self, iteration: int) -> Progress:
        monitor = self.monitor
        best = monitor.best
        assert best is not None
        if best.feasible:
            factor = min(monitor.gap, 1.0) / monitor.tol
        else:
            factor = min(best.worst.relative, 1.0) / FEASIBILITY_TOL
        return Progress(iteration, best.objective, float(np.log10(max(factor, 1.0))))
