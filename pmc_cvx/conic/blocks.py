"""The built-in terms in conic form. Each block sits beside the reading of its multiplier.

A block's ``cost`` is in the user's units. Its variables and constraints are of order one.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Shape, norm
from pmc_cvx.conic.nuclear import NuclearBlock, Start
from pmc_cvx.model.box import Box
from pmc_cvx.model.model import Candidate, Model
from pmc_cvx.model.nuclear import NuclearTerm
from pmc_cvx.model.spectral import spectral_norm

_RATES_PER_UNIT = 4.0
_MASK_ZEROS = 0.3  # The share of zeros from which a dense row is worth keeping sparse.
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

    Attributes
    ----------
    scale, norm_scale : float
        One unit of ``scaled`` in terms of ``X``, and one unit of ``S`` in terms of ``Z``.
    unit : float
        About what one unit of the trace costs. The objective is divided by it.
    """

    def __init__(self, model: Model) -> None:
        nuclear = self._nuclear = model.penalty
        self.scale = _RATES_PER_UNIT * _expected_rate(model)
        self.norm_scale = self.scale / float(np.mean(nuclear.spread))
        self.unit = self.norm_scale * _expected_multiplier(model)
        self._lifted = None if nuclear.absent else NuclearBlock(model.shape)
        self.cost = cp.Constant(0.0)
        self.constraints: list[cp.Constraint] = []
        if self._lifted is None:
            self.scaled = cp.Variable(model.shape)
        else:
            self.scaled = self._lifted.corner
            if nuclear.baseline is not None:
                spread = nuclear.spread * self.norm_scale / self.scale
                self.scaled = nuclear.baseline / self.scale + cp.multiply(spread, self.scaled)
            self.cost, self.constraints = nuclear_term(self._lifted, nuclear, self.norm_scale)
        self.flat = cp.vec(self.scaled, order="C")
        self.constraints += box_constraints(model.box, self.flat, model.shape, self.scale)

    def candidate(self) -> Candidate:
        """Read the matrix from the solved program."""
        return Candidate(self.scale * self.scaled.value)

    def dual(self) -> Array:
        """Return ``G``, when the cost was divided by ``unit``."""
        if self._lifted is None:
            return np.zeros(self.scaled.shape)
        return self.unit / self.norm_scale * self._lifted.dual()

    def start(self, candidate: Candidate, G: Array) -> Start:
        """Undo `candidate` and `dual`."""
        if self._lifted is None:
            return {self.scaled: candidate.matrix / self.scale}
        Z, G = self._nuclear.standardise(candidate.matrix), G * self.norm_scale / self.unit
        weight = self._nuclear.lam * self.norm_scale / self.unit or spectral_norm(G)
        return self._lifted.start(Z / self.norm_scale, G, weight)


def nuclear_term(
    lifted: NuclearBlock, term: NuclearTerm, scale: float
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """Return the cost and the constraints of the term, when ``Z`` is ``scale`` times the corner."""
    if term.radius is None:
        return term.lam * scale * lifted.norm, [lifted.constraint]
    root = np.sqrt(sum(lifted.corner.shape))
    return cp.Constant(0.0), [lifted.constraint, lifted.norm / root <= term.radius / scale / root]


def box_constraints(
    box: Box, flat: cp.Expression, shape: Shape, scale: Array | float
) -> list[cp.Constraint]:
    """Return the bounds and the total, for the matrix ``scale * flat``."""
    constraints = []
    for sign, bound in ((1, box.lower), (-1, box.upper)):
        scaled = np.broadcast_to(bound / scale, shape).ravel()
        if (kept := np.flatnonzero(np.isfinite(scaled))).size:
            # A bound far beyond the data would swamp the scaling, so its row is scaled down.
            reach = sign * np.maximum(-sign * scaled[kept] / 10, 1.0)
            constraints.append(flat[kept] / reach >= scaled[kept] / reach)
    if box.total is not None:
        weights = np.broadcast_to(scale, shape).ravel()
        constraints.append((weights / norm(weights)) @ flat == box.total / norm(weights))
    return constraints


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
        self._fit = fit
        self._cone: tuple[cp.Constraint, cp.Variable, Array] | None = None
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
        self.constraints.append(cone := cp.ExpCone(ratio - weight - excess, weight, ratio))
        self._cone = (cone, excess, weight)
        self.cost += (counts / weight) @ excess

    def start(self, matrix: Array, unit: float) -> Start:
        """Return each cone's point and its normal there, when the cost is divided by ``unit``."""
        if self._cone is None:
            return {}
        (cone, excess, weight), counts = self._cone, self._fit.counts[self._positive]
        ratio = (self._fit.means(matrix)[self._positive] / counts).clip(1e-12)
        price, log = counts / weight / unit, np.log(ratio)
        normal = zip(cone.dual_variables, (-price, price * (log - 1), price / ratio), strict=True)
        return {excess: weight * (ratio - 1 - log)} | dict(normal)

    def _measure(
        self, model: Model, rows: Array, matrix: MatrixBlock, gain: Array
    ) -> cp.Expression:
        """Return ``rows @ X``, through a variable so that the operator appears only once.

        The mean of a dense row is taken out, as it makes one singular value dwarf the others.
        """
        means = written = np.zeros(rows.shape[0])
        whole: cp.Expression = cp.Constant(0.0)
        centred = rows
        if not sparse.issparse(rows):
            means, whole = rows.mean(axis=1), self._whole(model, matrix)
            centred = rows - means[:, None]
            # A mask keeps its zeros, which halves the work. The sum then takes its mean out.
            written = np.where(np.mean(rows == 0, axis=1) > _MASK_ZEROS, 0.0, means)
            rows = sparse.csr_array(rows - written[:, None])
        lengths = np.sqrt((centred * centred).sum(axis=1))
        lengths = np.maximum(lengths, 1e-6 * lengths.max()) if lengths.any() else lengths + 1
        copy, scaled = cp.Variable(lengths.size), sparse.diags_array(1 / lengths) @ rows
        link = scaled @ matrix.flat - (means - written) / lengths * whole == copy
        self._link = (link, lengths * gain)
        self.constraints.append(link)
        return cp.multiply(lengths, copy) + means * whole

    def _whole(self, model: Model, matrix: MatrixBlock) -> cp.Expression:
        """Return the sum of the scaled matrix, as a constant or through one variable."""
        if model.box.total is not None:
            return cp.Constant(model.box.total / matrix.scale)
        total, root = cp.Variable(), np.sqrt(matrix.flat.size)
        self.constraints.append(cp.sum(matrix.flat) / root == total)
        return root * total

    def slopes(self, unit: float) -> Array:
        """Return the multiplier of each measurement, when the cost was divided by ``unit``."""
        slopes = np.ones(self._m)
        if self._link is not None:
            link, size = self._link
            pull = unit * link.dual_value
            slopes[self._positive] = np.divide(pull, size, out=np.zeros_like(pull), where=size > 0)
        return slopes
