"""Safeguarded Anderson acceleration of a fixed-point iteration."""

from typing import NamedTuple

import numpy as np

from pmc_cvx.base.arrays import TINY, Array, norm

_REGULARISATION = 1e-10  # Of the trace of the least-squares problem's Gram matrix.
_ALLOWANCE_DECAY = 0.99  # At each rise, so that in the end none is tolerated.
_TOLERATED_RISE = 1.5  # In the residual, before an extrapolated point is rejected.


class _Step(NamedTuple):
    image: Array
    residual: Array
    size: float


class Anderson:
    """Extrapolates from the last few steps, and backs off when that raises the residual.

    The next point is the affine combination of the last images whose residuals combine to the
    least norm (type II).

    References
    ----------
    Fu, Zhang and Boyd (2020), SIAM J. Sci. Comput. 42(6).
    """

    def __init__(self, memory: int) -> None:
        self._gram = np.empty((memory, memory))
        self._overlaps = np.zeros(memory)
        self._allowance = _TOLERATED_RISE
        self.reset()

    def reset(self) -> None:
        """Forget the past, as when the map changes, and free its memory."""
        self._count = 0
        self._last: _Step | None = None
        self._changes: list[Array] | None = None

    def next(self, image: Array, residual: Array) -> Array:
        """Return the next point, given the map's ``image`` of this one and their difference."""
        last = self._last
        memory = len(self._gram)
        size = norm(residual)
        if last is not None and self._count > 0 and not size <= self._allowance * last.size:
            self._count = 0
            self._last = None
            return last.image
        if last is not None and size > last.size:  # Finitely many rises cannot stop convergence.
            self._allowance = max(self._allowance * _ALLOWANCE_DECAY, 1.0)
        self._last = _Step(image, residual, size)
        if last is None:
            return image
        if self._changes is None:
            self._changes = [
                np.empty((memory, each.size), image.dtype) for each in (image, residual)
            ]
        slot = self._count % memory
        used = min(self._count + 1, memory)
        self._count += 1
        images, changes = (each[:used] for each in self._changes)
        np.subtract(image, last.image, out=images[slot])
        np.subtract(residual, last.residual, out=changes[slot])
        overlaps = changes @ residual
        # The newest change is the difference of two residuals, which saves a pass over memory.
        column = overlaps - self._overlaps[:used]
        column[slot] = changes[slot] @ changes[slot]
        self._gram[slot, :used] = self._gram[:used, slot] = column
        self._overlaps[:used] = overlaps
        gram = self._gram[:used, :used].copy()
        ridge = max(_REGULARISATION, 10 * float(np.finfo(image.dtype).eps))
        gram.flat[:: used + 1] += ridge * (gram.trace() + size**2) + TINY
        move = np.linalg.solve(gram, overlaps).astype(image.dtype) @ images
        return np.subtract(image, move, out=move)
