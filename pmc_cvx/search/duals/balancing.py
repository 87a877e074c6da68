"""Dual points under the log link, which count only if orthogonal to all that is not penalised."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.check.minorant import Minorant
from pmc_cvx.check.witness import Dual
from pmc_cvx.model.design import FULL_STEP_BELOW, damped_newton_step
from pmc_cvx.model.model import Model
from pmc_cvx.model.regression import sampled

_REFITS = 30  # Newton steps, at most.
_AT_BOUND = 1e-3  # In log-rates.
_BALANCED = 1e-17  # A sum, over the size of its terms.
_NEWTON_TOL = 1e-12  # In log-rates.
_DIVERGED = 1e100  # A move in log-rates.


def balanced_duals(model: Model, matrix: Array, dual: Dual, minorant: Minorant) -> Iterator[Dual]:
    """Yield balanced versions of ``dual``."""
    penalty = model.penalty
    if penalty.absent:
        yield replace(dual, matrix=penalty.design.without_interaction(dual.matrix))
        return
    yield replace(dual, matrix=_balanced(model, matrix, dual.matrix, minorant))


def _balanced(model: Model, matrix: Array, G: Array, minorant: Minorant) -> Array:
    """Give each entry a finite minimum, then refit the intercept and the coefficients.

    The dual function is finite where the implied mean ``y - G - S`` is positive. Newton's method
    then scales those means by ``exp(D theta)`` until ``D' G = 0`` for the unpenalised design ``D``.
    Those are the means of the Poisson loss. With another, the result is a true bound all the same.
    """
    fit = sampled(model)
    box = model.box
    free = model.penalty.design.unpenalised
    counts = fit.operator.adjoint(fit.counts)
    linear_term = G + minorant.slope
    active = np.where(linear_term > 0, matrix - box.lower, box.upper - matrix) < _AT_BOUND
    seen = fit.sensitivity > 0
    fitted = fit.curvature(matrix)
    sound = seen & (linear_term < counts)
    G = np.where(sound | active, G, np.where(seen, counts - fitted, 0.0) - minorant.slope)
    means = np.where(sound, counts - linear_term, fitted)
    for _ in range(_REFITS):
        sums = free.adjoint(G)
        if np.abs(sums).max(initial=0.0) <= _BALANCED * np.abs(G).sum():
            break
        with np.errstate(all="ignore"):
            move = np.where(seen, free.apply(free.inverse(means)(sums)), 0.0)
        if not (reach := np.abs(move).max()) < _DIVERGED:  # The means have all but vanished.
            break
        if reach >= FULL_STEP_BELOW:  # A linear step could make a mean negative.
            move = np.expm1(damped_newton_step(move) * move)
        G = G - means * move
        means = means * (1 + move)
        if reach < _NEWTON_TOL:
            break
    return G
