"""The links between the unknown ``X`` and the user's matrix."""

from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.check.losses import LEAST_LOG, MOST_LOG
from pmc_cvx.check.statement import FeasibilityScale
from pmc_cvx.model.box import Box

_OFF_THE_BOUND = 1e-3  # How far a starting point keeps above ``lower``, over its own size.


@dataclass(frozen=True)
class IdentityLink:
    """The unknown is the user's matrix, and is nonnegative. It implements `Link`."""

    nonnegative = True

    def rates(self, matrix: Array) -> Array:
        return matrix

    def unknown(self, rates: Array) -> Array:
        return rates

    def representable(self, matrix: Array) -> Array:
        return matrix

    def initial_point(self, level: Array | float, box: Box, shape: Shape) -> Array:
        lower = np.broadcast_to(box.lower, shape)
        inside = (lower <= (1 - _OFF_THE_BOUND) * level) & (level <= box.upper)
        if box.total is None and inside.all():
            return np.broadcast_to(level, shape)
        room = np.minimum(box.upper - lower, np.maximum(level - lower, _OFF_THE_BOUND * level))
        if box.total is not None and room.any():
            room *= max(box.total - lower.sum(), 0.0) / room.sum()
        point = lower + room
        # A needless projection shifts by the total's rounding, which can erase the small entries.
        if room.any() and np.all(point <= box.upper):
            return point
        return box.project(point)

    def typical_entry(self, matrix: Array) -> float:
        return float(matrix.mean()) or 1.0

    def feasibility_scale(self, typical: float, sensitivity: Array) -> FeasibilityScale:
        """Use the rate that gives one count, or the typical rate if that is less."""
        return FeasibilityScale(min(typical, 1 / (sensitivity.max() or 1.0)))


@dataclass(frozen=True)
class LogLink:
    """The unknown is the logarithm of the user's matrix. It implements `Link`."""

    nonnegative = False

    def rates(self, matrix: Array) -> Array:
        return np.exp(np.minimum(matrix, MOST_LOG))

    def unknown(self, rates: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(rates, 0.0))

    def representable(self, matrix: Array) -> Array:
        inside = matrix.min() >= LEAST_LOG and matrix.max() <= MOST_LOG
        if inside:
            return matrix
        return matrix.clip(LEAST_LOG, MOST_LOG)

    def initial_point(self, level: Array | float, box: Box, shape: Shape) -> Array:
        return np.broadcast_to(box.clip(np.asarray(level)), shape)

    def typical_entry(self, matrix: Array) -> float:
        return 1.0

    def feasibility_scale(self, typical: float, sensitivity: Array) -> FeasibilityScale:
        """Use one, as an absolute error in a log-rate is a relative one in the rate."""
        return FeasibilityScale(1.0, always=True)
