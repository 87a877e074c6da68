"""Turn a solver's dual point into one that may hold exactly. Nothing here is trusted."""

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import HUGE, Array, Mask
from pmc_cvx.check.exact.lower import DualPoint, dual_norm
from pmc_cvx.check.exact.numbers import ZERO, Exact, centred, rationals, round_up, times
from pmc_cvx.check.exact.statement import ExactStatement
from pmc_cvx.check.witness import Dual
from pmc_cvx.model.model import Model
from pmc_cvx.search.corrections import room_of
from pmc_cvx.search.exact.equations import Equations, solved_near
from pmc_cvx.search.multipliers import added_multipliers

_NORM_MARGIN = 1e-14  # The next bound on the spectral norm rounds differently.
_FLAT = 1e-13  # Of the largest slope.


def dual_point(problem: ExactStatement, model: Model, dual: Dual) -> DualPoint:
    """Scale ``dual`` into the dual ball, and find the total's multiplier and the best tangents."""
    terms = problem.terms
    slope = rationals((dual.matrix / model.penalty.scale).ravel())
    if model.penalty.absent:
        slope = _of_effects_alone(problem, slope)
    y, point = _feasible_multipliers(problem, model, dual, slope)
    of_added = (terms.c + times(terms.P, point) + times(terms.A.T, y))[: problem.cells]
    w = None
    if problem.composite:
        if dual.slopes is None:
            slopes = np.zeros(model.data.counts.size)
        else:
            slopes = dual.slopes
        slopes = np.minimum(slopes, model.data.loss.recession_slope)
        w = rationals(np.where(model.data.exposure > 0, slopes, 0.0))
    if problem.log and not model.penalty.absent:
        slope = _orthogonal(problem, model, slope, of_added)
    elif not (terms.nonnegative or model.penalty.absent) and problem.total is None:
        slope = _raised(problem, slope, of_added, w)

    scale = ZERO + 1
    if problem.radius is None and not (size := dual_norm(problem, slope)) <= problem.lam:
        margin = 1 + _NORM_MARGIN * min(model.shape) ** 0.5
        scale = problem.lam / rationals(round_up(size) * margin)
    factor = scale if terms.nonnegative else ZERO + 1
    slope = slope * scale
    w = None if w is None else w * scale
    linear_term = slope + of_added * factor
    if problem.total is not None and factor > 0:
        of_total = rationals(_total_multiplier(model, linear_term.astype(float), w))
        y[-1] = of_total / factor
        linear_term = linear_term + of_total
    if w is None:
        return DualPoint(slope, y, _tangents(problem, linear_term), point, factor)
    w = w[problem.measured.ravel()]
    if problem.link == "transmission":
        tangents = problem.counts - w
    else:
        tangents = w
    return DualPoint(slope, y, tangents, point, factor)


def _of_effects_alone(problem: ExactStatement, slope: Exact) -> Exact:
    """With no nuclear term, only the ridge on any effects has a slope."""
    if problem.ridge == 0 or not problem.axes:
        return np.full(slope.size, ZERO)
    effects = slope - centred(slope.reshape(problem.shape), problem.axes)[0].ravel()
    free = [rationals(np.ones(slope.size))]
    for C in problem.covariates:
        free.append(C - centred(C.reshape(problem.shape), problem.axes)[0].ravel())
    while free:  # Gram and Schmidt.
        direction = free.pop()
        if (square := direction @ direction) != 0:
            effects, *free = (x - direction * (direction @ x / square) for x in (effects, *free))
    return effects


def _feasible_multipliers(
    problem: ExactStatement, model: Model, dual: Dual, slope: Exact
) -> tuple[Exact, Exact]:
    """Return ``y`` and the point of the tangent, with no slope in any unbounded variable."""
    terms = problem.terms
    y = np.zeros(terms.b.size)
    if model.added is None:
        return rationals(y), rationals(np.zeros(terms.c.size))
    form = model.form
    given, point = added_multipliers(form, dual)
    y[: given.size] = given
    room = np.append(np.zeros(y.size), np.full(point.size, np.inf))
    room[: given.size] = room_of(form, given)

    # The slope in each variable is its row of this matrix times the unknowns, plus a constant.
    matrix = sparse.hstack([terms.A.T, terms.P], format="csr")
    constants = terms.c.copy()
    constants[: problem.cells] += slope
    cancelled = np.flatnonzero(_without_bounds(problem, model, matrix @ np.append(y, point)))
    solved = solved_near(matrix[cancelled], -constants[cancelled], np.append(y, point), room)
    return solved[: y.size], solved[y.size :]


def _without_bounds(problem: ExactStatement, model: Model, slopes: Array) -> Mask:
    """Find the terms' own variables, and each entry that only the terms hold.

    A rate is bounded below, so it counts only if it does not clearly have a positive slope.
    """
    found = np.arange(slopes.size) >= problem.cells
    if not model.penalty.absent or problem.total is not None:
        return found
    unseen = model.data.sensitivity.ravel() == 0
    uncapped = problem.upper == np.inf
    if problem.log:
        found[: problem.cells] = unseen & (uncapped | (problem.lower == 0))
    else:
        slopes = (slopes + problem.terms.c.astype(float))[: problem.cells]
        found[: problem.cells] = unseen & uncapped & (slopes < _FLAT * np.abs(slopes).max())
    return found


def _raised(problem: ExactStatement, slope: Exact, of_added: Exact, w: Exact | None) -> Exact:
    """Raise ``G`` until nothing falls towards an infinite rate. The cost may give it no limit."""
    if w is None:
        of_fit = problem.transposed(problem.exposure)
    elif problem.link == "transmission":
        of_fit = problem.transposed(w[problem.measured.ravel()])
    else:
        of_fit = problem.transposed(problem.exposure * w[problem.measured.ravel()])
    whole = slope + of_added + of_fit
    return np.where((whole < 0) & (problem.upper == np.inf), slope - whole, slope)


def _total_multiplier(model: Model, linear_term: Array, w: Exact | None) -> float:
    """Return the ``nu`` at which the minimiser of ``fit + <linear_term + nu, x>`` has the total."""
    fit = model.data
    box = model.box
    linear_term = linear_term.reshape(model.shape)
    counts = offset = np.zeros(model.shape)
    if w is None:
        counts = fit.operator.adjoint(fit.counts)
        offset = fit.operator.adjoint(
            fit.means(np.zeros(model.shape)) / np.where(fit.exposure > 0, fit.exposure, 1)
        )
        rise = linear_term + fit.sensitivity
    else:
        rise = linear_term + fit.adjoint(w.astype(float))

    def response(nu: float) -> Array:
        with np.errstate(all="ignore"):
            return box.clip(
                np.where(rise + nu > 0, counts / (rise + nu) - offset, box.total or 0.0)
            )

    return box.multiplier(response, float(np.abs(linear_term).max()))


def _tangents(problem: ExactStatement, linear_term: Exact) -> Exact:
    """In completion, touch the fit where ``fit + <linear_term, x>`` is least within the bounds."""
    at = np.flatnonzero(problem.measured)
    bounds = (rationals(each[at].clip(None, HUGE)) for each in (problem.lower, problem.upper))
    columns = zip(
        problem.counts, problem.exposure, problem.background, linear_term[at], *bounds, strict=True
    )
    found = []
    for y, e, b, t, lower, upper in columns:
        if problem.log:
            found.append(min(max(y - t, e * lower), e * upper))
        elif y == 0:
            found.append(ZERO + 1)
        else:
            mean = y * e / (e + t) if e + t > 0 else e * upper + b
            found.append(1 - y / min(max(mean, e * lower + b), e * upper + b))
    return np.array(found, dtype=object)


def _orthogonal(problem: ExactStatement, model: Model, slope: Exact, At_y: Exact) -> Exact:
    """Give each log-rate a finite minimum, then cancel all that is not penalised."""
    counts = rationals(model.data.operator.adjoint(model.data.counts).ravel())
    unseen = model.data.sensitivity.ravel() == 0
    means = counts - slope - At_y
    falls = (means < 0) & (problem.lower == 0)
    rises = (means > 0) & unseen & (problem.upper == np.inf)
    unbounded = falls | rises
    slope = np.where(unbounded, counts - At_y, slope)
    equations = Equations(np.where(unseen | unbounded, 0.0, means.astype(float).clip(0.0)))
    entries = np.arange(slope.size)
    ones = rationals(np.ones(slope.size))
    if problem.ridge == 0:
        for axis in problem.axes:
            for line in np.moveaxis(entries.reshape(problem.shape), axis, 0):
                equations.add(line, ones[line], ZERO)
    if problem.axes:  # The intercept.
        equations.add(entries, ones, ZERO)
    for direction in problem.covariates:
        equations.add(entries, direction, ZERO)
    return equations.solve(slope)
