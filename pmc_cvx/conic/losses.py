"""The cone form of each loss, in a table by the loss's type.

Each curved term has one exponential cone, written around the point where the mean equals the
count. A cone is unchanged by a positive factor, and ``w`` is the factor from ``scaling.py``.
"""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import cvxpy as cp
import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.conic.nuclear import Start
from pmc_cvx.conic.predictor import PredictorCanon
from pmc_cvx.conic.scaling import Units
from pmc_cvx.model.losses import IdentityPoisson, LogPoisson, TransmissionPoisson
from pmc_cvx.model.model import Model
from pmc_cvx.model.regression import null_fit

# A warm start's mean over its count is kept within these, so that its logarithm is finite.
_LEAST_RATIO = 1e-12
_LARGEST_LOG = 50.0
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
    """`IdentityPoisson`, whose mean ``mu`` is affine. A zero count costs ``mu``, and has no cone.

    With ``q = mu / y``, ``kl = y (q - 1 - log q)``. So ``kl <= y s`` is::

        (q - 1 - s, 1, q) in K

    That point is near ``(0, 1, 1)`` whatever the size of ``y``. The variable is ``w s``.
    """

    linear_slope = 1.0

    def __init__(self, model: Model, predictor: PredictorCanon, units: Units) -> None:
        self._loss = model.data.loss
        self._units = units
        zero = model.data.counts == 0
        self._rows = np.flatnonzero(~zero)
        background = self._loss.mean(np.zeros(zero.size))
        self.cost = predictor.weighted_sum(zero.astype(float)) + background[zero].sum()
        self.constraints: list[cp.Constraint] = []
        if zero.all():
            return
        y = model.data.counts[self._rows]
        w = self._weights = units.cone_weights(y)
        mu = predictor.at(self._rows) + background[self._rows]
        wq = cp.multiply(w / y, mu)
        ws = self._epigraph = cp.Variable(y.size, name="pmc_epigraph")
        self.constraints.append(cp.ExpCone(wq - w - ws, w, wq))
        self.cost += (y / w) @ ws

    def start(self, t: Array) -> Start:
        """Return each cone's point and its normal there."""
        if not self.constraints:
            return {}
        y = self._loss.counts[self._rows]
        q = (self._loss.mean(t)[self._rows] / y).clip(_LEAST_RATIO)
        price = y / self._weights / self._units.cost  # Of the epigraph variable.
        normal = (-price, price * (np.log(q) - 1), price / q)
        duals = dict(zip(self.constraints[0].dual_variables, normal, strict=True))
        return {self._epigraph: self._weights * (q - 1 - np.log(q))} | duals


class ExponentialCanon:
    """A loss with the mean ``mu = exposure * exp(sign * t)``.

    Let ``v`` be the count or, for a zero, a guess at its mean. Then ``r = log(mu / v)`` is affine,
    and ``kl = v s + (v - y) (1 + r)`` at the least ``s`` with::

        (r, 1, 1 + r + s) in K

    The variable is ``w s``.
    """

    linear_slope = 0.0

    def __init__(
        self, model: Model, predictor: PredictorCanon, units: Units, sign: int = 1
    ) -> None:
        data = model.data
        self._units = units
        self._sign = sign
        rows = self._rows = np.flatnonzero(data.exposure)
        y = data.counts[rows]
        guess = data.means(null_fit(model))[rows].clip(_LEAST_MEAN, 1.0)
        v = self._levels = np.where(y > 0, y, guess)
        w = self._weights = units.cone_weights(v)
        self._shift = np.log(data.exposure[rows] / v)
        r = sign * predictor.at(rows) + self._shift
        ws = self._epigraph = cp.Variable(rows.size, name="pmc_epigraph")
        self.constraints = [cp.ExpCone(cp.multiply(w, r), w, cp.multiply(w, 1 + r) + ws)]
        self.cost = (v / w) @ ws + (v - y) @ (1 + r)

    def start(self, t: Array) -> Start:
        """Return each cone's point and its normal there."""
        r = (self._sign * t[self._rows] + self._shift).clip(-_LARGEST_LOG, _LARGEST_LOG)
        price = self._levels / self._weights / self._units.cost  # Of the epigraph variable.
        normal = (-price * np.exp(r), price * np.exp(r) * (r - 1), price)
        duals = dict(zip(self.constraints[0].dual_variables, normal, strict=True))
        return {self._epigraph: self._weights * (np.expm1(r) - r)} | duals


LOSS_CANONS: dict[type, Callable[[Model, PredictorCanon, Units], LossCanon]] = {
    IdentityPoisson: IdentityCanon,
    LogPoisson: ExponentialCanon,
    TransmissionPoisson: partial(ExponentialCanon, sign=-1),
}


def why_no_cone_form(model: Model) -> str | None:
    """Name the model's loss, if it is not in the table."""
    kind = type(model.data.loss)
    if kind in LOSS_CANONS:
        return None
    return f"the loss {kind.__name__} has no cone form"
