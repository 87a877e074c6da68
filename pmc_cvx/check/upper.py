"""The upper bound: the objective at a point that meets all the constraints, up to rounding."""

from dataclasses import dataclass, replace

import numpy as np

from pmc_cvx.base.arrays import EPS, LONG_EPS, Array, Long, norm, sum_down
from pmc_cvx.check.cones import CONES, COSTS, on_diagonal
from pmc_cvx.check.form import Form
from pmc_cvx.check.statement import Statement, Violation
from pmc_cvx.check.witness import Candidate

FEASIBILITY_TOL = 1e-7
"""A matrix may be scored as a repaired copy if each row is broken by this share of its terms."""

_NEAR = 1e-5  # And if the repair moves no entry by more than this share of its own size.
ROUNDING = 8 * EPS
"""The share of a row's terms by which rounding the variables can break it."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A candidate with its objective, its nuclear norm, its added cost and what it violates.

    ``give`` is how far each slack of the added terms may be outside its cone.
    """

    candidate: Candidate
    objective: float
    norm: float
    cost: float
    violations: list[Violation]
    feasible: bool
    give: Array | None = None

    @property
    def matrix(self) -> Array:
        """The candidate's matrix."""
        return self.candidate.matrix

    @property
    def worst(self) -> Violation:
        """The violation that is largest for its constraint's size."""
        return max(self.violations, key=lambda each: each.relative, default=Violation())

    @property
    def violation(self) -> float:
        """The most by which a constraint is broken, in that constraint's units."""
        return float(max((each.amount for each in self.violations), default=0.0))


def evaluate(statement: Statement, point: Candidate, answer: Array | None = None) -> Evaluation:
    """Evaluate ``point`` as it is. It stands for ``answer`` only if that is beside it."""
    found = evaluate_built_in(statement, point)
    if statement.form is not None:
        found = _with_added(statement, statement.form, found)
    if answer is None or np.array_equal(answer, point.matrix):
        return found
    unit = statement.feasibility_scale.unit
    moved = np.abs(answer - point.matrix)
    relative = moved / (np.abs(point.matrix) + unit)
    broken = _violations(statement, answer, 0.0)
    is_beside = relative.max() <= _NEAR and all(x.relative <= FEASIBILITY_TOL for x in broken)
    return replace(
        found, violations=broken + found.violations, feasible=found.feasible and is_beside
    )


def evaluate_built_in(statement: Statement, point: Candidate) -> Evaluation:
    """Evaluate ``point`` without the added terms."""
    X = point.matrix
    box = statement.box
    penalty = statement.penalty
    value, size = penalty.evaluate(X, point.coefficients)
    feasible = bool(np.all((box.lower <= X) & (box.upper >= X)))
    if box.total is not None:
        feasible &= abs(float(X.sum()) - box.total) <= 4 * ROUNDING * box.total
    if penalty.radius is not None and size > penalty.radius:
        entries = norm((np.abs(X) + statement.log) / penalty.scale)
        feasible &= size - penalty.radius <= ROUNDING * (size + min(X.shape) ** 0.5 * entries)
    objective = statement.data.value(X) + value
    return Evaluation(point, objective, size, 0.0, _violations(statement, X, size), feasible)


def slacks_and_give(statement: Statement, form: Form, z: Array) -> tuple[Array, Array, Array]:
    """Return the rotated slacks, their error, and how far rounding lets each be outside its cone.

    Huge auxiliary variables that cancel could hide any violation. So a row whose rounding is above
    `FEASIBILITY_TOL` of its terms in ``X`` has to hold with that much to spare.
    """
    slacks, error, terms = form.slacks(-z)
    scale = statement.feasibility_scale
    is_entry = np.arange(z.size) < form.cells
    constant = form.slacks.constant
    gain = form.slacks.magnitude(is_entry.astype(float))
    give = ROUNDING * scale.size(terms, constant, gain) + error
    if z.size > form.cells:
        of_matrix = form.slacks.magnitude(is_entry * (np.abs(z) + scale.unit))
        most = FEASIBILITY_TOL * (of_matrix + np.abs(constant))
        give = np.where((gain > 0) & (give > most), -give, give)
    for block, part in form.split(give):
        if block.kind == "semidefinite":
            part[:] = on_diagonal(part)
    return slacks, error, give


def _with_added(statement: Statement, form: Form, found: Evaluation) -> Evaluation:
    """Add the form's cost, rounded up, and test its cones."""
    own = found.candidate.auxiliary
    z = np.append(found.matrix, [] if own is None else own)
    slacks, error, give = slacks_and_give(statement, form, z)
    terms = form.c.astype(Long) * z
    cost = float(terms.sum() + 32 * LONG_EPS * np.abs(terms).sum() + form.offset)
    if form.P.nnz:
        gradient, doubt, _ = form.gradient(z)
        cost += (np.abs(z) @ doubt - sum_down(-z * gradient)) / 2
    broken = []
    for block, rows in form.split(np.arange(slacks.size)):
        s = slacks[rows]
        if block.kind in COSTS:
            cost += float(COSTS[block.kind](s, error[rows], block.weights))
        elif not (holds := CONES[block.kind](s, give[rows], block.weights)).all():
            broken.append(Violation(f"row {rows[~holds][0, 0]} of the added terms", 0.0, np.inf))
    cost = max(cost, 0.0) if statement.nonnegative else cost
    return replace(
        found,
        objective=found.objective + cost,
        cost=cost,
        violations=found.violations + broken,
        feasible=found.feasible and not broken,
        give=np.where(form.cone_rows, np.abs(give) + error, 0.0),
    )


def _violations(statement: Statement, matrix: Array, norm: float) -> list[Violation]:
    """List the built-in constraints that ``matrix`` breaks."""
    box = statement.box
    radius = statement.penalty.radius
    size = statement.feasibility_scale.size
    broken = []
    for name, bound, beyond in (("lower", box.lower, np.less), ("upper", box.upper, np.greater)):
        where = np.flatnonzero(beyond(matrix, bound))
        if where.size:
            entries = matrix.flat[where]
            limits = np.broadcast_to(bound, statement.shape).flat[where]
            relative = np.abs(entries - limits) / size(np.abs(entries), limits)
            row, column = divmod(where[relative.argmax()], statement.shape[1])
            amount = float(np.abs(statement.rates(entries) - statement.rates(limits)).max())
            broken.append(Violation(f"{name} at [{row}, {column}]", amount, float(relative.max())))
    if box.total is not None:
        amount = abs(float(matrix.sum()) - box.total)
        broken.append(
            Violation("total", amount, amount / (box.total or statement.feasibility_scale.unit))
        )
    if radius is not None and norm > radius:
        excess = norm - radius
        broken.append(
            Violation("radius", excess, excess / (radius or statement.feasibility_scale.unit))
        )
    return broken
