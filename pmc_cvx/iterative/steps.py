"""ADMM's step sizes. The best is the distance left to the primal over that left to the dual."""

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.iterative.splitting import Splitting, Sweep
from pmc_cvx.model.model import Model

_SHORTEST_WINDOW = 5
_BIAS = 0.7  # Towards the short step, which suits the primal. The dual is polished anyway.
_LEAST_CHANGE, _MOST_CHANGE = 2.0, 5.0


def first_step(model: Model, warm: bool) -> float:
    """Guess the nuclear term's step from the sizes of the rates and of ``lam``."""
    nuclear, rate = model.penalty, model.typical_rate
    variance = float(np.mean(nuclear.spread**2))
    if nuclear.lam > 0:
        share = 0.1 if warm else 0.25  # A warm start has less far to go in the primal.
        return share * rate * float(np.sqrt(max(model.shape) / variance)) / nuclear.lam
    if model.signed:  # The fit's curvature is the count.
        return 1 / (float(np.median(model.fit.counts)) + 1)
    return rate / variance / (float(model.fit.sensitivity.mean()) or 1.0)


class StepTuner:
    """Moves each step towards the ratio of its primal and dual movement, ever less often."""

    def __init__(self, splitting: Splitting) -> None:
        self._blocks, self._allowed, self._due = splitting.blocks, splitting.allowed, 1
        self._mark: list[tuple[Array, Array]] | None = None

    def retune(self, sweep: Sweep, iteration: int) -> tuple[Array, Array] | None:
        """Return a new state and new steps, if a change is due and worth a restart."""
        if iteration < self._due:
            return None
        self._due = iteration + max(_SHORTEST_WINDOW, iteration // 4)
        blocks = list(enumerate(self._blocks))
        now = [(sweep.first[block], sweep.first_dual(block, index)) for index, block in blocks]
        mark, self._mark = self._mark, now
        if mark is None:
            return None
        factors = np.sqrt(list(map(_imbalance, mark, now, sweep.steps.tolist())))
        steps = self._allowed(sweep.steps * factors.clip(1 / _MOST_CHANGE, _MOST_CHANGE))
        if np.abs(np.log(steps / sweep.steps)).max() < np.log(_LEAST_CHANGE):
            return None
        parts = [x + step * y for (x, y), step in zip(now, steps.tolist(), strict=True)]
        return np.concatenate(parts), steps


def _imbalance(before: tuple[Array, Array], now: tuple[Array, Array], step: float) -> float:
    """Return the primal movement over the dual movement times the step."""
    tiny = 50 * float(np.finfo(now[0].dtype).eps) * (norm(now[0]) + step * norm(now[1])) + 1e-300
    return _BIAS * (norm(now[0] - before[0]) + tiny) / (step * norm(now[1] - before[1]) + tiny)
