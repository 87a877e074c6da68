"""The multipliers of the bounds, the total and the ball."""

from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.check.upper import Evaluation
from pmc_cvx.check.witness import Dual
from pmc_cvx.model.model import Model
from pmc_cvx.search.estimates import given_bound


def built_in_multipliers(model: Model, primal: Evaluation, dual: Dual) -> dict[Any, Any]:
    """Return each one's, with CVXPY's signs. A bound's is for a unit of the rate.

    It is the slope at that bound of the rest of the Lagrangian, if that falls towards it.
    """
    bound = given_bound(model, primal, dual)
    relaxed, box = bound.relaxed, model.box

    def at(limit: Array | float, sign: int) -> Array:
        X = np.where(present := np.isfinite(limit), limit, primal.matrix)
        with np.errstate(all="ignore"):
            slope = relaxed.slope + bound.of_total + (relaxed.fit.gradient(X) if relaxed.fit else 0)
            slope = slope / np.exp(X) if model.statement.log else slope
        return np.where(present & (sign * slope > 0), sign * slope, 0.0)

    radius = 0.0 if model.penalty.radius is None else relaxed.dual_norm
    bounds: dict[str, Any] = {"lower": at(box.lower, 1), "upper": at(box.upper, -1)}
    return bounds | {"total": bound.of_total, "radius": radius}
