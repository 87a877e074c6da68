"""Where the paper's algorithms start, and its step back into the feasible set."""

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.model.data_term import SampledTerm
from pmc_cvx.model.model import Model
from pmc_cvx.solvers.monitor import GapMonitor


def paper_start(monitor: GapMonitor) -> Array:
    """Return the warm start or the paper's, in the box and away from the logarithm of zero.

    In completion the paper takes the counts, and ``(lower + upper) / 2`` where there are none. In
    recovery it takes ``P(A'(y))``.
    """
    model = monitor.model
    fit = model.data
    if monitor.start is not None:
        start = monitor.start[0].matrix
    elif isinstance(fit, SampledTerm):
        middle = (model.box.lower + model.box.upper) / 2
        start = model.matching_counts(np.where(middle < np.inf, middle, model.initial_point))
    else:
        start = fit.operator.adjoint(fit.counts)
        if model.box.total is None:  # The paper always knows the total. Without it, estimate it.
            start = start * (model.initial_point.sum() / (start.sum() or 1.0))
    start = paper_projection(model, start)
    if fit.value(start) < np.inf:
        return start
    return (start + model.initial_point) / 2


def paper_projection(model: Model, matrix: Array) -> Array:
    """Clip to the box or, with a known total, apply the paper's ``P(Z) = total Z+ / sum(Z+)``."""
    if model.box.total is None:
        return model.box.clip(matrix)
    positive = np.maximum(matrix, 0.0)
    rescaled = positive * (model.box.total / (positive.sum() or 1.0))
    # P knows no bounds. Where it breaks one, the nearest point that meets them stands in.
    intact = positive.any() and np.array_equal(rescaled, model.box.clip(rescaled))
    if intact:
        return rescaled
    return model.box.project(rescaled)
