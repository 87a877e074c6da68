"""The dual bound: each term is replaced by an affine function below it, and the sum is minimised.

Where a bound is infinite, a slope of the wrong sign gives minus infinity, however small it is.
"""

from dataclasses import dataclass

import numpy as np
from flint import arb

from pmc_cvx.check.exact.numbers import (
    INFINITY,
    ZERO,
    Exact,
    balls,
    centred,
    rationals,
    spectral_bound,
    times,
    total,
)
from pmc_cvx.check.exact.statement import ExactStatement
from pmc_cvx.check.exact.terms import ExactTerms


@dataclass(frozen=True, eq=False)
class DualPoint:
    """Rationals: the penalty's slope in ``x``, the rows' multipliers, and the fit's tangents.

    A tangent is given by its slope ``w`` in the mean or, if that is exponential, by its mean ``m``.
    The added cost is linearised at ``point``, and its minorant is multiplied by ``factor``.
    """

    slope: Exact
    multipliers: Exact
    tangents: Exact
    point: Exact
    factor: Exact


def dual_bound(problem: ExactStatement, dual: DualPoint, cutoff: float) -> arb:
    """Enclose a number that is at most the optimum, if that is below ``cutoff``."""
    # If H >= 0, then H >= factor * H for a factor between 0 and 1.
    if not (dual.factor == 1 or (problem.terms.nonnegative and 0 <= dual.factor < 1)):
        return -INFINITY
    added_slope, added_intercept = _below_added(problem.terms, dual.multipliers, dual.point)
    if np.any(added_slope[problem.cells :] != 0):
        return -INFINITY
    added_slope = added_slope[: problem.cells]
    slopes, fit = _TANGENTS[problem.link](problem, dual.tangents)
    slope = dual.slope + problem.transposed(slopes) + added_slope * dual.factor
    constant = fit + _penalty_intercept(problem, dual.slope) + added_intercept * dual.factor
    lower = balls(problem.lower)
    upper = balls(problem.upper)
    if problem.log:
        # A ball that is not finite spoils the sum.
        lower = np.log(lower)
        upper = np.log(upper)
    elif problem.terms.nonnegative:
        upper = _limits(problem, arb(cutoff))
    else:
        upper = _limits(problem, _without_added(problem, added_slope, cutoff - added_intercept))
    rising = slope > 0
    falling = slope < 0
    return constant + total(slope[rising] * lower[rising]) + total(slope[falling] * upper[falling])


def _below_added(terms: ExactTerms, y: Exact, point: Exact) -> tuple[Exact, arb]:
    """Return the slope in ``z`` and the intercept of an affine function below ``H``.

    The quadratic is above its tangent, and each block is above ``y'(A z - b) - conjugate(y)``.
    """
    of_quadratic = times(terms.P, point)
    slope = terms.c + of_quadratic + times(terms.A.T, y)
    conjugates = total([block.conjugate(y) for block in terms.blocks])
    return slope, terms.offset - total(of_quadratic * point) / 2 - total(y * terms.b) - conjugates


def dual_norm(problem: ExactStatement, slope: Exact) -> arb:
    """Bound ``||G||_2``, where ``G`` is the penalty's slope in ``Z``."""
    return spectral_bound(centred((slope * problem.spread).reshape(problem.shape), problem.axes)[0])


def _below_fit(problem: ExactStatement, w: Exact) -> tuple[Exact, arb]:
    """``kl(y, mu) >= w mu + y log(1 - w)`` for ``w <= 1``."""
    if np.any(w > 1):
        return w, -INFINITY
    positive = problem.counts > 0
    logs = problem.counts[positive] * np.log(balls(1 - w[positive]))
    return w * problem.exposure, total(logs) + total(w * problem.background)


def _below_log_fit(problem: ExactStatement, m: Exact) -> tuple[Exact, arb]:
    """``e exp(x) >= m (x + 1 - log(m / e))`` for ``m >= 0``. With no exposure there is no term."""
    y = problem.counts
    e = problem.exposure
    if np.any(m < 0) or np.any(m[e == 0] != 0):
        return m, -INFINITY

    def conjugate(means: Exact) -> arb:
        kept = means > 0
        return total(means[kept] * (np.log(balls(means[kept] / e[kept])) - 1))

    return m - y, conjugate(y) - conjugate(m)


def _below_transmission_fit(problem: ExactStatement, m: Exact) -> tuple[Exact, arb]:
    """Apply `_below_log_fit` at ``-x``."""
    slopes, constant = _below_log_fit(problem, m)
    return -slopes, constant


_TANGENTS = {"identity": _below_fit, "log": _below_log_fit, "transmission": _below_transmission_fit}


def _penalty_intercept(problem: ExactStatement, slope: Exact) -> arb:
    """``<G, Z> <= ||G||_2 ||Z||_*``, and ``ridge a^2 / 2 >= r a - r^2 / (2 ridge)``."""
    size = dual_norm(problem, slope)
    matrix = slope.reshape(problem.shape)
    sums = [each for axis in problem.axes for each in matrix.sum(axis=1 - axis)]
    # The slope has to be orthogonal to all that is not penalised.
    free = [slope @ C for C in problem.covariates]
    if problem.axes:  # The intercept.
        free.append(slope.sum())
    if problem.ridge == 0:
        free += sums
    if any(each != 0 for each in free):
        return -INFINITY
    if problem.radius is None and not size <= problem.lam:
        return -INFINITY
    if problem.ridge != 0:
        ridge = total([r * r for r in sums]) / (2 * problem.ridge)
    else:
        ridge = 0
    ball = 0 if problem.radius is None else problem.radius * size
    return -ridge - ball - total(slope * problem.centre)


def _without_added(problem: ExactStatement, S: Exact, cutoff: arb) -> arb:
    """Bound ``fit + penalty`` wherever ``fit + penalty + <S, x> <= cutoff``, or return infinity.

    Let ``N`` be ``S`` where it is negative and the rate has no upper bound, and zero elsewhere.
    Let ``x0`` be the centre at those entries, and the best corner of the box elsewhere. Then
    ``<S, x> >= <S, x0> - rho ||Z||_*``, where ``rho = ||N * spread||_2``.
    """
    unbounded = (S < 0) & (problem.upper == np.inf)
    corner = np.where((S < 0) & ~unbounded, problem.upper, problem.lower)
    rest = cutoff - total(S * np.where(unbounded, problem.centre, rationals(corner)))
    rest = max(rest.upper(), arb(0))
    if not unbounded.any():
        return rest
    rho = spectral_bound((np.where(unbounded, S, ZERO) * problem.spread).reshape(problem.shape))
    if rho < problem.lam:
        return rest / (1 - rho / problem.lam)
    return INFINITY


def _limits(problem: ExactStatement, cutoff: arb) -> Exact:
    """Bound each rate wherever the fit plus the penalty is at most ``cutoff``.

    ``kl(y, mu) >= mu / 2 - y`` and ``kl(y, e exp(-t)) >= y t + y log(y / e) - y``. No entry of
    ``Z`` exceeds its nuclear norm, and no rate exceeds a total.
    """
    y = problem.counts
    e = problem.exposure
    limits = [balls(problem.upper)]
    if problem.total is not None:
        limits.append(np.full(problem.cells, arb(problem.total)))
    if problem.radius is not None:
        limits.append(problem.centre + problem.spread * arb(problem.radius))
    if cutoff.is_finite():
        if problem.link == "transmission":
            logs = y[y > 0] * np.log(balls(y[y > 0] / e[y > 0]))
            gains = problem.transposed(y)
            most = cutoff + total(y) - total(logs)
        else:
            gains = problem.transposed(e)
            most = 2 * (cutoff + total(y))
        limits.append([most / gain if gain > 0 else INFINITY for gain in gains])
        if problem.lam > 0:
            limits.append(problem.centre + problem.spread * (cutoff / problem.lam))
    return np.array([min(x.upper() for x in each) for each in zip(*limits, strict=True)])
