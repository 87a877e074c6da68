"""Small problems, and a plain CVXPY model that shares no code with the library."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

import pmc_cvx as pmc


def small_counts(shape=(6, 5), mean=15.0, observed=0.8, seed=0):
    random = np.random.default_rng(seed)
    rates = random.gamma(3, size=(shape[0], 2)) @ random.gamma(3, size=(2, shape[1]))
    counts = random.poisson(rates * mean / rates.mean()).astype(float)
    hidden = random.random(shape) > observed
    hidden[0], hidden[:, 0] = False, False
    return np.where(hidden, np.nan, counts)


def small_recovery(shape=(4, 3), m=20, mean=15.0, seed=0, **options):
    random = np.random.default_rng(seed)
    masks = random.random((m, *shape)) * (random.random((m, *shape)) < 0.5)
    masks[:, 0, 0] += 0.1
    rates = small_counts(shape, mean, 1.0, seed) + 0.1 * mean
    return pmc.recovery(random.poisson(np.tensordot(masks, rates)), masks, **options)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, **options)


def plain_model(problem, constraints=lambda X: [], cost=lambda X: 0):
    """Solve the model as written, with Clarabel. Return its value, matrix and added duals."""
    X, seen = cp.Variable(problem.shape), ~np.isnan(problem.counts)
    if problem.operator is None:
        signal = X[np.nonzero(seen)]
    else:
        signal = problem.operator[seen] @ cp.vec(X, order=problem.order)
    exposure = np.broadcast_to(problem.exposure, seen.shape)[seen]
    means = cp.multiply(exposure, signal) + np.broadcast_to(problem.background, seen.shape)[seen]
    Z = X if problem.baseline is None else (X - problem.baseline) / np.sqrt(problem.baseline)
    total = cp.sum(cp.kl_div(problem.counts[seen], means)) + cost(X)
    added = constraints(X)
    rules = [problem.lower <= X, np.minimum(problem.upper, 1e4) >= X, *added]
    rules += [] if problem.total is None else [cp.sum(X) == problem.total]
    rules += [] if problem.radius is None else [cp.normNuc(Z) <= problem.radius]
    total += problem.lam * cp.normNuc(Z) if problem.lam else 0
    value = quietly(cp.Problem(cp.Minimize(total), rules).solve, cp.CLARABEL)
    return value, X.value, [each.dual_value for each in added]


def assert_solves(solution, optimum, slack=2e-7):
    """Require a certified interval around an optimum that is known to ``slack``."""
    size = max(1.0, abs(optimum))
    assert solution.status == "optimal"
    assert solution.lower_bound <= optimum + slack * size
    assert solution.objective == pytest.approx(optimum, abs=(1e-6 + slack) * size)
