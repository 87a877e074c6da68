"""ADMM, in its Douglas-Rachford form, run until the certificate says to stop."""

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.base.pieces import by_entry
from pmc_cvx.iterative.anderson import Anderson
from pmc_cvx.iterative.checks import Checks
from pmc_cvx.iterative.completion import CompletionSplitting
from pmc_cvx.iterative.graph import RecoverySplitting
from pmc_cvx.iterative.log_link import LogSplitting
from pmc_cvx.iterative.precision import first_precision, is_rounding
from pmc_cvx.iterative.splitting import Splitting, Sweep
from pmc_cvx.iterative.splitting import sweep as one_sweep
from pmc_cvx.iterative.steps import StepTuner, first_step
from pmc_cvx.model.log_model import LogModel
from pmc_cvx.model.model import Candidate, Model
from pmc_cvx.proof.referee import Referee

_RELAXATION = 1.7
_ROUNDING_GAP = 1e-11
_LARGE = 100_000  # Entries from which memory traffic, not Python, sets the pace.
_HUGE = 3_000_000  # Entries from which memory itself is scarce.


def solve(referee: Referee, max_iter: int = 20_000) -> None:
    """Iterate until ``referee`` is satisfied."""
    model = referee.model
    splitting, step = _splitting(model), first_step(model, warm=referee.start is not None)
    state, steps = splitting.start(*(referee.start or (Candidate(model.interior), None)), step)
    state = state.astype(first_precision(model, state, step), copy=False)
    anderson = Anderson(memory=10 if state.size < _LARGE else 5 if state.size < _HUGE else 3)
    tuner, checks = StepTuner(splitting), Checks(referee, splitting, max_iter)
    for iteration in range(1, max_iter + 1):
        sweep = one_sweep(splitting, state, steps)
        residual, size = _residual(splitting, sweep)
        rounded = iteration % 5 == 0 and (
            referee.gap < _ROUNDING_GAP
            or is_rounding(size, sweep, splitting.blocks, model.added is not None)
        )
        if checks.due(sweep, iteration, size, rounded and state.dtype == float):
            if state.size >= _HUGE:  # The check needs the room.
                anderson.reset()
            if checks.finished(sweep, iteration, size, rounded and state.dtype == float):
                return
        if (rounded or checks.stuck) and state.dtype != float:
            anderson.reset()
            state = state.astype(float)
        elif (retuned := tuner.retune(sweep, iteration)) is not None:
            anderson.reset()
            state, steps = retuned
        else:
            state = anderson.next(_relaxed(sweep), residual)
        del sweep, residual  # Or two of each would be held during the next sweep.


def _residual(splitting: Splitting, sweep: Sweep) -> tuple[Array, float]:
    """Return the residual, in the norm in which the map is nonexpansive, and its size.

    The former is only up to a factor, which saves a pass over the first block.
    """
    residual, (step, *others) = sweep.second - sweep.first, sweep.steps.tolist()
    for block, other in zip(splitting.blocks[1:], others, strict=True):
        residual[block] *= (step / other) ** 0.5
    return residual, norm(residual) / step**0.5


def _relaxed(sweep: Sweep) -> Array:
    arrays = sweep.state, sweep.first, sweep.second
    return by_entry(lambda state, first, second: state + _RELAXATION * (second - first), *arrays)


def _splitting(model: Model) -> Splitting:
    plain: Splitting
    if isinstance(model, LogModel):
        plain = LogSplitting(model)
    else:
        plain = CompletionSplitting(model) if model.fit.entrywise else RecoverySplitting(model)
    if model.added is None:
        return plain
    from pmc_cvx.iterative.added import WithTerms

    return WithTerms(model, plain)
