"""The costs and constraints that the user added."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.base.deferred import OnDemand
from pmc_cvx.check.statement import FeasibilityScale, Violation
from pmc_cvx.conic.added import AddedCanon
from pmc_cvx.conic.feasible_set import best_completion, check_added_feasible
from pmc_cvx.conic.internals import Node, assign, renumber
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.labelled import Labels
from pmc_cvx.inputs.ordering import refuse_other_order, refusing_other_orders
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.stored import Key, Stored
from pmc_cvx.model.model import Clock, Model
from pmc_cvx.terms.atoms import sign_of, walk
from pmc_cvx.terms.compiled import Compiled
from pmc_cvx.terms.evaluation import value_of
from pmc_cvx.terms.frozen import Setting, StandIns, Term, variables_of
from pmc_cvx.terms.grouped import with_groups
from pmc_cvx.terms.kinds import kind
from pmc_cvx.terms.travel import seal, tied_leaves, unseal

Constraints: TypeAlias = (
    "cp.Constraint | bool | Iterable[Constraints] | Mapping[str, cp.Constraint]"
)

_BUILT_IN = ("lower", "upper", "total", "radius")


@dataclass(frozen=True, eq=False)
class Terms:
    """Terms in the placeholder ``matrix``, which is never given a value, and any from a file.

    Copies of expressions are kept, not the functions that made them, because expressions pickle
    and do not change when a variable that a function closed over does.
    """

    matrix: cp.Variable
    nonnegative_matrix: bool = True
    items: OnDemand[tuple[Term, ...]] = OnDemand(())  # noqa: RUF009
    saved: Stored | None = None

    @classmethod
    def over(cls, shape: Shape, nonnegative_matrix: bool, saved: Stored | None = None) -> "Terms":
        """Return no terms, or those of a file."""
        if saved is not None and sign_of(saved.form.P) != 1:
            raise InputError("The saved cost is not convex: terms_P has a negative eigenvalue.")
        return cls(cp.Variable(shape, name="X"), nonnegative_matrix, (), saved)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open the pickles of releases up to 0.3. Later ones go through `unsealed`."""
        if "costs" in state:  # Release 0.1 kept the bare expressions.
            terms = Terms(state["matrix"]).with_constraints(lambda _: state["constraints"])
            for cost in state["costs"]:
                terms = terms._with([Term.copy_of(cost, "The cost")])  # noqa: SLF001
            state = {"matrix": terms.matrix, "items": terms.items}
        if "signed" in state:  # Release 0.2 kept the opposite.
            state["nonnegative_matrix"] = not state.pop("signed")
        vars(self).update(state)
        tied_leaves(self.items, self.matrix)
        for variable in (self.matrix, *self._variables):
            renumber(variable)

    def with_constraints(self, function: Callable[[Any], Any], labels: Labels = ()) -> "Terms":
        """Add what ``function(X)`` returns as constraints. ``labels`` are those of ``X``."""
        with refusing_other_orders(labels):
            constraints = list(_flatten(self._call(function, "subject_to")))
        added, taken = [], {*_BUILT_IN, *self.keys}
        for k, (key, each) in enumerate(constraints):
            if key is not None and (not isinstance(key, str) or not key or key in taken):
                raise InputError(
                    f"A constraint's name must be a string that is not yet taken, by another or by "
                    f"{', '.join(_BUILT_IN)}. So it cannot be {key!r:.60}."
                )
            name = f"Constraint {key or k!r}"
            if _is_true(each):
                each = cp.Constant(0.0) <= 1.0  # It keeps its position.
            if not isinstance(each, cp.Constraint):
                raise InputError(
                    f"subject_to needs CVXPY constraints, but item {key or k!r} is {each!r:.80}."
                )
            added.append(replace(Term.copy_of(each, name), key=key))
            if key is not None:
                taken.add(key)
        return self._with(added)

    def with_cost(self, function: Callable[[Any], Any], labels: Labels) -> "Terms":
        """Add what ``function(X)`` returns as a cost."""
        with refusing_other_orders(labels):
            cost = self._call(function, "plus")
        if isinstance(cost, int | float):
            cost = cp.Constant(cost)
        if not isinstance(cost, cp.Expression) or cost.size != 1 or cost.is_complex():
            raise InputError(f"plus needs a real, scalar CVXPY expression, not {cost!r:.80}.")
        return self._with([Term.copy_of(cost, "The cost")])

    def affine(self, function: Callable[[Any], Any], labels: Labels) -> cp.Expression:
        """Return ``function(X)``, which must be a real, affine scalar."""
        with refusing_other_orders(labels):
            found = self._call(function, "profile")
        is_scalar = isinstance(found, cp.Expression) and found.size == 1 and not found.is_complex()
        if not (is_scalar and found.is_affine()):
            raise InputError(
                f"profile needs an affine, scalar CVXPY expression, not {found!r:.80}."
            )
        if unknown := {*map(id, variables_of(found))} - {*map(id, (self.matrix, *self._variables))}:
            raise InputError(
                f"profile's function has {len(unknown)} variables that the model lacks."
            )
        return found

    def with_parameters(self, values: Mapping[cp.Parameter, Any], labels: Labels) -> "Terms":
        """Give some parameters new values."""
        if not isinstance(values, Mapping):
            raise InputError(
                f"parameters must map each cvxpy.Parameter to a value: {values!r:.60}."
            )
        settings = self._settings
        for key, value in values.items():
            refuse_other_order(value, labels)
            if not isinstance(key, cp.Parameter) or not any(each.matches(key) for each in settings):
                names = ", ".join(sorted({each.parameter.name() for each in settings})) or "none"
                raise InputError(
                    f"{key} is not a cvxpy.Parameter of the added terms: they have {names}. Those "
                    "of a problem that was loaded, or pickled under another CVXPY, are fixed."
                )
        items = tuple(term.with_values(list(values.items())) for term in self.items)
        for term in items:
            term.bind(StandIns())
        return replace(self, items=items)

    def fixed(self) -> "Terms":
        """Return the terms at their parameters' present values, which they then keep."""
        follows = [each.follows for each in self._settings]
        if not any(follows):
            return self
        last = vars(self).get("_last_fixed")  # It is kept for its compiled form.
        if last is None or any(each.stale for each in compress(last._settings, follows)):  # noqa: SLF001
            last = replace(self, items=tuple(term.fixed() for term in self.items))
            vars(self)["_last_fixed"] = last
        return last

    @property
    def form(self) -> ConeForm:
        """The terms as arrays."""
        return self._compiled.form

    @cached_property
    def nonnegative(self) -> bool:
        """Whether the cost is known never to fall below zero."""
        rates = cp.Variable(self.matrix.shape, nonneg=self.nonnegative_matrix)
        costs = [term for term in self.items if term.is_cost]
        if any(kind(node) == "sign_wrap" for term in costs for node in walk(term.template)):
            return False  # A sign that the user asserts is no proof.
        own = all(term.bind(self._stand_in(rates)).is_nonneg() for term in costs)
        return own and (self.saved is None or self.saved.nonnegative)

    def evaluate(
        self, matrix: Array, auxiliary: Array | None, feasibility_scale: FeasibilityScale
    ) -> tuple[float, list[Violation], Array]:
        """Estimate the cost and the violations by the user's formulas. Return ``auxiliary`` too."""
        form = self.form
        if auxiliary is None:
            auxiliary = np.zeros(form.c.size - form.cells)
            if auxiliary.size and (self._variables or self.saved):
                auxiliary = self.completion(matrix, feasibility_scale.unit)
        point = self._compiled.completed(np.append(matrix, auxiliary))
        return *self._compiled.evaluate(point, feasibility_scale), point[form.cells :].copy()

    def completion(self, matrix: Array, unit: float) -> Array:
        """Solve for the cheapest auxiliary variables, or else the most nearly feasible."""
        return best_completion(self.form, matrix, unit)

    def with_form(self, form: ConeForm) -> "Terms":
        """Return terms that are just ``form``."""
        return replace(self, items=(), saved=Stored(form, False, ()))

    def multipliers(self, y: Array) -> tuple[Array, ...]:
        """Return the multiplier of each of the user's constraints, from the form's."""
        return self._compiled.multipliers(y)

    @cached_property
    def keys(self) -> list[Key]:
        """Each constraint's name, or else its position."""
        saved = self.saved.names or (None,) * len(self.saved.readings) if self.saved else ()
        names = [*saved, *(term.key for term in self.items if not (term.is_cost or term.hidden))]
        return [name or k for k, name in enumerate(names)]

    def laid_out(self, multipliers: tuple[Array, ...]) -> dict[Key, Any]:
        """Return the multipliers by key, with a part for each argument of a cone."""
        found = zip(self.keys, multipliers, self._compiled.parts(), strict=False)
        return {key: [np.ravel(y)[x] for x in parts] if parts else y for key, y, parts in found}

    def keeping(self, keys: list[Key]) -> "Terms":
        """Return the terms with only these constraints."""
        kept = (key in keys for key in self.keys)
        saved = self.saved and self.saved.keeping([next(kept) for _ in self.saved.readings])
        items = tuple(term for term in self.items if term.is_cost or term.hidden or next(kept))
        return replace(self, items=items, saved=saved)

    def value(self, wanted: Any, point: Array) -> Any:
        """Return a variable, by name or itself, or an expression, at the form's variables."""
        values = {id(variable): x for variable, x in self._compiled.variables(point)}
        values[id(self.matrix)] = point[: self.matrix.size].reshape(self.matrix.shape)
        values |= {id(each.parameter): each.value for each in self._settings}
        if isinstance(wanted, cp.Expression):
            foreign = [each for each in variables_of(wanted) if id(each) not in values]
            values |= {id(each): self.value(each.name(), point) for each in foreign}
            return np.array(value_of(wanted, values))[()]
        named = self._compiled.named_values(point)
        if len(found := [x for name, x in named if name == wanted]) != 1:
            names = ", ".join(name for name, _ in named) or "none"
            raise InputError(
                f"{len(found) or 'No'} variables of this solution are named {wanted!r:.60}. Its "
                f"names are: {names}. A variable survives saving if it has a name of its own."
            )
        return np.array(found[0])[()]

    def constants(self) -> Iterator[Array]:
        """Yield the arrays in the terms as they were written, and as they are compiled."""
        leaves = (x for term in self.items for x in walk(term.template) if kind(x) == "Constant")
        for value in (*(x.value for x in leaves), *(each.value for each in self._settings)):
            yield np.abs(value.data) if sparse.issparse(value) else np.real(np.asarray(value))
        yield from (np.abs(x) for x in (self.form.b, self.form.c, self.form.A.data))

    def publish(self, matrix: Array, auxiliary: Array) -> None:
        """Give the user's own variables their values, as CVXPY would."""
        if self._variables:
            for variable, value in self._compiled.variables(np.append(matrix, auxiliary)):
                assign(variable, value)

    def check_feasible(self, model: Model, clock: Clock) -> None:
        """Raise an `InfeasibleError` if a conic solver's multipliers prove a contradiction."""
        check_added_feasible(model, clock)

    def stored(self) -> Stored:
        """Return the terms as a file holds them."""
        compiled = self._compiled
        names = tuple(key if isinstance(key, str) else None for key in self.keys)
        beside = (names, tuple(compiled.parts()), tuple(compiled.named_readings()))
        return Stored(self.form, self.nonnegative, compiled.readings, *beside)

    def sealed(self) -> tuple[dict[str, Any] | None, Stored | None]:
        """Return the expressions as a pickle holds them, and any terms from a file beside them."""
        return (seal(self.items, self.matrix), self.saved) if self.items else (None, None)

    def unsealed(self, sealed: dict[str, Any] | None) -> "Terms | None":
        """Return these terms with the ``sealed`` expressions, if this CVXPY wrote those."""
        items = unseal(sealed, self.matrix)
        return None if items is None else replace(self, items=items)

    def at(self, flat: cp.Expression, scale: float) -> tuple[cp.Expression, list[Node]]:
        """Return the cost and the constraints as written, for the matrix ``scale * flat``."""
        stand_in = self._stand_in(scale * cp.reshape(flat, self.matrix.shape, order="C"))
        epigraphs: list[Node] = []
        shown = [term for term in self.items if not term.hidden]
        bound = [(term, with_groups(term.bind(stand_in, True), epigraphs)) for term in shown]
        cost = sum((cp.sum(node) for term, node in bound if term.is_cost), cp.Constant(0.0))
        constraints = epigraphs + [node for term, node in bound if not term.is_cost]
        if self.saved is None:
            return cost, constraints
        saved = AddedCanon(self.saved.form, flat, scale)
        return cost + saved.cost, saved.constraints + constraints

    @cached_property
    def _compiled(self) -> Compiled:
        return Compiled(self.matrix, self.items, self.saved)

    @property
    def _settings(self) -> list[Setting]:
        return [each for term in self.items for each in term.settings]

    @cached_property
    def _variables(self) -> list[cp.Variable]:
        """The user's own variables."""
        found = {id(each): each for term in self.items for each in variables_of(term.template)}
        return [each for each in found.values() if each is not self.matrix]

    def _stand_in(self, matrix: Node) -> Callable[[cp.Variable], Node]:
        return lambda variable: matrix if variable is self.matrix else variable

    def _with(self, added: list[Term]) -> "Terms":
        """Check new terms, and add them with the signs and bounds of their new variables."""
        grown = replace(self, items=(*self.items, *added))
        known = {id(self.matrix), *map(id, self._variables)}
        new = {
            id(x): x for term in added for x in variables_of(term.template) if id(x) not in known
        }
        rules = [rule for each in new.values() for rule in each.domain if kind(rule) != "PSD"]
        hidden = [Term.copy_of(rule, "A variable's bound", hidden=True) for rule in rules]
        for term in added + hidden:
            term.bind(StandIns())
        tied_leaves((*added, *hidden), self.matrix)
        return replace(grown, items=(*grown.items, *hidden))

    def _call(self, function: Callable[[Any], Any], method: str) -> Any:
        if not callable(function):
            raise InputError(f"{method} takes a function of the matrix: {method}(lambda X: ...).")
        try:
            return function(self.matrix)
        except (ValueError, TypeError, IndexError, NotImplementedError, AssertionError) as error:
            raise InputError(f"The function given to {method} failed: {error}") from error


def _is_true(item: object) -> bool:
    """Whether Python or NumPy has already found that a constraint holds."""
    is_plain = isinstance(item, bool | np.bool_ | np.ndarray)
    return is_plain and np.asarray(item).dtype == bool and bool(np.asarray(item).all())


def _flatten(items: Any) -> Iterator[tuple[Any, Any]]:
    """Yield each item with its name, or with None."""
    if isinstance(items, Mapping):
        yield from items.items()
    elif isinstance(items, Iterable) and not isinstance(items, str | cp.Expression | np.ndarray):
        for each in items:
            yield from _flatten(each)
    else:
        yield None, items
