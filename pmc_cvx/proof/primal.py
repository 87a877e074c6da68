"""The primal bound: a matrix's objective, and what it violates."""

from dataclasses import dataclass, replace

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.model.model import Candidate, Model
from pmc_cvx.model.tolerance import Violation

FEASIBILITY_TOL = 1e-7
"""A constraint counts as met when each row is broken by at most this fraction of its own terms."""

_EXACT_TOL = 1e-13  # A relative violation that is rounding.


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A candidate with its objective, its nuclear norm, its added cost and what it violates."""

    candidate: Candidate
    objective: float
    norm: float
    cost: float
    violations: list[Violation]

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

    @property
    def feasible(self) -> bool:
        """Whether every constraint holds to ``FEASIBILITY_TOL``."""
        return bool(self.worst.relative <= FEASIBILITY_TOL)

    @property
    def exact(self) -> bool:
        """Whether every constraint holds up to rounding."""
        return self.worst.relative <= _EXACT_TOL


def evaluate(
    model: Model, candidate: Candidate, known: tuple[float, float] | None = None
) -> Evaluation:
    """Evaluate ``candidate`` as it is. ``known`` is its penalty and its nuclear norm."""
    matrix = candidate.matrix
    cost = 0.0
    if matrix.min() == -np.inf:
        row, column = divmod(int(matrix.argmin()), model.shape[1])
        broken = [Violation(f"the log link's X > 0 at [{row}, {column}]", 0.0, np.inf)]
        return Evaluation(Candidate(model.link.representable(matrix)), np.inf, np.inf, 0.0, broken)
    candidate, (penalty, norm) = (candidate, known) if known else model.penalise(candidate)
    violations = _violations(model, matrix, norm)
    if model.added is not None:
        cost, broken, own = model.added.evaluate(
            matrix, candidate.auxiliary, model.feasibility_scale
        )
        candidate = replace(candidate, auxiliary=own)
        violations = violations + broken
    return Evaluation(candidate, model.data.value(matrix) + penalty + cost, norm, cost, violations)


def evaluate_repaired(model: Model, candidate: Candidate) -> Evaluation:
    """Evaluate someone else's candidate.

    One that is in the box and the ball only within the tolerance is scored as its repaired copy,
    so that it neither profits from the violation nor fails on a rate of -1e-12.
    """
    scored = evaluate(model, candidate)
    own = _violations(model, scored.matrix, scored.norm)
    boxed = np.array_equal(scored.matrix, model.box.clip(scored.matrix))
    if not scored.feasible or (boxed and all(each.relative <= _EXACT_TOL for each in own)):
        return scored
    repaired = evaluate(model, *model.repair(scored.candidate))
    return replace(repaired, violations=own + repaired.violations)


def _violations(model: Model, matrix: Array, norm: float) -> list[Violation]:
    """List the built-in constraints that ``matrix`` breaks."""
    box = model.box
    radius = model.penalty.radius
    size = model.feasibility_scale.size
    broken = []
    for name, bound, beyond in (("lower", box.lower, np.less), ("upper", box.upper, np.greater)):
        where = np.flatnonzero(beyond(matrix, bound))
        if where.size:
            entries = matrix.flat[where]
            limits = np.broadcast_to(bound, model.shape).flat[where]
            relative = np.abs(entries - limits) / size(np.abs(entries), limits)
            row, column = divmod(where[relative.argmax()], model.shape[1])
            amount = float(np.abs(model.link.rates(entries) - model.link.rates(limits)).max())
            broken.append(Violation(f"{name} at [{row}, {column}]", amount, float(relative.max())))
    if box.total is not None:
        amount = abs(float(matrix.sum()) - box.total)
        broken.append(
            Violation("total", amount, amount / (box.total or model.feasibility_scale.unit))
        )
    if radius is not None and norm > radius:
        excess = norm - radius
        broken.append(
            Violation("radius", excess, excess / (radius or model.feasibility_scale.unit))
        )
    return broken
