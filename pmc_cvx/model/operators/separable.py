"""The operator ``X -> A X B'``."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.linalg.products import Product
from pmc_cvx.model.operators.structured import StructuredOperator, nonzeros

_SOME = 16  # Columns to plan for, where their number is not yet known.

Products = tuple[Product | None, Product | None]


@dataclass(frozen=True, eq=False, repr=False)
class Separable(StructuredOperator):
    """``left @ X @ right.T``. A factor is dense, sparse, or None for the identity.

    ``sides`` is the shape of ``X``. Beside an identity it is 0 until the counts have settled it.
    """

    left: Any
    right: Any
    sides: Shape
    labels: tuple[Any, ...] = StructuredOperator.labels

    @property
    def shape(self) -> Shape:
        return self.sides

    @property
    def output_shape(self) -> Shape:
        rows = self.sides[0] if self.left is None else self.left.shape[0]
        return rows, self.sides[1] if self.right is None else self.right.shape[0]

    @property
    def entries(self) -> int:
        if self.left is None:
            of_left = 0
        else:
            of_left = nonzeros(self.left) * self.sides[1]
        if self.right is None:
            of_right = 0
        else:
            of_right = nonzeros(self.right) * self.output_shape[0]
        return of_left + of_right or self.sides[0] * self.sides[1]

    def __call__(self, matrix: Array) -> Array:
        return _both_sides(self._forward, np.asarray(matrix))

    def transpose(self, values: Array) -> Array:
        return _both_sides(self._backward, np.asarray(values))

    def stages(self) -> list[Any]:
        """Apply ``left`` to each column, then ``right`` to each row."""
        stages = []
        identity = sparse.eye_array
        if self.left is not None:
            stages.append(sparse.kron(sparse.csr_array(self.left), identity(self.sides[1]), "csr"))
        if self.right is not None:
            rows = identity(self.output_shape[0])
            stages.append(sparse.kron(rows, sparse.csr_array(self.right), "csr"))
        return stages or [identity(self.sides[0] * self.sides[1], format="csr")]

    @cached_property
    def _forward(self) -> Products:
        return self._products(self.left, self.right)

    @cached_property
    def _backward(self) -> Products:
        return self._products(*(x if x is None else x.T for x in (self.left, self.right)))

    def _products(self, left: Any, right: Any) -> Products:
        return (
            None if left is None else Product(left, self.sides[1] or _SOME),
            None if right is None else Product(right, self.sides[0] or _SOME),
        )


def _both_sides(products: Products, X: Array) -> Array:
    left, right = products
    if right is not None:
        X = right(X.T).T
    if left is not None:
        return left(X)
    return np.array(X, order="C")
