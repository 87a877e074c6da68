"""All the added terms as one form, with the way back to the user's constraints and variables."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pmc_cvx.base.arrays import EPS, Array, Indices
from pmc_cvx.check.statement import FeasibilityScale, Violation
from pmc_cvx.conic.internals import Node, dual_places
from pmc_cvx.model.added.form import ConeForm, join
from pmc_cvx.model.added.functions import Zero
from pmc_cvx.model.added.stored import Reading, Stored
from pmc_cvx.terms.atoms import NEED_SYMMETRY, require_symmetry, walk
from pmc_cvx.terms.direct import DirectBuilder, addends
from pmc_cvx.terms.evaluation import cost_of, value_of, violation
from pmc_cvx.terms.frozen import StandIns, Term, show, structure
from pmc_cvx.terms.kinds import kind
from pmc_cvx.terms.reduced import Reduced


class Compiled:
    """The rows are the direct ones, then CVXPY's, then those from a file.

    The variables are the matrix, the user's plain ones, the lifted sums, CVXPY's, then the file's.
    """

    def __init__(self, matrix: cp.Variable, terms: Sequence[Term], stored: Stored | None) -> None:
        stand_ins = StandIns()
        self._stored = stored
        stand_ins(matrix)
        bound = [(term, term.bind(stand_ins)) for term in terms]
        self._pairs = list(stand_ins.pairs.values())
        self._plain = [own for _, own in self._pairs if not structure(own)]
        self._constraints = [(term, node) for term, node in bound if not term.is_cost]
        builder = DirectBuilder(self._plain)
        parts = [n for term, n in bound if term.is_cost]
        costs = [each for cost in parts for each in addends(cost) if not builder.take_cost(each)]
        others = [node for _, node in self._constraints if not builder.take_constraint(node)]
        self._direct, self._spans = builder.finish(matrix.shape)
        self._definitions = builder.definitions()
        self._check_symmetry(costs + others)
        self._reduced: Reduced | None = None
        if costs or others:
            self._reduced = Reduced(matrix.shape, costs, others)
        self.form = self._join()

    def completed(self, point: Array) -> Array:
        """Give each lifted sum in ``point`` its exact value, in place, and return the point."""
        start = sum(each.size for each in self._plain)
        for matrix, constant in self._definitions:
            point[start : start + constant.size] = matrix @ point[: matrix.shape[1]] + constant
            start += constant.size
        return point

    def evaluate(
        self, point: Array, feasibility_scale: FeasibilityScale
    ) -> tuple[float, list[Violation]]:
        """Return the cost and the violations at the form's variables."""
        own = point[: self._direct.c.size]
        cost = self._direct.cost(own)
        broken = []
        amounts, relative = self._direct.violations(own, feasibility_scale)
        for name, node in self._named:
            if (span := self._spans.get(id(node))) and amounts[span].any():
                broken.append(Violation(name, amounts[span].max(), relative[span].max()))
        if self._reduced is not None:
            values = self._values(point)
            cost += sum(cost_of(each, values) for each in self._reduced.costs)
            broken += [violation(*each, values, feasibility_scale) for each in self._requirements]
        if self._stored is not None:
            form = self._stored.form
            own = point[self._places[-1]]
            least = 0.0 if self._stored.nonnegative else -np.inf
            cost += max(form.cost(own), least)
            broken += _stored_violations(form, own, feasibility_scale)
        return cost, broken

    def multipliers(self, y: Array) -> tuple[Array, ...]:
        """Return the multiplier of each constraint, in order, with CVXPY's signs."""
        found: list[Any] = []
        first = self._direct.b.size
        duals = {}
        if self._reduced is not None:
            duals = self._reduced.duals(y[first : (first := first + self._reduced.form.b.size)])
        if self._stored is not None:
            found += [reading(y[first:]) for reading in self._stored.readings]
        for node in (node for term, node in self._constraints if not term.hidden):
            span = self._spans.get(id(node))
            found.append(y[span].reshape(node.shape)[()] if span else duals.get(node.id))
        return tuple(found)

    @cached_property
    def readings(self) -> tuple[Reading, ...]:
        """Describe `multipliers` as arrays."""
        return _readings(self.multipliers, self.form.b.size)

    def parts(self) -> list[list[Indices] | None]:
        """Say where CVXPY takes each argument's multiplier from, for a cone that has several."""
        found: list[Any] = []
        if self._stored is not None:
            found += self._stored.parts or [None] * len(self._stored.readings)
        for node in (node for term, node in self._constraints if not term.hidden):
            found.append(dual_places(node) if len(node.dual_variables) > 1 else None)
        return found

    def variables(self, point: Array) -> list[tuple[cp.Variable, Any]]:
        """Return each of the user's own variables with its value."""
        values = self._values(point)
        return [(variable, values[id(own)]) for variable, own in self._pairs[1:]]

    def named_values(self, point: Array) -> list[tuple[str, Any]]:
        """Return the same for those that the user has named, here or in a file."""
        found = [(x.name(), value) for x, value in self.variables(point) if _is_named(x)]
        for name, parts in self._stored.variables if self._stored else ():
            real, *imaginary = (reading(point[self._places[-1]]) for reading in parts)
            found.append((name, real + 1j * imaginary[0] if imaginary else real))
        return found

    def named_readings(self) -> Iterator[tuple[str, list[Reading]]]:
        """Describe `named_values` as arrays."""
        size = self.form.c.size
        real, imaginary = (
            _readings(lambda z, part=part: [part(x) for _, x in self.named_values(z)], size)
            for part in (np.real, np.imag)
        )
        for k, (name, value) in enumerate(self.named_values(np.ones(size))):
            yield name, [real[k], imaginary[k]] if np.iscomplexobj(value) else [real[k]]

    def _join(self) -> ConeForm:
        forms = [self._direct]
        width = self._direct.c.size
        self._places = [np.arange(width)]
        if self._reduced is not None:
            forms.append(self._reduced.form)
            self._places.append(self._reduced.places(self._plain, width))
            width = max(width, int(self._places[-1].max(initial=0)) + 1)
        if self._stored is not None:
            form = self._stored.form
            forms.append(form)
            spare = width + np.arange(form.c.size - form.cells)
            self._places.append(np.append(np.arange(form.cells), spare))
            width += spare.size
        if len(forms) > 1:
            return join(forms, self._places, width)
        return self._direct

    def _plain_values(self, point: Array) -> dict[int, Any]:
        parts = np.split(point, np.cumsum([each.size for each in self._plain]))
        return {
            id(own): part.reshape(own.shape) for own, part in zip(self._plain, parts, strict=False)
        }

    def _values(self, point: Array) -> dict[int, Any]:
        values = self._plain_values(point)
        if rest := [own for _, own in self._pairs if id(own) not in values]:
            if self._reduced:
                found = self._reduced.values(point[self._places[1]])
            else:
                found = {}
            values |= {id(own): _array(found.get(own.id, np.zeros(own.shape))) for own in rest}
        return values

    def _check_symmetry(self, terms: list[Node]) -> None:
        """Try the atoms that need symmetry at a random point that meets the equalities."""
        if not any(kind(node) in NEED_SYMMETRY for term in terms for node in walk(term)):
            return
        form = self._direct
        random = np.random.default_rng(0)
        point = random.uniform(1, 2, form.c.size)
        if form.blocks and isinstance(form.blocks[0], Zero):
            A = form.A[form.spans[0]]
            b = form.b[form.spans[0]]
            for _ in range(3):
                point = point + lsqr(A, b - A @ point, atol=4 * EPS, btol=4 * EPS)[0]
        values = self._plain_values(point)
        for own in (own for _, own in self._pairs if id(own) not in values):
            values[id(own)] = _array(own.project(random.uniform(1, 2, own.shape)))
        for term in terms:
            require_symmetry(term, lambda node: _array(value_of(node, values)))

    @cached_property
    def _named(self) -> list[tuple[str, Node]]:
        names = []
        count = len(self._stored.readings) if self._stored else 0
        for term, node in self._constraints:
            if term.hidden:
                name = "a variable's bound"
            else:
                name = f"added constraint {term.key or count!r}"
                count += 1
            names.append((f"{name} ({show(term.template)})", node))
        return names

    @cached_property
    def _requirements(self) -> list[tuple[str, Node]]:
        """CVXPY's constraints, and the domains outside which an atom's formula means nothing."""
        assert self._reduced is not None
        named = [(name, node) for name, node in self._named if id(node) not in self._spans]
        parts = [*self._reduced.costs, *(part for _, each in named for part in each.args)]
        return named + [(f"the domain of {show(x)}", rule) for x in parts for rule in x.domain]


def _stored_violations(
    form: ConeForm, point: Array, feasibility_scale: FeasibilityScale
) -> list[Violation]:
    amounts, relative = form.violations(point, feasibility_scale)
    if not amounts.any():
        return []
    return [Violation(f"row {relative.argmax()} of the saved terms", amounts.max(), relative.max())]


def _is_named(variable: cp.Variable) -> bool:
    return not re.fullmatch(r"var\d+", variable.name())


def _readings(function: Callable[..., Sequence[Any]], size: int) -> tuple[Reading, ...]:
    """Describe a function that picks and scales entries: ones show the scales, and labels where."""
    test = np.random.default_rng(0).random(size)
    results = map(function, (np.ones(size), np.arange(size, dtype=float), test))
    return tuple(map(partial(_reading, test), *results))


def _reading(test: Array, ones: Any, labels: Any, tested: Any) -> Reading:
    if ones is None or np.iscomplexobj(ones):
        return Reading.unknown()
    scale = np.asarray(ones, dtype=float)
    with np.errstate(all="ignore"):
        rows = np.nan_to_num(np.rint(labels / scale)).clip(0, test.size - 1)
    found = Reading(np.asarray(rows, dtype=np.intp), scale)
    if np.allclose(found(test), tested):
        return found
    return Reading.unknown()


def _array(value: Any) -> Any:
    if not sparse.issparse(value):
        return value
    return value.toarray()
