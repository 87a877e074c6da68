"""What ADMM chooses for itself: the split, the precision and the step sizes."""

from collections.abc import Callable

import numpy as np

from pmc_cvx.base.arrays import TINY, Array, norm
from pmc_cvx.model.data_term import SampledTerm
from pmc_cvx.model.model import Model
from pmc_cvx.solvers.admm.effects import EffectsSplitting
from pmc_cvx.solvers.admm.graph import GraphSplitting, is_factored
from pmc_cvx.solvers.admm.majorised import MajorisedSplitting
from pmc_cvx.solvers.admm.sampled import SampledSplitting
from pmc_cvx.solvers.admm.splitting import DRStep, Splitting
from pmc_cvx.solvers.whitening import Whitened

Builder = Callable[[], Splitting]

_SMALL = 100  # Entries. Conjugate gradients then cost little, and cope with any scaling.
# With a smaller mean or second eigenvalue, the diagonal majorises B'B too loosely.
_LEAST_MEAN = 2e-3
_LEAST_SECOND = 0.03
_SINGLE_FROM = 50_000  # Entries. Below this, Python sets the pace.
_PRODUCT_COST = 4  # So many entries of an operator cost as much as one of the matrix.
_TIGHT = 1e-7  # For a smaller tol, the switch to double precision costs more than it saves.
_RANGE = 1e8  # Of the numbers whose fourth powers single precision can hold.
_NOISE = 2.0  # The residual that rounding causes, in units of the last place.
_NOISE_WITH_COPIES = 60.0  # Their multipliers are differences of the state, so they feel it sooner.
_SHORTEST_WINDOW = 5  # Iterations over which the movements are compared.
_BIAS = 0.7  # Towards the short step, which suits the primal. The dual is polished anyway.
_LEAST_CHANGE = 2.0  # In a step, as a factor. Less is not worth restarting the acceleration.
_MOST_CHANGE = 5.0  # At once.


def splittings(model: Model) -> list[Builder]:
    """Return the splits to try in turn. Each is built only when its turn comes."""
    plain = _without_terms(model)
    if model.added is None:
        return plain
    from pmc_cvx.solvers.admm.added import WithTerms  # It loads a sparse factorisation.

    def extended(build: Builder) -> Builder:
        return lambda: WithTerms(model, build())

    return list(map(extended, plain))


def _without_terms(model: Model) -> list[Builder]:
    """Choose the splits for the built-in model. An exact projection is the last resort."""
    if isinstance(model.data, SampledTerm):
        if model.penalty.design.is_empty:
            return [lambda: SampledSplitting(model)]
        return [lambda: EffectsSplitting(model)]
    if model.penalty.unscaled:
        scale = None
    else:
        scale = np.asarray(model.penalty.scale)
    whitened = Whitened(model.data, scale)
    exact: list[Builder] = [lambda: GraphSplitting(model, whitened)]
    if is_factored(model.data.operator, whitened.rows.size) or model.initial_point.size <= _SMALL:
        return exact
    majorised = MajorisedSplitting(model, whitened)
    mean, second = majorised.spectrum()
    # A wide blur has a tiny mean too, but in directions that the counts say nothing about.
    image_to_image = model.data.counts.size == model.initial_point.size
    if second < _LEAST_SECOND or (mean < _LEAST_MEAN and not image_to_image):
        return exact
    return [lambda: majorised, *exact]


def first_precision(
    model: Model, splitting: Splitting, state: Array, step: float, tol: float
) -> type:
    """Return single precision for a large problem whose numbers fit it, unless ``tol`` is tight."""
    fits = splitting.fits_single_precision and model.data.loss.fits_single_precision
    if not fits or model.box.total is not None or tol < _TIGHT:
        return float
    work = max(model.initial_point.size, model.data.operator.entries // _PRODUCT_COST)
    if work < _SINGLE_FROM:
        return float
    level = model.typical_entry / float(np.mean(model.penalty.scale))
    sizes = (max(norm(state), level), step, step * model.data.counts.max() + 1)
    if all(1 / _RANGE < each < _RANGE for each in sizes):
        return np.float32
    return float


def is_rounding(residual: float, dr: DRStep, slices: list[slice]) -> bool:
    """Whether a residual is no more than what rounding the state would cause."""
    state = dr.state
    size = norm(np.array([norm(state[part]) for part in slices]) / np.sqrt(dr.steps))
    if len(slices) > 1 and state.dtype != float:
        noise = _NOISE_WITH_COPIES
    else:
        noise = _NOISE
    return not residual > noise * float(np.finfo(state.dtype).eps) * size


def first_step(model: Model, warm: bool) -> float:
    """Guess the nuclear term's step from the sizes of the rates and of ``lam``."""
    nuclear = model.penalty
    rate = model.typical_entry
    variance = float(np.mean(nuclear.scale**2))
    if nuclear.lam > 0:
        # The primal is about `rate` from its optimum, and an entry of G about lam / sqrt(d).
        fraction = 0.1 if warm else 0.25  # A warm start has less far to go in the primal.
        return fraction * rate * float(np.sqrt(max(model.shape) / variance)) / nuclear.lam
    if not model.link.nonnegative:  # In log-rates the curvature is the count.
        return 1 / (float(np.median(model.data.counts)) + 1)
    return rate / variance / (float(model.data.sensitivity.mean()) or 1.0)


class StepTuner:
    """Moves each step towards the ratio of its primal and dual movement, ever less often."""

    def __init__(self, splitting: Splitting) -> None:
        self._slices = splitting.slices
        self._allowed = splitting.allowed
        self._due = 1
        self._bias = splitting.step_bias
        self._mark: list[tuple[Array, Array]] | None = None

    def retune(self, dr: DRStep, iteration: int) -> tuple[Array, Array] | None:
        """Return a new state and new steps, if a change is due and worth a restart."""
        if iteration < self._due:
            return None
        self._due = iteration + max(_SHORTEST_WINDOW, iteration // 4)
        slices = list(enumerate(self._slices))
        now = [(dr.x_half[part], dr.f_dual(part, index)) for index, part in slices]
        mark = self._mark
        self._mark = now
        if mark is None:
            return None
        factors = np.sqrt(list(map(_imbalance, mark, now, dr.steps.tolist())))
        factors[0] *= np.sqrt(self._bias / _BIAS)
        steps = self._allowed(dr.steps * factors.clip(1 / _MOST_CHANGE, _MOST_CHANGE))
        if np.abs(np.log(steps / dr.steps)).max() < np.log(_LEAST_CHANGE):
            return None
        parts = [x + step * y for (x, y), step in zip(now, steps.tolist(), strict=True)]
        return np.concatenate(parts), steps


def _imbalance(before: tuple[Array, Array], now: tuple[Array, Array], step: float) -> float:
    """Return the primal movement over the dual movement times the step."""
    tiny = 50 * float(np.finfo(now[0].dtype).eps) * (norm(now[0]) + step * norm(now[1])) + TINY
    return _BIAS * (norm(now[0] - before[0]) + tiny) / (step * norm(now[1] - before[1]) + tiny)
