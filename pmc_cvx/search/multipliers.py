"""Move a guess at the added terms' multipliers until it cancels every variable with no bound.

Multipliers that are strictly inside their cones, as ``solvers/newton/`` proposes, need only their
rounding cancelled. Those on the boundary may need many rounds, and may fail.
"""

from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np

from pmc_cvx.base.arrays import Array, Mask, Sparse
from pmc_cvx.check.witness import Dual
from pmc_cvx.linalg.kkt import unit_rows
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.functions import Cost, Zero
from pmc_cvx.model.model import Model

_OFF_THE_BOUND = 1e-3  # Over the scale of feasibility. A rate above that has no multiplier.
CANCELLED = 1e-13  # A sum that is this small beside its terms is rounding.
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


def added_multipliers(form: ConeForm, dual: Dual | None) -> tuple[Array, Array]:
    """Return the multipliers and the point in ``dual`` if they fit ``form``, and else zeros."""
    given = None if dual is None else dual.added
    if given is None or (given[0].shape, given[1].shape) != (form.b.shape, form.c.shape):
        return np.zeros_like(form.b), np.zeros_like(form.c)
    return given


def needed_gradient(model: Model, dual: Dual | None, point: Array) -> GradientLimits | None:
    """With no nuclear term, only the added terms can hold an entry that nothing else bounds."""
    if not model.penalty.absent:
        return None
    data = model.data
    box = model.box
    if not model.link.nonnegative:  # They have to cancel the effects' slope where nothing is seen.
        G = np.zeros(model.shape) if dual is None else dual.matrix
        fixed = (data.sensitivity == 0) & ((box.lower == -np.inf) | (box.upper == np.inf))
        least = np.where(fixed, -model.penalty.design.without_interaction(G), -np.inf)
        return GradientLimits(least, fixed, fixed)
    unbounded = data.unseen_by_counts & (box.upper == np.inf) & (box.total is None)
    inside = (
        point[: unbounded.size].reshape(model.shape)
        > box.lower + _OFF_THE_BOUND * model.feasibility_scale.unit
    )
    least = np.where(unbounded, -data.final_gradient, -np.inf)
    return GradientLimits(least, np.zeros_like(unbounded), unbounded & inside)


def balanced(
    form: ConeForm,
    given: tuple[Array, Array],
    wanted: GradientLimits | None,
    margin: float = 0.0,
    thorough: bool = True,
) -> tuple[Array, Array] | None:
    """Return multipliers and a point near the ``given`` ones, whose slopes are as ``wanted``.

    The multipliers are inside their cones and balls, and each slope that has a least value is above
    it, by the relative ``margin``.
    """
    y, point = given
    limits, squared = gradient_limits(form, wanted)
    slope = form.c + form.P @ point
    if margin:
        shift = margin * form.map(lambda block, part: block.inward(part, dual=True), np.abs(y))
        steeper = np.where(
            limits.fixed, 0.0, margin * (np.abs(slope) + np.abs(y) @ form.magnitudes)
        )
        limits = replace(limits, least=limits.least + steeper)
        found = _balance(_shrunk(form, margin), y, slope + shift @ form.A, limits, thorough)
    else:
        shift = np.zeros(y.size)
        found = _balance(form, y, slope, limits, thorough)
    if found is None:
        return None
    y = found + shift
    if squared.any():
        point = np.divide(-form.c - y @ form.A, form.P.diagonal(), out=point.copy(), where=squared)
    return y, point


def _shrunk(form: ConeForm, margin: float) -> ConeForm:
    """Make the dual ball of each cost smaller."""
    smaller = [
        replace(block, weights=block.weights * (1 - 2 * margin))
        if isinstance(block, Cost)
        else block
        for block in form.blocks
    ]
    return replace(form, blocks=tuple(smaller))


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


def _balance(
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
    rows, inverse = unit_rows(columns, freedom)
    target = residual * inverse
    size = np.abs(target).max() or 1.0
    transposed = rows.T
    system = LinearOperator(
        rows.shape, lambda x: rows @ along(x), lambda w: along(transposed @ w), dtype=float
    )
    move = lsqr(
        system, target / size, atol=_LSQR_TOL, btol=_LSQR_TOL, conlim=0, iter_lim=_LSQR_ITERATIONS
    )[0]
    return size * freedom * along(move)
