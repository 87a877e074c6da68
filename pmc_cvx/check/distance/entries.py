"""From a bound on the objective to bounds on the entries of every optimal matrix.

The objective at a feasible ``X`` exceeds the optimum by at least the data term's Bregman distance
from ``X`` to any optimal matrix. That is a sum of nonnegative terms, so the gap bounds each of
them. ``distance/`` bounds the other entries too, where the optimum is unique.
"""

import numpy as np

from pmc_cvx.base.arrays import EPS, Array
from pmc_cvx.check.certificate import Proof, gain_from_rounding
from pmc_cvx.check.distance.radius import radius
from pmc_cvx.check.fit import Fit, SampledFit
from pmc_cvx.check.losses import LEAST_LOG, MOST_LOG
from pmc_cvx.check.lower import sublevel_box

_OUTWARD = 1e-13  # The relative amount by which each end is rounded outward.


def entry_bounds(proof: Proof) -> tuple[Array, Array]:
    """Return the least and the most that each rate can be at an optimum; shapes (d1, d2)."""
    relaxed = proof.bound.relaxed
    statement = relaxed.statement
    penalty = statement.penalty
    found = proof.certificate
    X = proof.primal.matrix
    if not found.gap < np.inf:
        return np.zeros(X.shape), np.full(X.shape, np.inf)
    rounding = _OUTWARD * abs(found.objective) + 16 * EPS * statement.data.total
    cutoff = found.objective + gain_from_rounding(proof.primal, proof.bound)
    least, most = _from_the_fit(statement.data, X, found.objective - found.lower_bound + rounding)
    most = np.minimum(most, sublevel_box(statement, relaxed.minorant, cutoff).upper)
    if penalty.baseline is not None and statement.nonnegative:
        # The penalty holds an entry as near to the baseline from below as from above.
        least = np.maximum(least, 2 * penalty.baseline - penalty.entry_limits(cutoff))
    widths = radius(proof).entries
    least = np.maximum(least, X - widths)
    most = np.minimum(most, X + widths)
    if statement.log:
        most = np.where(most > MOST_LOG, np.inf, statement.rates(np.maximum(most, LEAST_LOG)))
    return np.maximum(statement.rates(least), 0.0) * (1 - _OUTWARD), most * (1 + _OUTWARD)


def _from_the_fit(data: Fit, X: Array, distance: float) -> tuple[Array, Array]:
    """Bound each entry of any ``X*`` with ``F(X) - (its tangent at X*) <= distance``."""
    if not isinstance(data, SampledFit):
        return np.full(X.shape, -np.inf), np.full(X.shape, np.inf)
    loss = data.by_entry
    seen = data.sensitivity > 0
    means = loss.optimal_means(loss.mean(data.gains * X), distance)
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = [loss.predictor(each) / data.gains for each in means]
    return np.where(seen, np.minimum(*ends), -np.inf), np.where(seen, np.maximum(*ends), np.inf)
