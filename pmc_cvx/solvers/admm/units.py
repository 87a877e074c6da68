"""A recovery in the variable ``V = X / scale``, in which the penalty is ``||V - centre||_*``."""

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.check.witness import Candidate
from pmc_cvx.linalg.thresholding import Thresholder
from pmc_cvx.model.box import Box
from pmc_cvx.model.model import Model


class InUnitsOfScale:
    """The penalty and the box, for flat iterates ``V``. Without a scale, ``V`` is ``X`` itself."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._scale = model.penalty.scale
        self._centre = model.penalty.centre / self._scale
        self.thresholder = Thresholder(model.penalty, model.shape)
        self.bounds = Box(model.box.lower / self._scale, model.box.upper / self._scale)

    def of(self, matrix: Array) -> Array:
        """Return the flat ``V`` of a matrix ``X``."""
        if self._model.penalty.unscaled:
            return matrix.ravel()
        return (matrix / self._scale).ravel()

    def candidate(self, flat: Array) -> Candidate:
        """Undo `of`."""
        return Candidate(self._scale * flat.reshape(self._model.shape).astype(float))

    def centred(self, flat: Array) -> Array:
        """Return ``Z``, as a matrix of the same precision."""
        V = flat.reshape(self._model.shape)
        if self._model.penalty.baseline is None:
            return V
        return np.subtract(V, self._centre, dtype=V.dtype)

    def threshold(self, flat: Array, step: float, out: Array) -> None:
        """Write the penalty's proximal operator to ``out``."""
        matrix = out.reshape(self._model.shape)
        self.thresholder(self.centred(flat), step, matrix)
        if self._model.penalty.baseline is not None:
            matrix += self._centre

    def project(self, flat: Array, weights: Array) -> Array:
        """Project onto the box, with its total, in the norm ``sum(V^2 / weights)``."""
        box = self._model.box
        shape = self._model.shape
        V = flat.reshape(shape)
        weights = weights.reshape(shape)
        if box.total is None:
            return self.bounds.clip(V).ravel()
        return self.of(box.project(self._scale * V, self._scale**2 * weights))
