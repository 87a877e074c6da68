"""Ways to improve a dual point. They affect how tight the bound is, never whether it holds."""

from pmc_cvx.model.spectral import clip_spectrum
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import Array, Mask, norm
from pmc_cvx.model.model import Model
from pmc_cvx.proof.bound import Dual
from pmc_cvx.proof.minorant import Minorant
from pmc_cvx.proof.score import Score


def dual_guesses(model: Model, found: Score, dual: Dual | None, cut: Minorant) -> Iterator[Dual]:
    """Yield dual points worth trying for a matrix, the most promising first."""
    return _guesses(model, model.box.clip(found.matrix), dual, cut)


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
    residual = dual.matrix / spread + cut.slope
    if model.fit.entrywise:
        # The bound itself balances the positive counts.
        adjustable, residual = fit.linear, residual + fit.sensitivity
    else:
        assert slopes is not None
        dual, adjustable = replace(dual, slopes=slopes), np.ones(model.shape, dtype=bool)
        residual = residual + fit.pull_back(slopes)
    unit = norm(dual.matrix / spread) / np.sqrt(matrix.size)
    excess = _excess(model, matrix, residual, adjustable, unit)
    if norm(excess) > 1e-12 * unit and not model.penalty.absent:
        yield replace(dual, matrix=dual.matrix - excess * spread)
    yield dual
    if model.added is not None and model.penalty.lam > 0:
        # Scaling G would scale the terms' multipliers too, which costs more if they dominate.
        yield replace(dual, matrix=clip_spectrum(dual.matrix, model.penalty.lam * (1 - 1e-12)))
    if not model.fit.entrywise and model.box.total is None:
        assert slopes is not None
        # With a weak penalty G has no room for the excess, but steeper slopes can cover it.
        seen = fit.sensitivity > 0
        lift = np.max(-excess[seen] / fit.sensitivity[seen], initial=0.0)
        yield replace(dual, slopes=slopes + lift * (1 + 1e-6))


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
    """
    above, below = matrix - model.box.lower, model.box.upper - matrix
    if model.box.total is not None:
        free = adjustable * np.minimum(np.minimum(above, below), model.typical_rate)
        residual = residual - np.vdot(free, residual) / (free.sum() or 1.0)
    distance = np.where(residual > 0, above, below) / model.typical_rate
    pressed = np.minimum(distance, 1e100) * unit < np.abs(residual) * (distance < 1e-2)
    return np.where(adjustable & ~pressed, residual, 0.0)
