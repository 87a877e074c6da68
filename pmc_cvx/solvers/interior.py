"""Points near an answer that are strictly inside its cones. An exact proof needs such room.

They are only proposals. Each comes from a copy of the problem whose cones are moved inward.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import TINY, Array
from pmc_cvx.errors import PmcError
from pmc_cvx.linalg.cones import packing
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.functions import Cost, ProxFunction
from pmc_cvx.model.added.stored import Stored
from pmc_cvx.model.model import Candidate, Model
from pmc_cvx.proof.bound import Dual, added_multipliers, needed_gradient
from pmc_cvx.proof.minorant import balance, gradient_limits
from pmc_cvx.proof.primal import Evaluation
from pmc_cvx.solvers.monitor import GapMonitor
from pmc_cvx.solvers.newton.turns import Turns

_PRIMAL_MARGINS = (1e-2, 1e-4, 1e-6)  # Of the radius, and of the terms in each row.
_LEAST_SHARE = 0.02  # Of that margin, for a cone that is not broken.
_ITERATIONS = (90, 2000)  # The first is too few for Newton's method to start.
_DUAL_MARGINS = (3e-12, 1e-10, 1e-8)  # Of each multiplier.
_CURVED = ("second_order", "semidefinite", "exponential", "power")


def inner_points(model: Model, near: Candidate, dual: Dual) -> Iterator[Candidate]:
    """Yield rough answers for a smaller ball and narrower cones, if there are curved ones."""
    from pmc_cvx.solvers.admm.iteration import solve

    if model.added is None:
        return
    if not (model.penalty.radius or any(x.kind in _CURVED for x in model.added.form.blocks)):
        return
    for margin in _PRIMAL_MARGINS:
        narrower = _narrowed(model, near, margin)
        for iterations in _ITERATIONS:
            with suppress(PmcError):
                monitor = GapMonitor(narrower, margin / 10, start=(near, dual))
                solve(monitor, iterations)
                assert monitor.best is not None
                yield monitor.best.candidate
                if monitor.finished:
                    break


def inner_duals(model: Model, primal: Evaluation, dual: Dual, tol: float) -> Iterator[Dual]:
    """Yield ``dual`` with its multipliers ever further inside, then Newton's for this ``tol``."""
    yield from _moved_inside(model, dual)
    if model.added is not None and primal.feasible:
        monitor = GapMonitor(model, tol / 10)
        monitor.update_primal(primal.candidate)
        Turns(monitor).take(0, primal.candidate, dual)
        if monitor.bound is not None:
            yield from _moved_inside(model, monitor.bound.dual)


def _narrowed(model: Model, near: Candidate, margin: float) -> Model:
    """Return the model with its ball, and each curved cone, moved inward by ``margin``."""
    from pmc_cvx.terms.terms import Terms  # CVXPY is slow to import.

    assert model.added is not None
    form = model.added.form
    z = np.append(near.matrix, [] if near.auxiliary is None else near.auxiliary)
    sizes = model.feasibility_scale.size(
        form.magnitudes @ np.abs(z), form.b, form.magnitudes.sum(axis=1)
    )

    # Room costs objective, so most of it goes to the cones that are broken most.
    broken = form.group_maximum(form.violations(z, model.feasibility_scale)[0] / (sizes + TINY))
    sizes = sizes * np.maximum(broken / (broken.max(initial=0.0) or 1.0), _LEAST_SHARE)

    def inward(block: ProxFunction, part: Array) -> Array:
        if block.kind in _CURVED:
            return _inward(block, part)
        return np.zeros(block.shape)

    form = replace(form, b=form.b - margin * form.map(inward, sizes))
    terms = Terms.over(model.shape, model.link.nonnegative, Stored(form, False, ()))
    penalty = model.penalty
    if penalty.radius:
        penalty = replace(penalty, radius=penalty.radius * (1 - margin))
    return replace(model, penalty=penalty, added=terms)


def _moved_inside(model: Model, dual: Dual) -> Iterator[Dual]:
    """Balance the multipliers for narrower dual cones and balls, and for a steeper slope."""
    if model.added is None:
        yield dual
        return
    form = model.added.form
    y, point = added_multipliers(form, dual)
    if model.penalty.absent:
        wanted = needed_gradient(model, dual, point[: form.cells])
    else:
        wanted = None
    limits = gradient_limits(form, wanted)[0]
    slope = form.c + form.P @ point
    balanced = balance(form, y, slope, limits, thorough=True)
    if balanced is not None:
        y = balanced
    yield replace(dual, added=(y, point))
    sizes = np.abs(slope) + np.abs(y) @ form.magnitudes
    for margin in _DUAL_MARGINS:
        shift = margin * form.map(_inward, np.abs(y))
        steeper = replace(limits, least=limits.least + np.where(limits.fixed, 0.0, margin * sizes))
        inside = balance(_shrunk(form, margin), y, slope + shift @ form.A, steeper, thorough=True)
        if inside is not None:
            yield replace(dual, added=(inside + shift, point))


def _shrunk(form: ConeForm, margin: float) -> ConeForm:
    """Make the dual ball of each cost smaller."""
    blocks = []
    for block in form.blocks:
        if isinstance(block, Cost):
            block = replace(block, weights=block.weights * (1 - 2 * margin))
        blocks.append(block)
    return replace(form, blocks=tuple(blocks))


def _inward(block: ProxFunction, sizes: Array) -> Array:
    """Return a direction into a cone, and into its dual, that is as long as ``sizes``."""
    direction = np.zeros(block.shape)
    largest = sizes.max(axis=1)
    match block.kind:
        case "nonnegative" | "shortfall":
            direction[:] = sizes
        case "second_order":
            direction[:, 0] = largest
        case "semidefinite":
            direction[:, packing(block.shape[1])[0].diagonal()] = largest[:, None]
        case "exponential":
            direction[:, 0] = -sizes[:, 0]
            direction[:, 2] = sizes[:, 2]
        case "power":
            direction[:, :2] = sizes[:, :2]
    return direction
