"""The costs and constraints that the user added, as CVXPY expressions."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops import lin_utils

from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.conic.canonical import Canonical
from pmc_cvx.conic.evaluation import substitute, value_of, violation
from pmc_cvx.conic.feasible_set import best_completion
from pmc_cvx.errors import InputError
from pmc_cvx.model.cones import ConeForm
from pmc_cvx.model.model import Auxiliary, Violation

Constraints: TypeAlias = "cp.Constraint | Iterable[Constraints]"


@dataclass(frozen=True, eq=False)
class Terms:
    """Terms in the placeholder ``matrix``, which is never given a value.

    Expressions are kept, not the functions that made them, because expressions pickle and do not
    change when a variable that a function closed over does.
    """

    matrix: cp.Variable
    typical_rate: float
    costs: tuple[cp.Expression, ...] = ()
    constraints: tuple[cp.Constraint, ...] = ()

    @classmethod
    def none(cls, shape: Shape, typical_rate: float) -> "Terms":
        """Return an empty set of terms."""
        return cls(cp.Variable(shape, name="X"), typical_rate)

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {"next_id": lin_utils.ID_COUNTER.count}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # CVXPY tells variables apart by a counter, which starts again in a new process.
        lin_utils.ID_COUNTER.count = max(lin_utils.ID_COUNTER.count, state.pop("next_id"))
        vars(self).update(state)

    def with_constraints(self, function: Callable[[Any], Any]) -> "Terms":
        """Add what ``function(X)`` returns as constraints."""
        added = []
        for index, each in enumerate(_flatten(self._call(function, "subject_to"))):
            if not isinstance(each, cp.Constraint):
                raise InputError(
                    f"subject_to needs CVXPY constraints, but item {index} is {each!r:.80}."
                )
            added.append(_checked(each, f"Constraint {index}", each.is_dcp()))
        return replace(self, constraints=(*self.constraints, *added))

    def with_cost(self, function: Callable[[Any], Any]) -> "Terms":
        """Add what ``function(X)`` returns as a cost."""
        cost = self._call(function, "plus")
        cost = cp.Constant(cost) if isinstance(cost, int | float) else cost
        if not isinstance(cost, cp.Expression) or cost.size != 1 or cost.is_complex():
            raise InputError(f"plus needs a real, scalar CVXPY expression, not {cost!r:.80}.")
        return replace(
            self, costs=(*self.costs, _checked(cp.sum(cost), "The cost", cost.is_convex()))
        )

    def at(self, matrix: cp.Expression) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Return the total cost and the constraints, with ``matrix`` for the placeholder."""
        swap = {id(self.matrix): matrix}
        cost = sum((substitute(each, swap) for each in self.costs), cp.Constant(0.0))
        return cost, [substitute(each, swap) for each in self.constraints]

    @cached_property
    def variables(self) -> list[cp.Variable]:
        """The user's own variables."""
        found = {
            each.id: each for term in self.costs + self.constraints for each in term.variables()
        }
        return [each for each in found.values() if each is not self.matrix]

    @cached_property
    def canonical(self) -> Canonical:
        """The reduction to conic form."""
        return Canonical(self.matrix, sum(self.costs, cp.Constant(0.0)), list(self.constraints))

    @property
    def form(self) -> ConeForm:
        """The terms in conic form."""
        return self.canonical.form

    @cached_property
    def nonnegative(self) -> bool:
        """Whether the cost is known never to fall below zero."""
        return bool(self.at(cp.Variable(self.matrix.shape, nonneg=True))[0].is_nonneg())

    def evaluate(self, matrix: Array, auxiliary: Auxiliary | None) -> tuple[float, list[Violation]]:
        """Return the cost and the violations. Unknown ``auxiliary`` values are solved for."""
        if auxiliary is None and self.variables:
            point = best_completion(self.form, matrix, self.typical_rate)
            auxiliary = self.canonical.invert(np.zeros(self.form.b.size), point)[0]
        values = {
            id(each): (auxiliary or {}).get(each.id, np.zeros(each.shape))
            for each in self.variables
        }
        values[id(self.matrix)] = matrix
        sizes = {key: np.abs(value).max() for key, value in values.items()}
        sizes[id(self.matrix)] = self.typical_rate
        broken = [violation(name, each, values, sizes) for name, each in self._requirements]
        return sum(value_of(cost, values) for cost in self.costs), broken

    @cached_property
    def _requirements(self) -> list[tuple[str, cp.Constraint]]:
        """The constraints, and the domains outside which an atom's formula means nothing."""
        named = [
            (f"added constraint {k} ({_show(each)})", each)
            for k, each in enumerate(self.constraints)
        ]
        parts = [*self.costs, *(part for each in self.constraints for part in each.args)]
        return named + [
            (f"the domain of {_show(part)}", rule) for part in parts for rule in part.domain
        ]

    def _call(self, function: Callable[[Any], Any], method: str) -> Any:
        if not callable(function):
            raise InputError(f"{method} takes a function of the matrix: {method}(lambda X: ...).")
        try:
            return function(self.matrix)
        except (ValueError, TypeError, IndexError, NotImplementedError) as error:
            raise InputError(f"The function given to {method} failed: {error}") from error


def _flatten(items: Any) -> Iterator[Any]:
    if isinstance(items, Iterable) and not isinstance(items, str | cp.Expression | np.ndarray):
        for each in items:
            yield from _flatten(each)
    else:
        yield items


def _checked(term: Any, name: str, convex: bool) -> Any:
    """Check one term, and return it with private copies of its constants and parameters."""
    name = f"{name}, {_show(term)},"
    if not convex:
        raise InputError(f"{name} is not convex by CVXPY's rules (DCP). Rewrite it so that it is.")
    if any(each.attributes["boolean"] or each.attributes["integer"] for each in term.variables()):
        raise InputError(f"{name} is not convex: it has an integer variable. Relax that.")
    copies = {}
    for leaf in term.constants() + term.parameters():
        if leaf.value is None:
            raise InputError(f"{name} has a parameter with no value. Set it first.")
        value = leaf.value.copy() if hasattr(leaf.value, "copy") else leaf.value
        if not np.isfinite(value.data if hasattr(value, "nnz") else value).all():
            raise InputError(f"{name} holds NaN or infinity. Select the finite entries first.")
        copies[id(leaf)] = cp.Constant(value)
    return substitute(term, copies)


def _show(term: Any) -> str:
    text = " ".join(str(term).split())
    return text if len(text) <= 90 else f"{text[:60]} ... {text[-25:]}"
