"""An operator with a matrix of its own for each column."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Shape, Sparse
from pmc_cvx.base.threads import in_threads
from pmc_cvx.linalg.products import in_precision, threads_worth
from pmc_cvx.model.operators.structured import StructuredOperator, nonzeros


@dataclass(frozen=True, eq=False, repr=False)
class ByColumn(StructuredOperator):
    """Column ``t`` of the output is ``frames[t] @ X[:, t]``.

    ``frames`` is a tuple of sparse matrices of one shape (m, d1), or an array of shape (d2, m, d1).
    The first of the ``labels`` has an index for each frame.
    """

    frames: Any
    labels: tuple[Any, ...] = StructuredOperator.labels

    @property
    def shape(self) -> Shape:
        return self.frames[0].shape[1], len(self.frames)

    @property
    def output_shape(self) -> Shape:
        return self.frames[0].shape[0], len(self.frames)

    @property
    def entries(self) -> int:
        return sum(map(nonzeros, self.frames))

    def __call__(self, matrix: Array) -> Array:
        return self._by_frame(np.asarray(matrix), transposed=False)

    def transpose(self, values: Array) -> Array:
        return self._by_frame(np.asarray(values), transposed=True)

    def stages(self) -> list[Any]:
        """Return the block-diagonal matrix, with rows and columns in the order of ``ravel()``."""
        whole = _block_diagonal([sparse.csr_array(each) for each in self.frames])
        rows, columns = (
            np.arange(a * b).reshape(b, a).T.ravel() for a, b in (self.output_shape, self.shape)
        )
        return [whole[rows][:, columns]]

    def _by_frame(self, X: Array, transposed: bool) -> Array:
        dtype = np.dtype(np.float32 if X.dtype == np.float32 else float)
        if dtype not in self._groups:
            self._groups[dtype] = [
                (k, in_precision(A, dtype)) for k, A in self._groups[np.dtype(float)]
            ]
        columns = np.ascontiguousarray(X.T)

        def product(group: tuple[slice, Any]) -> Array:
            own = columns[group[0]]
            A = group[1]
            if isinstance(A, np.ndarray):
                if transposed:
                    return (own[:, None] @ A)[:, 0]
                return (A @ own[:, :, None])[:, :, 0]
            return ((A.T if transposed else A) @ own.ravel()).reshape(len(own), -1)

        return np.ascontiguousarray(np.concatenate(in_threads(product, self._groups[dtype])).T)

    @cached_property
    def _groups(self) -> dict[Any, list[tuple[slice, Any]]]:
        """For each precision, the consecutive frames that each thread takes, as one matrix."""
        if isinstance(self.frames, np.ndarray):
            return {np.dtype(float): [(slice(None), self.frames)]}
        count = len(self.frames)
        length = -(-count // threads_worth(self.entries))
        parts = [slice(start, start + length) for start in range(0, count, length)]
        return {np.dtype(float): [(part, _block_diagonal(self.frames[part])) for part in parts]}


def _block_diagonal(blocks: Any) -> Sparse:
    """Join CSR matrices of one shape, ten times faster than `scipy.sparse.block_diag` does."""
    m, n = blocks[0].shape
    count = len(blocks)
    lengths = np.concatenate([[0], *(np.diff(each.indptr) for each in blocks)])
    largest_index = max(lengths.sum(), n * count)
    index = np.int32 if largest_index < 2**31 else np.int64
    indices = np.concatenate([each.indices.astype(index) + k * n for k, each in enumerate(blocks)])
    data = np.concatenate([each.data for each in blocks])
    return sparse.csr_array((data, indices, lengths.cumsum(dtype=index)), (m * count, n * count))
