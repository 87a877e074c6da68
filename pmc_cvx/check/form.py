"""The terms that the user added, as plain arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pmc_cvx.base.arrays import EPS, LONG_EPS, Array, Indices, Long, Mask, Shape, Sparse
from pmc_cvx.check.cones import COSTS, Block


@dataclass(frozen=True, eq=False)
class Form:
    """The cost ``z'Pz / 2 + c'z + offset``, plus each block's function of its rows of ``b - A z``.

    ``z`` is ``X.ravel()`` followed by the auxiliary variables. ``P`` is positive semidefinite.
    """

    shape: Shape
    P: Sparse
    c: Array
    offset: float
    A: Sparse
    b: Array
    blocks: tuple[Block, ...]

    def __post_init__(self) -> None:
        # SciPy sorts indices in place on first need, which would garble any array that shares them.
        self.A.sum_duplicates()
        self.P.sum_duplicates()

    @property
    def cells(self) -> int:
        """How many entries of ``z`` belong to ``X``."""
        return self.shape[0] * self.shape[1]

    @cached_property
    def spans(self) -> list[slice]:
        """The rows of each block."""
        ends = np.cumsum([block.size for block in self.blocks], dtype=int).tolist()
        return [slice(end - block.size, end) for block, end in zip(self.blocks, ends, strict=True)]

    @cached_property
    def magnitudes(self) -> Sparse:
        """``|A|``, which shares its pattern with ``A``."""
        A = self.A
        return sparse.csr_array((np.abs(A.data), A.indices, A.indptr), A.shape)

    def split(self, vector: NDArray[Any]) -> Iterator[tuple[Any, NDArray[Any]]]:
        """Yield each block with a view of its part of ``vector``, in its shape."""
        for block, span in zip(self.blocks, self.spans, strict=True):
            yield block, vector[span].reshape(block.shape)

    @cached_property
    def cone_rows(self) -> Mask:
        """True at the rows of the cones, and false at those of the costs."""
        cones = np.array([block.kind not in COSTS for block in self.blocks], dtype=bool)
        return cones.repeat([block.size for block in self.blocks])

    def without_costs(self) -> Self:
        """Return the constraints alone."""
        kept = self.cone_rows
        cones = tuple(block for block in self.blocks if block.kind not in COSTS)
        P = sparse.csr_array(self.P.shape)
        return type(self)(self.shape, P, 0 * self.c, 0.0, self.A[kept], self.b[kept], cones)

    @cached_property
    def pairs(self) -> Indices:
        """The first two rows of each second-order cone; shape (2, k)."""
        rows = self.split(np.arange(self.b.size))
        found = [x[:, :2] for block, x in rows if block.kind == "second_order" and block.group > 1]
        return np.vstack([np.empty((0, 2), int), *found]).T

    def rotate(self, vector: Array) -> Array:
        """Replace each of the `pairs` by its sum and its difference."""
        if not self.pairs.size:
            return vector
        first, second = vector[self.pairs]
        rotated = vector.copy()
        rotated[self.pairs] = first + second, first - second
        return rotated

    @cached_property
    def slacks(self) -> "AffineMap":
        """``-z -> rotate(b - A z)``.

        ``||(1 - t, 2 x)|| <= 1 + t`` says ``x^2 <= t``. Unrotated, a large ``t`` would hide that.
        """
        A = self.A
        if self.pairs.size:
            first, second = self.pairs
            identity = sparse.diags_array(
                np.where(np.isin(np.arange(self.b.size), second), -1.0, 1.0)
            )
            swap = sparse.csr_array((np.ones(first.size), (first, second)), identity.shape)
            A = sparse.csr_array((identity + swap + swap.T) @ A)
        return AffineMap(A, self.rotate(self.b))

    @cached_property
    def slopes(self) -> "AffineMap":
        """``(y, z) -> c + A'y + P z``, the gradient of the Lagrangian."""
        A = self.A
        starts = np.append(A.indptr, A.nnz + self.P.indptr[1:])
        both = sparse.vstack([A, self.P], "csr") if self.P.nnz else A
        shape = (self.b.size + self.c.size, self.c.size)
        return AffineMap(sparse.csr_array((both.data, both.indices, starts), shape).T, self.c)

    @cached_property
    def gradient(self) -> "AffineMap":
        """``z -> P z``."""
        return AffineMap(self.P, np.zeros_like(self.c))


@dataclass(frozen=True, eq=False)
class AffineMap:
    """``x -> matrix @ x + constant``, with a bound on its rounding."""

    matrix: Sparse
    constant: Array

    def magnitude(self, x: Array) -> Array:
        """Return ``|matrix| @ |x|``."""
        return self._with(np.abs(self.matrix.data)) @ np.abs(x)

    def __call__(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the value, the most by which each entry is wrong, and the size of its terms."""
        matrix = self.matrix
        value = self._with(matrix.data.astype(Long)) @ x.astype(Long)
        value = np.add(value, self.constant, out=value).astype(float)
        terms = self.magnitude(x) + np.abs(self.constant)
        counts = (
            np.diff(matrix.indptr)
            if matrix.format == "csr"
            else np.bincount(matrix.indices, minlength=value.size)
        )
        return value, (counts + 2) * LONG_EPS * terms + EPS * np.abs(value), terms

    def _with(self, entries: NDArray[Any]) -> Sparse:
        matrix = self.matrix
        return type(matrix)((entries, matrix.indices, matrix.indptr), matrix.shape)
