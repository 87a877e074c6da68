"""Make the Lagrangian stationary in the entries that are not at a bound.

Its gradient in ``X`` is ``R = G / scale + S + adjoint(w)``. Wherever no bound's multiplier explains
``R``, the dual bound loses ``|R|`` times the whole width of the box. So that part is cancelled.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import Array, Mask, norm
from pmc_cvx.base.pieces import by_entry
from pmc_cvx.check.minorant import Minorant
from pmc_cvx.check.witness import Dual
from pmc_cvx.linalg.spectral import clip_spectrum
from pmc_cvx.model.data_term import SampledTerm
from pmc_cvx.model.model import Model

# Of a typical entry of G.
_DOUBLE_ROUNDING = 1e-12
_SINGLE_ROUNDING = 1e-6
_INSIDE_BALL = 1e-12  # How far below lam a clipped spectrum is put.
_OVERSHOOT = 1e-6  # The multipliers are raised by this much more than is needed.
_NEAR_BOUND = 1e-2  # Over a typical entry. Further away, a bound is not active.


def stationary_duals(model: Model, matrix: Array, dual: Dual, minorant: Minorant) -> Iterator[Dual]:
    """Yield ``dual`` with the unexplained gradient taken out of ``G``, left in, or out of ``w``."""
    data = model.data
    penalty = model.penalty
    if penalty.absent:
        dual = replace(dual, matrix=np.zeros(model.shape))
    residual = dual.matrix / penalty.scale
    unit = norm(residual) / np.sqrt(matrix.size)
    residual += minorant.slope
    if isinstance(data, SampledTerm):  # The closed form itself balances the positive counts.
        multipliers = None
        adjustable = data.unseen_by_counts
        residual += data.final_gradient
    else:
        if dual.slopes is None:
            multipliers = data.multipliers(matrix)
        else:
            multipliers = dual.slopes
        assert multipliers is not None
        dual = replace(dual, slopes=multipliers)
        adjustable = np.ones(model.shape, dtype=bool)
        residual += data.adjoint(multipliers)
    excess = unexplained(model, matrix, residual, adjustable, unit)
    size = norm(excess)
    if size > _DOUBLE_ROUNDING * unit and not penalty.absent:
        out = excess if multipliers is None else None
        yield replace(
            dual,
            matrix=by_entry(lambda e, G, s: G - e * s, excess, dual.matrix, penalty.scale, out=out),
        )
        single = size < _SINGLE_ROUNDING * unit * np.sqrt(matrix.size)
        if single and model.added is None and multipliers is None:
            return
    yield dual
    if model.added is not None and penalty.lam > 0:
        # Scaling G would scale the terms' multipliers too, which costs more if they dominate.
        yield replace(dual, matrix=clip_spectrum(dual.matrix, penalty.lam * (1 - _INSIDE_BALL)))
    if multipliers is not None and model.box.total is None:
        yield replace(dual, slopes=_raised(model, multipliers, excess))


def _raised(model: Model, multipliers: Array, excess: Array) -> Array:
    """Move ``w`` towards its upper limit until the gradient is nowhere negative.

    As ``A >= 0``, that raises every entry of ``adjoint(w)``. It serves when a weak penalty leaves
    ``G`` no room for the excess.
    """
    room = np.maximum(model.data.loss.recession_slope - multipliers, 0.0)
    gain = model.data.adjoint(room)
    needed = float(np.max(-excess[gain > 0] / gain[gain > 0], initial=0.0))
    return multipliers + min(needed * (1 + _OVERSHOOT), 1.0) * room


def unexplained(
    model: Model, matrix: Array, residual: Array, adjustable: Mask, unit: float
) -> Array:
    """Return the part of the gradient ``residual`` that no constraint's multiplier explains.

    It counts as a bound's multiplier when it is larger, in ``unit``, than the distance to that
    bound. ``residual`` is overwritten.
    """
    lower = model.box.lower
    upper = model.box.upper
    typical = model.typical_entry
    if model.box.total is not None:
        room = np.minimum(matrix - lower, upper - matrix)
        free = np.where(adjustable, np.minimum(room, typical), 0.0)
        residual -= np.vdot(free, residual) / (free.sum() or 1.0)

    def by_piece(gradient: Array, X: Array, low: Array, high: Array, movable: Mask) -> Array:
        distance = np.minimum(np.where(gradient > 0, X - low, high - X) / typical, 1.0)
        active = (distance < _NEAR_BOUND) & (distance * unit < np.abs(gradient))
        return np.where(movable & ~active, gradient, 0.0)

    return by_entry(by_piece, residual, matrix, lower, upper, adjustable, out=residual)
