"""An operator that is one flat matrix, or a ``LinearOperator``."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import EPS, Array, Indices, Shape, norm
from pmc_cvx.linalg.products import Product

Order = Literal["C", "F"]

SINGLE_ERROR = 8 * float(np.finfo(np.float32).eps)
"""The relative error that is allowed for in a product in single precision."""
_DOUBLE_ERROR = 1e-9  # No product in double precision is further off.
_SUM_ERROR = 1e-12  # Relative. No sum of nonnegative terms in double precision is further off.
_SPIKES = 4  # Single entries, whose images show whether a product spreads its rounding.


def fft_noise(points: int, operator_norm: float, unit: float = EPS) -> float:
    """Return ``2 eps log2(points) ||A||_2``, the allowance for the error of a product by FFT.

    References
    ----------
    Higham (2002), Accuracy and Stability of Numerical Algorithms, 2nd edition, section 24.1, for
    the growth with the number of points.
    """
    return float(2 * unit * np.log2(points + 1) * operator_norm)


@dataclass(frozen=True, eq=False)
class MatrixOperator:
    """Recovery: ``A(X) = rows @ X.ravel(order)``.

    ``rows`` is an (m, d1 d2) array, sparse array or ``LinearOperator``.
    """

    rows: Any
    shape: Shape
    order: Order = "C"

    @property
    def matrix_free(self) -> bool:
        """Whether the entries can be reached only through products."""
        return not (isinstance(self.rows, np.ndarray) or sparse.issparse(self.rows))

    @cached_property
    def product_error(self) -> float:
        """The relative error of a product, in norm, beyond that of double precision.

        A ``LinearOperator`` shows that it computes in single precision by not being additive, or
        by a transpose that is slightly off.
        """
        if not self.matrix_free:
            return 0.0
        random = np.random.default_rng(0)
        errors = []
        for product, shape in ((self.apply, self.shape), (self.adjoint, self.rows.shape[:1])):
            x, z = random.random((2, *shape))
            whole = product(x + z)
            errors.append(norm(whole - product(x) - product(z)) / (norm(whole) or 1.0))
        for _ in range(3):
            x = random.standard_normal(self.shape)
            w = random.standard_normal(self.rows.shape[0])
            forward = self.apply(x)
            backward = self.adjoint(w)
            mismatch = abs(w @ forward - np.vdot(backward, x))
            errors.append(float(mismatch) / (norm(forward) + norm(backward) or 1.0))
        if _DOUBLE_ERROR < max(errors) < SINGLE_ERROR:
            return SINGLE_ERROR
        return 0.0

    @cached_property
    def noise(self) -> float:
        """The ``r`` with ``||error|| <= r ||argument||``, if a product spreads its rounding.

        A ``LinearOperator`` shows that it does, as by an FFT, if three times a single entry does
        not give three times every entry of its image.
        """
        if not self.matrix_free:
            return 0.0
        m, n = self.rows.shape
        random = np.random.default_rng(0)
        tolerance = max(_SUM_ERROR, 10 * self.product_error)
        spreads = False
        for product, size in ((self.rows.matvec, n), (self.rows.rmatvec, m)):
            for position in random.integers(size, size=_SPIKES):
                spike = random.uniform(1, 2) * np.eye(1, size, position)[0]
                spreads |= not np.allclose(product(3 * spike), 3 * product(spike), tolerance, 0)
        if not spreads:
            return 0.0
        row_sums = self.apply(np.ones(self.shape))
        column_sums = self.adjoint(np.ones(m))
        if self.product_error:
            unit = float(np.finfo(np.float32).eps)
        else:
            unit = EPS
        return fft_noise(m + n, np.sqrt(row_sums.max() * column_sums.max()), unit)

    @property
    def without_noise(self) -> "MatrixOperator | None":
        """The operator itself, unless it has `noise`."""
        return None if self.noise else self

    @property
    def entries(self) -> int:
        """How many numbers `explicit` has to hold."""
        m, n = self.rows.shape
        return int(self.rows.nnz if sparse.issparse(self.rows) else m * n)

    def apply(self, matrix: Array) -> Array:
        """Map shape (d1, d2) to shape (m,)."""
        flat = matrix.ravel(self.order)
        if sparse.issparse(self.rows):
            return self._products[0](flat)
        return np.asarray(self.rows @ flat.astype(float, copy=False), dtype=float)

    def adjoint(self, values: Array) -> Array:
        """Map shape (m,) to shape (d1, d2)."""
        if sparse.issparse(self.rows):
            return self._products[1](values).reshape(self.shape, order=self.order)
        values = values.astype(float, copy=False)
        if self.matrix_free:
            flat = self.rows.rmatvec(values)
        else:
            flat = values @ self.rows
        return np.asarray(flat, dtype=float).reshape(self.shape, order=self.order)

    @cached_property
    def _products(self) -> tuple[Product, Product]:
        return Product(self.rows, 1), Product(self.rows.T, 1)

    def locate(self, measurements: Indices) -> Indices:
        """Return the flat positions in ``counts`` of some measurements."""
        return measurements

    def stages(self) -> list[Any]:
        """Return the cone form."""
        return [self.explicit()]

    def explicit(self) -> Any:
        """Return the (m, d1 d2) matrix, dense or sparse, that acts on ``X.ravel()``."""
        m, n = self.rows.shape
        if self.matrix_free:
            rows = np.array([self.adjoint(np.eye(1, m, k)[0]).ravel() for k in range(m)])
            if np.count_nonzero(rows) < rows.size / 4:
                return sparse.csr_array(rows)
            return rows
        if self.order == "C":
            return self.rows
        return self.rows[:, np.arange(n).reshape(self.shape, order="F").ravel()]
