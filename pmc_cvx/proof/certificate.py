"""Compare the primal and the dual bound."""

from dataclasses import dataclass, replace

import numpy as np

from pmc_cvx.base.arrays import EPS, TINY, Array
from pmc_cvx.errors import SolverError
from pmc_cvx.model.data_term import CompositeTerm
from pmc_cvx.model.model import Candidate, Model
from pmc_cvx.model.penalty import AffineMinorant
from pmc_cvx.proof.bound import Bound, Dual, added_minorant, dual_bound, parameter_limit
from pmc_cvx.proof.duals.candidates import dual_candidates
from pmc_cvx.proof.primal import Evaluation, evaluate_repaired

_FLOOR = 16 * EPS  # Times the total count: what rounding the counts can change in the objective.
_CONTRADICTION = 1e-9  # A bound that is this far above a feasible value, relatively, is wrong.
_SMALL_OBJECTIVE = 1e-3  # Over the total count. Rounding does not shrink with it any further.
_SAME_MATRIX = 1e-13  # A rate and its logarithm's exponential differ by less.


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

    Examples
    --------
    >>> pmc.Certificate(objective=200.0, lower_bound=199.0, violation=0.0, feasible=True).gap
    0.005
    """

    objective: float
    lower_bound: float
    violation: float
    feasible: bool

    @property
    def gap(self) -> float:
        """``(objective - lower_bound) / max(1, abs(objective))``, or infinity if infeasible."""
        if not self.feasible:
            return np.inf
        return relative_gap(self.objective, self.lower_bound)


def strict_gap(model: Model, certificate: Certificate) -> float:
    """Return what "optimal" and "passed" compare with ``tol``.

    It is the gap or, if that is more, the same relative to a small objective. Differences below
    ``16 eps sum(counts)`` are not held against it, as rounding the counts can make them.
    """
    return strict_gap_for(model.data.total, certificate)


def strict_gap_for(total: float, certificate: Certificate) -> float:
    """Return `strict_gap`, given the sum of the counts."""
    excess = certificate.objective - certificate.lower_bound - _FLOOR * total
    if not (np.isfinite(certificate.gap) and excess > 0):
        return certificate.gap
    return max(certificate.gap, excess / (abs(certificate.objective) or TINY))


def compare(model: Model, primal: Evaluation, bound: Bound) -> Certificate:
    """Pair an evaluation with a bound.

    A violation within the tolerance can lower the objective. What it gains is taken off the bound,
    so that it widens the gap and cannot hide a loss elsewhere.

    Raises
    ------
    SolverError
        If the bound is above what a feasible matrix reaches, so that the proof is wrong.
    """
    value = bound.value
    if primal.feasible and np.isfinite(primal.objective):
        gain = gain_from_violations(model, primal, bound)
        if primal.exact:
            excess = max(value - primal.objective, gain)
            if excess > 0:
                size = _size_of_terms(primal, bound)
                check_consistent(excess, primal.objective, model.data.total, size)
        value = min(value, primal.objective) - gain
    return Certificate(float(primal.objective), float(value), primal.violation, primal.feasible)


def gain_from_violations(model: Model, primal: Evaluation, bound: Bound) -> float:
    """Return how far the added cost is below its minorant, which it never is if feasible."""
    if model.added is None:
        return 0.0
    return max(bound.minorant.at(primal.matrix) - primal.cost, 0.0)


def best_bound(
    model: Model, primal: Evaluation, dual: Dual | None, enough: float = 0.0, thorough: bool = False
) -> Bound:
    """Try `dual_candidates` until the gap is ``enough``, and return the best bound."""
    if isinstance(model.data, CompositeTerm):
        slopes = np.zeros(model.data.counts.size)
    else:
        slopes = None
    nothing = Dual(np.broadcast_to(0.0, model.shape), slopes)
    if model.added is None or model.added.nonnegative:
        best = Bound(0.0, nothing, 0.0, AffineMinorant(tight=model.added is None))
    else:
        best = Bound(-np.inf, nothing, 0.0, AffineMinorant(intercept=-np.inf, tight=False))
    if (minorant := added_minorant(model, dual, thorough)) is None:
        return best
    # Any cutoff gives a true bound. One above the objective lets a contradiction show.
    margin = 0.01 if model.added is None else 1.0
    cutoff = primal.objective + margin * abs(primal.objective)
    if not primal.feasible:  # Its objective may be far below the optimum.
        cutoff = 2 * abs(cutoff) + 1
    largest_parameter = parameter_limit(model, primal.candidate)
    for candidate in dual_candidates(model, primal, dual, minorant, thorough):
        bound = dual_bound(model, candidate, minorant, cutoff, largest_parameter)
        best = max(bound, best, key=lambda each: each.value)
        if strict_gap(model, compare(model, primal, best)) <= enough:
            break
    return best


def certify(
    model: Model,
    candidate: Candidate,
    dual: Dual | None,
    enough: float = 0.0,
    thorough: bool = False,
) -> tuple[Evaluation, Bound]:
    """Evaluate a candidate, and bound the optimum, with whatever help ``dual`` gives."""
    primal = evaluate_repaired(
        model, replace(candidate, auxiliary=own_variables(model, candidate.matrix, dual))
    )
    return primal, best_bound(model, primal, dual, enough, thorough)


def own_variables(model: Model, matrix: Array, dual: Dual | None) -> Array | None:
    """Return the terms' variables that came with ``dual``, if they were found for this matrix."""
    if model.added is None or dual is None or dual.auxiliary is None:
        return None
    form = model.added.form
    point = dual.auxiliary
    floor = 0.0 if model.link.nonnegative else 4 * EPS  # A log-rate's rounding is absolute.
    same = point.shape == form.c.shape and np.allclose(
        point[: form.cells], matrix.ravel(), _SAME_MATRIX, floor
    )
    return point[form.cells :] if same else None


def check_consistent(excess: float, objective: float, total: float, size: float = 0.0) -> None:
    """Refuse a bound that is ``excess`` above a feasible ``objective``, unless that is rounding.

    ``total`` is the sum of the counts, and ``size`` that of any terms that cancel in the bound.

    Raises
    ------
    SolverError
    """
    if excess > _CONTRADICTION * max(abs(objective), size + _SMALL_OBJECTIVE * total):
        raise SolverError(
            f"The proof contradicts itself: its bound is {excess:.3g} above what a feasible matrix "
            f"reaches, {objective:.10g}. So nothing is certified. An added term's conic form, or "
            "an operator's transpose, may not be what it claims to be."
        )


def _size_of_terms(primal: Evaluation, bound: Bound) -> float:
    """Return the size of the terms that cancel in the bound, by which its rounding is judged."""
    of_added = bound.minorant.size + np.abs(bound.minorant.slope * primal.matrix).sum()
    return float(of_added + bound.multiplier * primal.norm)
