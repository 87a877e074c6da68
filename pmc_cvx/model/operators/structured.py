"""What the structured operators share: their measurements form a matrix, read row by row."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array, Indices, Shape


class StructuredOperator(ABC):
    """A linear map from matrices of shape ``shape`` to matrices of shape ``output_shape``.

    Call it on a matrix to apply it, and use `transpose` for its adjoint.
    """

    product_error = 0.0
    labels: tuple[Any, ...] = (None, None, None, None)
    """Those of the output's rows and columns, then of the unknown's. It is not public."""

    @property
    def noise(self) -> float:
        return 0.0

    @property
    def without_noise(self) -> "StructuredOperator":
        return self

    @property
    @abstractmethod
    def shape(self) -> Shape:
        """The shape of the unknown matrix."""

    @property
    @abstractmethod
    def output_shape(self) -> Shape:
        """The shape of the counts."""

    @property
    @abstractmethod
    def entries(self) -> int:
        """How many numbers `stages` hold."""

    @abstractmethod
    def __call__(self, matrix: Array) -> Array:
        """Return ``A(X)``, of shape ``output_shape``."""

    @abstractmethod
    def transpose(self, values: Array) -> Array:
        """Return ``A'(W)``, of shape ``shape``."""

    @abstractmethod
    def stages(self) -> list[Any]:
        """Return the cone form: sparse matrices to apply in turn to ``X.ravel()``."""

    def apply(self, matrix: Array) -> Array:
        return self(matrix).ravel()

    def adjoint(self, values: Array) -> Array:
        return self.transpose(values.reshape(self.output_shape))

    def locate(self, measurements: Indices) -> Indices:
        return measurements

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.shape} -> {self.output_shape}>"

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is cached."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}


def nonzeros(matrix: Any) -> int:
    """Return how many entries a dense or a sparse matrix has in a cone form."""
    return int(np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz)
