"""Singular value thresholding, for a slowly changing sequence of matrices."""

from contextlib import suppress

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.model.nuclear import NuclearTerm
from pmc_cvx.model.spectral import left_singular

_PARTIAL_FROM = 200  # Below this side, all the eigenvectors cost less than tracking a few.
_LEAST_SINE = 0.03  # Between a column and those before it.
_SPARE = 20  # Directions tracked below the threshold, so that a rise in rank is seen.


def _orthonormal(columns: Array) -> Array:
    """Return a basis of ``columns``: by Cholesky, ten times faster, if they are far apart."""
    gram = columns.T @ columns
    with suppress(np.linalg.LinAlgError):
        factor = np.linalg.cholesky(gram)
        if (factor.diagonal() ** 2 > _LEAST_SINE**2 * gram.diagonal()).all():
            return columns @ np.linalg.inv(factor).T
    return np.linalg.qr(columns)[0]


class Thresholder:
    """Singular value thresholding for a slowly changing sequence of matrices.

    On a large matrix it carries the leading singular subspace from call to call and refines it
    by one power step. That is inexact at first, and exact at a fixed point.
    """

    def __init__(self, term: NuclearTerm) -> None:
        self._term = term
        self._basis: Array | None = None
        self._random = np.random.default_rng(0)

    def __call__(self, matrix: Array, step: float) -> Array:
        """Minimise ``step * term(Z) + ||Z - matrix||^2 / 2``."""
        if self._term.absent:
            return matrix.copy()
        if matrix.shape[0] <= matrix.shape[1]:
            return self._shrink_wide(matrix, step)
        return np.ascontiguousarray(self._shrink_wide(matrix.T, step).T)

    def _shrink_wide(self, wide: Array, step: float) -> Array:
        if self._basis is None:
            left, values, threshold = self._decompose(wide, step)
        else:
            span = _orthonormal(wide @ _orthonormal((self._basis.T @ wide).T))
            inner, values, threshold = self._decompose(span.T @ wide, step)
            left = span @ inner
        rank = int((values > threshold).sum())
        self._track(left, rank)
        kept = left[:, :rank]
        shrunk: Array = (kept * (1 - threshold / values[:rank])) @ (kept.T @ wide)
        return shrunk

    def _decompose(self, wide: Array, step: float) -> tuple[Array, Array, float]:
        """Return the left singular vectors, the values in decreasing order, and the threshold."""
        left, values = left_singular(wide, lambda values: self._term.threshold(values, step))
        return left, values, self._term.threshold(values, step)

    def _track(self, left: Array, rank: int) -> None:
        """Choose the subspace for the next call: the kept directions and some to spare."""
        side, known = left.shape
        width = 2 * rank + _SPARE if rank == known else rank + rank // 2 + _SPARE
        if side < _PARTIAL_FROM or width > side // 3:
            self._basis = None
        else:
            fresh = self._random.standard_normal((side, max(width - known, 0)))
            self._basis = np.hstack([left[:, :width], fresh / np.sqrt(side)])
