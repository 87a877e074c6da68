"""A preconditioner for an operator that is nearly a convolution, as a blur is."""

from dataclasses import dataclass

import numpy as np
import scipy  # It loads `scipy.fft` on first use.

from pmc_cvx.base.arrays import Array, Indices, norm
from pmc_cvx.model.protocols import Operator

_MISMATCH = 0.5  # Edges may be treated in any way.


@dataclass(frozen=True, eq=False)
class Circulant:
    """Approximates the inverse of ``I + ratio W A A' W``, where ``W`` holds the rows' weights.

    With one typical weight ``w`` an FFT inverts it. The true weights matter in full at the low
    frequencies and not at all at the high ones, so the root of ``W / w`` is divided out.
    """

    shape: tuple[int, int]
    rows: Indices
    power: Array
    scales: Array

    @classmethod
    def like(cls, operator: Operator, rows: Indices, weights: Array) -> "Circulant | None":
        """Take the response to one point as the kernel, if that predicts the response to noise."""
        by_rows = getattr(operator, "order", "C") == "C"
        d1, d2 = shape = operator.shape if by_rows else operator.shape[::-1]
        if (
            operator.apply(np.zeros(operator.shape)).size != d1 * d2
            or rows.size < 0.9 * d1 * d2
            or not weights.all()
        ):
            return None

        def apply(image: Array) -> Array:
            return operator.apply(image if by_rows else image.T).reshape(shape)

        point, noise = np.zeros(shape), np.random.default_rng(0).standard_normal(shape)
        point[d1 // 2, d2 // 2] = 1.0
        response = scipy.fft.rfft2(apply(point)) / scipy.fft.rfft2(point)
        actual = apply(noise)
        if not norm(
            scipy.fft.irfft2(response * scipy.fft.rfft2(noise), shape) - actual
        ) < _MISMATCH * norm(actual):
            return None
        typical = float(np.exp(np.log(weights).mean()))
        return cls((d1, d2), rows, np.abs(typical * response) ** 2, np.sqrt(typical / weights))

    def solve(self, ratio: float, target: Array) -> Array:
        """Apply the approximate inverse."""
        image = np.zeros(self.shape, np.float32)
        image.reshape(-1)[self.rows] = self.scales * target / (size := norm(target) or 1.0)
        spectrum = scipy.fft.rfft2(image)
        spectrum *= (1 / (1 + ratio * self.power)).astype(np.float32)
        return size * self.scales * scipy.fft.irfft2(spectrum, self.shape).reshape(-1)[self.rows]
