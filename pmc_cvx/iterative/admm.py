"""ADMM, in its Douglas-Rachford form, run until the certificate says to stop."""

from dataclasses import dataclass

import numpy as np

from pmc_cvx.arrays import Array, norm
from pmc_cvx.iterative.anderson import Anderson
from pmc_cvx.iterative.graph import RecoverySplitting
from pmc_cvx.iterative.splitting import CompletionSplitting, Splitting, Sweep
from pmc_cvx.model.bound import Dual
from pmc_cvx.model.model import Model
from pmc_cvx.model.referee import Referee
import os
K=eval(os.environ.get("K","{}"))

_LARGE = 100_000  # Entries from which memory traffic, not Python, sets the pace.


def solve(referee: Referee, max_iter: int = 20_000) -> None:
    """Iterate until ``referee`` is satisfied."""
    model = referee.model
    splitting: Splitting = (CompletionSplitting if model.is_completion else RecoverySplitting)(model)
    matrix, dual = referee.start or (_first_guess(model), None)
    state, steps = splitting.start(matrix, dual, _first_step(model, matrix, dual))
    anderson = Anderson(state.size, memory=5 if state.size >= _LARGE else K.get('mem',10))
    tuner, checks = _StepTuner(splitting.blocks), _Checks(referee, splitting)
    for iteration in range(1, max_iter + 1):
        sweep = splitting.sweep(state, steps)
        residual = sweep.second - sweep.first
        image = state + K.get('relax',1.)*residual
        for block, step in zip(splitting.blocks, steps, strict=True):
            residual[block] /= np.sqrt(step)
        if K.get('v'): print(iteration,norm(residual),steps,referee.gap,referee.seconds, None if splitting.threshold._basis is None else splitting.threshold._basis.shape)
        if checks.finished(sweep, iteration, norm(residual), last=iteration == max_iter):
            break
        if (retuned := tuner.retune(sweep, iteration)) is not None:
            state, steps = retuned
            anderson.reset()
        else:
            state = anderson.next(image, residual)


def _first_guess(model: Model) -> Array:
    """Start from the observed rates where there are any."""
    return model.observed_rates(model.interior) if model.is_completion else model.interior


def _first_step(model: Model, matrix: Array, dual: Dual | None) -> float:
    """Guess the ratio of the distances that the primal and the dual have to travel."""
    nuclear = model.nuclear
    variance = float(np.mean(nuclear.spread**2))
    if nuclear.lam > 0:
        return K.get('s0',.5) * model.typical_rate / np.sqrt(variance) * np.sqrt(max(model.shape)) / nuclear.lam
    return model.typical_rate / variance / (float(model.fit.sensitivity.mean()) or 1.0)


class _StepTuner:
    """Moves each step size towards the ratio of its block's primal and dual movement."""

    def __init__(self, blocks: list[slice]) -> None:
        self._blocks = blocks
        self._due, self._mark = 1, None

    def retune(self, sweep: Sweep, iteration: int) -> tuple[Array, Array] | None:
        """Return a new state and new step sizes, if a change is due and worth a restart."""
        if iteration < self._due:
            return None
        self._due = iteration + max(K.get('w',10), int(iteration*K.get('g',.25)))
        mark, self._mark = self._mark, sweep
        if mark is None:
            return None
        factors = np.ones(len(self._blocks))
        for index, block in enumerate(self._blocks):
            primal = norm(sweep.first[block] - mark.first[block])
            dual = norm(sweep.first_dual(block, index) - mark.first_dual(block, index))
            tiny = 1e-14*norm(sweep.state[block]) + 1e-300
            factors[index] = (K.get('b',1)*(primal + tiny) / (dual * sweep.steps[index] + tiny)) ** K.get('p',.5)
        M=K.get('M',5)
        steps = sweep.steps * factors.clip(1/M, M)
        if len(steps) > 1:
            steps[1] = np.clip(steps[1], steps[0] / K.get('lo',1e4), steps[0] * K.get('hi',1e4))
        if np.abs(np.log(steps / sweep.steps)).max() < np.log(K.get('th',2)):
            return None
        state = sweep.first.copy()
        for index, block in enumerate(self._blocks):
            state[block] += steps[index] * sweep.first_dual(block, index)
        return state, steps


@dataclass
class _Checks:
    """Calls the referee, which costs a few iterations, only when the gap may be small enough."""

    referee: Referee
    splitting: Splitting
    residual_due: float = 0.0
    iteration_due: int = 10

    def finished(self, sweep: Sweep, iteration: int, residual: float, last: bool) -> bool:
        """Check if it is time to, and say whether to stop."""
        referee = self.referee
        due = residual <= self.residual_due or iteration >= self.iteration_due
        if not (due or last or referee.seconds_left() <= 0):
            referee.report(iteration)
            return False
        matrices, dual = self.splitting.candidates(sweep)
        referee.offer(matrices[0])
        referee.prove(dual)
        if not referee.finished:
            referee.offer(matrices[1])
        referee.record(iteration)
        # The gap falls about as fast as the residual.
        self.residual_due = residual * float(np.clip(0.7 * referee.tol / (referee.gap or 1.0), 1e-4, 0.5))
        self.iteration_due = iteration + max(50, iteration // 2)
        return referee.finished
