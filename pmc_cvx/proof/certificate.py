"""Score a matrix: its objective, its feasibility, and its distance from a proven bound."""

from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.model.cones import Minorant
from pmc_cvx.model.model import Auxiliary, Model, Violation
from pmc_cvx.proof.bound import Bound, Dual, lower_bound
from pmc_cvx.proof.guesses import dual_guesses

FEASIBILITY_TOL = 1e-7
"""A constraint counts as met when it is broken by at most this share of its size."""

_ROUNDING = 1e-13


def relative_gap(objective: float, bound: float) -> float:
    """Return ``(objective - bound) / max(1, |objective|)``."""
    if not np.isfinite(objective):
        return np.inf
    return (objective - bound) / max(1.0, abs(objective))


@dataclass(frozen=True)
class Certificate:
    """What can be proved about one matrix.

    Attributes
    ----------
    objective : float
        The objective at the matrix.
    lower_bound : float
        No feasible matrix has a smaller objective.
    violation : float
        The most by which a constraint is broken, in that constraint's units.
    feasible : bool
        Whether every constraint holds to a relative 1e-7.
    """

    objective: float
    lower_bound: float
    violation: float
    feasible: bool

    @property
    def gap(self) -> float:
        """``(objective - lower_bound) / max(1, objective)``, or infinity if infeasible."""
        return relative_gap(self.objective, self.lower_bound) if self.feasible else np.inf


@dataclass(frozen=True, eq=False)
class Score:
    """A matrix with its objective, its nuclear norm and what it violates."""

    matrix: Array
    objective: float
    norm: float
    violations: list[Violation]
    auxiliary: Auxiliary | None = None

    @property
    def worst(self) -> Violation:
        """The violation that is largest for its constraint's size."""
        return max(self.violations, key=lambda each: each.relative, default=Violation())

    @property
    def feasible(self) -> bool:
        """Whether every constraint holds to ``FEASIBILITY_TOL``."""
        return self.worst.relative <= FEASIBILITY_TOL

    def certificate(self, bound: float) -> Certificate:
        """Pair this score with a lower bound."""
        amount = max((each.amount for each in self.violations), default=0.0)
        bound = min(bound, self.objective) if self.feasible else bound
        return Certificate(self.objective, bound, amount, self.feasible)


def score(
    model: Model, matrix: Array, norm: float | None = None, auxiliary: Auxiliary | None = None
) -> Score:
    """Evaluate ``matrix`` as it is. ``norm`` is its nuclear norm, if that is known already."""
    norm = model.penalty.evaluate(matrix)[1] if norm is None else norm
    objective = model.fit.value(matrix) + model.penalty.lam * norm
    violations = _violations(model, matrix, norm)
    if model.added is not None:
        cost, broken = model.added.evaluate(matrix, auxiliary)
        objective, violations = objective + cost, violations + broken
    return Score(matrix, objective, norm, violations, auxiliary)


def judge(model: Model, matrix: Array) -> Score:
    """Evaluate someone else's matrix.

    One that is feasible only within the tolerance gets the objective of its repaired copy, so
    that it neither profits from the violation nor fails on a rate of -1e-12.
    """
    found = score(model, matrix)
    if not found.feasible or (found.worst.relative <= _ROUNDING and matrix.min() >= 0):
        return found
    return Score(
        matrix, score(model, *model.repair(matrix)).objective, found.norm, found.violations
    )


def best_bound(model: Model, found: Score, dual: Dual | None, enough: float = 0.0) -> Bound:
    """Try the guesses around ``dual`` until the gap is ``enough``, and return the best bound."""
    nothing = Dual(np.zeros(model.shape), None if model.fit.entrywise else 0 * model.fit.counts)
    nonnegative = model.added is None or model.added.nonnegative
    best = Bound(0.0 if nonnegative else -np.inf, nothing, 0.0)
    cut = _cut(model, dual)
    if cut is None:
        return best
    matrix, ceiling = found.matrix, found.objective
    if not found.feasible or model.added is not None:
        ceiling = 2 * abs(ceiling) + 1  # The optimum may be above this objective.
    for guess in dual_guesses(model, model.box.clip(matrix), dual, cut):
        best = max(lower_bound(model, guess, cut, ceiling), best, key=lambda bound: bound.value)
        if found.feasible and relative_gap(found.objective, best.value) <= enough:
            break
    return best


def _cut(model: Model, dual: Dual | None) -> Minorant | None:
    """Return an affine function below the added terms, or None if none is known."""
    if model.added is None:
        return Minorant()
    form = model.added.form
    given = None if dual is None else dual.added
    if given is None or (given[0].shape, given[1].shape) != (form.b.shape, form.c.shape):
        given = (np.zeros_like(form.b), np.zeros_like(form.c))
    return form.minorant(*given) or (Minorant(tight=False) if model.added.nonnegative else None)


def _violations(model: Model, matrix: Array, norm: float) -> list[Violation]:
    """List the built-in constraints that ``matrix`` breaks."""
    box, radius, found = model.box, model.penalty.radius, []
    for name, beyond in (("lower", box.lower - matrix), ("upper", matrix - box.upper)):
        if beyond.max() > 0:
            relative = beyond / np.maximum(np.abs(matrix), model.typical_rate)
            row, column = np.unravel_index(relative.argmax(), matrix.shape)
            where = f"{name} at [{row}, {column}]"
            found.append(Violation(where, float(beyond.max()), float(relative.max())))
    if box.total is not None:
        amount = abs(float(matrix.sum()) - box.total)
        found.append(Violation("total", amount, amount / (box.total or model.typical_rate)))
    if radius is not None and norm > radius:
        found.append(Violation("radius", norm - radius, (norm - radius) / (radius or 1.0)))
    return found
