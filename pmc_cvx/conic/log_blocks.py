"""The log link in conic form. Its blocks stand in for those of ``blocks.py``."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array
from pmc_cvx.conic.blocks import box_constraints, nuclear_term
from pmc_cvx.conic.nuclear import NuclearBlock, Start
from pmc_cvx.model.log_model import LogModel
from pmc_cvx.model.model import Candidate
from pmc_cvx.model.spectral import spectral_norm


class LogMatrixBlock:
    """The log-rates ``Z + D theta``, with their bounds and their penalty."""

    scale = norm_scale = 1.0

    def __init__(self, model: LogModel) -> None:
        penalty, design = model.penalty, model.penalty.design
        self._penalty, self.scaled = penalty, cp.Variable(model.shape)
        self.unit = penalty.lam or float(np.sqrt(model.fit.counts.mean() + 1))
        self.flat, self.cost = cp.vec(self.scaled, order="C"), cp.Constant(0.0)
        self.constraints: list[cp.Constraint] = []
        self._lifted = None if penalty.absent else NuclearBlock(model.shape)
        Z = cp.Variable(model.shape) if self._lifted is None else self._lifted.corner
        if self._lifted is not None:
            self.cost, self.constraints = nuclear_term(self._lifted, penalty, 1.0)
        total, self._effects = cp.vec(Z, order="C"), {}
        for axis in design.axes:
            effect = self._effects[axis] = cp.Variable(model.shape[axis])
            lines = np.indices(model.shape)[axis].ravel()
            member = sparse.csr_array((np.ones(lines.size), (np.arange(lines.size), lines)))
            self.constraints.append(member.T @ cp.vec(Z, order="C") == 0)
            self.constraints.append(cp.sum(effect) == 0)
            self.cost += penalty.ridge / 2 * cp.sum_squares(effect) if penalty.ridge else 0.0
            total += member @ effect
        self._free = cp.Variable(len(design.directions)) if len(design.directions) else None
        total += 0.0 if self._free is None else design.directions.T @ self._free
        self._link = total == self.flat
        self.constraints += [self._link, *box_constraints(model.box, self.flat, model.shape, 1.0)]

    def candidate(self) -> Candidate:
        """Read the log-rates and the coefficients from the solved program."""
        free = np.empty(0) if self._free is None else self._free.value
        return Candidate(self.scaled.value, coefficients=self._penalty.coefficients(free))

    def dual(self) -> Array:
        """Return ``G``, when the cost was divided by ``unit``."""
        return -self.unit * self._link.dual_value.reshape(self.scaled.shape)

    def start(self, candidate: Candidate, G: Array) -> Start:
        """Undo `candidate` and `dual`."""
        parts = self._penalty.parts(candidate.matrix, candidate.coefficients)
        start = {
            self.scaled: candidate.matrix,
            self._link.dual_variables[0]: -G.ravel() / self.unit,
        }
        start |= {each: (parts.rows, parts.columns)[k] for k, each in self._effects.items()}
        if self._lifted is None:
            return start
        G = self._penalty.design.centre(G) / self.unit
        weight = self._penalty.lam / self.unit or spectral_norm(G)
        return start | self._lifted.start(parts.interaction, G, weight)


class LogFitBlock:
    """The fit, as one exponential cone for each count.

    With ``mu = v exp(r)``, where ``v`` is the count or, for a zero, a guess at its mean,
    ``kl = v (exp(r) - 1 - r) + (v - y) (1 + r)``. The cones are weighted as in `FitBlock`.
    """

    def __init__(self, model: LogModel, matrix: LogMatrixBlock, cap: float) -> None:
        fit = model.fit
        self._seen = np.flatnonzero(fit.sensitivity)
        counts, exposure = (each[fit.exposure > 0] for each in (fit.counts, fit.exposure))
        guess = fit.curvature(model.box.clip(fit.regress(model.penalty.design))).take(self._seen)
        self._level = level = np.where(counts > 0, counts, guess.clip(1e-3, 1.0))
        self._shift = np.log(exposure / level)
        r, self._excess = matrix.flat[self._seen] + self._shift, cp.Variable(counts.size)
        self._weight = w = np.sqrt(level / max(matrix.unit, level.mean() / cap**2))
        self._cone = cp.ExpCone(cp.multiply(w, r), w, cp.multiply(w, 1 + r) + self._excess)
        self.cost = (level / w) @ self._excess + (level - counts) @ (1 + r)
        self.constraints = [self._cone]

    def start(self, matrix: Array, unit: float) -> Start:
        """Return each cone's point and its normal there, when the cost is divided by ``unit``."""
        r, price = (
            (matrix.take(self._seen) + self._shift).clip(-50, 50),
            self._level / self._weight / unit,
        )
        normal = (-price * np.exp(r), price * np.exp(r) * (r - 1), price)
        duals = dict(zip(self._cone.dual_variables, normal, strict=True))
        return {self._excess: self._weight * (np.expm1(r) - r)} | duals
