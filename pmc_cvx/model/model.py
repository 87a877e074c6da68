"""A whole problem as the solvers and the certificate see it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.model.anchor import Anchor, find_anchor
from pmc_cvx.model.box import Box
from pmc_cvx.model.cones import ConeForm
from pmc_cvx.model.nuclear import NuclearTerm
from pmc_cvx.model.poisson import PoissonFit

Auxiliary = Mapping[int, Array]
"""Values of the user's own variables, by CVXPY id."""


@dataclass(frozen=True)
class Violation:
    """How far one constraint is broken, in the user's units and relative to its size."""

    constraint: str = ""
    amount: float = 0.0
    relative: float = 0.0


class AddedTerms(Protocol):
    """What the certificate needs to know about the user's costs and constraints."""

    @property
    def form(self) -> ConeForm:
        """The terms in conic form."""

    @property
    def nonnegative(self) -> bool:
        """Whether the added cost is known never to fall below zero."""

    def evaluate(self, matrix: Array, auxiliary: Auxiliary | None) -> tuple[float, list[Violation]]:
        """Return the added cost and the violation of each added constraint."""


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise ``fit + penalty + added`` over ``box``."""

    fit: PoissonFit
    penalty: NuclearTerm
    box: Box
    added: AddedTerms | None = None

    @property
    def shape(self) -> Shape:
        """The shape (d1, d2) of the unknown matrix."""
        return self.fit.operator.shape

    @cached_property
    def anchor(self) -> Anchor:
        """A point of the box well inside the ball. Constrained problems only."""
        return find_anchor(self.penalty, self.box, self.shape)

    @cached_property
    def interior(self) -> Array:
        """A plain guess in the box that leaves every lower bound that it can."""
        lower, total = np.broadcast_to(self.box.lower, self.shape), self.box.total
        level = self.fit.mean_rate if self.penalty.baseline is None else self.penalty.baseline
        room = np.minimum(self.box.upper - lower, np.maximum(level - lower, 1e-3 * level))
        if total is not None and room.any():
            room *= max(total - lower.sum(), 0.0) / room.sum()
        return self.box.project(lower + room)

    @cached_property
    def typical_rate(self) -> float:
        """The size of a typical entry, by which solvers and tolerances are scaled."""
        return float(self.interior.mean()) or 1.0

    def observed_rates(self, elsewhere: Array) -> Array:
        """In completion, the rates that match the counts, and ``elsewhere`` if there is none."""
        signal, seen = (
            self.fit.operator.adjoint(self.fit.counts - self.fit.background),
            self.fit.sensitivity,
        )
        return self.box.clip(np.divide(signal, seen, out=elsewhere.copy(), where=seen > 0))

    def repair(self, matrix: Array) -> tuple[Array, float]:
        """Move ``matrix`` into the box and the ball, and return it with its nuclear norm."""
        matrix = self.box.project(matrix)
        size, radius = self.penalty.evaluate(matrix)[1], self.penalty.radius
        if radius is not None and size > radius:
            # The norm is convex, so this point of the segment to the anchor is in the ball.
            share = (size - radius) / max(size - self.anchor.norm, size - radius)
            matrix = self.box.clip(matrix + share * (self.anchor.matrix - matrix))
            size = self.penalty.evaluate(matrix)[1]
        return matrix, size
