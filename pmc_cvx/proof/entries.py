"""From a bound on the objective to bounds on the entries of every optimal matrix.

The objective at a feasible ``X`` exceeds the optimum by at least the fit's Bregman distance from
``X`` to any optimal matrix. That is a sum of nonnegative terms, so the gap bounds each of them.
"""

import numpy as np

from pmc_cvx.base.arrays import EPS, Array
from pmc_cvx.model.model import Model
from pmc_cvx.proof.bound import Bound, search_box
from pmc_cvx.proof.certificate import compare
from pmc_cvx.proof.score import Score

_OUTWARD = 1e-13


def entry_bounds(model: Model, found: Score, bound: Bound) -> tuple[Array, Array]:
    """Return the least and the most that each rate can be at an optimum."""
    least, most = np.zeros(model.shape), np.full(model.shape, np.inf)
    proof, fit, penalty = compare(model, found, bound), model.fit, model.penalty
    if not (proof.feasible and np.isfinite(proof.objective)):
        return least, most
    # What a violation gains is known only through the present multipliers, so allow for twice it.
    gap = (proof.objective - proof.lower_bound) * (1 if found.exact else 2)
    gap += _OUTWARD * abs(proof.objective) + 16 * EPS * fit.total
    if not model.signed:
        ceiling = proof.objective + (0.0 if found.exact else gap)
        most = np.full(model.shape, search_box(model, bound.cut, ceiling).upper)
        if penalty.baseline is not None and (model.added is None or model.added.nonnegative):
            least = np.maximum(2 * penalty.baseline - penalty.entry_limits(ceiling), 0.0)
    if fit.entrywise:
        low, high = _means_within(model, fit.means(found.matrix), gap)
        seen, exposure = fit.sensitivity > 0, np.where(fit.exposure > 0, fit.exposure, 1.0)
        low, high = (fit.operator.adjoint((x - fit.background) / exposure) for x in (low, high))
        least, most = np.maximum(least, low * seen), np.where(seen, np.minimum(most, high), most)
    return least * (1 - _OUTWARD), most * (1 + _OUTWARD)


def _means_within(model: Model, means: Array, gap: float) -> tuple[Array, Array]:
    """Bound the optimal means ``m``, given the present ones.

    The distance is ``y (u - 1 - log u)`` with ``u = mu / m`` or, under the log link,
    ``mu (u log u - u + 1)`` with ``u = m / mu``. Both are at least ``(u - 1)^2 / (2 max(u, 1))``
    times their weight.
    """
    weights = means if model.signed else model.fit.counts
    with np.errstate(all="ignore"):
        d = gap / weights
        down, up = np.maximum(1 - np.sqrt(2 * d), 0.0), 1 + d + np.sqrt(d * d + 2 * d)
        if model.signed:
            return means * down, np.where(d < 1e100, means * up, np.inf)
        down = np.maximum(down, np.exp(-1 - d))
        return means / up, np.where(down > 0, means / down, np.inf)
