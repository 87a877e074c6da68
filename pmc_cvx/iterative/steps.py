"""ADMM's step sizes. The best is the distance left to the primal over that left to the dual."""

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.iterative.splitting import Splitting, Sweep
from pmc_cvx.model.model import Model

_SHORTEST_WINDOW = 10
_LEAST_CHANGE, _MOST_CHANGE = 2.0, 5.0


def first_step(model: Model, warm: bool) -> float:
    """Guess the nuclear term's step from the sizes of the rates and of ``lam``."""
    nuclear, rate = model.penalty, model.typical_rate
    variance = float(np.mean(nuclear.spread**2))
    if nuclear.lam > 0:
        share = 0.1 if warm else 0.25  # A warm start has less far to go in the primal.
        return share * rate * float(np.sqrt(max(model.shape) / variance)) / nuclear.lam
    return rate / variance / (float(model.fit.sensitivity.mean()) or 1.0)


class StepTuner:
    """Moves each step towards the ratio of its primal and dual movement, ever less often."""

    def __init__(self, splitting: Splitting) -> None:
        self._blocks, self._allowed, self._due = splitting.blocks, splitting.allowed, 1
        self._mark: Sweep | None = None

    def retune(self, sweep: Sweep, iteration: int) -> tuple[Array, Array] | None:
        """Return a new state and new steps, if a change is due and worth a restart."""
        if iteration < self._due:
            return None
        self._due = iteration + max(_SHORTEST_WINDOW, iteration // 4)
        mark, self._mark = self._mark, sweep
        if mark is None:
            return None
        factors = np.sqrt([self._imbalance(mark, sweep, k) for k in range(len(self._blocks))])
        steps = self._allowed(sweep.steps * factors.clip(1 / _MOST_CHANGE, _MOST_CHANGE))
        if np.abs(np.log(steps / sweep.steps)).max() < np.log(_LEAST_CHANGE):
            return None
        state = sweep.first.copy()
        for index, block in enumerate(self._blocks):
            state[block] += steps[index] * sweep.first_dual(block, index)
        return state, steps

    def _imbalance(self, mark: Sweep, sweep: Sweep, index: int) -> float:
        """Return the primal movement since ``mark`` over the dual movement times the step."""
        block = self._blocks[index]
        primal = norm(sweep.first[block] - mark.first[block])
        dual = norm(sweep.first_dual(block, index) - mark.first_dual(block, index))
        tiny = 1e-14 * norm(sweep.state[block]) + 1e-300
        return (primal + tiny) / (dual * float(sweep.steps[index]) + tiny)
