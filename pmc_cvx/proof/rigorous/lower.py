"""The dual bound: each term is replaced by an affine function below it, and the sum is minimised.

Where a bound is infinite, a slope of the wrong sign gives minus infinity, however small it is.
"""

from dataclasses import dataclass

import numpy as np
from flint import arb

from pmc_cvx.proof.rigorous.exact import (
    INFINITY,
    Exact,
    balls,
    centred,
    spectral_bound,
    times,
    total,
)
from pmc_cvx.proof.rigorous.statement import Cost, Statement


@dataclass(frozen=True, eq=False)
class DualPoint:
    """Rationals: the penalty's slope in ``x``, the rows' multipliers, and the fit's tangents.

    A tangent is given by its slope ``w`` in the mean or, if that is exponential, by its mean ``m``.
    """

    slope: Exact
    multipliers: Exact
    tangents: Exact


def dual_bound(problem: Statement, dual: DualPoint, cutoff: float) -> arb:
    """Enclose a number that is at most the optimum, if that is below ``cutoff``."""
    y = dual.multipliers
    if np.any(y[problem.unequal] < 0):
        return -INFINITY
    slopes, fit = _TANGENTS[problem.link](problem, dual.tangents)
    # y'(A x - b), less the costs' conjugates, is at most the added cost wherever x is feasible.
    At_y, conjugates = times(problem.A.T, y), sum(_conjugate(each, y) for each in problem.costs)
    if np.any(At_y[problem.cells :] != 0):
        return -INFINITY
    slope = dual.slope + problem.transposed(slopes) + At_y[: problem.cells]
    constant = fit + _penalty_intercept(problem, dual.slope)
    constant += problem.offset - total(y * problem.b) - conjugates
    lower, upper = balls(problem.lower), balls(problem.upper)
    if problem.log:
        lower, upper = np.log(lower), np.log(upper)  # A ball that is not finite spoils the sum.
    else:
        upper = _limits(problem, upper, arb(cutoff))
    rising, falling = slope > 0, slope < 0
    return constant + total(slope[rising] * lower[rising]) + total(slope[falling] * upper[falling])


def dual_norm(problem: Statement, slope: Exact) -> arb:
    """Bound ``||G||_2``, where ``G`` is the penalty's slope in ``Z``."""
    return spectral_bound(centred((slope * problem.spread).reshape(problem.shape), problem.axes)[0])


def _below_fit(problem: Statement, w: Exact) -> tuple[Exact, arb]:
    """``kl(y, mu) >= w mu + y log(1 - w)`` for ``w <= 1``."""
    if np.any(w > 1):
        return w, -INFINITY
    positive = problem.counts > 0
    logs = problem.counts[positive] * np.log(balls(1 - w[positive]))
    return w * problem.exposure, total(logs) + total(w * problem.background)


def _below_log_fit(problem: Statement, m: Exact) -> tuple[Exact, arb]:
    """``e exp(x) >= m (x + 1 - log(m / e))`` for ``m >= 0``. With no exposure there is no term."""
    y, e = problem.counts, problem.exposure
    if np.any(m < 0) or np.any(m[e == 0] != 0):
        return m, -INFINITY

    def conjugate(means: Exact) -> arb:
        kept = means > 0
        return total(means[kept] * (np.log(balls(means[kept] / e[kept])) - 1))

    return m - y, conjugate(y) - conjugate(m)


def _below_transmission_fit(problem: Statement, m: Exact) -> tuple[Exact, arb]:
    """Apply `_below_log_fit` at ``-x``."""
    slopes, constant = _below_log_fit(problem, m)
    return -slopes, constant


_TANGENTS = {"identity": _below_fit, "log": _below_log_fit, "transmission": _below_transmission_fit}


def _conjugate(cost: Cost, y: Exact) -> arb:
    """``w s^2 >= -y s - y^2 / (4 w)``, and ``w ||s|| >= -<y, s>`` if ``||y|| <= w``."""
    squares = (y[cost.rows] ** 2).sum(axis=1)
    if cost.squared:
        return total(squares / (4 * cost.weights))
    return arb(0) if np.all(squares <= cost.weights**2) else INFINITY


def _penalty_intercept(problem: Statement, slope: Exact) -> arb:
    """``<G, Z> <= ||G||_2 ||Z||_*``, and ``ridge a^2 / 2 >= r a - r^2 / (2 ridge)``."""
    size, matrix = dual_norm(problem, slope), slope.reshape(problem.shape)
    sums = [each for axis in problem.axes for each in matrix.sum(axis=1 - axis)]
    # The slope has to be orthogonal to all that is not penalised.
    free = [slope @ C for C in problem.covariates] + [slope.sum()] * bool(problem.axes)
    free += sums if problem.ridge == 0 else []
    if any(each != 0 for each in free) or not (problem.radius is not None or size <= problem.lam):
        return -INFINITY
    ridge = total([r * r for r in sums]) / (2 * problem.ridge) if problem.ridge != 0 else 0
    ball = 0 if problem.radius is None else problem.radius * size
    return -ridge - ball - total(slope * problem.centre)


def _limits(problem: Statement, upper: Exact, cutoff: arb) -> Exact:
    """Bound each rate wherever the objective is at most ``cutoff``.

    ``kl(y, mu) >= mu / 2 - y`` and ``kl(y, e exp(-t)) >= y t + y log(y / e) - y``. No entry of
    ``Z`` exceeds its nuclear norm, no rate exceeds a total, and the added costs are nonnegative.
    """
    y, e = problem.counts, problem.exposure
    if problem.link == "transmission":
        logs = y[y > 0] * np.log(balls(y[y > 0] / e[y > 0]))
        gains, means = problem.transposed(y), cutoff + total(y) - total(logs)
    else:
        gains, means = problem.transposed(e), 2 * (cutoff + total(y))
    limits = [upper, [means / gain if gain > 0 else INFINITY for gain in gains]]
    if problem.total is not None:
        limits.append(np.full(problem.cells, arb(problem.total)))
    if problem.radius is not None or problem.lam > 0:
        size = cutoff / problem.lam if problem.radius is None else problem.radius
        limits.append(problem.centre + problem.spread * size)
    return np.array([min(x.upper() for x in each) for each in zip(*limits, strict=True)])
