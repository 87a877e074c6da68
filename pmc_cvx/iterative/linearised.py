"""Singular value thresholding near a matrix whose decomposition is known.

Thresholding is ``h(A A') A``, with ``h(s) = max(1 - t / sqrt(s), 0)``. In the known eigenvectors
``A A'`` is nearly diagonal. To first order, ``h`` acts on its diagonal, and multiplies the rest by
the divided differences of ``h`` (Daleckii and Krein). That takes products and no decomposition.
"""

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.iterative.subspace import Threshold
from pmc_cvx.model.spectral import left_singular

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
        self._cut = threshold(self.values)
        self.rank = int(np.count_nonzero(self.values > self._cut))
        self.left = np.ascontiguousarray(left.T, dtype=wide.dtype)
        self._leading = self.left[: self.rank + _SPARE]
        self._slopes: Array | None = None

    def exact(self, wide: Array) -> tuple[Array, Array]:
        """Return two factors of the thresholded matrix, for the one that was decomposed."""
        kept = self.left[: self.rank]
        shares = _shares(self.values[: self.rank], self._cut).astype(wide.dtype)
        return kept.T * shares, kept @ wide

    def shrink(self, wide: Array, threshold: Threshold) -> tuple[Array, Array]:
        """Return two factors of the thresholded matrix, with an error of second order."""
        if self._slopes is None:
            self._slopes = self._divided_differences().astype(wide.dtype)
        core = self._leading @ wide
        rows = (core @ wide.T) @ self.left.T
        values = np.sqrt(np.einsum("ij,ij->i", core, core))
        rows *= self._slopes
        np.fill_diagonal(rows, _shares(values, threshold(np.sort(values)[::-1])) / 2)
        half = (rows @ self.left).T @ self._leading
        return half + half.T, wide

    def _divided_differences(self) -> Array:
        """Return the leading rows. What the transpose will add again is halved."""
        k, cut = len(self._leading), self._cut
        values = np.maximum(self.values, 1e-300)
        high, low = np.maximum(values[:k, None], values), np.minimum(values[:k, None], values)
        with np.errstate(all="ignore"):
            both = cut / high / low / (high + low)
            one = (high - cut) / (high - low) / high / (high + low)
        slopes = np.where(low > cut, both, np.where(high > cut, one, 0.0))
        slopes[:, :k] /= 2
        return slopes


def _shares(values: Array, cut: float) -> Array:
    return np.divide(values - cut, values, out=np.zeros_like(values), where=values > cut)
