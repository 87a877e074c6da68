"""The operator of completion."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Indices, Mask, Shape


@dataclass(frozen=True, eq=False)
class Sampling:
    """Completion: ``A(X)`` lists, row by row, the entries of ``X`` at which ``mask`` is true."""

    mask: Mask
    product_error = 0.0
    noise = 0.0

    @property
    def without_noise(self) -> "Sampling":
        """The operator itself."""
        return self

    @property
    def shape(self) -> Shape:
        """The shape of ``X``."""
        return self.mask.shape[0], self.mask.shape[1]

    @cached_property
    def entries(self) -> int:
        """How many numbers `stages` hold."""
        return int(np.count_nonzero(self.mask))

    @cached_property
    def positions(self) -> Indices:
        """The flat position of each measurement."""
        return np.flatnonzero(self.mask)

    def apply(self, matrix: Array) -> Array:
        """Map shape (d1, d2) to shape (m,). If all is observed, the result is a view."""
        if self.entries == self.mask.size:
            return matrix.reshape(-1)
        return matrix.take(self.positions)

    def adjoint(self, values: Array) -> Array:
        """Map shape (m,) to shape (d1, d2). If all is observed, the result is a view."""
        if self.entries == self.mask.size:
            return values.reshape(self.shape)
        flat = np.zeros(self.mask.size)
        flat[self.positions] = values
        return flat.reshape(self.shape)

    def locate(self, measurements: Indices) -> Indices:
        """Return the flat positions in ``counts`` of some measurements."""
        return self.positions[measurements]

    def stages(self) -> list[Any]:
        """Return the (m, d1 d2) matrix that acts on ``X.ravel()``."""
        m = self.positions.size
        entries = (np.ones(m), (np.arange(m), self.positions))
        return [sparse.csr_array(entries, shape=(m, self.mask.size))]
