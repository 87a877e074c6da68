"""Quick figures by which solvers steer. Without added terms they are the check's own.

With them they forgive small violations and slopes, so they only say when a proof is worth trying.
"""

from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import EPS, Array, sum_down
from pmc_cvx.check.certificate import Bound, Certificate, compare, strict_gap
from pmc_cvx.check.cones import conjugate
from pmc_cvx.check.lower import relaxation
from pmc_cvx.check.minorant import Minorant
from pmc_cvx.check.upper import FEASIBILITY_TOL, Evaluation
from pmc_cvx.check.witness import Dual
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.model import Model
from pmc_cvx.search.duals.balancing import balanced_duals
from pmc_cvx.search.duals.from_matrix import duals_from_matrix
from pmc_cvx.search.duals.stationarity import stationary_duals
from pmc_cvx.search.multipliers import (
    GradientLimits,
    added_multipliers,
    balanced,
    gradient_limits,
    needed_gradient,
)

_SAME_MATRIX = 1e-13  # A rate and its logarithm's exponential differ by less.


def estimated(model: Model, built_in: Evaluation) -> Evaluation:
    """Add the cost and the violations of the added terms, by the user's own formulas."""
    if model.added is None:
        return built_in
    point = built_in.candidate
    cost, broken, own = model.added.evaluate(point.matrix, point.auxiliary, model.feasibility_scale)
    violations = built_in.violations + broken
    feasible = all(each.relative <= FEASIBILITY_TOL for each in violations)
    point = replace(point, auxiliary=own)
    return Evaluation(point, built_in.objective + cost, built_in.norm, cost, violations, feasible)


def rough_certificate(primal: Evaluation, bound: Bound) -> Certificate:
    """Pair two estimates. What a violation has gained is taken off the bound."""
    if bound.relaxed.statement.form is None or not (primal.feasible and primal.objective < np.inf):
        return compare(primal, bound)
    value = min(bound.value, primal.objective) - gain_from_violations(primal, bound)
    return Certificate(float(primal.objective), float(value), primal.violation, True)


def gain_from_violations(primal: Evaluation, bound: Bound) -> float:
    """Return how far the added cost is below its minorant, which it never is if feasible."""
    below = bound.relaxed.minorant
    if below.multipliers is None:
        return 0.0
    return max(sum_down(below.slope * primal.matrix) + below.intercept - primal.cost, 0.0)


def estimated_bound(
    model: Model, primal: Evaluation, dual: Dual | None, enough: float, thorough: bool = False
) -> Bound:
    """Return about the best bound that ``dual`` leads to, or else the matrix alone."""
    minorant = Minorant(intercept=0.0 if model.statement.nonnegative else -np.inf)
    added = None
    if model.added is not None:
        given = added_multipliers(model.form, dual)
        for wanted in dict.fromkeys([needed_gradient(model, dual, given[1]), None]):
            if added := balanced(model.form, given, wanted, thorough=thorough):
                minorant = rough_minorant(model.form, added, wanted)
                break
    bound = best_bound(model, primal, dual, minorant, enough, thorough)
    return replace(bound, dual=replace(bound.dual, added=added)) if added else bound


def given_bound(model: Model, primal: Evaluation, dual: Dual) -> Bound:
    """Return about the bound of ``dual`` as it is."""
    added, minorant = None, Minorant()
    if model.added is not None:
        added = added_multipliers(model.form, dual)
        minorant = rough_minorant(model.form, added, needed_gradient(model, dual, added[1]))
    return _bound(model, replace(dual, added=added), minorant, cutoff_for(model, primal))


def rough_minorant(
    form: ConeForm, added: tuple[Array, Array], wanted: GradientLimits | None
) -> Minorant:
    """Return the minorant of `balanced` multipliers, as if their slopes were exact."""
    y, point = added
    limits = gradient_limits(form, wanted)[0]
    quadratic = form.P @ point
    slope = form.c + y @ form.A + quadratic
    exact = np.where(limits.fixed, limits.least, np.maximum(slope, limits.least))
    squares = [(block, part) for block, part in form.split(y) if block.kind == "squares"]
    conjugates = sum(conjugate(block, part, 0 * part) for block, part in squares)
    terms = np.append(-form.b * y, [form.offset, -point @ quadratic / 2, -conjugates])
    S = exact[: form.cells].reshape(form.shape)
    held = np.flatnonzero(limits.fixed[: form.cells])
    return Minorant(S, sum_down(terms), float(np.abs(terms).sum()), y, held=held)


def cutoff_for(model: Model, primal: Evaluation) -> float:
    """Any cutoff gives a true bound. One above the objective lets a contradiction show."""
    margin = 0.01 if model.added is None else 1.0
    cutoff = primal.objective + margin * abs(primal.objective)
    # An infeasible point's objective may be far below the optimum.
    return cutoff if primal.feasible else 2 * abs(cutoff) + 1


def best_bound(
    model: Model,
    primal: Evaluation,
    dual: Dual | None,
    minorant: Minorant,
    enough: float,
    thorough: bool = False,
) -> Bound:
    """Try improved versions of ``dual`` until the gap is ``enough``, and return the best bound.

    With no ``dual``, they are recovered from the matrix, at greater cost if ``thorough``.
    """
    matrix = model.box.clip(primal.matrix) if primal.violations else primal.matrix
    improved = stationary_duals if model.link.nonnegative else balanced_duals
    starts = duals_from_matrix(model, primal, minorant, thorough) if dual is None else [dual]
    cutoff = cutoff_for(model, primal)
    best: Bound | None = None
    for each in (x for start in starts for x in improved(model, matrix, start, minorant)):
        bound = _bound(model, each, minorant, cutoff)
        best = bound if best is None or bound.value > best.value else best
        if strict_gap(model.data.total, rough_certificate(primal, best)) <= enough:
            break
    assert best is not None
    return best


def _bound(model: Model, dual: Dual, minorant: Minorant, cutoff: float) -> Bound:
    with np.errstate(all="ignore"):
        relaxed = relaxation(model.statement, dual, minorant, cutoff)
        of_total = model.box.best_multiplier(relaxed)
        value = relaxed.minimum(of_total)
    return Bound(max(value, 0.0) if model.statement.nonnegative else value, relaxed, dual, of_total)


def own_variables(model: Model, matrix: Array, dual: Dual | None) -> Array | None:
    """Return the terms' variables that came with ``dual``, if they were found for this matrix."""
    if model.added is None or dual is None or dual.auxiliary is None:
        return None
    form = model.form
    point = dual.auxiliary
    floor = 0.0 if model.link.nonnegative else 4 * EPS  # A log-rate's rounding is absolute.
    same = point.shape == form.c.shape and np.allclose(
        point[: form.cells], matrix.ravel(), _SAME_MATRIX, floor
    )
    return point[form.cells :] if same else None
