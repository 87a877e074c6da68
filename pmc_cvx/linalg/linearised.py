"""Singular value thresholding near a matrix whose decomposition is known.

Thresholding is ``h(A A') A``, with ``h(s) = max(1 - t / sqrt(s), 0)``. In the known eigenvectors
``A A'`` is nearly diagonal. To first order, ``h`` acts on its diagonal, and multiplies the rest by
the divided differences of ``h`` (Daleckii and Krein). That takes products and no decomposition.
"""

import numpy as np

from pmc_cvx.base.arrays import TINY, Array
from pmc_cvx.linalg.spectral import left_singular
from pmc_cvx.linalg.subspace import Threshold

_LARGEST_CORRECTION = 0.2  # Of an entry of h, which lies between 0 and 1.
_SPARE = 3  # Values below the threshold that may rise above it.


class Linearised:
    """The decomposition of one wide matrix.

    Attributes
    ----------
    left, values : ndarray, shapes (d1, d1) and (d1,)
        The left singular vectors, as rows, and the decreasing values.
    rank : int
        How many of them are above the threshold.
    """

    def __init__(self, wide: Array, threshold: Threshold) -> None:
        left, self.values = left_singular(wide, threshold)
        self._level = threshold(self.values)
        self.rank = int(np.count_nonzero(self.values > self._level))
        self.left = np.ascontiguousarray(left.T, dtype=wide.dtype)
        self._leading = self.left[: self.rank + _SPARE]
        self._differences: Array | None = None

    def exact(self, wide: Array) -> tuple[Array, Array]:
        """Return two factors of the thresholded matrix, for the one that was decomposed."""
        kept = self.left[: self.rank]
        factors = _shrinkage(self.values[: self.rank], self._level).astype(wide.dtype)
        return kept.T * factors, kept @ wide

    def shrink(self, wide: Array, threshold: Threshold) -> tuple[Array, Array] | None:
        """Return two factors of the thresholded matrix, with an error of second order.

        Far from the known matrix that would not be a contraction, and the result is None.
        """
        if self._differences is None:
            self._differences = self._divided_differences().astype(wide.dtype)
        core = self._leading @ wide
        rows = (core @ wide.T) @ self.left.T
        values = np.sqrt(np.einsum("ij,ij->i", core, core))
        rows *= self._differences
        np.fill_diagonal(rows, 0.0)
        if not np.abs(rows).max() <= _LARGEST_CORRECTION:
            return None
        np.fill_diagonal(rows, _shrinkage(values, threshold(np.sort(values)[::-1])) / 2)
        half = (rows @ self.left).T @ self._leading
        return half + half.T, wide

    def _divided_differences(self) -> Array:
        """Return the leading rows. What the transpose will add again is halved."""
        k = len(self._leading)
        level = self._level
        values = np.maximum(self.values, TINY)
        high = np.maximum(values[:k, None], values)
        low = np.minimum(values[:k, None], values)
        with np.errstate(all="ignore"):
            both = level / high / low / (high + low)
            one = (high - level) / (high - low) / high / (high + low)
        differences = np.where(low > level, both, np.where(high > level, one, 0.0))
        differences[:, :k] /= 2
        return differences


def _shrinkage(values: Array, level: float) -> Array:
    return np.divide(values - level, values, out=np.zeros_like(values), where=values > level)
