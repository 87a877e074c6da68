"""Singular value thresholding, for a slowly changing sequence of matrices."""

from functools import partial
from typing import Protocol

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.linalg.linearised import Linearised
from pmc_cvx.linalg.polish import Face
from pmc_cvx.linalg.subspace import Subspace, Threshold, orthonormal, tracked_width

_TRACKED_FROM = 200  # The shorter side.
_TRACKED_FRACTION = 0.4  # Of that side.
_ROOM_TO_GROW = 1.3  # Tracking resumes only if the rank could rise by this factor.
_LINEARISED_FROM = 20  # Below this side, a decomposition costs no more than the products.
_TOLERATED = 0.1  # The linearisation's error, over the last move of the sequence.
_LONGEST_REUSE = 24  # Calls that share one decomposition.
_TINY_IN_SINGLE = 1e-30  # It keeps a quotient finite, and does not vanish in single precision.
_NEAR = 0.97  # A singular value above this fraction of the threshold is part of the face.


class NuclearTerm(Protocol):
    """A nuclear norm or ball."""

    @property
    def absent(self) -> bool:
        """Whether it has no effect."""

    def threshold(self, values: Array, step: float) -> float:
        """Return what its proximal operator subtracts from the decreasing singular values."""


class Thresholder:
    """Tracks a subspace while the rank is low, and otherwise reuses each decomposition.

    References
    ----------
    Cai, Candes and Shen (2010), SIAM J. Optim. 20(4).
    """

    def __init__(self, term: NuclearTerm, shape: tuple[int, int] = (0, 0)) -> None:
        self._term = term
        self._side = min(shape)
        self._subspace: Subspace | None = None
        if self._suits_tracking(0):
            self._subspace = Subspace(np.empty((0, max(shape))))
        self._known: Linearised | None = None
        self._previous: Array | None = None
        self._setting: tuple[float, np.dtype] | None = None
        self._reuse = self._left = 0

    def __call__(self, matrix: Array, step: float, out: Array | None = None) -> Array:
        """Minimise ``step * term(Z) + ||Z - matrix||^2 / 2``."""
        if self._term.absent:
            return np.positive(matrix, out=out)
        if (step, matrix.dtype) != self._setting:
            self._setting = (step, matrix.dtype)
            self._known = None
            self._left = 0
        threshold = partial(self._term.threshold, step=step)
        if matrix.shape[0] <= matrix.shape[1]:
            return np.matmul(*self._factors(matrix, threshold), out=out)
        left, right = self._factors(matrix.T, threshold)
        return np.matmul(right.T, left.T, out=out)

    def face(self, matrix: Array, step: float) -> Face:
        """Return the subgradient's leading singular triplets, given the last call's arguments."""
        wide = matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T
        threshold = partial(self._term.threshold, step=step)
        known: Subspace | Linearised | None = self._subspace
        if known is None or known.values.size == 0:
            known = self._known = Linearised(wide, threshold)
            self._left = self._reuse
        cutoff = threshold(known.values)
        near = known.values > (_NEAR * cutoff or np.inf)
        left = known.left[near]
        U, V = (orthonormal(rows.astype(float)).T for rows in (left, left @ wide))
        levels = np.minimum(known.values[near], cutoff) / step
        if wide is matrix:
            return Face(U, V, levels)
        return Face(V, U, levels)

    def _suits_tracking(self, width: int) -> bool:
        return self._side >= _TRACKED_FROM and width <= _TRACKED_FRACTION * self._side

    def _factors(self, wide: Array, threshold: Threshold) -> tuple[Array, Array]:
        """Return two factors of the result: by tracking, by linearising, or else by decomposing."""
        while self._subspace is not None:
            width = self._subspace.width
            factors = self._subspace.shrink(wide, threshold)
            if not self._suits_tracking(self._subspace.width):
                self._subspace = None
                self._known = None
                self._left = 0
            elif len(factors[1]) < width:
                return factors
        previous = self._previous
        self._previous = wide
        if self._known is not None and self._left > 0:
            self._left -= 1
            if (near := self._known.shrink(wide, threshold)) is not None:
                return near
        old = self._known
        known = Linearised(wide, threshold)
        left, right = known.exact(wide)
        if old is not None and previous is not None and self._side >= _LINEARISED_FROM:
            near = old.shrink(wide, threshold)
            if near is None:
                error = np.inf
            else:
                error = norm(np.matmul(*near) - left @ right)
            self._plan(error, norm(wide - previous))
        self._known = known
        if self._suits_tracking(int(_ROOM_TO_GROW * tracked_width(known.rank))):
            rows = known.left[: tracked_width(known.rank)] @ wide
            self._subspace = Subspace(
                rows / (np.linalg.norm(rows, axis=1)[:, None] + _TINY_IN_SINGLE)
            )
            self._previous = None
        return left, right

    def _plan(self, error: float, move: float) -> None:
        """Reuse the next decomposition for longer if the last one held up, and else for less."""
        if error <= _TOLERATED * move:
            self._reuse = min(2 * self._reuse + 1, _LONGEST_REUSE)
        elif error > 3 * _TOLERATED * move:
            self._reuse //= 2
        self._left = self._reuse
