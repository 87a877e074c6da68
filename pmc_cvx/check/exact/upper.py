"""The primal bound: the objective at a point that is proved to be feasible."""

import numpy as np
from flint import arb

from pmc_cvx.check.exact.numbers import (
    INFINITY,
    Exact,
    balls,
    centred,
    nuclear_bound,
    rationals,
    times,
    total,
)
from pmc_cvx.check.exact.statement import ExactStatement
from pmc_cvx.check.exact.terms import ExactTerms


def primal_bound(problem: ExactStatement, x: Exact, coefficients: Exact) -> arb | None:
    """Enclose a number that is at least the objective at ``x``. Return None if it is infeasible."""
    added = _added_cost(problem.terms, x)
    if not added.is_finite():
        return None
    x = x[: problem.cells]
    if problem.log:
        # No rational is the logarithm of a pinned rate, so that stands in for the entry.
        pinned = problem.lower == problem.upper
        x = x.copy()
        x[pinned] = np.log(balls(problem.lower[pinned]))
        rates = np.where(pinned, balls(problem.lower), np.exp(balls(x)))
        feasible = np.all(rates >= balls(problem.lower)) and np.all(rates <= balls(problem.upper))
    else:
        rates = x
        capped = problem.upper < np.inf
        feasible = np.all(x >= rationals(problem.lower))
        feasible = feasible and np.all(x[capped] <= rationals(problem.upper[capped]))
    rest = x - sum(beta * C for beta, C in zip(coefficients, problem.covariates, strict=True))
    Z, effects = centred((rest - problem.centre).reshape(problem.shape), problem.axes)
    size = nuclear_bound(Z / problem.spread.reshape(problem.shape))
    if not feasible or not (problem.radius is None or size <= problem.radius):
        return None
    signal = problem.signal(rates)
    if problem.link == "transmission":
        signal = np.exp(balls(-signal))
    means = problem.exposure * signal + problem.background
    fit = total(list(map(_kl, problem.counts, means)))
    penalty = problem.lam * size + problem.ridge * total(effects * effects) / 2
    return fit + penalty + added


def _added_cost(terms: ExactTerms, z: Exact) -> arb:
    """Enclose a number that is at least ``H(z)``, which is infinite outside the cones."""
    slacks = terms.b - times(terms.A, z)
    cost = arb(terms.offset + z @ (terms.c + times(terms.P, z) / 2))
    for block in terms.blocks:
        cost += block.value(slacks)
    return max(cost.upper(), arb(0)) if terms.nonnegative and cost.is_finite() else cost


def _kl(count: Exact, mean: Exact) -> Exact:
    if count == 0:
        return mean
    if mean > 0:
        return count * arb(count / mean).log() - count + mean
    return INFINITY
