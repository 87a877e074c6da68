"""Functions of a matrix's singular values."""

from collections.abc import Callable

import numpy as np

from pmc_cvx.base.arrays import Array

_GRAM_RANGE = 3e3  # The Gram matrix loses (largest value / threshold)^2 in precision.


def ball_threshold(values: Array, radius: float) -> float:
    """Return the least ``t >= 0`` with ``sum(max(values - t, 0)) <= radius``.

    ``values`` are nonnegative and in decreasing order.
    """
    candidates = (np.cumsum(values) - radius) / np.arange(1, values.size + 1)
    return max(float(candidates.max()), 0.0)


def left_singular(wide: Array, threshold: Callable[[Array], float]) -> tuple[Array, Array]:
    """Return the left singular vectors and the decreasing values, accurate above a threshold."""
    wide = wide.astype(float, copy=False)
    squares, left = np.linalg.eigh(wide @ wide.T)
    left = left[:, ::-1]
    values = np.sqrt(np.maximum(squares[::-1], 0.0))
    if values[0] > _GRAM_RANGE * threshold(values):
        _, values, right = np.linalg.svd(np.linalg.qr(wide.T, mode="r"))
        left = right.T
    return np.ascontiguousarray(left), values


def clip_spectrum(matrix: Array, most: float) -> Array:
    """Project onto ``||G||_2 <= most``."""
    if matrix.shape[0] > matrix.shape[1]:
        return clip_spectrum(matrix.T, most).T
    left, values = left_singular(matrix, lambda _: most)
    above = left[:, values > most]
    return matrix - (above * (1 - most / values[values > most])) @ (above.T @ matrix)
