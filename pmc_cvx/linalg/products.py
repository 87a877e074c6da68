"""Fast products with a fixed matrix: in the precision of the argument, and on several cores."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array
from pmc_cvx.base.threads import in_threads, threads_for_shares

_DENSE_FROM = 0.12  # The density from which BLAS beats a sparse product with many columns.
_WORK_PER_THREAD = 500_000  # Multiplications. With fewer, waking a thread costs more than it saves.


def threads_worth(work: float) -> int:
    """Return how many threads suit a sparse product of ``work`` multiplications."""
    return threads_for_shares(work / _WORK_PER_THREAD)


def in_precision(matrix: Any, dtype: Any) -> Any:
    """Return a dense or a CSR matrix in ``dtype``. A sparse one shares its indices."""
    if not sparse.issparse(matrix) or matrix.dtype == dtype:
        return matrix.astype(dtype, copy=False)
    return sparse.csr_array(
        (matrix.data.astype(dtype), matrix.indices, matrix.indptr), matrix.shape
    )


class Product:
    """``X -> matrix @ X``, for an ``X`` with ``columns`` columns."""

    def __init__(self, matrix: Any, columns: int) -> None:
        if (
            sparse.issparse(matrix)
            and columns > 1
            and matrix.nnz > _DENSE_FROM * np.prod(matrix.shape)
        ):
            matrix = matrix.toarray()
        self._parts: dict[Any, list[Any]] = {np.dtype(float): _by_rows(matrix, columns)}

    def __call__(self, X: Array) -> Array:
        """Return the product, in single precision if ``X`` is."""
        dtype = np.dtype(np.float32 if X.dtype == np.float32 else float)
        if dtype not in self._parts:
            self._parts[dtype] = [
                in_precision(each, dtype) for each in self._parts[np.dtype(float)]
            ]
        parts = self._parts[dtype]
        if len(parts) == 1:
            return parts[0] @ X
        X = np.ascontiguousarray(X)
        return np.concatenate(in_threads(lambda part: part @ X, parts))


def _by_rows(matrix: Any, columns: int) -> list[Any]:
    """Cut a sparse matrix into one band of rows for each thread, with equal numbers of entries."""
    if not sparse.issparse(matrix):
        return [matrix]
    rows = sparse.csr_array(matrix)
    count = threads_worth(matrix.nnz * columns)
    if count == 1:
        return [rows]
    inner = np.searchsorted(rows.indptr, rows.nnz * np.arange(1, count) // count)
    return [rows[start:end] for start, end in pairwise([0, *inner, rows.shape[0]])]
