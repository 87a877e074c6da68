"""ADMM, in its Douglas-Rachford form, run until the certificate says to stop."""

from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.iterative.anderson import Anderson
from pmc_cvx.iterative.completion import CompletionSplitting
from pmc_cvx.iterative.graph import RecoverySplitting
from pmc_cvx.iterative.splitting import Splitting, Sweep
from pmc_cvx.iterative.splitting import sweep as one_sweep
from pmc_cvx.iterative.steps import StepTuner, first_step
from pmc_cvx.model.model import Candidate, Model
from pmc_cvx.proof.bound import Dual
from pmc_cvx.proof.referee import Referee
from pmc_cvx.proof.refutation import refute
from pmc_cvx.proof.score import FEASIBILITY_TOL

_LARGE = 100_000  # Entries from which memory traffic, not Python, sets the pace.
_SUSPICIOUS = 500  # Iterations with no feasible point.
_FIRST_CHECK = 10  # It tells how the gap compares with the residual.


def solve(referee: Referee, max_iter: int = 20_000) -> None:
    """Iterate until ``referee`` is satisfied."""
    model = referee.model
    splitting = _splitting(model)
    matrix, dual = referee.start or (Candidate(_first_guess(model)), None)
    state, steps = splitting.start(matrix, dual, first_step(model, warm=referee.start is not None))
    anderson = Anderson(state.size, memory=5 if state.size >= _LARGE else 10)
    tuner, checks = StepTuner(splitting), _Checks(referee, splitting)
    for iteration in range(1, max_iter + 1):
        sweep = one_sweep(splitting, state, steps)
        residual = sweep.second - sweep.first
        image = state + residual
        for block, step in zip(splitting.blocks, steps, strict=True):
            residual[block] /= np.sqrt(step)  # The norm in which the map is nonexpansive.
        if checks.finished(sweep, iteration, norm(residual), last=iteration == max_iter):
            break
        if (retuned := tuner.retune(sweep, iteration)) is not None:
            state, steps = retuned
            anderson.reset()
        else:
            state = anderson.next(image, residual)


def _splitting(model: Model) -> Splitting:
    plain = CompletionSplitting(model) if model.fit.entrywise else RecoverySplitting(model)
    if model.added is None:
        return plain
    from pmc_cvx.iterative.added import WithTerms

    return WithTerms(model, plain)


def _first_guess(model: Model) -> Array:
    """Start from the observed rates where there are any."""
    return model.observed_rates(model.interior) if model.fit.entrywise else model.interior


@dataclass
class _Checks:
    """Calls the referee, which costs a few iterations, only when the gap may be small enough."""

    referee: Referee
    splitting: Splitting
    residual_due: float = 0.0
    iteration_due: int = _FIRST_CHECK
    multipliers: Array | float = 0.0
    consulted: bool = False

    def finished(self, sweep: Sweep, iteration: int, residual: float, last: bool) -> bool:
        """Check if it is time to, and say whether to stop."""
        referee = self.referee
        due = residual <= self.residual_due or iteration >= self.iteration_due
        if not (due or last or referee.seconds_left() <= 0):
            referee.report(iteration)
            return False
        matrices, dual = self.splitting.candidates(sweep)
        first = referee.offer(matrices[0])
        referee.prove(dual)
        calibrating = iteration == _FIRST_CHECK and not last and referee.seconds_left() > 0
        if referee.gap > referee.tol and not calibrating:
            for each in matrices[1:]:
                referee.offer(each)
        referee.record(iteration)
        if not referee.certificate.feasible:
            self._suspect(dual, iteration, last)
        # The gap falls about as fast as the residual.
        wanted = 0.7 * referee.tol / (referee.gap or 1.0)
        if not referee.certificate.feasible:
            wanted = FEASIBILITY_TOL / first.worst.relative
        self.residual_due = residual * float(np.clip(wanted, 1e-4, 0.5))
        self.iteration_due = iteration + max(50, iteration // 2)
        return referee.finished

    def _suspect(self, dual: Dual, iteration: int, last: bool) -> None:
        """Look for a contradiction. If there is one, the multipliers run off along its proof."""
        model = self.referee.model
        if model.added is None or dual.added is None:
            return
        before, self.multipliers = self.multipliers, dual.added[0][model.added.form.cone_rows]
        if iteration > _FIRST_CHECK:
            refute(model, self.multipliers - before)
        if (iteration >= _SUSPICIOUS or last) and not self.consulted:
            self.consulted = True
            model.added.check_feasible(model, self.referee.seconds_left)
