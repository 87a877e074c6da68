"""Functions of a matrix's singular values."""

import numpy as np

from pmc_cvx.base.arrays import EPS, Array


def nuclear_norm(matrix: Array) -> float:
    """Return the sum of the singular values."""
    tall = matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T
    return float(np.linalg.svd(tall, compute_uv=False).sum())


def spectral_norm(matrix: Array) -> float:
    """Return the largest singular value, rounded up.

    The certificate is false if this is too small, so no iterative estimate will do. It comes
    from all the eigenvalues of the Gram matrix, plus a bound on their rounding error.
    """
    size = float(np.abs(matrix).max())
    if size == 0:
        return 0.0
    wide = (matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T) / size
    gram = wide @ wide.T
    rounding = EPS * sum(matrix.shape) * np.trace(gram)
    return size * float(np.sqrt(np.linalg.eigvalsh(gram)[-1] + rounding))


def ball_threshold(values: Array, radius: float) -> float:
    """Return the least ``t >= 0`` with ``sum(max(values - t, 0)) <= radius``.

    ``values`` are nonnegative and in decreasing order.
    """
    candidates = (np.cumsum(values) - radius) / np.arange(1, values.size + 1)
    return max(float(candidates.max()), 0.0)
