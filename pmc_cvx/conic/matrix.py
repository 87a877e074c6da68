"""The matrix in cone form, with its bounds, its total and its penalty.

Each ``cost`` is in the user's units. Variables and constraints are scaled to be of order one.
"""

import cvxpy as cp
import numpy as np

from pmc_cvx.base.arrays import Array, Shape, norm
from pmc_cvx.conic.design import DesignCanon
from pmc_cvx.conic.grouping import FOR_SCS, Grouping
from pmc_cvx.conic.nuclear import NuclearCanon, Start
from pmc_cvx.linalg.spectral import spectral_norm
from pmc_cvx.model.box import Box
from pmc_cvx.model.model import Candidate, Model
from pmc_cvx.model.penalty import NuclearPenalty

_RATES_PER_UNIT = 4.0


def _expected_rate(model: Model) -> float:
    """Guess the answer's mean, which a heavy penalty pulls far below the data's."""
    nuclear, box = model.penalty, model.box
    if not nuclear.unscaled or box.total is not None:
        return model.typical_entry
    root, exposure = np.sqrt(model.initial_point.size), model.data.sensitivity.sum() or 1.0
    flat = min(
        model.data.constant_fit / (1 + nuclear.lam * root / exposure),
        (nuclear.radius or np.inf) / root,
    )
    return float(np.mean(box.clip(np.array(flat)))) or 1.0


def _expected_multiplier(model: Model) -> float:
    """Guess ``||G||_2``: it is ``lam``, or else about what it takes to silence the noise."""
    nuclear = model.penalty
    if not model.link.nonnegative:
        return nuclear.lam or float(np.sqrt(model.data.counts.mean() + 1))
    noise = np.mean(nuclear.scale) * np.sqrt(model.data.sensitivity.mean() / model.typical_entry)
    return nuclear.lam or float(noise) or 1.0


class MatrixCanon:
    """The matrix with its bounds, its total and its nuclear term.

    Attributes
    ----------
    scale, norm_scale : float
        One unit of ``scaled`` in terms of ``X``, and one unit of ``S`` in terms of ``Z``.
    multiplier : float
        The guess at ``||G||_2`` for which the program is scaled.
    unit : float
        About what one unit of the trace costs. The objective is divided by it.
    """

    def __init__(
        self, model: Model, grouping: Grouping = FOR_SCS, multiplier: float | None = None
    ) -> None:
        nuclear = self._nuclear = model.penalty
        self.scale = _RATES_PER_UNIT * _expected_rate(model) if model.link.nonnegative else 1.0
        self.norm_scale = self.scale / float(np.mean(nuclear.scale))
        self.multiplier = multiplier or _expected_multiplier(model)
        self.unit = self.norm_scale * self.multiplier
        self._lifted = None if nuclear.absent else NuclearCanon(model.shape, grouping)
        self.cost = cp.Constant(0.0)
        self.constraints: list[cp.Constraint] = []
        if self._lifted is None:
            self.scaled = cp.Variable(model.shape)
        else:
            self.scaled = self._lifted.corner
            if not nuclear.unscaled:
                scale = nuclear.scale * self.norm_scale / self.scale
                self.scaled = nuclear.centre / self.scale + cp.multiply(scale, self.scaled)
            self.cost, self.constraints = nuclear_term(self._lifted, nuclear, self.norm_scale)
        self._design = None if nuclear.design.is_empty else DesignCanon(nuclear.design, self.scaled)
        if self._design is not None:
            self.scaled, self.cost = self._design.matrix, self.cost + self._design.cost
            self.constraints += self._design.constraints
        self.flat = cp.vec(self.scaled, order="C")
        self.constraints += box_constraints(model.box, self.flat, model.shape, self.scale)

    def candidate(self) -> Candidate:
        """Read the matrix from the solved program."""
        beta = None if self._design is None else self._design.coefficients()
        return Candidate(self.scale * self.scaled.value, coefficients=beta)

    def dual(self) -> Array:
        """Return ``G``, when the cost was divided by ``unit``."""
        if self._design is not None:
            return self.unit * self._design.dual()
        if self._lifted is None:
            return np.zeros(self.scaled.shape)
        return self.unit / self.norm_scale * self._lifted.dual()

    def start(self, candidate: Candidate, G: Array) -> Start:
        """Undo `candidate` and `dual`."""
        penalty, G = self._nuclear, G * self.norm_scale / self.unit
        start = {} if self._design is None else self._design.start(candidate, G)
        if self._lifted is None:
            return start or {self.scaled: candidate.matrix / self.scale}
        Z = penalty.parts(candidate.matrix, candidate.coefficients).interaction
        G = penalty.design.centre(G)
        weight = penalty.lam * self.norm_scale / self.unit or spectral_norm(G)
        return start | self._lifted.start(Z / self.norm_scale, G, weight)


def nuclear_term(
    lifted: NuclearCanon, term: NuclearPenalty, scale: float
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """Return the cost and the constraints of the term, when ``Z`` is ``scale`` times the corner."""
    if term.radius is None:
        return term.lam * scale * lifted.norm, [*lifted.constraints]
    root = np.sqrt(sum(lifted.corner.shape))
    return cp.Constant(0.0), [*lifted.constraints, lifted.norm / root <= term.radius / scale / root]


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
