"""Norms and eigenvalues, from direct decompositions. An iterative estimate would be no proof."""

from collections.abc import Callable
from functools import lru_cache, wraps
from hashlib import sha256
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import EPS, Array
from pmc_cvx.base.interrupts import interruptible

_REMEMBERED = 32
_LONG_FROM = 4_000_000  # Entries from which a decomposition takes over a second.
_SQUARABLE = 1e100  # The squares of larger numbers, or of their inverses, near the end of floats.


def _remembered(function: Callable[[Array], float]) -> Callable[[Array], float]:
    """Keep the last few results by digest, so that checking a solver's last figures is free."""
    known: Any = lru_cache(_REMEMBERED)(lambda _: [])

    @wraps(function)
    def remembering(matrix: Array) -> float:
        found = known((matrix.shape, sha256(np.ascontiguousarray(matrix, float).data).digest()))
        if not found:
            found.append(function(matrix))
        return found[0]

    return remembering


@_remembered
def nuclear_norm(matrix: Array) -> float:
    """Return the sum of the singular values."""
    if not np.isfinite(matrix).all():
        return np.inf
    tall = matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T
    return float(_patiently(lambda: np.linalg.svd(tall, compute_uv=False), tall.size).sum())


@_remembered
def spectral_norm(matrix: Array) -> float:
    """Return the largest singular value, rounded up.

    It comes from all the eigenvalues of the Gram matrix, plus a bound on their rounding error.
    """
    size = float(max(matrix.max(), -matrix.min()))
    if not 0 < size < np.inf:
        return np.inf if size else 0.0
    wide = matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T
    if not 1 / _SQUARABLE < size < _SQUARABLE:
        return size * spectral_norm(wide / size)
    squares = _patiently(lambda: np.linalg.eigvalsh(wide @ wide.T), wide.size)
    products = wide.shape[1] / 2 * squares.sum()
    decomposition = (len(wide) + 4) * squares[-1]
    return float(np.sqrt(squares[-1] + EPS * (products + decomposition)))


def least_eigenvalue(matrix: Array) -> float:
    """Return the least eigenvalue of a symmetric matrix, rounded down."""
    if not np.isfinite(matrix).all():
        return -np.inf
    values = np.linalg.eigvalsh(matrix)
    return float(values[0] - (len(matrix) + 4) * EPS * np.abs(values).max())


def _patiently(decompose: Callable[[], Any], entries: int) -> Array:
    """LAPACK does not hear Ctrl-C, so a long call runs in a thread of its own."""
    if entries < _LONG_FROM:
        return decompose()
    return interruptible(decompose)
