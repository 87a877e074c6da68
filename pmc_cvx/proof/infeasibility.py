"""A proof that the added constraints cannot be met (Farkas's lemma).

With the costs left out, the minorant is at most zero wherever the added constraints hold. If it
is positive all over the box, or the ball, then they hold nowhere.

References
----------
Banjac, Goulart, Stellato and Boyd (2019), J. Optim. Theory Appl. 183: under infeasibility, the
differences of ADMM's multipliers converge to such a certificate.
"""

from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.errors import InfeasibleError
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.model import Model
from pmc_cvx.model.penalty import AffineMinorant
from pmc_cvx.proof.minorant import GradientLimits, minorant_from

_MARGIN = 1e-12  # Over the size of its terms, a proof must exceed zero by this much.
_BALL_MARGIN = 1e-9  # The same where a spectral norm is among the terms.
_PROMISING = 0.3  # The margin of a rough proof, over the size of its terms.
_NEGLIGIBLE = 1e-6  # A slope, over the largest.
_CHEAP = 5000  # Coefficients, below which every ray is tried.


def certify_infeasible(model: Model, ray: Array) -> None:
    """Raise an `InfeasibleError` if ``ray``, a direction of the cones' multipliers, proves one."""
    assert model.added is not None
    if not (np.isfinite(ray).all() and ray.any()):
        return
    form = model.added.form.without_costs()
    box = model.box
    y = ray / np.abs(ray).max()
    point = np.zeros(form.c.size)
    if not _promising(model, form, y):
        return
    # With a design, the penalty's minorant is below the ridge too, so it is not the ball's alone.
    ball = model.penalty.radius is not None and model.penalty.design.is_empty
    if ball and (below := minorant_from(form, y, point)):
        _certify_on_ball(model, below)
    # With no lower bound the slope must vanish, unless it is negative and there is an upper bound.
    slope = (y @ form.A)[: form.cells].reshape(model.shape)
    capped = (box.upper < np.inf) & (slope < -_NEGLIGIBLE * np.abs(slope).max())
    fixed = (box.lower == -np.inf) & ~capped
    unbounded = fixed | ((box.upper == np.inf) & (box.total is None))
    if below := minorant_from(
        form, y, point, GradientLimits(np.where(unbounded, 0.0, -np.inf), fixed, fixed)
    ):
        _certify_on_box(model, below)


def _promising(model: Model, form: ConeForm, y: Array) -> bool:
    """Whether ``y`` nearly proves something as it is. Balancing one that does not is slow."""
    if form.A.nnz < _CHEAP:
        return True
    y = form.map(lambda block, part: block.project_dual(part), y)
    slope = (y @ form.A)[: form.cells]
    point = model.initial_point.ravel()
    return bool(slope @ point - form.b @ y > _PROMISING * np.abs(slope) @ np.abs(point))


def _certify_on_ball(model: Model, below: AffineMinorant) -> None:
    """Raise an `InfeasibleError` if ``<S, E> - radius ||S * scale||_2 + h > 0``.

    That is the least value of the minorant ``<S, X> + h`` over the ball.
    """
    slope = np.asarray(below.slope)
    ball = model.penalty.minorant(-slope * model.penalty.scale, largest_parameter=0.0).minorant
    exact = np.allclose(ball.slope, -slope, rtol=_MARGIN, atol=0.0)
    if exact and below.intercept + ball.intercept > _BALL_MARGIN * below.size:
        raise InfeasibleError(
            f"radius={model.penalty.radius:.10g} is too small for the added constraints. "
            "Raise the radius or relax them."
        )


def _certify_on_box(model: Model, below: AffineMinorant) -> None:
    """Raise an `InfeasibleError` if the minorant is positive all over the box.

    It is raised too if the minorant is zero only where a positive count has a rate of zero.
    """
    box = model.box
    slope = np.asarray(below.slope)
    if box.total is not None:
        box = replace(box, upper=box.clip(np.full(model.shape, box.total)))
    least = box.linear_minimum(slope)
    margin = least + below.intercept
    rounding = _MARGIN * (below.size + abs(least))
    if margin > rounding:
        raise InfeasibleError(
            "The added constraints contradict each other, or lower, upper and total. Relax one."
        )
    if (
        margin >= -rounding / 50
        and least > -np.inf
        and box.total is None
        and model.link.nonnegative
    ):
        # Only the minimisers are left, and they are at the lower bound where the slope is positive.
        freest = np.where(slope > _NEGLIGIBLE * np.abs(slope).max(), box.lower, model.initial_point)
        if model.data.unexplained(freest).size:
            raise InfeasibleError(
                "The added constraints force a rate of zero where the count is positive. "
                "Relax them, or add a background."
            )
