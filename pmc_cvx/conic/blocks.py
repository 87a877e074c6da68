"""The built-in terms in conic form. Each block sits beside the reading of its multiplier.

A block's ``cost`` is in the user's units. Its variables and constraints are of order one.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array
from pmc_cvx.model.model import Model

_RATES_PER_UNIT = 4.0
WEIGHT_CAP = 10.0
"""With larger weights the solvers usually lose more in precision than they gain in balance."""


def _expected_rate(model: Model) -> float:
    """Guess the answer's mean, which a heavy penalty pulls far below the data's."""
    nuclear, box = model.penalty, model.box
    if nuclear.baseline is not None or box.total is not None:
        return model.typical_rate
    root, exposure = np.sqrt(model.interior.size), model.fit.sensitivity.sum() or 1.0
    flat = min(
        model.fit.mean_rate / (1 + nuclear.lam * root / exposure), (nuclear.radius or np.inf) / root
    )
    return float(np.mean(box.clip(np.array(flat)))) or 1.0


def _expected_multiplier(model: Model) -> float:
    """Guess ``||G||_2``: it is ``lam``, or else about what it takes to silence the noise."""
    nuclear = model.penalty
    noise = np.mean(nuclear.spread) * np.sqrt(model.fit.sensitivity.mean() / model.typical_rate)
    return nuclear.lam or float(noise) or 1.0


class MatrixBlock:
    """The matrix with its bounds, its total and its nuclear term.

    ``||Z||_*`` is the least ``trace(S) / 2`` over the ``S >= 0`` whose corner is ``Z``.

    Attributes
    ----------
    scale, norm_scale : float
        One unit of ``scaled`` in terms of ``X``, and one unit of ``S`` in terms of ``Z``.
    unit : float
        About what one unit of the trace costs. The objective is divided by it.
    """

    def __init__(self, model: Model) -> None:
        nuclear, (d1, d2) = model.penalty, model.shape
        self.scale = _RATES_PER_UNIT * _expected_rate(model)
        self.norm_scale = self.scale / float(np.mean(nuclear.spread))
        self.unit = self.norm_scale * _expected_multiplier(model)
        self._shape, self._semidefinite = model.shape, None
        self.cost, self.constraints = cp.Constant(0.0), []
        if nuclear.absent:
            self.scaled = cp.Variable(model.shape)
        else:
            block = cp.Variable((d1 + d2, d1 + d2), symmetric=True)
            self.scaled, norm = block[:d1, d1:], cp.trace(block) / 2
            if nuclear.baseline is not None:
                spread = nuclear.spread * self.norm_scale / self.scale
                self.scaled = nuclear.baseline / self.scale + cp.multiply(spread, self.scaled)
            self._semidefinite = block >> 0
            self.constraints.append(self._semidefinite)
            if nuclear.radius is None:
                self.cost = nuclear.lam * self.norm_scale * norm
            else:
                root = np.sqrt(d1 + d2)
                self.constraints.append(norm / root <= nuclear.radius / self.norm_scale / root)
        self.flat = cp.vec(self.scaled, order="C")
        self.constraints += self._box(model)

    def _box(self, model: Model) -> list[cp.Constraint]:
        box = model.box
        lower, upper = (
            np.broadcast_to(each, model.shape).ravel() for each in (box.lower, box.upper)
        )
        constraints = [self.flat >= lower / self.scale]
        # A bound far beyond the data would swamp the scaling, so its row is scaled down.
        capped = np.flatnonzero(upper < np.inf)
        if capped.size:
            reach = np.maximum(upper[capped] / self.scale / 10, 1.0)
            constraints.append(self.flat[capped] / reach <= upper[capped] / self.scale / reach)
        if box.total is not None:
            root = np.sqrt(lower.size)
            constraints.append(cp.sum(self.flat) / root == box.total / self.scale / root)
        return constraints

    def dual(self) -> Array:
        """Return ``G``: minus twice the corner of the semidefinite multiplier."""
        if self._semidefinite is None:
            return np.zeros(self._shape)
        d1 = self._shape[0]
        return -2 * self._semidefinite.dual_value[:d1, d1:] / self.norm_scale


class FitBlock:
    """The Poisson fit. A zero count is linear, and a positive one is an exponential cone.

    With ``r = mu / y``, ``kl = y (r - 1 - log r)``. So ``t >= w kl / y`` is the cone
    ``(w (r - 1) - t, w, w r)``, which sits near ``w (0, 1, 1)`` whatever the size of ``y``.
    The weight ``w = sqrt(y / unit)`` makes that point as long as its multiplier. The weights are
    scaled down together if the typical one exceeds ``cap``.
    """

    def __init__(self, model: Model, matrix: MatrixBlock, cap: float) -> None:
        fit, zero = model.fit, model.fit.counts == 0
        self._positive, self._m = np.flatnonzero(~zero), zero.size
        self._link: tuple[cp.Constraint, Array] | None = None
        linear = matrix.scale * fit.pull_back(zero.astype(float)).ravel()
        self.cost = linear @ matrix.flat + fit.background[zero].sum()
        self.constraints: list[cp.Constraint] = []
        if zero.all():
            return
        counts, gain = fit.counts[~zero], matrix.scale * fit.exposure[~zero]
        rows = fit.operator.explicit()[self._positive]
        measured = (
            rows @ matrix.flat if model.fit.entrywise else self._measure(model, rows, matrix, gain)
        )
        weight = np.sqrt(counts / max(matrix.unit, counts.mean() / cap**2))
        ratio = (
            cp.multiply(weight * gain / counts, measured) + weight * fit.background[~zero] / counts
        )
        excess = cp.Variable(counts.size)
        self.constraints.append(cp.ExpCone(ratio - weight - excess, weight, ratio))
        self.cost += (counts / weight) @ excess

    def _measure(
        self, model: Model, rows: Array, matrix: MatrixBlock, gain: Array
    ) -> cp.Expression:
        """Return ``rows @ X``, through a variable so that the operator appears only once.

        The mean of a dense row is taken out, as it makes one singular value dwarf the others.
        """
        level: cp.Expression | float = 0.0
        if not sparse.issparse(rows):
            means, root = rows.mean(axis=1), np.sqrt(rows.shape[1])
            rows = rows - means[:, None]
            if model.box.total is None:
                total = cp.Variable()
                self.constraints.append(cp.sum(matrix.flat) / root == total)
                level = means * root * total
            else:
                level = means * model.box.total / matrix.scale
        lengths = np.sqrt((rows * rows).sum(axis=1))
        lengths = np.maximum(lengths, 1e-6 * lengths.max()) if lengths.any() else lengths + 1
        copy = cp.Variable(lengths.size)
        link = (sparse.diags_array(1 / lengths) @ rows) @ matrix.flat == copy
        self._link = (link, lengths * gain)
        self.constraints.append(link)
        return cp.multiply(lengths, copy) + level

    def slopes(self, unit: float) -> Array:
        """Return the multiplier of each measurement, when the cost was divided by ``unit``."""
        slopes = np.ones(self._m)
        if self._link is not None:
            link, size = self._link
            pull = unit * link.dual_value
            slopes[self._positive] = np.divide(pull, size, out=np.zeros_like(pull), where=size > 0)
        return slopes
