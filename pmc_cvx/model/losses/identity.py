"""The Poisson loss whose mean is affine in the predictor: the paper's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import TINY, Array
from pmc_cvx.base.pieces import by_entry, sum_by_entry
from pmc_cvx.model.box import linear_argmin
from pmc_cvx.model.losses.divergence import kl, ratio_bounds
from pmc_cvx.model.protocols import Halfspace, Proximal


@dataclass(frozen=True, eq=False)
class IdentityPoisson:
    """``sum_k kl(y_k, t_k + b_k)``, with the background ``b >= 0``. It implements `Loss`.

    References
    ----------
    Cao and Xie (2016), Poisson matrix recovery and completion, IEEE Trans. Signal Process. 64(6).

    Examples
    --------
    >>> loss = IdentityPoisson(counts=np.array([0.0, 4.0]), background=1.0)
    >>> loss.value(np.array([2.0, 3.0])), loss.gradient(np.array([2.0, 7.0]))
    (3.0, array([1. , 0.5]))
    """

    counts: Array
    background: Array | float

    fits_single_precision = True
    recession_slope = 1.0

    def laid_out(self, lay_out: Callable[[Array], Array]) -> "IdentityPoisson":
        background = np.broadcast_to(self.background, self.counts.shape)
        if not background.any():
            return IdentityPoisson(lay_out(self.counts), 0.0)
        return IdentityPoisson(lay_out(self.counts), lay_out(background))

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

    def information(self, t: Array) -> Array:
        return 1 / np.maximum(self.mean(t), TINY)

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

    def proximal(self, slope: Any, origin: Any, lower: Any, upper: Any, dtype: type) -> Proximal:
        """Return `_clipped_prox`, where ``zero`` is the ``z`` at which the mean vanishes."""
        zero = origin
        if np.any(self.background):
            zero = origin - self.background / np.where(slope > 0, slope, np.inf)
        arrays = [_cast(each, dtype) for each in (self.counts, slope, zero)]
        # A bound that cannot bind is left out, which saves a pass.
        least = _cast(lower, dtype) if np.any(lower > zero) else None
        most = _cast(upper, dtype) if np.min(upper) < np.inf else None
        arrays += [least, most]
        return lambda v, step, out: by_entry(_clipped_prox, v, step, *arrays, out=out)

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

    def constant_fit(self, t_of_ones: Array) -> float:
        """Return the signal, or at least one standard deviation of it, over ``sum(t_of_ones)``."""
        total = float(self.counts.sum())
        background = float(np.broadcast_to(self.background, self.counts.shape).sum())
        signal = max(total - background, total**0.5) or 1.0
        return signal / (float(t_of_ones.sum()) or 1.0)


def _clipped_prox(*arrays: Any) -> Array:
    """Minimise ``step * (slope u - y log u) + (z - point)^2 / 2``, with ``u = z - zero``, and clip.

    ``u`` is the positive root of ``u^2 - a u - step y``, with ``a = point - step slope - zero``.
    The usual formula cancels for ``a < 0``, but ``max(a, 0)`` plus the smaller root's magnitude
    never does.
    """
    point, step, counts, slope, zero, lower, upper = arrays
    moved = point - step * slope
    root = _smaller_root(moved - zero, step * counts)
    root += np.maximum(moved, zero, out=moved)
    if lower is not None:
        np.maximum(root, lower, out=root)
    if upper is None:
        return root
    return np.minimum(root, upper, out=root)


def _smaller_root(a: Array, product: Array) -> Array:
    """Return the smaller magnitude among the roots of ``u^2 - a u = product``."""
    twice_larger = a * a
    twice_larger += 4 * product
    np.sqrt(twice_larger, out=twice_larger)
    twice_larger += np.abs(a)
    twice_larger += np.finfo(a.dtype).tiny
    return 2 * np.divide(product, twice_larger, out=twice_larger)


def _cast(values: Any, dtype: type) -> Any:
    """Cast an array or a number. What is too large for ``dtype`` becomes infinite."""
    with np.errstate(over="ignore"):
        if not isinstance(values, np.ndarray):
            return dtype(values)
        return values.astype(dtype, copy=False)
