"""The Poisson fit ``sum_k kl(y_k, mu_k)``, with ``mu = exposure * A(X) + background``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmc_cvx.arrays import Array
from pmc_cvx.model.operators import Selection, Sensing


def kl(counts: Array, means: Array) -> Array:
    """Return ``y log(y / mu) - y + mu`` by entry, and infinity outside its domain.

    Near ``mu = y`` the three terms cancel, which costs nine digits at counts of a billion.
    There it is ``y (r - log1p(r))`` with ``r = (mu - y) / y``.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        excess = (means - counts) / counts
        log_ratio = np.where(np.abs(excess) < 0.5, np.log1p(excess), np.log(means / counts))
        values = np.where(counts > 0, (means - counts) - counts * log_ratio, means)
    return np.where(means < 0, np.inf, np.maximum(values, 0.0))


@dataclass(frozen=True, eq=False)
class PoissonFit:
    """The observations. ``counts``, ``exposure`` and ``background`` have shape (m,)."""

    counts: Array
    operator: Selection | Sensing
    exposure: Array
    background: Array

    @cached_property
    def sensitivity(self) -> Array:
        """The total expected count per unit of each entry, ``A*(exposure)``; shape (d1, d2)."""
        return self.operator.adjoint(self.exposure)

    @cached_property
    def mean_rate(self) -> float:
        """The constant rate that explains the total count. It is always positive."""
        total = float(self.counts.sum())
        signal = max(total - float(self.background.sum()), np.sqrt(total), 0.0) or 1.0
        return float(signal / (self.sensitivity.sum() or 1.0))

    def means(self, matrix: Array) -> Array:
        """Return the expected counts ``mu``; shape (m,)."""
        return self.exposure * self.operator.apply(matrix) + self.background

    def value(self, matrix: Array) -> float:
        """Return ``sum_k kl(y_k, mu_k)``."""
        means = self.means(matrix)
        if matrix.min() >= 0:  # An FFT rounds true zeros to either side.
            means = np.maximum(means, 0.0)
        return float(kl(self.counts, means).sum())

    def slopes(self, means: Array) -> Array:
        """Return ``d kl / d mu = 1 - y / mu``; shape (m,)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.counts > 0, (means - self.counts) / means, 1.0)

    def pull_back(self, slopes: Array) -> Array:
        """Turn slopes in ``mu`` into slopes in ``X``: ``A*(exposure * slopes)``."""
        return self.operator.adjoint(self.exposure * slopes)

    def gradient(self, matrix: Array) -> Array:
        """Return the gradient of the fit; shape (d1, d2)."""
        return self.pull_back(self.slopes(self.means(matrix)))

    def intercepts(self, slopes: Array) -> Array:
        """Return the largest ``c`` with ``kl(y, mu) >= w (mu - background) + c`` for all ``mu``.

        For slopes ``w <= 1`` that is ``y log(1 - w) + w background``; shape (m,).
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.where(self.counts > 0, self.counts * np.log1p(-slopes), 0.0)
        return logs + slopes * self.background

    def tilted_minimiser(self, tilt: Array) -> Array:
        """Minimise ``kl(y, exposure x + background) + tilt x`` over ``x``, by measurement.

        Stationarity gives ``mu = y exposure / (exposure + tilt)``. The result is infinite
        where the function only falls or only rises, ready to be clipped to a box.
        """
        rise = self.exposure + tilt
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            stationary = self.counts / rise - self.background / self.exposure
        falls = (rise < 0) | ((rise == 0) & (self.counts * self.exposure > 0))
        inside = (rise > 0) & (self.exposure > 0)
        return np.where(inside, stationary, np.where(falls, np.inf, -np.inf))

    def entry_limits(self, ceiling: float) -> Array:
        """Bound each entry of any ``X >= 0`` whose fit is at most ``ceiling``.

        ``kl(y, mu) >= mu / 2 - y log 2``, so the total expected count is bounded.
        """
        most = 2 * (ceiling + np.log(2) * self.counts.sum())
        seen = self.sensitivity > 0
        return np.divide(most, self.sensitivity, out=np.full(seen.shape, np.inf), where=seen)
