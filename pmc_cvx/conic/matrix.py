"""The matrix in cone form: how ``X`` is made from ``Z``, its nuclear term, and its box.

The variables are in the units of ``scaling.py``. Each ``cost`` is in the user's units.
"""

import cvxpy as cp
import numpy as np

from pmc_cvx.base.arrays import Array, Shape, norm
from pmc_cvx.check.norms import spectral_norm
from pmc_cvx.check.witness import Candidate
from pmc_cvx.conic.design import DesignCanon
from pmc_cvx.conic.grouping import FOR_SCS, Grouping
from pmc_cvx.conic.nuclear import NuclearCanon, Start
from pmc_cvx.conic.scaling import Units, bound_divisors
from pmc_cvx.model.box import Box
from pmc_cvx.model.model import Model


class MatrixCanon:
    """The program's lines (3) to (5).

    Attributes
    ----------
    scaled : cvxpy.Expression, shape (d1, d2)
        ``X / units.X``. ``flat`` is the same, row by row.
    cost : cvxpy.Expression
        The penalty, with the ridge on any effects.
    """

    def __init__(self, model: Model, units: Units, grouping: Grouping = FOR_SCS) -> None:
        self.units = units
        self.cost = cp.Constant(0.0)
        self.constraints: list[cp.Constraint] = []
        self._penalty = model.penalty
        self._nuclear: NuclearCanon | None = None
        self._design: DesignCanon | None = None
        if self._penalty.absent:
            self.scaled = cp.Variable(model.shape, name="pmc_X")
        else:
            self._nuclear = NuclearCanon(model.shape, grouping)
            self._add_nuclear_term(self._nuclear)
            self.scaled = self._restored(self._nuclear.corner)
        if not self._penalty.design.is_empty:
            self._design = DesignCanon(self._penalty.design, self.scaled)
            self.scaled = self._design.matrix
            self.cost += self._design.cost
            self.constraints += self._design.constraints
        self.flat = cp.vec(self.scaled, order="C")
        self.constraints += box_constraints(model.box, self.flat, model.shape, units.X)

    def _add_nuclear_term(self, nuclear: NuclearCanon) -> None:
        """Add ``lam ||Z||_*`` to the cost, or else the constraint ``||Z||_* <= radius``."""
        self.constraints += nuclear.constraints
        if self._penalty.radius is None:
            self.cost = self._penalty.lam * self.units.Z * nuclear.norm
            return
        length = np.sqrt(sum(nuclear.corner.shape))  # Of the row, which sums a diagonal.
        radius = self._penalty.radius / self.units.Z
        self.constraints.append(nuclear.norm / length <= radius / length)

    def _restored(self, Z: cp.Expression) -> cp.Expression:
        """Return ``X = E + S * Z``, with each of ``X`` and ``Z`` in its own units."""
        if self._penalty.unscaled:
            return Z
        E = self._penalty.centre / self.units.X
        S = self._penalty.scale * self.units.Z / self.units.X
        return E + cp.multiply(S, Z)

    def candidate(self) -> Candidate:
        """Read the matrix from the solved program."""
        if self._design is None:
            beta = None
        else:
            beta = self._design.coefficients()
        return Candidate(self.units.X * self.scaled.value, coefficients=beta)

    def dual(self) -> Array:
        """Read ``G`` from the solved program, whose cost was divided by ``units.cost``."""
        if self._design is not None:
            return self.units.cost * self._design.dual()
        if self._nuclear is None:
            return np.zeros(self.scaled.shape)
        return self.units.cost / self.units.Z * self._nuclear.dual()

    def start(self, candidate: Candidate, G: Array) -> Start:
        """Undo `candidate` and `dual`."""
        penalty = self._penalty
        units = self.units
        G = G * units.Z / units.cost
        if self._design is None:
            start = {}
        else:
            start = self._design.start(candidate, G)
        if self._nuclear is None:
            return start or {self.scaled: candidate.matrix / units.X}
        Z = penalty.parts(candidate.matrix, candidate.coefficients).interaction
        G = penalty.design.centre(G)
        weight = penalty.lam * units.Z / units.cost or spectral_norm(G)
        return start | self._nuclear.start(Z / units.Z, G, weight)


def box_constraints(
    box: Box, flat: cp.Expression, shape: Shape, unit: Array | float
) -> list[cp.Constraint]:
    """Return ``lower <= X <= upper`` and ``sum(X) = total``, for the matrix ``unit * flat``."""
    constraints = []
    for sign, bound in ((1, box.lower), (-1, box.upper)):  # Both are sign * X >= sign * bound.
        limits = np.broadcast_to(bound / unit, shape).ravel()
        finite = np.flatnonzero(np.isfinite(limits))
        if finite.size:
            divisors = sign * bound_divisors(sign * limits[finite])
            constraints.append(flat[finite] / divisors >= limits[finite] / divisors)
    if box.total is not None:
        row = np.broadcast_to(unit, shape).ravel()
        constraints.append((row / norm(row)) @ flat == box.total / norm(row))
    return constraints
