"""An affine function of ``X`` below the added terms.

For dual feasible ``y``, each block's function is at least ``y'(A z - b) - phi*(-y)``. Add that to
the tangent of the quadratic cost. The sum is affine in ``z``, and it is a function of ``X`` alone
if its slope in every auxiliary variable is exactly zero. In floats it never is, and the least
slope can hide any amount. So the check proves that multipliers near ``y`` have no slope at all.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import EPS, LONG_EPS, TINY, Array, Indices, Long, norm, sum_down
from pmc_cvx.check.cones import conjugate
from pmc_cvx.check.design import Regressors
from pmc_cvx.check.form import Form
from pmc_cvx.check.norms import least_eigenvalue
from pmc_cvx.check.statement import Statement
from pmc_cvx.check.witness import Correction, Dual


@dataclass(frozen=True, eq=False)
class Minorant:
    """``<S, X> + intercept`` is below ``H``, for some ``S`` within ``error`` of ``slope``.

    Attributes
    ----------
    size : float
        The magnitude of the summands in the intercept.
    multipliers : ndarray or None
        Those of the form's rows. There are none for a constant that is below ``H`` in any case.
    held : ndarray of int
        The entries at which ``S`` has exactly the slope that the `Correction` asked for.
    """

    slope: Array | float = 0.0
    intercept: float = 0.0
    size: float = 0.0
    multipliers: Array | None = None
    error: Array | float = 0.0
    held: Indices = field(default_factory=lambda: np.empty(0, int))


def minorant_of(statement: Statement, dual: Dual, correction: Correction | None) -> Minorant:
    """Return the minorant that ``dual`` proves, or else the constant below ``H``."""
    form = statement.form
    nothing = Minorant(intercept=0.0 if statement.nonnegative else -np.inf)
    if form is None or dual.added is None or correction is None:
        return nothing
    y, point = dual.added
    held = np.arange(form.c.size)[correction.held]
    entries = held[held < form.cells]
    if not np.isin(np.arange(form.cells, form.c.size), held).all():
        return nothing
    w = np.append(y, point)
    slope, error, _ = form.slopes(w)
    wanted, doubt = np.zeros((2, point.size))
    wanted[entries] = correction.slopes[held < form.cells]
    if statement.log and statement.penalty.absent:  # They must cancel G, which is known nearly.
        G, doubt[entries] = of_effects_alone(statement.penalty.design, dual.matrix)
        wanted[entries] = -G.flat[entries]
    residual = np.abs(slope[held] - wanted[held]) + error[held] + doubt[held]
    if correction.exact is None:
        move = _proved_move(form, correction, residual)
    else:
        move = _exact_move(form, correction, w, wanted[held], doubt[held])
    if move is None:
        return nothing
    if move.any():
        error += form.slopes.magnitude(move)
    intercept, size = _intercept(form, y, point, move)
    if not intercept > -np.inf:
        return nothing
    slope[entries] = wanted[entries]
    error[entries] = doubt[entries]
    S, error = (each[: form.cells].reshape(form.shape) for each in (slope, error))
    if statement.log:
        return Minorant(S, intercept, size, y, error, entries)
    return Minorant(S - 2 * error, intercept, size, y)  # As X >= 0, a lower slope is safe.


def of_effects_alone(design: Regressors, G: Array) -> tuple[Array, float]:
    """With no nuclear term, return a matrix near ``G`` that is within an error of a feasible one.

    That is a row's effect plus a column's, and is orthogonal to the intercept and the covariates.
    """
    if not (design.ridge and design.axes):
        return np.zeros(design.shape), 0.0

    def projected(matrix: Array) -> Array:
        means = [matrix.mean(1 - axis, Long, keepdims=True) for axis in design.axes]
        return sum((x - x.mean() for x in means), np.zeros(design.shape)).astype(float)

    rounding = 2 * EPS + 4 * sum(design.shape) * LONG_EPS
    effects = projected(G)
    error = rounding * float(np.abs(G).max())
    if k := design.n_covariates:  # The least move that is along their own effects.
        along = np.array([projected(x.reshape(G.shape)).ravel() for x in design.directions[-k:]])
        drift = norm(design.direction_errors) + rounding * norm(design.directions)
        least = max(least_eigenvalue(along @ along.T) - G.size * EPS * norm(along) ** 2, 0.0)
        residual = norm(design.largest_sums(effects, error)[-k:])
        error += residual / max(least**0.5 - drift, TINY)
    return effects, error


def _proved_move(form: Form, correction: Correction, residual: Array) -> Array | None:
    """Bound a move of ``w`` that cancels any slopes of at most ``residual``, or return None.

    Let ``K`` be what the moves do to the slopes. If ``residual + |I - K| v <= v``, then
    ``u -> (I - K) u - r`` maps the box ``|u| <= v`` into itself. By Brouwer's theorem it has a
    fixed point, and there ``r + K u = 0``.

    References
    ----------
    Krawczyk (1969), Computing 4(3).
    """
    if correction.lengths is None:
        return None if residual.any() else np.zeros(form.b.size + form.c.size)
    v = np.abs(correction.lengths)
    B = sparse.csr_array(form.slopes.matrix)[correction.held]
    move = abs(correction.moves) @ v
    defect = abs(B @ correction.moves - sparse.eye_array(v.size)) @ v
    defect += (np.diff(B.indptr) + 4) * EPS * (abs(B) @ move)
    if not np.all((residual + defect) * (1 + v.size * EPS) <= v):
        return None
    return move * (1 + v.size * EPS)


def _exact_move(
    form: Form, correction: Correction, w: Array, wanted: Array, doubt: Array
) -> Array | None:
    """Bound the move from ``w`` to rationals that have the ``wanted`` slopes, or return None."""
    from pmc_cvx.check.exact.rationals import rationals, times  # FLINT is slow to import.

    slopes = times(form.slopes.matrix[correction.held], correction.exact)
    if doubt.any() or np.any(slopes + rationals(form.c[correction.held]) != rationals(wanted)):
        return None
    return np.abs((correction.exact - rationals(w)).astype(float)) * (1 + 2 * EPS)


def _intercept(form: Form, y: Array, point: Array, move: Array) -> tuple[float, float]:
    """Bound ``offset - b'y - z'Pz / 2 - phi*(-y)`` within ``move``, and give its terms' size."""
    of_y, of_point = np.split(move, [y.size])
    pairs = zip(form.split(y), form.split(of_y), strict=True)
    conjugates = sum(conjugate(block, part, most) for (block, part), (_, most) in pairs)
    terms = np.append(-form.b * y, [form.offset, -conjugates, -np.abs(form.b) @ of_y])
    if form.P.nnz:
        gradient, error, _ = form.gradient(point)
        reach = np.abs(point) + of_point
        doubt = reach @ (error + abs(form.P) @ of_point) + of_point @ np.abs(gradient)
        terms = np.append(terms, np.append(-point * gradient / 2, -doubt))
    return sum_down(terms), float(np.abs(terms).sum())
