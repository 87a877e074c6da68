"""Phase one: a point of the box inside the nuclear ball, or a proof that there is none."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.check.infeasibility import constraints_of, farkas
from pmc_cvx.check.statement import Statement
from pmc_cvx.check.witness import Correction, Dual
from pmc_cvx.errors import InfeasibleError, SolverError
from pmc_cvx.linalg.spectral import clip_spectrum
from pmc_cvx.model.box import Box
from pmc_cvx.model.design import Design
from pmc_cvx.model.penalty import NuclearPenalty

_MAX_ITER = 5000
_PATIENCE = 100  # Iterations, with a design, after which any point of the ball will do.
_LEAST_STEP = 0.1  # With a design, in log-rates. Or a tiny ball would never be reached.
_CLOSE_ENOUGH = 1e-9  # Relative. It lets a ball pass that only touches the box.
_CENTRING_ERROR = 1e-13  # What taking out the design leaves of a zero interaction, for each entry.
_RANK_TOL = 1e-12  # Of the largest singular value, in the regression on the covariates.


@dataclass(frozen=True, eq=False)
class SlaterPoint:
    """A matrix in the box, strictly inside the ball if one is, and its ``||Z||_*``."""

    matrix: Array
    norm: float
    coefficients: Array


def phase_one(statement: Statement, penalty: NuclearPenalty, box: Box, level: float) -> SlaterPoint:
    """Roughly minimise ``||Z||_*`` over the box, by Douglas-Rachford splitting.

    It stops halfway between the radius and the dual bound ``min_box <G, Z> / ||G||_2``.
    ``level`` is a constant that suits the data, from which an intercept starts.

    Raises
    ------
    InfeasibleError
        If the dual bound shows that every point of the box is outside the ball.
    """
    assert penalty.radius is not None
    design = penalty.design
    radius = penalty.radius
    shape = penalty.design.shape
    state = _start(design, box, level)
    step = radius / min(shape)
    if design.is_empty and penalty.unscaled and np.ndim(box.lower) == np.ndim(box.upper) == 0:
        flat = box.project(state)  # A constant matrix is the minimum, and has rank one.
        if norm(flat) <= radius:
            return SlaterPoint(flat, norm(flat), np.empty(0))
    if not design.is_empty:
        step = max(step, _LEAST_STEP)
    regress = _Regression(design)
    best = SlaterPoint(state, np.inf, np.empty(0))
    least = 0.0
    constraints = constraints_of(statement)
    for iteration in range(_MAX_ITER):
        if iteration == _PATIENCE and design.n_covariates:
            state = _nearest_to_design(design, box, state)
        matrix = box.project(penalty.restore(state), penalty.scale**2)
        standard = penalty.standardise(matrix)
        normal = standard - state
        beta = regress.coefficients(standard)
        if iteration == 0:  # Least squares can give a larger nuclear norm than no coefficient does.
            beta = np.zeros_like(beta)
        size = penalty.evaluate(matrix, beta)[1]
        if size < best.norm:
            best = SlaterPoint(matrix, size, beta)
        if design.is_empty:
            rounding = 0.0
        else:
            rounding = _CENTRING_ERROR * float(np.abs(matrix).sum())
        if best.norm > radius / 2:
            least = max(least, least_norm_proved(constraints, box, Dual(regress.residual(normal))))
        enough = radius
        if design.is_empty or iteration < _PATIENCE:
            enough = (radius + least) / 2 * (1 + _CLOSE_ENOUGH)
        if best.norm <= enough + rounding:
            return best
        state = standard - clip_spectrum(regress.residual(standard + normal), step)
    raise SolverError(
        f"radius={radius:.10g} is too close to the least nuclear norm that the bounds allow, "
        f"which lies between {least:.10g} and {best.norm:.10g}. Raise the radius."
    )


class _Regression:
    """Least squares on the design."""

    def __init__(self, design: Design) -> None:
        centred = [
            design.centre(each.reshape(design.shape)).ravel()
            for each in design.shifted.astype(float)
        ]
        self._design = design
        self._inverse = np.linalg.pinv(centred, _RANK_TOL) if centred else None

    def coefficients(self, matrix: Array) -> Array:
        if self._inverse is None:
            return np.empty(0)
        return self._design.centre(matrix).ravel() @ self._inverse

    def residual(self, matrix: Array) -> Array:
        return self._design.parts(matrix, self.coefficients(matrix)).interaction


def least_norm_proved(
    constraints: Statement, box: Box, dual: Dual, correction: Correction | None = None
) -> float:
    """Return what ``dual`` proves of ``||Z||_*`` under the ``constraints``, if that is in the ball.

    Raises
    ------
    InfeasibleError
        If it is not.
    """
    radius = constraints.penalty.radius or 0.0
    relaxed = farkas(constraints, dual, correction)
    margin = relaxed.minimum(box.best_multiplier(relaxed))
    least = radius + margin / relaxed.dual_norm if relaxed.dual_norm > 0 else 0.0
    if margin > 0 and least > 0:
        others = "lower, upper and total" if constraints.form is None else "the other constraints"
        raise InfeasibleError(
            f"radius={radius:.10g} is too small: every matrix within {others} has a nuclear norm "
            f"of at least {least:.10g}. Raise the radius or relax them."
        )
    return max(least, 0.0)


def _start(design: Design, box: Box, level: float) -> Array:
    """Return zeros or, with an intercept, a constant that keeps clear of the bounds if it can."""
    if not design.intercept:
        return np.zeros(design.shape)
    least = float(np.max(box.lower))
    most = float(np.min(box.upper))
    margin = min(max(most - least, 0.0) / 2, 1.0)
    return np.full(design.shape, np.clip(level, least + margin, most - margin))


def _nearest_to_design(design: Design, box: Box, otherwise: Array) -> Array:
    """Return the ``D theta`` that breaks the bounds least, by a linear program.

    The coefficients that meet the bounds can be far away, and splitting drifts there slowly.
    """
    from scipy.optimize import linprog  # Slow to import.

    D = design.explicit()
    lower, upper = (np.broadcast_to(x, design.shape).ravel() for x in (box.lower, box.upper))
    rows = sparse.vstack([-D, D], format="csr")
    limits = np.append(-lower, upper)
    finite = np.isfinite(limits)
    rows = sparse.hstack([rows[finite], -np.ones((np.count_nonzero(finite), 1))])
    cost = np.append(np.zeros(D.shape[1]), 1.0)
    free = [(None, None)] * D.shape[1]
    result = linprog(cost, rows, limits[finite], bounds=[*free, (0, None)])
    if not result.success:
        return otherwise
    return (D @ result.x[:-1]).reshape(design.shape)
