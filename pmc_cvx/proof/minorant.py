"""An affine function below the added terms, from any guess at their multipliers.

For admissible ``y``, each block's function is at least ``y'(A z - b) - phi*(-y)``. Add that to the
tangent of the quadratic cost. The sum is affine in ``z``, and it is a function of ``X`` alone once
``y`` cancels the slope of every auxiliary variable.
"""

from dataclasses import astuple, dataclass
from functools import partial

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Mask, Sparse, sum_down
from pmc_cvx.model.blocks import Cost, Zero
from pmc_cvx.model.form import ConeForm

_ROUNDS = 30
_CANCELLED = 1e-13  # A slope this small beside the terms that make it up is rounding.
_MARGIN = 1e-12
_UNDERFLOW = 1e-100  # Far below this a square is zero, and a point outside a cone looks inside.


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

    It is at least ``least``, and equal to it at the entries that are ``pinned``. At those that are
    ``held`` it is best equal too.
    """

    least: Array
    pinned: Mask
    held: Mask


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
    held = np.zeros_like(pinned)
    if wanted is not None:
        least[:cells], pinned[:cells], held[:cells] = map(np.ravel, astuple(wanted))
    balanced = _balance(form, y, form.c + form.P @ point, Slopes(least, pinned, held))
    if balanced is None:
        return None
    y = balanced
    slope = form.c + y @ form.A
    point = np.divide(-slope, curvature, out=point.copy(), where=squared)
    bend = form.P @ point
    slope += bend
    exact = np.where(pinned, least, np.where(squared, 0.0, np.maximum(slope, least)))
    conjugates = sum(block.conjugate(part) for block, part in form.split(y))
    terms = np.append(-form.b * y, [form.offset, -point @ bend / 2, -conjugates])
    intercept = sum_down(terms) - float(np.abs(slope - exact) @ np.abs(point))
    return Minorant(exact[:cells].reshape(form.shape), intercept, float(np.abs(terms).sum()))


def _balance(form: ConeForm, y: Array, slope: Array, wanted: Slopes) -> Array | None:
    """Move ``y``, keeping it admissible, until ``slope + A'y`` is as ``wanted``."""
    held = wanted.pinned | wanted.held
    for attempt in range(_ROUNDS):
        y = np.where(np.abs(y) < _UNDERFLOW, 0.0, y)
        y = form.map(lambda block, part: block.admissible(part), y)
        if np.isneginf(wanted.least).all():
            return y
        surplus = slope + y @ form.A - wanted.least
        size = np.abs(slope) + form.group_maximum(np.abs(y)) @ form.magnitudes
        surplus[np.abs(surplus) <= _CANCELLED * size] = 0.0
        held = held | (surplus < 0)
        if not (surplus[wanted.pinned if attempt else held].any() or (surplus < 0).any()):
            return y
        move = _least_move(form, y, form.A[:, np.flatnonzero(held)].T, surplus[held])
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


def _least_move(form: ConeForm, y: Array, columns: Sparse, residual: Array) -> Array:
    """Solve ``columns @ move = residual`` with a short move along the cones: a Newton step."""
    from scipy.sparse.linalg import LinearOperator, lsqr

    freedom, tangents = _freedom(form, y), {b: b.tangent(part) for b, part in form.split(y)}
    along = partial(form.map, lambda block, part: tangents[block](part))
    weighted = sparse.csr_array(columns * freedom)
    lengths = np.sqrt((weighted * weighted).sum(axis=1))
    inverse = np.divide(1.0, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    target, rows = residual * inverse, sparse.diags_array(inverse) @ weighted
    size, transposed = np.abs(target).max() or 1.0, rows.T
    system = LinearOperator(
        rows.shape, lambda x: rows @ along(x), lambda w: along(transposed @ w), dtype=float
    )
    found = lsqr(system, target / size, atol=1e-13, btol=1e-13, conlim=0, iter_lim=300)[0]
    return size * freedom * along(found)
