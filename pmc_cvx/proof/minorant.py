"""An affine function below the added terms, from any guess at their multipliers.

For dual feasible ``y``, each block's function is at least ``y'(A z - b) - phi*(-y)``. Add that to
the tangent of the quadratic cost. The sum is affine in ``z``, and it is a function of ``X`` alone
once ``y`` cancels the slope of every auxiliary variable.

Multipliers that are strictly inside their cones, as ``solvers/newton/`` proposes, need only their
rounding cancelled. Those on the boundary may need many rounds, and may fail. A solver gives up
early on them, but `certify` and the exact proof search thoroughly.
"""

from dataclasses import astuple, dataclass
from functools import partial

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Mask, Sparse, sum_down
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.functions import Cost, Zero
from pmc_cvx.model.penalty import CANCELLED, AffineMinorant

_ROUNDS = 30  # Of a Newton step and a projection onto the dual cones.
_PATIENCE = 2  # Unless it is thorough, the residual must fall tenfold in so many rounds.

_MARGIN = 1e-12  # How far inside the dual ball a rescaled multiplier is put.
_LEFT_OVER = 1e-9  # A multiplier that is this small beside the last move has been cancelled.
_LEAST_FREEDOM = 1e-8  # Over the greatest.
_LSQR_TOL = 1e-13  # The residual has to end as rounding.
_LSQR_ITERATIONS = 300
_UNDERFLOW = 1e-100  # Far below this a square is zero, and a point outside a cone looks inside.


@dataclass(frozen=True, eq=False)
class GradientLimits:
    """What the slope in ``X`` must be, where nothing else keeps the bound finite.

    It is at least ``least``, and equal to it at the entries that are ``fixed``. In the
    ``working_set`` it is best equal too.
    """

    least: Array
    fixed: Mask
    working_set: Mask


def minorant_from(
    form: ConeForm,
    y: Array,
    point: Array,
    wanted: GradientLimits | None = None,
    thorough: bool = True,
) -> AffineMinorant | None:
    """Bound the cost from below, given guesses at the multipliers and at the optimal ``z``.

    Returns None if no dual feasible multipliers near ``y`` give the slopes that are needed.
    """
    cells = form.cells
    curvature = form.P.diagonal()
    limits, squared = gradient_limits(form, wanted)
    least = limits.least
    fixed = limits.fixed
    balanced = balance(form, y, form.c + form.P @ point, limits, thorough)
    if balanced is None:
        return None
    y = balanced
    slope = form.c + y @ form.A
    point = np.divide(-slope, curvature, out=point.copy(), where=squared)
    quadratic = form.P @ point
    slope += quadratic
    exact = np.where(fixed, least, np.where(squared, 0.0, np.maximum(slope, least)))
    conjugates = sum(block.conjugate(part) for block, part in form.split(y))
    terms = np.append(-form.b * y, [form.offset, -point @ quadratic / 2, -conjugates])
    intercept = sum_down(terms) - float(np.abs(slope - exact) @ np.abs(point))
    return AffineMinorant(exact[:cells].reshape(form.shape), intercept, float(np.abs(terms).sum()))


def gradient_limits(form: ConeForm, wanted: GradientLimits | None) -> tuple[GradientLimits, Mask]:
    """Extend ``wanted`` to all of ``z``. Return that, and the variables with a square of their own.

    Those cancel their slope themselves, by moving the tangent.
    """
    cells = form.cells
    auxiliary = np.arange(form.c.size) >= cells
    squared = auxiliary & (form.P.diagonal() > 0) & (np.diff(form.P.indptr) == 1)
    fixed = auxiliary & ~squared
    least = np.where(fixed, 0.0, -np.inf)
    working_set = np.zeros_like(fixed)
    if wanted is not None:
        least[:cells], fixed[:cells], working_set[:cells] = map(np.ravel, astuple(wanted))
    return GradientLimits(least, fixed, working_set), squared


def balance(
    form: ConeForm, y: Array, slope: Array, wanted: GradientLimits, thorough: bool
) -> Array | None:
    """Move ``y``, keeping it dual feasible, until ``slope + A'y`` is as ``wanted``."""
    working_set = wanted.fixed | wanted.working_set
    residuals: list[float] = []
    for attempt in range(_ROUNDS):
        y = np.where(np.abs(y) < _UNDERFLOW, 0.0, y)
        y = form.map(lambda block, part: block.project_dual(part), y)
        if np.isneginf(wanted.least).all():
            return y
        surplus = slope + y @ form.A - wanted.least
        size = np.abs(slope) + form.group_maximum(np.abs(y)) @ form.magnitudes
        surplus[np.abs(surplus) <= CANCELLED * size] = 0.0
        working_set = working_set | (surplus < 0)
        equal = wanted.fixed if attempt else working_set  # The rest is worth one try.
        if not (surplus[equal].any() or (surplus < 0).any()):
            return y
        residuals.append(float(np.abs(surplus[working_set]).sum()))
        if not thorough and attempt >= _PATIENCE and 10 * residuals[-1] > residuals[-1 - _PATIENCE]:
            return None
        move = _least_move(form, y, form.A[:, np.flatnonzero(working_set)].T, surplus[working_set])
        y = y - move
        cancelled = np.abs(y) < _LEFT_OVER * np.abs(move).max(initial=0.0)
        y[cancelled & (move != 0)] = 0.0
        costs = [block.dual_gauge(part) for block, part in form.split(y) if isinstance(block, Cost)]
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
    return freedom + _LEAST_FREEDOM * most


def _least_move(form: ConeForm, y: Array, columns: Sparse, residual: Array) -> Array:
    """Solve ``columns @ move = residual`` with a short move along the cones: a Newton step."""
    from scipy.sparse.linalg import LinearOperator, lsqr

    freedom = _freedom(form, y)
    tangents = {b: b.tangent(part) for b, part in form.split(y)}
    along = partial(form.map, lambda block, part: tangents[block](part))
    weighted = sparse.csr_array(columns * freedom)
    lengths = np.sqrt((weighted * weighted).sum(axis=1))
    inverse = np.divide(1.0, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    target = residual * inverse
    rows = sparse.diags_array(inverse) @ weighted
    size = np.abs(target).max() or 1.0
    transposed = rows.T
    system = LinearOperator(
        rows.shape, lambda x: rows @ along(x), lambda w: along(transposed @ w), dtype=float
    )
    move = lsqr(
        system, target / size, atol=_LSQR_TOL, btol=_LSQR_TOL, conlim=0, iter_lim=_LSQR_ITERATIONS
    )[0]
    return size * freedom * along(move)
