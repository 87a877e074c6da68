"""Turn a direction of the multipliers into a proof that the constraints cannot be met.

References
----------
Banjac, Goulart, Stellato and Boyd (2019), J. Optim. Theory Appl. 183: under infeasibility, the
differences of ADMM's multipliers converge to such a certificate.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.check.infeasibility import constraints_of, farkas, forces_zero_rate
from pmc_cvx.check.minorant import minorant_of
from pmc_cvx.check.witness import Correction, Dual
from pmc_cvx.errors import InfeasibleError
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.model import Model
from pmc_cvx.model.phase_one import least_norm_proved
from pmc_cvx.search.corrections import correction_for
from pmc_cvx.search.multipliers import GradientLimits, balanced

_MARGINS = (0.0, 1e-11)  # How far inside their cones the multipliers are put.
_PROMISING = 0.3  # The margin of a rough proof, over the size of its terms.
_NEGLIGIBLE = 1e-6  # A slope, over the largest.
_CHEAP = 5000  # Coefficients, below which every ray is tried.


def certify_infeasible(model: Model, ray: Array) -> None:
    """Raise an `InfeasibleError` if the check finds that ``ray``, or one near it, proves one."""
    try:
        if np.isfinite(ray).all() and ray.any():
            _try_ray(model, ray)
    except InfeasibleError as error:
        vars(error)["_ray"] = ray  # It says where to look for the conflict.
        raise


def _try_ray(model: Model, ray: Array) -> None:
    constraints = constraints_of(model.statement)
    form = cast(ConeForm, constraints.form)
    y = ray / np.abs(ray).max()
    if not _promising(model, form, y):
        return
    if model.penalty.radius is not None:
        certify_outside_ball(model, y)
    constraints = replace(constraints, penalty=replace(constraints.penalty, radius=None))
    for added, correction in _proposals(form, y, _finite_on_box(model, form, y)):
        relaxed = farkas(constraints, Dual(np.zeros(model.shape), added=added), correction)
        if relaxed.minimum(model.box.best_multiplier(relaxed)) > 0:
            raise InfeasibleError(
                "The added constraints contradict each other, or lower, upper and total. Relax one."
            )
        if forces_zero_rate(relaxed):
            raise InfeasibleError(
                "The added constraints force a rate of zero where the count is positive. "
                "Relax them, or add a background."
            )
        if relaxed.minorant.multipliers is not None and relaxed.minimum(0.0) > -np.inf:
            return


def certify_outside_ball(model: Model, y: Array, G: Array | None = None) -> None:
    """Do the same for the ball. By default its ``G`` cancels the slope of the constraints."""
    constraints = constraints_of(model.statement)
    for added, correction in _proposals(cast(ConeForm, constraints.form), y, None):
        slope = np.asarray(
            minorant_of(constraints, Dual(np.empty(0), added=added), correction).slope
        )
        opposite = -slope * model.penalty.scale + np.zeros(model.shape)
        for each in [opposite] if G is None else [G, opposite]:
            least_norm_proved(constraints, model.box, Dual(each, added=added), correction)


def _proposals(
    form: ConeForm, y: Array, wanted: GradientLimits | None
) -> Iterator[tuple[tuple[Array, Array], Correction]]:
    """Yield multipliers near ``y`` whose slopes are as ``wanted``, each with its correction."""
    for margin in _MARGINS:
        if (added := balanced(form, (y, np.zeros(form.c.size)), wanted, margin)) is None:
            return
        if correction := correction_for(form, added, wanted):
            yield added, correction


def _finite_on_box(model: Model, form: ConeForm, y: Array) -> GradientLimits:
    """With no lower bound the slope must vanish, unless it is negative and there is a cap."""
    box = model.box
    slope = (y @ form.A)[: form.cells].reshape(model.shape)
    capped = (box.upper < np.inf) & (slope < -_NEGLIGIBLE * np.abs(slope).max())
    fixed = (box.lower == -np.inf) & ~capped
    unbounded = fixed | ((box.upper == np.inf) & (box.total is None))
    return GradientLimits(np.where(unbounded, 0.0, -np.inf), fixed, fixed)


def _promising(model: Model, form: ConeForm, y: Array) -> bool:
    """Whether ``y`` nearly proves something as it is. Balancing one that does not is slow."""
    if form.A.nnz < _CHEAP:
        return True
    y = form.map(lambda block, part: block.project_dual(part), y)
    slope = (y @ form.A)[: form.cells]
    point = model.initial_point.ravel()
    return bool(slope @ point - form.b @ y > _PROMISING * np.abs(slope) @ np.abs(point))
