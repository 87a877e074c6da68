"""The units in which the conic program is written. None of them changes its solution.

A conic solver is accurate only if the variables, the rows and the multipliers are all of order
one. With counts in the thousands, the textbook program is far from that. Every number here is a
positive factor on a variable, a row, a cone or the cost, and is found by a guess or by trial.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.model.model import Model

WEIGHT_CAP = 10.0
"""With heavier cones the solvers usually lose more in precision than they gain in balance."""

_RATES_PER_UNIT = 4.0  # So a typical scaled rate is a quarter.
_FARTHEST_BOUND = 10.0  # In units of X. A farther one would swamp the right-hand side.
_SHORTEST_ROW = 1e-6  # Over the longest. No row is scaled up by more.


@dataclass(frozen=True)
class Units:
    """What one unit of the program stands for, in the user's units.

    Attributes
    ----------
    X, Z : float
        Of the unknown matrix, and of the matrix that is penalised.
    multiplier : float
        The guess at ``||G||_2``, which is the cost of one unit of nuclear norm.
    weight_cap : float
        The most that a typical exponential cone is multiplied by.
    """

    X: float
    Z: float
    multiplier: float
    weight_cap: float

    @property
    def cost(self) -> float:
        """About what one unit of the scaled nuclear norm costs. The objective is divided by it."""
        return self.Z * self.multiplier

    def cone_weights(self, counts: Array) -> Array:
        """Return the factor ``w`` on each exponential cone, for positive ``counts``.

        The cone's point has a length of about ``w``, and its multiplier about
        ``count / (w cost)``. So ``w = sqrt(count / cost)`` balances them. The weights are scaled
        down together if the typical one would exceed the cap.
        """
        return np.sqrt(counts / max(self.cost, counts.mean() / self.weight_cap**2))


def units_for(
    model: Model, weight_cap: float = WEIGHT_CAP, multiplier: float | None = None
) -> Units:
    """Choose the units. ``multiplier`` is a ball's, if an earlier attempt has found it."""
    if model.link.nonnegative:
        of_X = _RATES_PER_UNIT * _expected_rate(model)
    else:
        of_X = 1.0
    of_Z = of_X / float(np.mean(model.penalty.scale))
    return Units(of_X, of_Z, multiplier or _expected_multiplier(model), weight_cap)


def bound_divisors(bounds: Array) -> Array:
    """Return what to divide each row ``x >= bound`` by, so that no bound is very negative."""
    return np.maximum(-bounds / _FARTHEST_BOUND, 1.0)


def row_lengths(rows: Any) -> Array:
    """Return what to divide each row of a dense or sparse matrix by: its length, if it has one."""
    lengths = np.sqrt((rows * rows).sum(axis=1))
    if not lengths.any():
        return np.ones_like(lengths)
    return np.maximum(lengths, _SHORTEST_ROW * lengths.max())


def _expected_rate(model: Model) -> float:
    """Guess the answer's mean, which a heavy penalty or a small ball pulls far below the data's.

    The guess is the best constant matrix ``c``, whose nuclear norm is ``c sqrt(d1 d2)``.
    """
    penalty = model.penalty
    if not penalty.unscaled or model.box.total is not None:
        return model.typical_entry
    root = np.sqrt(model.initial_point.size)
    exposure = model.data.sensitivity.sum() or 1.0
    penalised = model.data.constant_fit / (1 + penalty.lam * root / exposure)
    on_the_ball = (penalty.radius or np.inf) / root
    constant = np.array(min(penalised, on_the_ball))
    return float(np.mean(model.box.clip(constant))) or 1.0


def _expected_multiplier(model: Model) -> float:
    """Guess ``||G||_2``: it is ``lam``, or else the Poisson noise in one entry of the gradient."""
    penalty = model.penalty
    if penalty.lam:
        return penalty.lam
    if not model.link.nonnegative:
        return float(np.sqrt(model.data.counts.mean() + 1))
    noise = np.sqrt(model.data.sensitivity.mean() / model.typical_entry)
    return float(np.mean(penalty.scale) * noise) or 1.0
