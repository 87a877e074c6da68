"""Functions of a matrix's singular values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import EPS, Array
from pmc_cvx.base.interrupts import interruptible

_LONG_FROM = 4_000_000  # Entries from which a decomposition takes over a second.
_GRAM_RANGE = 3e3  # The Gram matrix loses (largest value / threshold)^2 in precision.
_SQUARABLE = 1e100  # The squares of larger numbers, or of their inverses, near the end of floats.


def nuclear_norm(matrix: Array) -> float:
    """Return the sum of the singular values."""
    tall = matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T
    return float(_patiently(lambda: np.linalg.svd(tall, compute_uv=False), tall.size).sum())


def spectral_norm(matrix: Array) -> float:
    """Return the largest singular value, rounded up.

    The certificate is false if this is too small, so no iterative estimate will do. It comes
    from all the eigenvalues of the Gram matrix, plus a bound on their rounding error.
    """
    size = float(max(matrix.max(), -matrix.min()))
    if size == 0:
        return 0.0
    wide = matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T
    if not 1 / _SQUARABLE < size < _SQUARABLE:
        return size * spectral_norm(wide / size)
    squares = _patiently(lambda: np.linalg.eigvalsh(wide @ wide.T), wide.size)
    products = wide.shape[1] / 2 * squares.sum()
    decomposition = (len(wide) + 4) * squares[-1]
    return float(np.sqrt(squares[-1] + EPS * (products + decomposition)))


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


def _patiently(decompose: Callable[[], Any], entries: int) -> Array:
    """LAPACK does not hear Ctrl-C, so a long call runs in a thread of its own."""
    if entries < _LONG_FROM:
        return decompose()
    return interruptible(decompose)
