"""Safeguarded Anderson acceleration of a fixed-point iteration."""

import numpy as np

from pmc_cvx.base.arrays import Array, norm

_REGULARISATION = 1e-10


class Anderson:
    """Extrapolates from the last few steps, and backs off when that raises the residual."""

    def __init__(self, size: int, memory: int) -> None:
        self._image_changes = np.empty((memory, size))
        self._residual_changes = np.empty((memory, size))
        self._gram = np.empty((memory, memory))
        self._overlaps = np.zeros(memory)
        self.reset()

    def reset(self) -> None:
        """Forget the past, as when the map changes."""
        self._count = 0
        self._last: tuple[Array, Array, float] | None = None

    def next(self, image: Array, residual: Array) -> Array:
        """Return the next point, given the map's ``image`` of this one and their difference."""
        last, size = self._last, norm(residual)
        if last is not None and self._count > 0 and not size <= last[2]:
            self.reset()
            return last[0]
        self._last = (image, residual, size)
        if last is None:
            return image

        memory = len(self._gram)
        slot, used = self._count % memory, min(self._count + 1, memory)
        self._count += 1
        np.subtract(image, last[0], out=self._image_changes[slot])
        np.subtract(residual, last[1], out=self._residual_changes[slot])
        changes = self._residual_changes[:used]
        overlaps = changes @ residual
        # The newest change is the difference of two residuals, which saves a pass over memory.
        column = overlaps - self._overlaps[:used]
        column[slot] = changes[slot] @ changes[slot]
        self._gram[slot, :used] = self._gram[:used, slot] = column
        self._overlaps[:used] = overlaps
        gram = self._gram[:used, :used]
        ridge = _REGULARISATION * (gram.trace() + size**2) + 1e-300
        weights = np.linalg.solve(gram + ridge * np.eye(used), overlaps)
        extrapolated: Array = image - weights @ self._image_changes[:used]
        return extrapolated
