"""A whole problem as the solvers and the certificate see it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.stored import Stored
from pmc_cvx.model.box import Box
from pmc_cvx.model.coefficients import best_coefficients
from pmc_cvx.model.data_term import DataTerm
from pmc_cvx.model.penalty import NuclearPenalty
from pmc_cvx.model.phase_one import SlaterPoint, phase_one
from pmc_cvx.model.protocols import Link
from pmc_cvx.model.tolerance import FeasibilityScale, Violation

_INSIDE_BALL = 1e-14  # How far inside the ball a shrunk interaction is put, against rounding.

Clock = Callable[[], float]
"""Returns the seconds left."""


class AddedTerms(Protocol):
    """The user's costs and constraints. ``auxiliary`` holds the form's variables after ``X``."""

    @property
    def form(self) -> ConeForm:
        """The terms as arrays."""

    @property
    def nonnegative(self) -> bool:
        """Whether the added cost is known never to fall below zero."""

    def evaluate(
        self, matrix: Array, auxiliary: Array | None, feasibility_scale: FeasibilityScale
    ) -> tuple[float, list[Violation], Array]:
        """Return the cost, the violations, and ``auxiliary``, which is solved for if unknown."""

    def multipliers(self, y: Array) -> tuple[Array, ...]:
        """Return the multiplier of each of the user's constraints, from the form's."""

    def publish(self, matrix: Array, auxiliary: Array) -> None:
        """Give the user's own variables their values, as CVXPY would."""

    def fixed(self) -> "AddedTerms":
        """Return the terms at their parameters' present values, which they then keep."""

    def sealed(self) -> tuple[Any, Stored | None]:
        """Return the expressions as a pickle holds them, and any terms from a file beside them."""

    def stored(self) -> Stored:
        """Return the terms as a file holds them."""

    def at(self, flat: Any, scale: float) -> tuple[Any, list[Any]]:
        """Return the CVXPY cost and constraints as written, for the matrix ``scale * flat``."""

    def check_feasible(self, model: "Model", clock: Clock) -> None:
        """Raise an `InfeasibleError` if a conic solver finds a contradiction."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A matrix, with the added terms' own variables and the covariates' coefficients if known."""

    matrix: Array
    auxiliary: Array | None = None
    coefficients: Array | None = None


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise ``data(X) + penalty(X) + added(X)`` over ``box``. ``link`` gives the rates."""

    data: DataTerm
    link: Link
    penalty: NuclearPenalty
    box: Box
    added: AddedTerms | None = None

    @property
    def shape(self) -> Shape:
        """The shape (d1, d2) of the unknown matrix."""
        return self.data.operator.shape

    @cached_property
    def slater_point(self) -> SlaterPoint:
        """A point of the box well inside the ball. Constrained problems only."""
        return phase_one(self.penalty, self.box, self.data.constant_fit)

    @cached_property
    def initial_point(self) -> Array:
        """The baseline, or the constant that explains the total count, moved into the box."""
        baseline = self.penalty.baseline
        level = self.data.constant_fit if baseline is None else baseline
        return self.link.initial_point(level, self.box, self.shape)

    @cached_property
    def typical_entry(self) -> float:
        """The size of a typical entry, by which solvers and tolerances are scaled."""
        return self.link.typical_entry(self.initial_point)

    @cached_property
    def feasibility_scale(self) -> FeasibilityScale:
        """The absolute floor in the test of a constraint."""
        return self.link.feasibility_scale(self.typical_entry, self.data.sensitivity)

    def matching_counts(self, elsewhere: Array) -> Array:
        """Return the point of the box nearest to where each count equals its mean.

        An entry that no count of its own determines is taken from ``elsewhere``.
        """
        return self.box.clip(self.data.matching(elsewhere))

    def penalise(self, candidate: Candidate) -> tuple[Candidate, tuple[float, float]]:
        """Return ``candidate`` with its best coefficients, then its penalty and ``||Z||_*``."""
        if candidate.coefficients is None:
            best = best_coefficients(self.penalty, candidate.matrix)
            candidate = replace(candidate, coefficients=best)
        return candidate, self.penalty.evaluate(candidate.matrix, candidate.coefficients)

    def repair(self, candidate: Candidate) -> tuple[Candidate, tuple[float, float]]:
        """Move ``candidate`` into the box and the ball, and `penalise` it.

        After projection onto the box, it goes the fraction ``t`` of the way to the Slater point.
        The norm is convex, so ``t = (norm - radius) / (norm - the Slater point's)`` is enough.
        """
        boxed = replace(candidate, matrix=self.box.project(candidate.matrix))
        boxed, (value, size) = self.penalise(boxed)
        radius = self.penalty.radius
        if radius is None or size <= radius:
            return boxed, (value, size)
        t = (size - radius) / max(size - self.slater_point.norm, size - radius)
        if not self.link.nonnegative:
            shrunk, shorter = self._shrunk(boxed, radius / size)
            if shorter < t:
                boxed = shrunk
                t = shorter
        target = self.slater_point
        matrix = boxed.matrix
        beta = boxed.coefficients
        assert beta is not None
        matrix = self.box.clip(matrix + t * (target.matrix - matrix))
        beta = beta + t * (target.coefficients - beta)
        return self.penalise(replace(boxed, matrix=matrix, coefficients=beta))

    def _shrunk(self, candidate: Candidate, factor: float) -> tuple[Candidate, float]:
        """Scale the interaction alone. Return that, and the ``t`` that brings it into the box."""
        Z = self.penalty.parts(candidate.matrix, candidate.coefficients).interaction
        matrix = candidate.matrix - Z * (1 - factor * (1 - _INSIDE_BALL))
        outside = matrix - self.box.clip(matrix)
        broken = outside != 0
        with np.errstate(divide="ignore"):
            fractions = np.abs(outside[broken] / (matrix - self.slater_point.matrix)[broken])
        return replace(candidate, matrix=matrix), float(fractions.max(initial=0.0))
