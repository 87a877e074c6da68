"""From a bound on the objective to bounds on the entries of every optimal matrix.

The objective at a feasible ``X`` exceeds the optimum by at least the data term's Bregman distance
from ``X`` to any optimal matrix. That is a sum of nonnegative terms, so the gap bounds each of
them. ``distance/`` bounds the other entries too, where the optimum is unique.
"""

import numpy as np

from pmc_cvx.base.arrays import EPS, Array
from pmc_cvx.model.model import Model
from pmc_cvx.proof.bound import Bound, sublevel_box
from pmc_cvx.proof.certificate import compare
from pmc_cvx.proof.distance.radius import radius
from pmc_cvx.proof.primal import Evaluation

_OUTWARD = 1e-13  # The relative amount by which each end is rounded outward.


def entry_bounds(model: Model, primal: Evaluation, bound: Bound) -> tuple[Array, Array]:
    """Return the least and the most that each rate can be at an optimum; shapes (d1, d2)."""
    proof = compare(model, primal, bound)
    penalty = model.penalty
    if not (proof.feasible and np.isfinite(proof.objective)):
        return np.zeros(model.shape), np.full(model.shape, np.inf)
    gap = proof.objective - proof.lower_bound
    rounding = _OUTWARD * abs(proof.objective) + 16 * EPS * model.data.total
    if primal.exact:
        gap += rounding
        cutoff = proof.objective
    else:  # What a violation gains is known only through the present multipliers, so double it.
        gap = 2 * gap + rounding
        cutoff = proof.objective + gap
    least, most = model.data.optimal_entries(primal.matrix, gap)
    most = np.minimum(most, sublevel_box(model, bound.minorant, cutoff).upper)
    if penalty.baseline is not None and (model.added is None or model.added.nonnegative):
        # The penalty holds an entry as near to the baseline from below as from above.
        least = np.maximum(least, 2 * penalty.baseline - penalty.entry_limits(cutoff))
    widths = radius(model, primal, bound).entries
    least = np.maximum(least, primal.matrix - widths)
    most = np.minimum(most, primal.matrix + widths)
    highest = np.where(most == model.link.representable(most), model.link.rates(most), np.inf)
    return np.maximum(model.link.rates(least), 0.0) * (1 - _OUTWARD), highest * (1 + _OUTWARD)
