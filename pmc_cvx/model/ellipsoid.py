"""The ellipsoid method: a convex minimum over a few variables, with no need for smoothness."""

from collections.abc import Callable

import numpy as np

from pmc_cvx.base.arrays import Array

Oracle = Callable[[Array], tuple[tuple[float, float], Array]]
"""Gives a point's violation and value, and a subgradient of the first that is not zero."""

_PRECISION = 1e-14


def minimise(oracle: Oracle, point: Array, axes: Array) -> Array:
    """Return the best point found in the ellipsoid ``point + axes @ u``, ``||u|| <= 1``."""
    n, best, least = point.size, point, (np.inf, np.inf)
    stretch = n / np.sqrt(n * n - 1) if n > 1 else 1.0
    for _ in range(100 * n * (n + 1)):
        rank, slope = oracle(point)
        if rank < least:
            best, least = point, rank
        normal = slope @ axes
        gain = float(np.linalg.norm(normal))  # The most by which any point inside can be lower.
        if not gain > _PRECISION * (rank[0] or rank[1]):
            break
        move = axes @ normal / gain
        point = point - move / (n + 1)
        axes = stretch * axes + (n / (n + 1) - stretch) * np.outer(move, normal / gain)
    return best
