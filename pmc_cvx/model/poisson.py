"""The Poisson fit ``sum_k kl(y_k, mu_k)``, with ``mu = exposure * A(X) + background``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmc_cvx.base.arrays import Array, Indices, Mask, sum_down
from pmc_cvx.model.box import downhill
from pmc_cvx.model.operators import Selection, Sensing
from pmc_cvx.model.parts import FeasibleSet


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


def poisson_prox(point: Array, counts: Array, step: Array | float) -> Array:
    """Minimise ``step * (u - y log u) + (u - point)^2 / 2`` over ``u >= 0``, by entry.

    The answer is the positive root of ``u^2 - a u - step y``, with ``a = point - step``.
    The usual formula cancels for ``a < 0``; there it is the product of the roots over the other.
    """
    a, product = point - step, step * counts
    larger = (np.abs(a) + np.sqrt(a * a + 4 * product)) / 2
    return np.where(a >= 0, larger, product / (larger + 1e-300))


@dataclass(frozen=True, eq=False)
class PoissonFit:
    """The observations. ``counts``, ``exposure`` and ``background`` have shape (m,)."""

    counts: Array
    operator: Selection | Sensing
    exposure: Array
    background: Array

    @property
    def entrywise(self) -> bool:
        """Whether each count measures one entry, as in completion."""
        return isinstance(self.operator, Selection)

    @cached_property
    def sensitivity(self) -> Array:
        """The total expected count per unit of each entry, ``A*(exposure)``; shape (d1, d2)."""
        return self.operator.adjoint(self.exposure)

    @cached_property
    def total(self) -> float:
        """The sum of the counts, in which a zero counts as one: the scale of their rounding."""
        return float(np.maximum(self.counts, self.counts == 0).sum())

    @cached_property
    def mean_rate(self) -> float:
        """The constant rate that explains the total count. It is always positive."""
        total = float(self.counts.sum())
        signal = max(total - float(self.background.sum()), np.sqrt(total), 0.0) or 1.0
        return float(signal / (self.sensitivity.sum() or 1.0))

    @cached_property
    def linear(self) -> Mask:
        """True at the entries that no positive count sees. There the slope is `sensitivity`."""
        return self.operator.adjoint(self.exposure * self.counts) <= 0

    def rates(self, matrix: Array) -> Array:
        """Return the rates, which under this link are the unknown itself."""
        return matrix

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

    def prox(self, point: Array, step: Array | float) -> Array:
        """Minimise ``fit(X) + sum((X - point)^2 / step) / 2`` with no constraint. Completion only.

        The fit is linear where the count is zero, so only the positive counts need a root.
        """
        where, rates, exposure, offset = self._positive
        moved = point - step * self.sensitivity
        reach = exposure * (np.take(step, where) if np.ndim(step) else step)
        moved.reshape(-1)[where] = poisson_prox(point.take(where) + offset, rates, reach) - offset
        return moved

    def least(self, tilt: Array, within: FeasibleSet, slopes: Array | None) -> float:
        """Bound ``fit(X) + <tilt, X>`` from below over ``within``.

        In completion that is the exact minimum. In recovery each term is first replaced by its
        tangent of slope ``w <= 1``: ``kl(y, mu) >= w mu + y log(1 - w)``.
        """
        if self.entrywise:
            return within.minimum(lambda price: self._minimiser(tilt + price), self.value, tilt)
        assert slopes is not None
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.where(self.counts > 0, self.counts * np.log1p(-slopes), 0.0)
        tilt = tilt + self.pull_back(slopes)
        linear = within.linear_minimum(tilt)
        return sum_down(logs) + sum_down(slopes * self.background) + linear

    @cached_property
    def _positive(self) -> tuple[Indices, Array, Array, Array]:
        """Each positive count's position, its rate, its exposure, and its background as a rate."""
        kept = np.flatnonzero((self.counts > 0) & (self.exposure > 0))
        exposure = self.exposure[kept]
        rates, offset = self.counts[kept] / exposure, self.background[kept] / exposure
        return self.operator.locate(kept), rates, exposure, offset

    def _minimiser(self, tilt: Array) -> Array:
        """Minimise ``fit(X) + <tilt, X>`` by entry: ``mu = y exposure / (exposure + tilt)``."""
        where, rates, exposure, offset = self._positive
        best, rise = downhill(self.sensitivity + tilt), exposure + tilt.take(where)
        with np.errstate(divide="ignore", over="ignore"):
            best.put(where, np.where(rise > 0, rates * exposure / rise - offset, np.inf))
        return best

    def entry_limits(self, ceiling: float) -> Array:
        """Bound each entry of any ``X >= 0`` whose fit is at most ``ceiling``.

        ``kl(y, mu) >= mu / 2 - y log 2``, so the total expected count is bounded.
        """
        most = 2 * (ceiling + np.log(2) * self.counts.sum())
        seen = self.sensitivity > 0
        return np.divide(most, self.sensitivity, out=np.full(seen.shape, np.inf), where=seen)
