"""Convolution of an image with a kernel."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy  # It loads `scipy.fft` on first use.
from scipy import linalg, sparse

from pmc_cvx.base.arrays import EPS, Array, Mask, Shape, Sparse
from pmc_cvx.model.operators.matrix import fft_noise
from pmc_cvx.model.operators.separable import Separable
from pmc_cvx.model.operators.structured import StructuredOperator

Boundary = Literal["zero", "wrap", "reflect"]

_RANK_ONE = 64 * EPS  # The relative error in each entry with which a kernel is an outer product.


@dataclass(frozen=True, eq=False, repr=False)
class Convolution(StructuredOperator):
    """``out[i, j] = sum_ab kernel[a, b] X[i + k1 // 2 - a, j + k2 // 2 - b]``.

    The kernel has shape (k1, k2). ``boundary`` says how ``X`` is continued beyond its edges.
    """

    kernel: Array
    sides: Shape
    boundary: Boundary

    @property
    def shape(self) -> Shape:
        return self.sides

    @property
    def output_shape(self) -> Shape:
        return self.sides

    @property
    def entries(self) -> int:
        if self._separable is not None:
            return self._separable.entries
        return int(np.count_nonzero(self.kernel)) * self.sides[0] * self.sides[1]

    @property
    def noise(self) -> float:
        return self._noise

    @property
    def without_noise(self) -> StructuredOperator:
        return self._separable or DirectConvolution(self.kernel, self.sides, self.boundary)

    def __call__(self, matrix: Array) -> Array:
        if self._separable is not None:
            return self._separable(matrix)
        return np.where(self._reached[0], self._by_fft(np.asarray(matrix), self._spectrum), 0)

    def transpose(self, values: Array) -> Array:
        if self._separable is not None:
            return self._separable.transpose(values)
        return np.where(self._reached[1], self._back_by_fft(np.asarray(values), self._spectrum), 0)

    def stages(self) -> list[Any]:
        if self._separable is not None:
            return self._separable.stages()
        taps = np.eye(len(self.kernel))
        rows = zip(taps, self.kernel, strict=True)
        return [
            sum(sparse.kron(self._along(0, tap), self._along(1, row), "csr") for tap, row in rows)
        ]

    @cached_property
    def _separable(self) -> Separable | None:
        """The same operator as two banded factors, if the kernel is an outer product."""
        i, j = np.unravel_index(self.kernel.argmax(), self.kernel.shape)
        column = self.kernel[:, j]
        row = self.kernel[i] / self.kernel[i, j]
        if np.any(np.abs(np.outer(column, row) - self.kernel) > _RANK_ONE * self.kernel):
            return None
        return Separable(self._along(0, column), self._along(1, row), self.sides)

    @cached_property
    def _noise(self) -> float:
        if self._separable is not None:
            return 0.0
        copies = np.prod([self._continuation(axis).sum(axis=0).max() for axis in (0, 1)])
        return fft_noise(self._lengths[0] * self._lengths[1], self.kernel.sum() * np.sqrt(copies))

    def _along(self, axis: int, taps: Array) -> Sparse:
        """Return the matrix of the convolution with ``taps`` along one axis."""
        n = self.sides[axis]
        k = taps.size
        band = sparse.diags_array(list(taps[::-1]), offsets=range(k), shape=(n, n + k - 1))
        return sparse.csr_array(band @ self._continuation(axis))

    def _continuation(self, axis: int) -> Sparse:
        """Return the matrix that continues ``n`` entries to the ``n + k - 1`` that are needed."""
        n = self.sides[axis]
        k = self.kernel.shape[axis]
        source = np.arange(n + k - 1) - (k - 1) // 2
        if self.boundary == "wrap":
            source %= n
        elif self.boundary == "reflect":
            source = np.minimum(source % (2 * n), 2 * n - 1 - source % (2 * n))
        inside = np.flatnonzero((source >= 0) & (source < n))
        return sparse.csr_array((np.ones(inside.size), (inside, source[inside])), (n + k - 1, n))

    @cached_property
    def _continued(self) -> Separable:
        return Separable(self._continuation(0), self._continuation(1), self.sides)

    @cached_property
    def _lengths(self) -> list[int]:
        return [scipy.fft.next_fast_len(each, real=True) for each in self._continued.output_shape]

    @cached_property
    def _spectrum(self) -> Any:
        return scipy.fft.rfft2(self.kernel[::-1, ::-1], self._lengths)

    @cached_property
    def _reached(self) -> tuple[Mask, Mask]:
        """Which rows, and which columns, have an entry. An FFT leaves noise in the others."""
        pattern = scipy.fft.rfft2(self.kernel[::-1, ::-1] > 0, self._lengths)
        ones = np.ones(self.sides)
        return self._by_fft(ones, pattern) > 0.5, self._back_by_fft(ones, pattern) > 0.5

    def _by_fft(self, X: Array, spectrum: Any) -> Array:
        transform = scipy.fft.rfft2(self._continued(X), self._lengths)
        transform *= spectrum.conj()
        return scipy.fft.irfft2(transform, self._lengths)[: self.sides[0], : self.sides[1]]

    def _back_by_fft(self, W: Array, spectrum: Any) -> Array:
        transform = scipy.fft.rfft2(W, self._lengths)
        rows, columns = self._continued.output_shape
        transform *= spectrum
        return self._continued.transpose(
            scipy.fft.irfft2(transform, self._lengths)[:rows, :columns]
        )


class DirectConvolution(Convolution):
    """The same map with no FFT: each row of the kernel is a banded matrix, and their images add up.

    An entry is then right to its own rounding, and is zero if no tap reaches it.
    """

    @property
    def noise(self) -> float:
        return 0.0

    def __call__(self, matrix: Array) -> Array:
        continued = self._continued(np.asarray(matrix))
        image = np.zeros(self.sides)
        for rows, band in self._bands():
            image += continued[rows] @ band.T
        return image

    def transpose(self, values: Array) -> Array:
        continued = np.zeros(self._continued.output_shape)
        for rows, band in self._bands():
            continued[rows] += values @ band
        return self._continued.transpose(continued)

    def _bands(self) -> Iterator[tuple[slice, Array]]:
        """Yield the rows of the continued image that each row of the kernel meets, and its band."""
        for first, taps in enumerate(self.kernel[::-1]):
            if taps.any():
                band = linalg.convolution_matrix(taps, self.sides[1] + taps.size - 1, "valid")
                yield slice(first, first + self.sides[0]), band
