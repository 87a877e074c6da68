"""A whole problem as the solvers see it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.check.statement import FeasibilityScale, Statement, Violation
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.stored import Key, Stored
from pmc_cvx.model.added.totals import reconciled
from pmc_cvx.model.box import Box
from pmc_cvx.model.data_term import DataTerm
from pmc_cvx.model.penalty import NuclearPenalty
from pmc_cvx.model.phase_one import SlaterPoint, phase_one
from pmc_cvx.model.protocols import Link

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
        """Estimate the cost and the violations by the user's formulas. Return ``auxiliary`` too."""

    def completion(self, matrix: Array, unit: float) -> Array:
        """Solve for the cheapest auxiliary variables, or else the most nearly feasible."""

    def with_form(self, form: ConeForm) -> "AddedTerms":
        """Return terms that are just ``form``."""

    def multipliers(self, y: Array) -> tuple[Array, ...]:
        """Return the multiplier of each of the user's constraints, from the form's."""

    @property
    def keys(self) -> list[Key]:
        """Each constraint's name, or else its position."""

    def laid_out(self, multipliers: tuple[Array, ...]) -> dict[Key, Any]:
        """Return the multipliers by key, with a part for each argument of a cone."""

    def keeping(self, keys: list[Key]) -> "AddedTerms":
        """Return the terms with only these constraints."""

    def value(self, wanted: Any, point: Array) -> Any:
        """Return a variable, by name or itself, or an expression, at the form's variables."""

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
        """Raise an `InfeasibleError` if a conic solver's multipliers prove a contradiction."""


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
    def built_in(self) -> Statement:
        """The problem without the added terms, as ``check/`` takes it."""
        log = not self.link.nonnegative
        return Statement(self.data, self.penalty, self.box, log, self.feasibility_scale)

    @cached_property
    def statement(self) -> Statement:
        """The problem that every claim is about."""
        if self.added is None:
            return self.built_in
        return replace(self.built_in, form=self.form, nonnegative=self.added.nonnegative)

    @cached_property
    def form(self) -> ConeForm:
        """The added terms, with any totals made to agree."""
        assert self.added is not None
        return reconciled(self.added.form, self.box.total)

    @cached_property
    def slater_point(self) -> SlaterPoint:
        """A point of the box well inside the ball. Constrained problems only."""
        return phase_one(self.built_in, self.penalty, self.box, self.data.constant_fit)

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
