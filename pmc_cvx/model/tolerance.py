"""How far a constraint is broken, on the scale of its own terms."""

from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import Array


@dataclass(frozen=True)
class Violation:
    """How far one constraint is broken, in the user's units and relative to its size."""

    constraint: str = ""
    amount: float = 0.0
    relative: float = 0.0


@dataclass(frozen=True)
class FeasibilityScale:
    """The size of an entry in a row that has no scale of its own, such as ``X >= 0``.

    For rates, ``unit`` is the rate that gives one count, or the typical rate if that is less.
    A log-rate has no zero, so its unit applies ``always``.
    """

    unit: float
    always: bool = False

    def size(self, terms: Array, constant: Array | float, gain: Array | float = 1.0) -> Array:
        """Return each row's size, from its terms' magnitude, its constant and its coefficients."""
        floor = np.where((constant == 0) | self.always, self.unit * gain, 0.0)
        return np.maximum(np.maximum(terms, np.abs(constant)), floor)
