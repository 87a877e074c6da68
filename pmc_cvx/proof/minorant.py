"""An affine function below the added terms, from any guess at their multipliers.

For admissible ``y``, each block's function is at least ``y'(A z - b) - phi*(-y)``. Add that to the
tangent of the quadratic cost. The sum is affine in ``z``, and it is a function of ``X`` alone once
``y`` cancels the slope of every auxiliary variable.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Mask, Sparse, sum_down
from pmc_cvx.model.blocks import Cost, Zero
from pmc_cvx.model.form import ConeForm

_ROUNDS = 60
_CANCELLED = 1e-13  # A slope this small beside the terms that make it up is rounding.
_MARGIN = 1e-12


@dataclass(frozen=True, eq=False)
class Minorant:
    """``<slope, X> + intercept``, which is at most the added cost at every feasible ``X``.

    It is ``tight`` unless it is the stand-in zero, which holds for any nonnegative cost. ``size``
    is the magnitude of the terms in the intercept.
    """

    slope: Array | float = 0.0
    intercept: float = 0.0
    size: float = 0.0
    tight: bool = True

    def at(self, matrix: Array) -> float:
        """Return the value, rounded down."""
        return sum_down(self.slope * matrix) + self.intercept


@dataclass(frozen=True, eq=False)
class Slopes:
    """What the slope in ``X`` must be, where nothing else keeps the bound finite.

    It is at least ``least``, and equal to it at the entries that are ``pinned``.
    """

    least: Array
    pinned: Mask


def minorant(
    form: ConeForm, y: Array, point: Array, wanted: Slopes | None = None
) -> Minorant | None:
    """Bound the cost from below, given guesses at the multipliers and at the optimal ``z``.

    Returns None if no admissible multipliers near ``y`` give the slopes that are needed.
    """
    cells, curvature = form.cells, form.P.diagonal()
    auxiliary = np.arange(form.c.size) >= cells
    # A variable with a square of its own cancels its slope itself, by moving the tangent.
    squared = auxiliary & (curvature > 0) & (np.diff(form.P.indptr) == 1)
    pinned = auxiliary & ~squared
    least = np.where(pinned, 0.0, -np.inf)
    if wanted is not None:
        least[:cells], pinned[:cells] = wanted.least.ravel(), wanted.pinned.ravel()
    balanced = _balance(form, y, form.c + form.P @ point, least, pinned)
    if balanced is None:
        return None
    y, pinned = balanced
    slope = form.c + y @ form.A
    point = np.divide(-slope, curvature, out=point.copy(), where=squared)
    bend = form.P @ point
    slope += bend
    exact = np.where(pinned, least, np.where(squared, 0.0, slope))
    conjugates = sum(block.conjugate(part) for block, part in form.split(y))
    terms = np.append(-form.b * y, [form.offset, -point @ bend / 2, -conjugates])
    intercept = sum_down(terms) - float(np.abs(slope - exact) @ np.abs(point))
    return Minorant(exact[:cells].reshape(form.shape), intercept, float(np.abs(terms).sum()))


def _balance(
    form: ConeForm, y: Array, slope: Array, least: Array, pinned: Mask
) -> tuple[Array, Mask] | None:
    """Move ``y``, keeping it admissible, until ``slope + A'y`` is ``least`` where it has to be."""
    for _ in range(_ROUNDS):
        y = form.map(lambda block, part: block.admissible(part), y)
        if np.isneginf(least).all():
            return y, pinned
        surplus = slope + y @ form.A - least
        pinned = pinned | (surplus < 0)
        size = np.abs(slope) + np.abs(y) @ form.magnitudes
        residual = np.where(np.abs(surplus) > _CANCELLED * size, surplus, 0.0)[pinned]
        if not residual.any():
            return y, pinned
        move = _least_move(form.A[:, np.flatnonzero(pinned)].T, residual, _freedom(form, y))
        y = y - move
        y[np.abs(y) < 1e-9 * np.abs(move).max(initial=0.0) * (move != 0)] = 0.0  # Cancelled.
        costs = [block.overflow(part) for block, part in form.split(y) if isinstance(block, Cost)]
        if max(costs, default=0.0) > 1:  # Shrinking all together keeps what has cancelled.
            y /= max(costs) * (1 + _MARGIN)
    return None


def _freedom(form: ConeForm, y: Array) -> Array:
    """Say how far each multiplier may move. One at its cone's tip would leave the cone."""
    freedom = np.sqrt(form.group_maximum(np.abs(y)))
    most = freedom.max(initial=0.0) or 1.0
    for block, part in form.split(freedom):
        if isinstance(block, Zero):
            part[:] = most
    return freedom + 1e-8 * most


def _least_move(columns: Sparse, residual: Array, freedom: Array) -> Array:
    """Solve ``columns @ move = residual`` with the least ``||move / freedom||``."""
    from scipy.sparse.linalg import lsqr

    weighted = sparse.csr_array(columns * freedom)
    lengths = np.sqrt((weighted * weighted).sum(axis=1))
    inverse = np.divide(1.0, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    target = residual * inverse
    size = np.abs(target).max() or 1.0
    system = sparse.diags_array(inverse) @ weighted
    return size * freedom * lsqr(system, target / size, atol=1e-15, btol=1e-15, iter_lim=300)[0]
