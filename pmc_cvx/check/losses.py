"""The Poisson losses: their values, their conjugates, and what a bound on them implies."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from pmc_cvx.base.arrays import EPS, TINY, Array, sum_down
from pmc_cvx.base.pieces import by_entry, sum_by_entry

_FAR_BELOW = -0.9  # A relative excess under which log1p loses digits.
_VANISHING_MEAN = 1e-80  # It stands for zero, an infimum that is not attained.
_HUGE_RATIO = 1e100  # Of an optimal mean to the present one. Beyond it, there is no bound.

LEAST_LOG = -700.0
MOST_LOG = 600.0
"""The log-rates between which ``exp`` neither vanishes nor makes a sum overflow."""


@dataclass(frozen=True, eq=False)
class Halfspace:
    """The predictors with ``weights @ t <= limit``. The weights are nonnegative; shape (m,)."""

    weights: Array | float
    limit: float


class Divergence(Protocol):
    """Half the deviance of a model for counts, as a sum of convex functions of each ``t_k``.

    For Poisson counts it is ``sum_k kl(y_k, mean_k(t_k))``. A term is zero where its mean is its
    count, and infinite where a positive count has a mean of zero. Every array has the shape of
    ``counts``. A zero count with no exposure adds nothing.
    """

    @property
    def counts(self) -> Array:
        """The observed ``y``."""

    @property
    def recession_slope(self) -> Array | float:
        """The limit of the derivative as ``t`` grows, above which the conjugate is infinite."""

    def laid_out(self, lay_out: Callable[[Array], Array]) -> Self:
        """Return the same loss with each array passed through ``lay_out``, which pads with 0."""

    def mean(self, t: Array) -> Array:
        """Return the expected counts."""

    def predictor(self, means: Array) -> Array:
        """Undo `mean`. The result is not finite where no ``t`` has that mean."""

    def value(self, t: Array) -> float:
        """Return the loss, which is never negative, and is infinite outside its domain."""

    def gradient(self, t: Array) -> Array:
        """Return each term's first derivative."""

    def curvature(self, t: Array) -> Array:
        """Return each term's second derivative."""

    def conjugate(self, w: Array) -> Array:
        """Return ``sup_t w t - loss(t)`` for each term, rounded up. It may be infinite."""

    def minimiser(self, slope: Array | float, c: Array, shift: float) -> Array:
        """Return the ``x`` that minimises ``loss(slope x) + (c + shift) x``; it may be infinite."""

    def sublevel(self, cutoff: float) -> Halfspace | None:
        """Return a halfspace that holds every ``t >= 0`` with a loss of at most ``cutoff``.

        The dual bound is false if it does not. None, for no claim, is always true.
        """

    def optimal_means(self, means: Array, distance: float) -> tuple[Array, Array]:
        """Bound the means at any ``t*`` with ``loss(t) - its tangent at t* <= distance``."""


def kl(counts: Array, means: Array) -> Array:
    """Return ``y log(y / mu) - y + mu`` by entry, and infinity outside its domain.

    Near ``mu = y`` the three terms cancel, which costs nine digits at counts of a billion.
    So it is ``y (r - log1p(r))`` with ``r = (mu - y) / y``, unless ``mu`` is far below ``y``.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        difference = means - counts
        excess = difference / np.where(counts == 0, 1.0, counts)
        log_ratio = np.log1p(excess)
        far = np.nonzero(excess < _FAR_BELOW)
        log_ratio[far] = np.log(means[far] / counts[far])
        values = np.maximum(difference - counts * log_ratio, 0.0)
    values[means < 0] = np.inf
    return values


def ratio_bounds(distance: Array) -> tuple[Array, Array]:
    """Bound the ``u > 0`` with ``(u - 1)^2 / (2 max(u, 1)) <= distance``.

    That function is below both ``u - 1 - log u`` and ``u log u - u + 1``.
    """
    least = np.maximum(1 - np.sqrt(2 * distance), 0.0)
    return least, 1 + distance + np.sqrt(distance * distance + 2 * distance)


def linear_argmin(slope: Array) -> Array:
    """Return where a linear function falls to, ready to be clipped. A flat one stays at zero."""
    return np.where(slope == 0, 0.0, np.copysign(np.inf, -slope))


@dataclass(frozen=True, eq=False)
class IdentityDivergence:
    """``sum_k kl(y_k, t_k + b_k)``, with the background ``b >= 0``.

    References
    ----------
    Cao and Xie (2016), Poisson matrix recovery and completion, IEEE Trans. Signal Process. 64(6).

    Examples
    --------
    >>> loss = IdentityDivergence(counts=np.array([0.0, 4.0]), background=1.0)
    >>> loss.value(np.array([2.0, 3.0])), loss.gradient(np.array([2.0, 7.0]))
    (3.0, array([1. , 0.5]))
    """

    counts: Array
    background: Array | float

    recession_slope = 1.0

    def laid_out(self, lay_out: Callable[[Array], Array]) -> Self:
        background = np.broadcast_to(self.background, self.counts.shape)
        if not background.any():
            return type(self)(lay_out(self.counts), 0.0)
        return type(self)(lay_out(self.counts), lay_out(background))

    def mean(self, t: Array) -> Array:
        return t + self.background

    def predictor(self, means: Array) -> Array:
        return means - self.background

    def value(self, t: Array) -> float:
        return sum_by_entry(lambda t, y, b: kl(y, t + b), t, self.counts, self.background)

    def gradient(self, t: Array) -> Array:
        """Return ``1 - y / mu``."""
        means = self.mean(t)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.counts > 0, (means - self.counts) / means, 1.0)

    def curvature(self, t: Array) -> Array:
        """Return ``y / mu^2``, and zero outside the domain."""

        def by_piece(t: Array, y: Array, b: Array) -> Array:
            return y / np.where(t + b > TINY**0.5, t + b, np.inf) ** 2

        return by_entry(by_piece, t, self.counts, self.background)

    def conjugate(self, w: Array) -> Array:
        """Return ``-y log(1 - w) - w b`` for ``w <= 1``."""
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.where(self.counts > 0, -self.counts * np.log1p(-w), 0.0)
        return np.where(w <= 1, logs - w * self.background, np.inf)

    def minimiser(self, slope: Array | float, c: Array, shift: float) -> Array:
        """Return ``y / (slope + c) - b / slope``, where ``slope + c`` is positive."""

        def by_piece(c: Array, slope: Array, y: Array, b: Array) -> Array:
            rise = slope + (c + shift)
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                curved = np.where(rise > 0, y / rise - b / slope, np.inf)
                linear = np.maximum(linear_argmin(rise), -(b / (slope + TINY)))  # With no count.
                return np.where(y > 0, curved, linear)

        return by_entry(by_piece, c, slope, self.counts, self.background)

    def sublevel(self, cutoff: float) -> Halfspace:
        """Bound ``sum(t)``, since ``kl(y, mu) >= mu / 2 - y log 2``."""
        return Halfspace(1.0, 2 * (cutoff + float(np.log(2) * self.counts.sum())))

    def optimal_means(self, means: Array, distance: float) -> tuple[Array, Array]:
        """Invert the Bregman distance ``y (u - 1 - log u)``, where ``u = mu / mu*``."""
        with np.errstate(all="ignore"):
            relative = distance / self.counts
            least, most = ratio_bounds(relative)
            least = np.maximum(least, np.exp(-1 - relative))
            return means / most, np.where(least > 0, means / least, np.inf)


@dataclass(frozen=True, eq=False)
class LogDivergence:
    """``sum_k kl(y_k, e_k exp(t_k))``, with the exposure ``e >= 0``.

    References
    ----------
    Robin, Josse, Moulines and Sardy (2019), doi:10.1016/j.jmva.2019.04.004.

    Examples
    --------
    >>> loss = LogDivergence(counts=np.array([0.0, 4.0]), exposure=np.array([2.0, 4.0]))
    >>> loss.value(np.zeros(2)), loss.gradient(np.zeros(2))
    (2.0, array([2., 0.]))
    """

    counts: Array
    exposure: Array

    @property
    def recession_slope(self) -> Array:
        return np.where(self.exposure > 0, np.inf, 0.0)

    def laid_out(self, lay_out: Callable[[Array], Array]) -> Self:
        return type(self)(lay_out(self.counts), lay_out(self.exposure))

    def mean(self, t: Array) -> Array:
        return by_entry(_mean, t, self.exposure)

    def predictor(self, means: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(means / self.exposure)

    def value(self, t: Array) -> float:
        return sum_by_entry(lambda t, y, e: kl(y, _mean(t, e)), t, self.counts, self.exposure)

    def gradient(self, t: Array) -> Array:
        """Return ``mu - y``."""
        gradient = self.mean(t)
        gradient -= self.counts
        return gradient

    def curvature(self, t: Array) -> Array:
        return self.mean(t)

    def conjugate(self, w: Array) -> Array:
        """Return ``w log(m / e) - kl(y, m)``, where ``m = y + w >= 0`` is the best mean."""
        y = self.counts
        e = self.exposure
        m = self.counts + w
        with np.errstate(divide="ignore", invalid="ignore"):
            # Written around m = y, the two terms do not cancel each other's digits.
            linear = w * np.log(m / e)
            inside = linear - kl(y, m) + 4 * EPS * (np.abs(linear) + np.abs(w))
            at_zero = np.where(y > 0, y - y * np.log(y / e), 0.0)
        at_zero += 4 * EPS * (np.abs(at_zero) + y)
        return np.where((m > 0) & (e > 0), inside, np.where(m == 0, at_zero, np.inf))

    def minimiser(self, slope: Array | float, c: Array, shift: float) -> Array:
        """Return the ``x`` at which the mean is ``y - c / slope``."""

        def by_piece(c: Array, slope: Array, y: Array, e: Array) -> Array:
            with np.errstate(divide="ignore", invalid="ignore"):
                means = y - (c + shift) / slope
                means[means == 0] = _VANISHING_MEAN
                t = np.log(np.maximum(means, 0.0) / e)
                x = np.where(t > MOST_LOG, np.inf, t / slope)
            return np.where((e > 0) & (slope > 0), x, linear_argmin(c + shift))

        return by_entry(by_piece, c, slope, self.counts, self.exposure)

    def sublevel(self, cutoff: float) -> None:
        return None

    def optimal_means(self, means: Array, distance: float) -> tuple[Array, Array]:
        """Invert the Bregman distance ``mu (u log u - u + 1)``, where ``u = mu* / mu``."""
        with np.errstate(all="ignore"):
            least, most = ratio_bounds(distance / means)
            return means * least, np.where(most < _HUGE_RATIO, means * most, np.inf)


@dataclass(frozen=True, eq=False)
class TransmissionDivergence:
    """``sum_k kl(y_k, e_k exp(-t_k))``, where ``t`` is a line integral: the Beer-Lambert law.

    Examples
    --------
    >>> loss = TransmissionDivergence(counts=np.array([5.0]), exposure=np.array([20.0]))
    >>> loss.gradient(np.log([2.0])).round(9)
    array([-5.])
    """

    counts: Array
    exposure: Array

    @cached_property
    def _mirror(self) -> LogDivergence:
        return LogDivergence(self.counts, self.exposure)

    @property
    def recession_slope(self) -> Array:
        return self.counts

    def laid_out(self, lay_out: Callable[[Array], Array]) -> Self:
        return type(self)(lay_out(self.counts), lay_out(self.exposure))

    def mean(self, t: Array) -> Array:
        return self._mirror.mean(-t)

    def predictor(self, means: Array) -> Array:
        return -self._mirror.predictor(means)

    def value(self, t: Array) -> float:
        return self._mirror.value(-t)

    def gradient(self, t: Array) -> Array:
        """Return ``y - mu``."""
        return -self._mirror.gradient(-t)

    def curvature(self, t: Array) -> Array:
        return self.mean(t)

    def conjugate(self, w: Array) -> Array:
        return self._mirror.conjugate(-w)

    def minimiser(self, slope: Array | float, c: Array, shift: float) -> Array:
        return -self._mirror.minimiser(slope, -c, -shift)

    def sublevel(self, cutoff: float) -> Halfspace:
        """Bound ``y @ t``, since ``kl(y, e exp(-t)) >= y t + y log(y / e) - y``."""
        y, e = (each[self.counts > 0] for each in (self.counts, self.exposure))
        return Halfspace(self.counts, cutoff - sum_down(y * np.log(y / e)) - sum_down(-y))

    def optimal_means(self, means: Array, distance: float) -> tuple[Array, Array]:
        return self._mirror.optimal_means(means, distance)


def _mean(t: Array, exposure: Array) -> Array:
    return exposure * np.exp(np.minimum(t, MOST_LOG))
