"""An operator whose columns are images, each with a structured operator of its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Shape, composed
from pmc_cvx.model.operators.by_column import ByColumn
from pmc_cvx.model.operators.structured import StructuredOperator


@dataclass(frozen=True, eq=False, repr=False)
class Stack(StructuredOperator):
    """Column ``t`` of the output is ``frames[t](image).ravel()``.

    The image is ``X[:, t]``, filled row by row into the shape that ``frames[t]`` takes.
    """

    frames: tuple[StructuredOperator, ...]

    @property
    def shape(self) -> Shape:
        return int(np.prod(self.frames[0].shape)), len(self.frames)

    @property
    def output_shape(self) -> Shape:
        return int(np.prod(self.frames[0].output_shape)), len(self.frames)

    @property
    def entries(self) -> int:
        return sum(frame.entries for frame in self.frames)

    @property
    def noise(self) -> float:
        return max(frame.noise for frame in self.frames)

    @property
    def without_noise(self) -> StructuredOperator:
        return Stack(tuple(frame.without_noise for frame in self.frames))

    def __call__(self, matrix: Array) -> Array:
        pairs = zip(self.frames, np.asarray(matrix).T, strict=True)
        return np.column_stack([frame.apply(x.reshape(frame.shape)) for frame, x in pairs])

    def transpose(self, values: Array) -> Array:
        pairs = zip(self.frames, np.asarray(values).T, strict=True)
        return np.column_stack([frame.adjoint(w).ravel() for frame, w in pairs])

    def stages(self) -> list[Any]:
        """Return one block-diagonal matrix, whose blocks are the products of the frames' stages."""
        blocks = (composed(frame.stages()) for frame in self.frames)
        return ByColumn(tuple(map(sparse.csr_array, blocks))).stages()
