"""Ways to improve a dual point. They affect how tight the bound is, never whether it holds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import Array, Mask, norm
from pmc_cvx.base.pieces import by_entry
from pmc_cvx.model.log_model import LogModel
from pmc_cvx.model.model import Model
from pmc_cvx.model.spectral import clip_spectrum
from pmc_cvx.proof.bound import Dual
from pmc_cvx.proof.log_guesses import log_guesses
from pmc_cvx.proof.minorant import Minorant
from pmc_cvx.proof.score import Score


def dual_guesses(model: Model, found: Score, dual: Dual | None, cut: Minorant) -> Iterator[Dual]:
    """Yield dual points worth trying for a matrix, the most promising first."""
    matrix = model.box.clip(found.matrix) if found.violations else found.matrix
    if isinstance(model, LogModel):
        return log_guesses(model, matrix, dual, cut)
    return _guesses(model, matrix, dual, cut)


def _guesses(model: Model, matrix: Array, dual: Dual | None, cut: Minorant) -> Iterator[Dual]:
    fit, spread = model.fit, model.penalty.spread
    slopes = None if dual is None else dual.slopes
    if dual is None or (slopes is None and not model.fit.entrywise):
        slopes = np.nan_to_num(fit.slopes(np.maximum(fit.means(matrix), 0.0)), neginf=0.0)
    if dual is None:
        assert slopes is not None
        yield from _guesses_from_matrix(model, matrix, slopes)
        return

    if model.penalty.absent:
        dual = replace(dual, matrix=np.zeros(model.shape))
    residual = dual.matrix / spread
    unit = norm(residual) / np.sqrt(matrix.size)
    residual += cut.slope
    if model.fit.entrywise:
        # The bound itself balances the positive counts.
        adjustable = fit.linear
        residual += fit.sensitivity
    else:
        assert slopes is not None
        dual, adjustable = replace(dual, slopes=slopes), np.ones(model.shape, dtype=bool)
        residual += fit.pull_back(slopes)
    excess = _excess(model, matrix, residual, adjustable, unit)
    size, lift = norm(excess), None if fit.entrywise else _lift(model, excess)
    if size > 1e-12 * unit and not model.penalty.absent:
        cancelled = by_entry(lambda e, G, s: G - e * s, excess, dual.matrix, spread, out=excess)
        yield replace(dual, matrix=cancelled)
    if (
        model.added is None
        and fit.entrywise
        and 1e-12 * unit < size < 1e-6 * unit * np.sqrt(matrix.size)
    ):
        return  # The excess was the rounding of single precision.
    yield dual
    if model.added is not None and model.penalty.lam > 0:
        # Scaling G would scale the terms' multipliers too, which costs more if they dominate.
        yield replace(dual, matrix=clip_spectrum(dual.matrix, model.penalty.lam * (1 - 1e-12)))
    if lift is not None and slopes is not None and model.box.total is None:
        yield replace(dual, slopes=slopes + lift)


def _lift(model: Model, excess: Array) -> float:
    """With a weak penalty ``G`` has no room for the excess, but steeper slopes can cover it."""
    seen = model.fit.sensitivity > 0
    return float(np.max(-excess[seen] / model.fit.sensitivity[seen], initial=0.0)) * (1 + 1e-6)


def _guesses_from_matrix(model: Model, matrix: Array, slopes: Array) -> Iterator[Dual]:
    """Guess ``G`` as minus the fit's gradient, as a subgradient of the norm, and as zero."""
    nuclear, kept = model.penalty, None if model.fit.entrywise else slopes
    gradient = model.fit.pull_back(slopes)
    everywhere = np.ones(model.shape, dtype=bool)
    unit = 1e-3 * norm(gradient) / np.sqrt(matrix.size)
    stationary = -_excess(model, matrix, gradient, everywhere, unit) * nuclear.spread
    yield Dual(stationary, kept)
    yield Dual(np.zeros(model.shape), kept)
    left, values, right = np.linalg.svd(nuclear.standardise(matrix), full_matrices=False)
    active = values > 1e-6 * values[0]
    if active.any():
        polar = left[:, active] @ right[active]
        size = nuclear.lam or float(np.vdot(stationary, polar)) / active.sum()
        yield from _guesses(model, matrix, Dual(size * polar, kept), Minorant())


def _excess(model: Model, matrix: Array, residual: Array, adjustable: Mask, unit: float) -> Array:
    """Return the part of the Lagrangian's slope that no constraint's multiplier explains.

    Left in place, that slope would be multiplied by the whole width of the box. A slope counts
    as a bound's multiplier when it is larger, in ``unit``, than the distance to that bound.
    ``residual`` is overwritten.
    """
    lower, upper, rate = model.box.lower, model.box.upper, model.typical_rate
    if model.box.total is not None:
        free = adjustable * np.minimum(np.minimum(matrix - lower, upper - matrix), rate)
        residual -= np.vdot(free, residual) / (free.sum() or 1.0)

    def unexplained(slope: Array, X: Array, low: Array, high: Array, movable: Mask) -> Array:
        distance = np.where(slope > 0, X - low, high - X) / rate
        pressed = np.minimum(distance, 1e100) * unit < np.abs(slope) * (distance < 1e-2)
        return slope * (movable & ~pressed)

    return by_entry(unexplained, residual, matrix, lower, upper, adjustable, out=residual)
