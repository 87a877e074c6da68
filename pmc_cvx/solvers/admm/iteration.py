"""ADMM, in its Douglas-Rachford form, run until the certificate says to stop."""

from functools import partial

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.check.witness import Candidate
from pmc_cvx.linalg.anderson import Anderson
from pmc_cvx.solvers.admm.checks import Checks
from pmc_cvx.solvers.admm.splitting import DRStep, Splitting, dr_step
from pmc_cvx.solvers.admm.tuning import (
    StepTuner,
    first_precision,
    first_step,
    is_rounding,
    splittings,
)
from pmc_cvx.solvers.monitor import GapMonitor
from pmc_cvx.solvers.newton.turns import Turns

_TURN = 4000  # Iterations, before the next split takes over.
_RELAXATION = 1.7  # Any value below 2 converges, and 1.5 to 1.8 is usually the fastest.
_ROUNDING_GAP = 1e-11  # Below it, a gap that stops falling is limited by rounding.
_TEST_ROUNDING_EVERY = 5  # Iterations, as the test takes a pass over the state.
_LARGE = 100_000  # Entries from which memory traffic, not Python, sets the pace.
_HUGE = 3_000_000  # Entries from which memory itself is scarce.


def solve(monitor: GapMonitor, max_iter: int = 20_000) -> None:
    """Iterate until ``monitor`` is satisfied."""
    model = monitor.model
    done = 0
    turns = Turns(monitor)
    *earlier, last = splittings(model)
    for splitting in earlier:
        done = _iterate(turns, splitting(), done, min(max_iter, _TURN))
        if monitor.finished or monitor.stalled or done == max_iter:
            return
        monitor.hand_over()
    _iterate(turns, last(), done, max_iter - done)


def _iterate(turns: Turns, splitting: Splitting, done: int, max_iter: int) -> int:
    """Take at most ``max_iter`` more iterations, and return how many there are then in all."""
    monitor = turns.monitor
    model = monitor.model
    step = first_step(model, warm=monitor.start is not None)
    state, steps = splitting.start(*(monitor.start or (Candidate(model.initial_point), None)), step)
    state = state.astype(first_precision(model, splitting, state, step, monitor.tol), copy=False)
    anderson = Anderson(_anderson_memory(state.size))
    tuner = StepTuner(splitting)
    checks = Checks(monitor, splitting, turns, max_iter, done)
    for iteration in range(1, max_iter + 1):
        dr = dr_step(splitting, state, steps)
        monitor.show(done + iteration, partial(_likeliest, splitting, dr))
        relaxed, residual, size = _update(splitting, dr)
        rounded = iteration % _TEST_ROUNDING_EVERY == 0 and (
            monitor.gap < _ROUNDING_GAP or is_rounding(size, dr, splitting.slices)
        )
        at_limit = rounded and state.dtype == float
        if checks.due(dr, iteration, size, at_limit):
            if state.size >= _HUGE:  # The check needs the room.
                anderson.reset()
            if checks.finished(dr, iteration, size, at_limit):
                break
        if (rounded or checks.stuck) and state.dtype != float:
            anderson.reset()
            state = state.astype(float)
        elif (retuned := tuner.retune(dr, iteration)) is not None:
            anderson.reset()
            state, steps = retuned
        else:
            state = anderson.next(relaxed, residual)
        del dr, relaxed, residual  # Or two of each would be held during the next iteration.
    return done + iteration


def _anderson_memory(entries: int) -> int:
    """Return how many past steps to keep. Each takes two copies of the state."""
    if entries < _LARGE:
        return 10
    if entries < _HUGE:
        return 5
    return 3


def _likeliest(splitting: Splitting, dr: DRStep) -> Candidate:
    return next(splitting.primal_candidates(dr))


def _update(splitting: Splitting, dr: DRStep) -> tuple[Array, Array, float]:
    """Return the relaxed state, the residual, and its size in the norm of nonexpansiveness.

    The residual is in that norm only up to a factor, which saves a pass over the first slice.
    """
    residual = dr.x_full - dr.x_half
    step, *others = dr.steps.tolist()
    relaxed = _RELAXATION * residual
    relaxed += dr.state
    for part, other in zip(splitting.slices[1:], others, strict=True):
        residual[part] *= (step / other) ** 0.5
    return relaxed, residual, norm(residual) / step**0.5
