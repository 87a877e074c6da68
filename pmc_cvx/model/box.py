"""The set ``lower <= X <= upper``, with ``sum(X) = total`` if the total is known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import EPS, HUGE, Array, sum_down
from pmc_cvx.base.pieces import sum_by_entry

_MAX_WIDENINGS = 60  # Of the bracket around the total's multiplier, each by a factor of 8.
_ROOT_MARGIN = 6  # Times the root finder's precision. It surely passes a jump.


@dataclass(frozen=True, eq=False)
class Box:
    """Bounds, each a scalar or of shape (d1, d2), and the optional total."""

    lower: Array | float
    upper: Array | float
    total: float | None = None

    def clip(self, matrix: Array) -> Array:
        """Project onto the bounds alone."""
        return matrix.clip(self.lower, self.upper)

    def project(self, matrix: Array, weights: Array | float = 1.0) -> Array:
        """Return the nearest point of the set in the norm ``sum(X^2 / weights)``."""
        if self.total is None:
            return self.clip(matrix)

        def shifted(multiplier: float) -> Array:
            return self.clip(matrix - multiplier * weights)

        width = (self.total / matrix.size + np.abs(matrix).mean()) / np.mean(weights)
        return shifted(self.multiplier(shifted, float(width)))

    def minimum(
        self,
        minimiser: Callable[[float], Array],
        curved: Callable[[Array], float],
        linear_term: Array,
    ) -> float:
        """Minimise ``curved(X) + <linear_term, X>`` over the set, with the total dualised.

        ``curved`` is a sum over the entries, and ``minimiser(nu)`` minimises the whole plus
        ``nu sum(X)`` with no bounds. Clipping that gives the minimum within them, and for any
        ``nu`` subtracting ``nu total`` leaves a lower bound.
        """
        best, multiplier = self.argmin(minimiser, linear_term)
        if not np.isfinite(best).all():
            return -np.inf
        rebate = -multiplier * (self.total or 0.0)
        linear = sum_by_entry(
            lambda slope, x: sum_down((slope + multiplier) * x), linear_term, best
        )
        return sum_down(curved(best)) + linear + sum_down(rebate)

    def argmin(
        self, minimiser: Callable[[float], Array], linear_term: Array
    ) -> tuple[Array, float]:
        """Return the point at which `minimum` is reached, and the total's multiplier."""

        def response(multiplier: float) -> Array:
            free = minimiser(multiplier)
            return free.clip(self.lower, self.upper, out=free)

        if self.total is None:
            return response(0.0), 0.0
        multiplier = self.multiplier(response, float(np.abs(linear_term).max()))
        return response(multiplier), multiplier

    def linear_minimum(self, linear_term: Array) -> float:
        """Minimise ``<linear_term, X>`` over the set."""
        return self.minimum(
            lambda multiplier: linear_argmin(linear_term + multiplier), lambda _: 0.0, linear_term
        )

    def multiplier(self, response: Callable[[float], Array], width: float) -> float:
        """Find the total's multiplier: the ``nu`` at which ``response(nu)`` sums to ``total``.

        The sum must not rise with the multiplier, and ``width`` is a guess at the multiplier's
        size. Where the sum jumps past the total, the result lies just above the jump.
        """
        from scipy.optimize import brentq  # Slow to import, and most problems have no total.

        def surplus(multiplier: float) -> float:
            return min(float(response(multiplier).sum()) - (self.total or 0.0), HUGE)

        at_zero = surplus(0.0)
        if at_zero == 0:
            return 0.0
        near = 0.0
        far = float(np.copysign(width or 1.0, at_zero))
        for _ in range(_MAX_WIDENINGS):
            at_far = surplus(far)
            if np.sign(at_far) != np.sign(at_zero):
                precision = EPS * abs(far)
                root = brentq(surplus, near, far, xtol=precision, maxiter=300, disp=False)
                if surplus(root) > 0:
                    root += _ROOT_MARGIN * precision
                return float(root)
            if abs(at_far) <= 16 * EPS * (self.total or 0.0):  # The total pins X to a bound.
                break
            near = far
            far = 8 * far
        return far


def linear_argmin(slope: Array) -> Array:
    """Return where a linear function falls to, ready to be clipped. A flat one stays at zero."""
    return np.where(slope < 0, np.inf, np.where(slope > 0, -np.inf, 0.0))
