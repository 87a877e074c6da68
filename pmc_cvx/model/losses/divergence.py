"""The Kullback-Leibler divergence between Poisson distributions, which every loss sums."""

import numpy as np

from pmc_cvx.base.arrays import Array

_FAR_BELOW = -0.9  # A relative excess under which log1p loses digits.


def kl(counts: Array, means: Array) -> Array:
    """Return ``y log(y / mu) - y + mu`` by entry, and infinity outside its domain.

    Near ``mu = y`` the three terms cancel, which costs nine digits at counts of a billion.
    So it is ``y (r - log1p(r))`` with ``r = (mu - y) / y``, unless ``mu`` is far below ``y``.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        difference = means - counts
        excess = difference / np.where(counts == 0, 1.0, counts)
        log_ratio = np.log1p(excess)
        far = np.nonzero(excess < _FAR_BELOW)
        log_ratio[far] = np.log(means[far] / counts[far])
        values = np.maximum(difference - counts * log_ratio, 0.0)
    values[means < 0] = np.inf
    return values


def ratio_bounds(distance: Array) -> tuple[Array, Array]:
    """Bound the ``u > 0`` with ``(u - 1)^2 / (2 max(u, 1)) <= distance``.

    That function is below both ``u - 1 - log u`` and ``u log u - u + 1``.
    """
    least = np.maximum(1 - np.sqrt(2 * distance), 0.0)
    return least, 1 + distance + np.sqrt(distance * distance + 2 * distance)
