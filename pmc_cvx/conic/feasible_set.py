"""Small programs over the constraints alone, free of the fit's exponential cones.

They find the terms' own variables for a given matrix, and they look for a contradiction, on which
a solver of the main program often stalls instead of reporting it.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, composed
from pmc_cvx.conic.added import AddedCanon
from pmc_cvx.conic.backends import clarabel_rounds, scs_rounds
from pmc_cvx.conic.matrix import MatrixCanon, box_constraints
from pmc_cvx.conic.scaling import units_for
from pmc_cvx.errors import SolverError
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.model import Clock, Model
from pmc_cvx.search.rays import certify_infeasible, certify_outside_ball

_SCS_ITERATIONS = 5000
_MOST_COEFFICIENTS = 200_000  # Beyond this, only a solver's own multipliers are tried.
_LARGEST_BALL = 200  # d1 + d2, up to which the least nuclear norm is solved for.
_CLARABEL_SIDE = 60  # Of a semidefinite block. Its memory grows as the fourth power.
_CONVERGED = 1e-8  # A solver's own residual.
_ROUGH = 1e-4  # One that will do for a point that is repaired and checked afterwards.
_ACCURACY = 1e-11  # What a conic solver is asked for.
_NOISE = 1e-7  # What its value and its multipliers may be off by.


def best_completion(form: ConeForm, matrix: Array, unit: float) -> Array:
    """Return the cheapest auxiliary variables for ``matrix``, or else the most nearly feasible."""
    form = form.with_auxiliary_cones()
    move = cp.Variable(matrix.size)
    scale = np.maximum(np.abs(matrix), unit).ravel()
    # A matrix that is feasible only up to rounding is allowed the least move that will do.
    bare = AddedCanon(form.without_costs(), matrix.ravel() / scale + move, scale, matrix)
    least = 0.0
    if bare.constraints:  # The result is checked afterwards, so it need not have converged.
        least = _minimum(cp.norm_inf(move), bare.constraints, lambda: np.inf, accuracy=np.inf)
    if not np.isfinite(least):
        return np.zeros(form.c.size - form.cells)
    if bare.constraints:
        nearest = bare.point()
    else:
        nearest = np.zeros(form.c.size)
    nearest = np.nan_to_num(nearest)
    if not (form.c.any() or form.P.nnz) and form.cone_rows.all():
        return nearest[form.cells :]
    if least > _ACCURACY:
        room = 1.1 * least + _ACCURACY / 100
    else:
        room = 0.0
    flat = cp.Constant(matrix.ravel() / scale)
    allowed = []
    if room:
        flat = flat + room * move
        allowed.append(cp.abs(move) <= 1)
    added = AddedCanon(form, flat, scale, matrix)
    size = abs(form.cost(nearest)) + np.abs(form.c).max() * unit
    cheapest = _minimum(
        added.cost / (size or 1.0), added.constraints + allowed, lambda: np.inf, _ROUGH
    )
    if cheapest == -np.inf:
        raise SolverError(
            "A solver reports, with no proof, that the added cost falls without limit. Bound the "
            "variables in it, or rescale them."
        )
    point = added.point() if np.isfinite(cheapest) else nearest
    return point[form.cells :]


def check_added_feasible(model: Model, clock: Clock) -> None:
    """Look for multipliers that prove the constraints contradictory, and raise if they do."""
    assert model.added is not None
    form = model.form
    if form.A.nnz + form.cells > _MOST_COEFFICIENTS or not form.without_costs().blocks:
        return
    own = model.matching_counts(model.initial_point)
    for scale in (
        np.maximum(np.abs(own), model.feasibility_scale.unit),
        model.feasibility_scale.unit,
    ):
        added, constraints = _constraints(model, scale)
        margin = cp.Variable()
        constraints += [margin <= 1, *_positive_means(model, added, margin)]
        best = _minimum(-margin, constraints, clock)
        if best < -_NOISE:
            break
        if np.isnan(best):
            continue
        for noise in (_NOISE, 0.0):
            certify_infeasible(model, added.multipliers(noise=noise))
    if model.penalty.radius is not None and sum(model.shape) <= _LARGEST_BALL:
        _check_ball(model, clock)


def _positive_means(model: Model, added: AddedCanon, margin: cp.Variable) -> list[cp.Constraint]:
    """Keep the mean of each positive count at least ``margin``, in its own scale."""
    fit = model.data
    cells = model.initial_point.size
    outside_domain = fit.unexplained(model.box.clip(np.zeros(model.shape)))
    if outside_domain.size == 0 or fit.operator.entries > _MOST_COEFFICIENTS:
        return []
    *earlier, last = map(sparse.csr_array, fit.operator.stages())
    rows = composed([*earlier, last[outside_domain]]) * added.columns[:cells]
    return [sparse.csr_array(rows / rows.sum(axis=1)[:, None]) @ added.scaled[:cells] >= margin]


def _check_ball(given: Model, clock: Clock) -> None:
    """Minimise ``||Z||_*`` over the constraints, for multipliers that show the ball too small."""
    design = replace(given.penalty.design, ridge=0.0)
    model = replace(given, penalty=replace(given.penalty, design=design, lam=1.0, radius=None))
    assert model.added is not None
    units = units_for(model)
    matrix = MatrixCanon(model, units)
    added = AddedCanon(model.form.without_costs(), matrix.flat, units.X)
    least = _minimum(matrix.cost / units.Z, matrix.constraints + added.constraints, clock)
    if (given.penalty.radius or 0.0) < units.Z * least < np.inf:
        certify_outside_ball(
            given, added.multipliers(units.Z), matrix.dual() * units.Z / units.cost
        )


def _constraints(model: Model, scale: Array | float) -> tuple[AddedCanon, list[cp.Constraint]]:
    assert model.added is not None
    flat = cp.Variable(model.initial_point.size)
    added = AddedCanon(
        model.form.without_costs(), flat, scale, model.matching_counts(model.initial_point)
    )
    return added, added.constraints + box_constraints(model.box, flat, model.shape, scale)


def _minimum(
    cost: cp.Expression,
    constraints: list[cp.Constraint],
    clock: Clock,
    accuracy: float = _CONVERGED,
) -> float:
    """Return the optimal value, infinite if there is none, or NaN if the solver cannot tell."""
    problem = cp.Problem(cp.Minimize(cost), constraints)
    semidefinite = sum(each.size**2 for each in constraints if isinstance(each, cp.PSD))
    if semidefinite:
        *_, last = scs_rounds(
            problem, _SCS_ITERATIONS, clock, {"eps_abs": _ACCURACY, "eps_rel": _ACCURACY}
        )
    unsettled = not semidefinite or (last.has_point and last.residual >= _CONVERGED)
    if unsettled and semidefinite <= _CLARABEL_SIDE**4:
        *_, last = clarabel_rounds(problem, 200, clock, {})
    if last.infeasible:
        return np.inf
    if last.unbounded:
        return -np.inf
    if last.has_point and last.residual < accuracy:
        return float(cost.value)
    return np.nan
