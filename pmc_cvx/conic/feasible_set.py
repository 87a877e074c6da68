"""Small programs over the constraints alone, free of the fit's exponential cones.

They settle what the main program settles slowly: a solver often stalls on a contradiction
instead of reporting it, and it meets constraints long after it has found the optimal value.
"""

import cvxpy as cp
import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.conic.added import AddedBlock
from pmc_cvx.conic.backends import Clock, clarabel_rounds, scs_rounds
from pmc_cvx.conic.blocks import MatrixBlock
from pmc_cvx.errors import InfeasibleError, SolverError
from pmc_cvx.model.cones import ConeForm
from pmc_cvx.model.model import Model
from pmc_cvx.model.nuclear import NuclearTerm

_SCS_ITERATIONS = 5000
_NO_MARGIN = 1e-10
_LARGEST_OPERATOR = 1_000_000


def nearest_feasible(model: Model, point: Array, clock: Clock) -> Array | None:
    """Project a point of the added terms' conic form onto their constraints and the box."""
    matrix, added = _blocks(model, NuclearTerm())
    move = added.scaled - point / added.columns
    # The move is tiny. Magnified, it is found to the solver's relative accuracy.
    found = _minimum(1e4 * cp.sum_squares(move), matrix.constraints + added.constraints, clock)
    return added.point() if np.isfinite(found) else None


def best_completion(form: ConeForm, matrix: Array, scale: float) -> Array:
    """Extend ``matrix`` to the cheapest point of ``form``, or else to the nearest feasible one."""
    move = cp.Variable(matrix.size)
    added = AddedBlock(form, matrix.ravel() / scale + move, scale)
    # A matrix that is feasible only up to rounding is allowed the least move that will do.
    least = _minimum(cp.norm_inf(move), added.constraints, lambda: np.inf)
    if not np.isfinite(least):
        return np.zeros(form.c.size)
    nearest = added.point()
    unit = np.abs(form.c * added.columns).max() + abs(form.P * added.columns**2).max()
    allowed = cp.abs(move) <= 1.1 * max(least, 0.0) + 1e-10
    cheapest = _minimum(added.cost / (unit or 1.0), [*added.constraints, allowed], lambda: np.inf)
    if cheapest == -np.inf:
        raise SolverError("The added cost falls without limit. Bound the variables in it.")
    return added.point() if np.isfinite(cheapest) else nearest


def check_added_feasible(model: Model, clock: Clock) -> None:
    """Raise an `InfeasibleError` if no matrix meets every constraint with a finite objective."""
    fit, positive = model.fit, np.flatnonzero(model.fit.counts > 0)
    (matrix, added), margin = _blocks(model, NuclearTerm()), cp.Variable()
    constraints = [*matrix.constraints, *added.constraints, margin <= 1]
    if positive.size and fit.operator.entries <= _LARGEST_OPERATOR:
        rates = fit.operator.explicit()[positive] @ (matrix.scale * matrix.flat)
        means = cp.multiply(fit.exposure[positive], rates) + fit.background[positive]
        constraints.append(means / fit.means(model.interior)[positive] >= margin)
    best = _minimum(-margin, constraints, clock)
    if best == np.inf:
        raise InfeasibleError(
            "The added constraints contradict each other, or lower, upper and total. Relax one."
        )
    if -best <= _NO_MARGIN:
        raise InfeasibleError(
            "The added constraints force a rate of zero where the count is positive. "
            "Relax them, or add a background."
        )
    if model.penalty.radius is not None:
        _check_ball(model, model.penalty.radius, clock)


def _check_ball(model: Model, radius: float, clock: Clock) -> None:
    matrix, added = _blocks(model, NuclearTerm(lam=1.0, baseline=model.penalty.baseline))
    cost, constraints = matrix.cost / matrix.norm_scale, matrix.constraints + added.constraints
    least = matrix.norm_scale * _minimum(cost, constraints, clock)
    if least * (1 - 1e-6) > radius:
        raise InfeasibleError(
            f"radius={radius:.10g} is too small: the added constraints need a "
            f"nuclear norm of at least {least:.7g}. Raise the radius or relax them."
        )


def _blocks(model: Model, nuclear: NuclearTerm) -> tuple[MatrixBlock, AddedBlock]:
    assert model.added is not None
    matrix = MatrixBlock(Model(model.fit, nuclear, model.box))
    return matrix, AddedBlock(model.added.form, matrix.flat, matrix.scale)


def _minimum(cost: cp.Expression, constraints: list[cp.Constraint], clock: Clock) -> float:
    """Return the optimal value, infinite if there is none, or NaN if the solver cannot tell."""
    problem = cp.Problem(cp.Minimize(cost), constraints)
    if any(isinstance(each, cp.PSD) for each in constraints):  # Clarabel could exhaust memory.
        rounds = scs_rounds(problem, _SCS_ITERATIONS, clock, {"eps_abs": 1e-11, "eps_rel": 1e-11})
    else:
        rounds = clarabel_rounds(problem, 200, clock, {})
    *_, last = rounds
    if last.infeasible:
        return np.inf
    if last.unbounded:
        return -np.inf
    return float(problem.value) if last.has_point and last.residual < 1e-8 else np.nan
