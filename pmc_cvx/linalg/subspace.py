"""Singular value thresholding of a large matrix of low rank, by tracking its leading subspace."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pmc_cvx.base.arrays import Array

Threshold = Callable[[Array], float]
"""Gives what to subtract from some decreasing singular values."""

_LEAST_SINE = 0.03  # Between a column and those before it.
_SPARE = 12  # Directions tracked below the threshold, so that a rise in rank is seen.
_NULL = 1e-14  # A singular value, over the largest, whose vector is noise.


def tracked_width(rank: int) -> int:
    """Return how many directions to carry for an answer of this rank."""
    return rank + rank // 4 + _SPARE


class Subspace:
    """Refines the right singular vectors by one power step a call.

    That is inexact at first, and exact at a fixed point. It starts from the rows of ``right``,
    shape (k, d2), or from a random sketch.

    Attributes
    ----------
    width : int
        How many directions the next call will follow.
    left, values : ndarray, shapes (k, d1) and (k,)
        The leading left singular vectors and values of the last matrix.
    """

    def __init__(self, right: Array) -> None:
        self._right = right
        self._random = np.random.default_rng(0)
        self.width = max(len(right), 2 * _SPARE)
        self.left = np.empty((0, 0))
        self.values = np.empty(0)

    def shrink(self, wide: Array, threshold: Threshold) -> tuple[Array, Array]:
        """Return two factors of the thresholded matrix, and choose the next call's width."""
        fresh = self._random.standard_normal((self.width - len(self._right), wide.shape[1]))
        sketch = np.vstack([self._right, fresh], dtype=wide.dtype, casting="same_kind")
        span = orthonormal(sketch @ wide.T)
        if fresh.size:  # Random rows are all turned towards the first direction, so go round again.
            span = orthonormal(orthonormal(span @ wide) @ wide.T)
        core = span @ wide
        # The rows of the core are nearly orthogonal, so their Gram matrix keeps the small values.
        squares, turn = np.linalg.eigh((core @ core.T).astype(float))
        values = np.sqrt(squares[::-1].clip(0.0))
        turn = turn.T[::-1]
        level = threshold(values)
        rank = int(np.count_nonzero(values > level))
        if rank == self.width:
            self.width = 2 * rank
        else:
            self.width = _steadied(self.width, tracked_width(rank))
        known = min(self.width, np.count_nonzero(values > _NULL * values[0]))
        known = max(known, rank)
        self._right = (turn[:known] / values[:known, None]).astype(wide.dtype) @ core
        self.left = turn[:known].astype(wide.dtype) @ span
        self.values = values[:known]
        return self.left[:rank].T * (values[:rank] - level).astype(wide.dtype), self._right[:rank]


def _steadied(width: int, wanted: int) -> int:
    """Change the width only when it is well off, as each change disturbs the iteration."""
    if 0.9 * wanted <= width <= 1.2 * wanted + _SPARE:
        return width
    return wanted


def orthonormal(rows: Array) -> Array:
    """Return a basis of ``rows``: by Cholesky, ten times faster, if they are far apart."""
    gram = (rows @ rows.T).astype(float)
    with suppress(np.linalg.LinAlgError):
        factor = np.linalg.cholesky(gram)
        if (factor.diagonal() ** 2 > _LEAST_SINE**2 * gram.diagonal()).all():
            return np.linalg.inv(factor).astype(rows.dtype) @ rows
    basis, triangle = np.linalg.qr(rows.T)
    return (basis * np.copysign(1, triangle.diagonal())).T
