"""Counts and exposures that are not held as dense matrices."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Shape, Sparse
from pmc_cvx.base.deferred import Deferred


@dataclass(frozen=True, eq=False)
class StoredCounts(Deferred):
    """The ``stored`` entries, in CSR form. The others are zero if ``complete``, or else missing."""

    stored: Sparse
    complete: bool

    @property
    def shape(self) -> Shape:
        return self.stored.shape

    @property
    def observed(self) -> int:
        """How many entries are observed."""
        if self.complete:
            return self.shape[0] * self.shape[1]
        return int(self.stored.nnz)

    def pattern(self) -> Sparse:
        """Return a matrix with a one at each stored entry."""
        stored = self.stored
        return sparse.csr_array((np.ones(stored.nnz), stored.indices, stored.indptr), self.shape)

    def build(self) -> Array:
        counts = np.full(self.shape, 0.0 if self.complete else np.nan)
        entries = self.stored.tocoo()
        counts[entries.coords] = entries.data
        return counts


@dataclass(frozen=True, eq=False)
class Repeated(Deferred):
    """A column of shape (d1, 1), or a row of shape (1, d2), repeated to ``sides``."""

    line: Array
    sides: Shape

    @property
    def shape(self) -> Shape:
        return self.sides

    def build(self) -> Array:
        return np.broadcast_to(self.line, self.sides).copy()
