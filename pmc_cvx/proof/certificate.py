"""Compare the two ends."""

from dataclasses import dataclass, replace

import numpy as np

from pmc_cvx.base.arrays import EPS, Array
from pmc_cvx.errors import SolverError
from pmc_cvx.model.model import Candidate, Model
from pmc_cvx.proof.bound import Bound, Dual, cut_for, lower_bound
from pmc_cvx.proof.guesses import dual_guesses
from pmc_cvx.proof.minorant import Minorant
from pmc_cvx.proof.score import Score, judge

_FLOOR = 16 * EPS
_CONTRADICTION = 1e-9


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
        Whether every constraint holds to 1e-7 of the terms in its own row.
    """

    objective: float
    lower_bound: float
    violation: float
    feasible: bool

    @property
    def gap(self) -> float:
        """``(objective - lower_bound) / max(1, objective)``, or infinity if infeasible."""
        return relative_gap(self.objective, self.lower_bound) if self.feasible else np.inf


def strict_gap(model: Model, certificate: Certificate) -> float:
    """Return what "optimal" and "passed" compare with ``tol``.

    It is the gap or, if that is more, the same relative to a small objective. Differences below
    ``16 eps sum(counts)`` are not held against it, as rounding the counts can make them.
    """
    excess = certificate.objective - certificate.lower_bound - _FLOOR * model.fit.total
    if not (np.isfinite(certificate.gap) and excess > 0):
        return certificate.gap
    return max(certificate.gap, excess / (abs(certificate.objective) or 1e-300))


def compare(model: Model, found: Score, bound: Bound) -> Certificate:
    """Pair a score with a bound.

    A violation within the tolerance can lower the objective. What it gains is taken off the bound,
    so that it widens the gap and cannot hide a loss elsewhere.

    Raises
    ------
    SolverError
        If the bound is above what a feasible matrix reaches, so that the proof is wrong.
    """
    value = bound.value
    if found.feasible and np.isfinite(found.objective):
        gain = gain_from_violations(model, found, bound)
        if found.exact:
            _check_consistent(model, found, bound, max(value - found.objective, gain))
        value = min(value, found.objective) - gain
    return Certificate(float(found.objective), float(value), found.violation, found.feasible)


def gain_from_violations(model: Model, found: Score, bound: Bound) -> float:
    """Return how far the added cost is below its minorant, which it never is if feasible."""
    return 0.0 if model.added is None else max(bound.cut.at(found.matrix) - found.cost, 0.0)


def best_bound(model: Model, found: Score, dual: Dual | None, enough: float = 0.0) -> Bound:
    """Try the guesses around ``dual`` until the gap is ``enough``, and return the best bound."""
    slopes = None if model.fit.entrywise else 0 * model.fit.counts
    nothing = Dual(np.broadcast_to(0.0, model.shape), slopes)
    if model.added is None or model.added.nonnegative:
        best = Bound(0.0, nothing, 0.0, Minorant(tight=model.added is None))
    else:
        best = Bound(-np.inf, nothing, 0.0, Minorant(intercept=-np.inf, tight=False))
    if (cut := cut_for(model, dual)) is None:
        return best
    # Any ceiling gives a true bound. One above the objective lets a contradiction show.
    ceiling = found.objective + abs(found.objective) * (0.01 if model.added is None else 1.0)
    for guess in dual_guesses(model, found, dual, cut):
        bound = lower_bound(model, guess, cut, ceiling if found.feasible else 2 * abs(ceiling) + 1)
        best = max(bound, best, key=lambda each: each.value)
        if strict_gap(model, compare(model, found, best)) <= enough:
            break
    return best


def examine(
    model: Model, candidate: Candidate, dual: Dual | None, enough: float = 0.0
) -> tuple[Score, Bound]:
    """Judge a candidate, and bound the optimum, with whatever help ``dual`` gives."""
    found = judge(model, replace(candidate, auxiliary=own_variables(model, candidate.matrix, dual)))
    return found, best_bound(model, found, dual, enough)


def own_variables(model: Model, matrix: Array, dual: Dual | None) -> Array | None:
    """Return the terms' variables that came with ``dual``, if they were found for this matrix."""
    if model.added is None or dual is None or dual.auxiliary is None:
        return None
    form, point = model.added.form, dual.auxiliary
    rounding = 1e-13, 1e-15 * model.signed  # Log-rates have been through exp and back.
    same = point.shape == form.c.shape and np.allclose(
        point[: form.cells], matrix.ravel(), *rounding
    )
    return point[form.cells :] if same else None


def _check_consistent(model: Model, found: Score, bound: Bound, excess: float) -> None:
    if excess <= _CONTRADICTION * abs(found.objective):
        return
    size = bound.cut.size + np.abs(bound.cut.slope * found.matrix).sum()
    size += bound.multiplier * found.norm + 1e-3 * model.fit.total
    if excess > _CONTRADICTION * size:
        raise SolverError(
            f"The proof contradicts itself: its bound is {excess:.3g} above what a feasible matrix "
            f"reaches, {found.objective:.10g}. So nothing is certified. An added term's conic "
            "form, or an operator's transpose, is not what it claims to be."
        )
