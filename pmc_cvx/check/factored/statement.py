"""The problem, and a point of it, on factors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Indices, Mask, Shape
from pmc_cvx.base.counts import StoredCounts

_NO_EXPOSURE = -1500.0  # It stands for the logarithm of zero: its exponential vanishes.


@dataclass(frozen=True, eq=False)
class Factors:
    """The log-rates ``intercept + rows[i] + columns[j] + (U @ V.T)[i, j]``.

    ``U`` has shape (d1, r), and ``V`` has shape (d2, r).
    """

    intercept: float
    rows: Array
    columns: Array
    U: Array
    V: Array

    @property
    def rank(self) -> int:
        """The number of columns of each factor."""
        return int(self.U.shape[1])

    @property
    def values(self) -> Array:
        """The singular values of ``U @ V.T``, if the factors are `balanced`."""
        return np.einsum("ij,ij->j", self.U, self.U)

    def transposed(self) -> "Factors":
        """Return the factors of the transposed matrix."""
        return Factors(self.intercept, self.columns, self.rows, self.V, self.U)

    def as_product(self) -> tuple[Array, Array]:
        """Return ``L`` and ``R``, of ``r + 2`` columns, such that the log-rates are ``L @ R.T``."""
        left = np.column_stack([self.U, self.rows + self.intercept, np.ones(len(self.U))])
        return left, np.column_stack([self.V, np.ones(len(self.V)), self.columns])

    def rates(self, rows: Indices, columns: Indices) -> Array:
        """Return the rates at the entries that two arrays of positions broadcast to."""
        left, right = self.as_product()
        return np.exp(np.einsum("...k,...k->...", left[rows], right[columns]))

    def balanced(self, axes: tuple[int, ...]) -> "Factors":
        """Return the unique split, in which ``U'U = V'V`` is the diagonal of singular values.

        The effects along ``axes`` take the means of the interaction, and then sum to zero. Any
        other effect is dropped, as the model does not have it.
        """
        U = self.U
        V = self.V
        rows = self.rows if 0 in axes else np.zeros_like(self.rows)
        columns = self.columns if 1 in axes else np.zeros_like(self.columns)
        if 0 in axes:
            rows = rows + U @ V.mean(axis=0)
            V = V - V.mean(axis=0)
        if 1 in axes:
            columns = columns + V @ U.mean(axis=0)
            U = U - U.mean(axis=0)
        Qu, Ru = np.linalg.qr(U)
        Qv, Rv = np.linalg.qr(V)
        left, values, right = np.linalg.svd(Ru @ Rv.T, full_matrices=False)
        U = Qu @ (left * np.sqrt(values))
        V = Qv @ (right.T * np.sqrt(values))
        if axes:
            intercept = float(self.intercept + rows.mean() + columns.mean())
        else:
            intercept = 0.0
        return Factors(intercept, rows - rows.mean(), columns - columns.mean(), U, V)

    def keeping(self, kept: Mask) -> "Factors":
        """Return the factors with only some of their columns."""
        return replace(self, U=self.U[:, kept], V=self.V[:, kept])


@dataclass(frozen=True, eq=False)
class FactoredModel:
    """Minimise ``sum kl(y, e exp(eta)) + lam ||Z||_* + ridge (||a||^2 + ||b||^2) / 2``.

    The exposure ``e`` is the outer product of ``exposures``, of shapes (d1,) and (d2,). ``axes``
    says which effects there are, as in `Design`.
    """

    counts: StoredCounts
    exposures: tuple[Array, Array]
    lam: float
    axes: tuple[int, ...]
    ridge: float

    @property
    def shape(self) -> Shape:
        """The shape (d1, d2) of the counts."""
        return self.counts.shape

    @property
    def total(self) -> float:
        """The sum of the counts, in which a zero counts as one: the scale of their rounding."""
        data = self.counts.stored.data
        return float(data.sum()) + self.counts.observed - np.count_nonzero(data)

    def measured_lines(self) -> tuple[Mask, Mask]:
        """Return which rows, and which columns, have an observed entry with some exposure."""
        rows, columns = (each > 0 for each in self.exposures)
        if self.counts.complete:
            return rows, columns
        pattern = self.counts.pattern()
        return rows & (pattern @ columns > 0), columns & (rows @ pattern > 0)

    def transposed(self) -> "FactoredModel":
        """Return the same problem for the transposed matrix."""
        counts = StoredCounts(sparse.csr_array(self.counts.stored.T), self.counts.complete)
        axes = tuple(sorted(1 - axis for axis in self.axes))
        return replace(self, counts=counts, exposures=self.exposures[::-1], axes=axes)

    def log_means(self, point: Factors) -> tuple[Array, Array]:
        """Return ``L`` and ``R`` for which the expected counts are ``exp(L @ R.T)``."""
        with np.errstate(divide="ignore"):
            by_row, by_column = (np.maximum(np.log(each), _NO_EXPOSURE) for each in self.exposures)
        return replace(
            point, rows=point.rows + by_row, columns=point.columns + by_column
        ).as_product()

    def penalty(self, point: Factors) -> float:
        """Return ``lam (||U||^2 + ||V||^2) / 2`` plus the ridge's cost.

        The first term is at least ``lam ||U V'||_*``, with equality for balanced factors.
        """
        squares = [float(np.vdot(x, x)) for x in (point.U, point.V, point.rows, point.columns)]
        return (self.lam * sum(squares[:2]) + self.ridge * sum(squares[2:])) / 2
