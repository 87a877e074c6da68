"""The set ``lower <= X <= upper``, with ``sum(X) = total`` if the total is known."""

from collections.abc import Callable

import numpy as np

from pmc_cvx.base.arrays import EPS, HUGE, Array
from pmc_cvx.check.lower import Relaxation
from pmc_cvx.check.statement import Bounds

_MAX_WIDENINGS = 60  # Of the bracket around the total's multiplier, each by a factor of 8.
_ROOT_MARGIN = 6  # Times the root finder's precision. It surely passes a jump.


class Box(Bounds):
    """The bounds and the total, with the projection onto them."""

    def project(self, matrix: Array, weights: Array | float = 1.0) -> Array:
        """Return the nearest point of the set in the norm ``sum(X^2 / weights)``."""
        if self.total is None:
            return self.clip(matrix)

        def shifted(multiplier: float) -> Array:
            return self.clip(matrix - multiplier * weights)

        width = (self.total / matrix.size + np.abs(matrix).mean()) / np.mean(weights)
        return shifted(self.multiplier(shifted, float(width)))

    def best_multiplier(self, relaxed: Relaxation) -> float:
        """Return the total's multiplier that gives the highest bound."""
        if self.total is None or not np.isfinite(relaxed.slope).all():
            return 0.0
        return self.multiplier(relaxed.minimiser, float(np.abs(relaxed.slope).max()))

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
