"""The cone form of each loss, in a table by the loss's type.

Each has one exponential cone for each curved term, written around the point where the mean equals
the count. Its weight ``w = sqrt(count / unit)`` makes that point as long as its multiplier.
"""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import cvxpy as cp
import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.conic.nuclear import Start
from pmc_cvx.conic.predictor import PredictorCanon
from pmc_cvx.model.losses.identity import IdentityPoisson
from pmc_cvx.model.losses.log import LogPoisson
from pmc_cvx.model.losses.transmission import TransmissionPoisson
from pmc_cvx.model.model import Model
from pmc_cvx.model.regression import null_fit

WEIGHT_CAP = 10.0
"""With larger weights the solvers usually lose more in precision than they gain in balance."""

_LEAST_RATIO, _LARGEST_LOG = 1e-12, 50.0  # A warm start's mean over its count is kept within these.
_LEAST_MEAN = 1e-3  # The smallest mean around which a zero count's cone is written.


class LossCanon(Protocol):
    """A loss as a ``cost`` and ``constraints``.

    ``linear_slope`` is the derivative of the terms that have no cone.
    """

    cost: cp.Expression
    constraints: list[cp.Constraint]
    linear_slope: float

    def start(self, t: Array) -> Start:
        """Return each cone's point and its normal there, for the predictor ``t``."""


class IdentityCanon:
    """`IdentityPoisson`. A zero count is linear.

    With ``r = mu / y``, ``kl = y (r - 1 - log r)``. So ``s >= w kl / y`` is the cone
    ``(w (r - 1) - s, w, w r)``, which sits near ``w (0, 1, 1)`` whatever the size of ``y``.
    """

    linear_slope = 1.0

    def __init__(self, model: Model, predictor: PredictorCanon, unit: float, cap: float) -> None:
        self._loss, self._unit, zero = model.data.loss, unit, model.data.counts == 0
        background = self._loss.mean(np.zeros(zero.size))
        self.cost = predictor.weighted_sum(zero.astype(float)) + background[zero].sum()
        self.constraints: list[cp.Constraint] = []
        self._rows = np.flatnonzero(~zero)
        if zero.all():
            return
        counts = model.data.counts[self._rows]
        self._weight = w = _weights(counts, unit, cap)
        ratio = cp.multiply(w / counts, predictor.at(self._rows) + background[self._rows])
        self._epigraph = cp.Variable(counts.size)
        self.constraints.append(cp.ExpCone(ratio - w - self._epigraph, w, ratio))
        self.cost += (counts / w) @ self._epigraph

    def start(self, t: Array) -> Start:
        """Return each cone's point and its normal there."""
        if not self.constraints:
            return {}
        counts = self._loss.counts[self._rows]
        ratio = (self._loss.mean(t)[self._rows] / counts).clip(_LEAST_RATIO)
        size, log = counts / self._weight / self._unit, np.log(ratio)
        normal = (-size, size * (log - 1), size / ratio)
        duals = dict(zip(self.constraints[0].dual_variables, normal, strict=True))
        return {self._epigraph: self._weight * (ratio - 1 - log)} | duals


class ExponentialCanon:
    """A loss with the mean ``exposure * exp(sign * t)``.

    With ``mu = v exp(r)``, where ``v`` is the count or, for a zero, a guess at its mean,
    ``kl = v (exp(r) - 1 - r) + (v - y) (1 + r)``.
    """

    linear_slope = 0.0

    def __init__(
        self, model: Model, predictor: PredictorCanon, unit: float, cap: float, sign: int = 1
    ) -> None:
        data, self._unit, self._sign = model.data, unit, sign
        self._rows = rows = np.flatnonzero(data.exposure)
        counts, guess = data.counts[rows], data.means(null_fit(model))[rows]
        self._level = level = np.where(counts > 0, counts, guess.clip(_LEAST_MEAN, 1.0))
        self._shift = np.log(data.exposure[rows] / level)
        r, self._epigraph = sign * predictor.at(rows) + self._shift, cp.Variable(rows.size)
        self._weight = w = _weights(level, unit, cap)
        self.constraints = [
            cp.ExpCone(cp.multiply(w, r), w, cp.multiply(w, 1 + r) + self._epigraph)
        ]
        self.cost = (level / w) @ self._epigraph + (level - counts) @ (1 + r)

    def start(self, t: Array) -> Start:
        """Return each cone's point and its normal there."""
        r = (self._sign * t[self._rows] + self._shift).clip(-_LARGEST_LOG, _LARGEST_LOG)
        size = self._level / self._weight / self._unit
        normal = (-size * np.exp(r), size * np.exp(r) * (r - 1), size)
        duals = dict(zip(self.constraints[0].dual_variables, normal, strict=True))
        return {self._epigraph: self._weight * (np.expm1(r) - r)} | duals


def _weights(counts: Array, unit: float, cap: float) -> Array:
    """Return ``sqrt(counts / unit)``, scaled down together if the typical one exceeds ``cap``."""
    return np.sqrt(counts / max(unit, counts.mean() / cap**2))


LOSS_CANONS: dict[type, Callable[[Model, PredictorCanon, float, float], LossCanon]] = {
    IdentityPoisson: IdentityCanon,
    LogPoisson: ExponentialCanon,
    TransmissionPoisson: partial(ExponentialCanon, sign=-1),
}


def why_no_cone_form(model: Model) -> str | None:
    """Name the model's loss, if it is not in the table."""
    kind = type(model.data.loss)
    return None if kind in LOSS_CANONS else f"the loss {kind.__name__} has no cone form"
