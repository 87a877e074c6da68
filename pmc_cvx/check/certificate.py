"""The check: both bounds from one witness, and the gap between them."""

from dataclasses import dataclass, replace

import numpy as np

from pmc_cvx.base.arrays import EPS, TINY
from pmc_cvx.check.lower import Relaxation, relaxation
from pmc_cvx.check.minorant import minorant_of
from pmc_cvx.check.statement import Statement
from pmc_cvx.check.upper import Evaluation, evaluate
from pmc_cvx.check.witness import Correction, Dual, Witness
from pmc_cvx.errors import SolverError

_FLOOR = 16 * EPS  # Times the total count: what rounding the counts can change in the objective.
_CONTRADICTION = 1e-9  # A bound that is this far above a feasible value, relatively, is wrong.
_SMALL_OBJECTIVE = 1e-3  # Over the total count. Rounding does not shrink with it any further.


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
        The objective at the matrix, or at that copy.
    lower_bound : float
        No feasible matrix has a smaller objective.
    violation : float
        The most by which a constraint is broken, in that constraint's units.
    feasible : bool
        Whether the matrix, or a copy right beside it, meets all the constraints up to rounding.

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


def strict_gap(total: float, certificate: Certificate) -> float:
    """Return what "optimal" and "passed" compare with ``tol``, given the sum of the counts.

    It is the gap or, if that is more, the same relative to a small objective. Differences below
    ``16 eps sum(counts)`` are not held against it, as rounding the counts can make them.
    """
    excess = certificate.objective - certificate.lower_bound - _FLOOR * total
    if not (np.isfinite(certificate.gap) and excess > 0):
        return certificate.gap
    return max(certificate.gap, excess / (abs(certificate.objective) or TINY))


@dataclass(frozen=True, eq=False)
class Bound:
    """A lower bound on the optimum, with the relaxation and the dual point that prove it."""

    value: float
    relaxed: Relaxation
    dual: Dual
    of_total: float = 0.0
    correction: Correction | None = None

    @property
    def scaled_dual(self) -> Dual:
        """The dual point, scaled into its ball unless added terms' multipliers tie it."""
        if self.relaxed.statement.form is not None:
            return self.dual
        return replace(self.dual, matrix=self.relaxed.G, slopes=self.relaxed.w)


@dataclass(frozen=True, eq=False)
class Proof:
    """What `check` found."""

    primal: Evaluation
    bound: Bound
    certificate: Certificate

    @property
    def gap(self) -> float:
        """The `strict_gap`."""
        return strict_gap(self.bound.relaxed.statement.data.total, self.certificate)


def check(statement: Statement, witness: Witness) -> Proof:
    """Bound the optimum from both sides. Nothing about ``witness`` is trusted."""
    dual = witness.dual
    with np.errstate(all="ignore"):  # An overflow or a NaN fails the test that it reaches.
        primal = evaluate(statement, witness.point, witness.answer)
        minorant = minorant_of(statement, dual, witness.correction)
        relaxed = relaxation(statement, dual, minorant, witness.cutoff)
        least = max(relaxed.minimum(witness.of_total), 0.0 if statement.nonnegative else -np.inf)
    bound = Bound(least, relaxed, dual, witness.of_total, witness.correction)
    return Proof(primal, bound, compare(primal, bound))


def compare(primal: Evaluation, bound: Bound) -> Certificate:
    """Pair the two bounds. What rounding may have gained the point is taken off the lower.

    Raises
    ------
    SolverError
        If the bound is above what a feasible matrix reaches, so that the proof is wrong.
    """
    value = bound.value
    if primal.feasible and np.isfinite(primal.objective):
        gain = gain_from_rounding(primal, bound)
        if (excess := value - primal.objective - gain) > 0:
            minorant = bound.relaxed.minorant
            size = minorant.size + np.abs(minorant.slope * primal.matrix).sum()
            size += bound.relaxed.dual_norm * primal.norm
            check_consistent(excess, primal.objective, bound.relaxed.statement.data.total, size)
        value = float(np.fmax(min(value, primal.objective) - gain, -np.inf))  # Never NaN.
    return Certificate(float(primal.objective), float(value), primal.violation, primal.feasible)


def gain_from_rounding(primal: Evaluation, bound: Bound) -> float:
    """Return the sum of each constraint's multiplier times the most by which it is broken."""
    relaxed = bound.relaxed
    statement = relaxed.statement
    gain = 0.0
    if statement.box.total is not None:
        gain += abs(bound.of_total * (float(primal.matrix.sum()) - statement.box.total))
    if (radius := statement.penalty.radius) is not None and primal.norm > radius:
        gain += relaxed.dual_norm * (primal.norm - radius)
    y = relaxed.minorant.multipliers
    if statement.form is not None and y is not None and primal.give is not None:
        gain += float(np.abs(statement.form.rotate(y)) @ primal.give)
    return gain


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
