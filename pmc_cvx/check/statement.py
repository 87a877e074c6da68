"""The problem that a claim is about."""

from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.check.fit import Fit
from pmc_cvx.check.form import Form
from pmc_cvx.check.losses import MOST_LOG
from pmc_cvx.check.penalty import Penalty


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


@dataclass(frozen=True, eq=False)
class Bounds:
    """``lower <= X <= upper``, each a scalar or of shape (d1, d2), and ``sum(X) = total``."""

    lower: Array | float
    upper: Array | float
    total: float | None = None

    def clip(self, matrix: Array) -> Array:
        """Project onto the bounds alone."""
        return matrix.clip(self.lower, self.upper)


@dataclass(frozen=True, eq=False)
class Statement:
    """Minimise ``F + P + H`` over ``box``: the ``data`` term, the ``penalty`` and the added terms.

    Attributes
    ----------
    log : bool
        Whether ``X`` holds log-rates. If not, ``X >= 0``.
    form : Form or None
        The added terms.
    nonnegative : bool
        If true, ``H`` is the larger of the form's cost and zero. So it holds by definition.
    """

    data: Fit
    penalty: Penalty
    box: Bounds
    log: bool
    feasibility_scale: FeasibilityScale
    form: Form | None = None
    nonnegative: bool = True

    @property
    def shape(self) -> Shape:
        """The shape (d1, d2) of ``X``."""
        return self.data.operator.shape

    def rates(self, matrix: Array) -> Array:
        """Return the user's matrix."""
        return np.exp(np.minimum(matrix, MOST_LOG)) if self.log else matrix
