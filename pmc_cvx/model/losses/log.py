"""The Poisson loss whose mean is exponential in the predictor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import EPS, Array
from pmc_cvx.base.pieces import by_entry, slices, sum_by_entry
from pmc_cvx.model.box import linear_argmin
from pmc_cvx.model.links import MOST_LOG
from pmc_cvx.model.losses.divergence import kl, ratio_bounds
from pmc_cvx.model.protocols import Proximal

_MAX_HALLEY_STEPS = 100
_HALLEY_TOL = 2e-5  # A step after which the error, its cube, is below rounding.
_VANISHING_MEAN = 1e-80  # It stands for zero, an infimum that is not attained.
_HUGE_RATIO = 1e100  # Of an optimal mean to the present one. Beyond it, there is no bound.


@dataclass(frozen=True, eq=False)
class LogPoisson:
    """``sum_k kl(y_k, e_k exp(t_k))``, with the exposure ``e >= 0``. It implements `Loss`.

    References
    ----------
    Robin, Josse, Moulines and Sardy (2019), doi:10.1016/j.jmva.2019.04.004.

    Examples
    --------
    >>> loss = LogPoisson(counts=np.array([0.0, 4.0]), exposure=np.array([2.0, 4.0]))
    >>> loss.value(np.zeros(2)), loss.gradient(np.zeros(2))
    (2.0, array([2., 0.]))
    """

    counts: Array
    exposure: Array

    fits_single_precision = False

    @property
    def recession_slope(self) -> Array:
        return np.where(self.exposure > 0, np.inf, 0.0)

    def laid_out(self, lay_out: Callable[[Array], Array]) -> "LogPoisson":
        return LogPoisson(lay_out(self.counts), lay_out(self.exposure))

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

    def information(self, t: Array) -> Array:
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
                t = np.where(means > 0, np.log(means) - np.log(e), -np.inf)
                x = np.where(t > MOST_LOG, np.inf, t / slope)
            return np.where((e > 0) & (slope > 0), x, linear_argmin(c + shift))

        return by_entry(by_piece, c, slope, self.counts, self.exposure)

    def proximal(self, slope: Any, origin: Any, lower: Any, upper: Any, dtype: type) -> Proximal:
        """Return the operator that solves ``t + s e exp(t) = v + s y``, with ``s = step slope^2``.

        With ``u = t + log(s e)`` that is ``u + exp(u) = v + s y + log(s e)``. Each call starts from
        the last ``u``.
        """
        seen = (self.exposure > 0) & (slope > 0)
        where = None if seen.all() else np.flatnonzero(seen)

        def at(values: Any, piece: slice) -> Any:
            if np.ndim(values) == 0:
                return values
            if where is None:
                return values.reshape(-1)[piece]
            return values.take(where[piece])

        pieces = list(slices(int(np.count_nonzero(seen))))
        logs = [np.log(at(self.exposure, piece)) for piece in pieces]
        last: list[Array | None] = [None] * len(pieces)
        bounded = np.max(lower) > -np.inf or np.min(upper) < np.inf

        def prox(v: Array, step: Array | float, out: Array | None) -> Array:
            out = np.positive(v, out=out)
            for k, piece in enumerate(pieces):
                gain = at(slope, piece)
                zero = at(origin, piece)
                s = at(step, piece) * gain**2
                shift = logs[k] + np.log(s)
                target = gain * (at(v, piece) - zero) + s * at(self.counts, piece) + shift
                u = last[k] = log_omega(target, last[k])
                entries = piece if where is None else where[piece]
                out.reshape(-1)[entries] = (u - shift) / gain + zero
            if not bounded:
                return out
            return out.clip(lower, upper, out=out)

        return prox

    def sublevel(self, cutoff: float) -> None:
        return None

    def optimal_means(self, means: Array, distance: float) -> tuple[Array, Array]:
        """Invert the Bregman distance ``mu (u log u - u + 1)``, where ``u = mu* / mu``."""
        with np.errstate(all="ignore"):
            least, most = ratio_bounds(distance / means)
            return means * least, np.where(most < _HUGE_RATIO, means * most, np.inf)

    def constant_fit(self, t_of_ones: Array) -> float:
        total = float(self.counts.sum())
        rate = (max(total, total**0.5) or 1.0) / (float(self.exposure.sum()) or 1.0)
        return float(np.log(rate) / t_of_ones.mean())


def log_omega(x: Array, start: Array | None = None) -> Array:
    """Solve ``u + exp(u) = x`` by Halley's method: the logarithm of Wright's omega function.

    From a nearby ``start`` one step is usually enough, which is several times faster than
    `scipy.special.wrightomega`.
    """
    u = start
    if u is None:
        u = np.where(x < 1, x - np.exp(np.minimum(x, 1.0) - 1), np.log(np.maximum(x, 1.0)))
    for _ in range(_MAX_HALLEY_STEPS):
        grown = np.exp(u)
        derivative = 1 + grown
        newton = (u + grown - x) / derivative
        longest = max(newton.max(initial=0.0), -newton.min(initial=0.0))
        if start is not None and longest > 1:
            return log_omega(x)
        u = u - newton / (1 - newton * grown / (2 * derivative))
        if not longest > _HALLEY_TOL:
            break
    return u


def _mean(t: Array, exposure: Array) -> Array:
    return exposure * np.exp(np.minimum(t, MOST_LOG))
