"""Restate a problem so that rounding matters, with the same optimum. Random problems never do.

Every constant is a small integer or a power of two, so the two statements agree exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import pmc_cvx as pmc
from benchmarks.independent import unknown


@dataclass(frozen=True)
class Pair:
    """Two problems with one optimal value. ``lift`` takes the plain one's matrix to the other's."""

    plain: pmc.Problem
    disguised: Callable[[], pmc.Problem]  # Building it may already raise a refusal.
    lift: Callable = lambda matrix: matrix


def _short(value):
    """Round to eight binary digits, so that adding a far larger power of two is exact."""
    mantissa, exponent = np.frexp(value)
    return np.ldexp(np.round(256 * mantissa), exponent - 8)


def _budget(problem, best):
    """Return a limit on the first row's sum that binds, and about that sum's size."""
    row = unknown(problem, best)[0]
    size = 2.0 ** np.ceil(np.log2(np.abs(row).sum() + 1e-9))
    return size * np.round(256 * (row.sum() - 0.2 * np.abs(row).sum()) / size) / 256, size


def change_of_variables(random, problem, best):
    """State the first row, and a budget on it, through nearly dependent variables of one's own."""
    n = problem.shape[1]
    T = np.eye(n)
    T[:2, :2] = [[1, 1], [1, 1 + 2.0 ** -random.integers(4, 48)]]
    v = cp.Variable(n)
    limit, _ = _budget(problem, best)
    return Pair(
        problem.subject_to(lambda X: cp.sum(X[0]) <= limit),
        lambda: problem.subject_to(lambda X: [X[0] == T @ v, cp.sum(T @ v) <= limit]),
    )


def pinned_variable(random, problem, best):
    """Add the same huge amount to both sides of a budget, on one side as a pinned variable."""
    limit, size = _budget(problem, best)
    big, pinned = size * 2.0 ** random.integers(10, 40), cp.Variable()
    return Pair(
        problem.subject_to(lambda X: cp.sum(X[0]) <= limit),
        lambda: problem.subject_to(lambda X: [cp.sum(X[0]) + pinned <= limit + big, pinned >= big]),
    )


def pinned_entry(random, problem, best):
    """Share a budget, on the sum or on the length of a row, with a huge count that is pinned."""
    if problem.kind != "completion":
        return None
    counts = np.nan_to_num(problem.counts[:1]) + 1
    limit = _short(0.7 * counts.sum() / counts.size**0.5)
    plain = pmc.completion(counts)
    if random.random() < 0.5:
        big = limit * 2.0 ** random.integers(10, 40)
        size, whole = cp.sum, limit + big
    else:  # (2 n)^2 + (n^2 - 1)^2 = (n^2 + 1)^2.
        n = 2.0 ** random.integers(3, 21)
        big, size, whole = (n * n - 1) * limit / (2 * n), cp.norm, (n * n + 1) * limit / (2 * n)
    wider = pmc.completion(np.append(counts, big)[None], lower=np.append(0 * counts, big)[None])
    return Pair(
        plain.subject_to(lambda X: size(X[0]) <= limit),
        lambda: wider.subject_to(lambda X: size(X[0]) <= whole),
        lambda matrix: np.append(matrix, big)[None],
    )


def other_units(random, problem, best):
    """Give a variable of one's own, and each row that holds it, a unit of its own."""
    limit, _ = _budget(problem, best)
    unit, first, second = 2.0 ** random.integers(-40, 40, size=3)
    own = cp.Variable()
    return Pair(
        problem.subject_to(lambda X: cp.sum(X[0]) <= limit),
        lambda: problem.subject_to(
            lambda X: [
                first * cp.sum(X[0]) == first * unit * own,
                second * own <= second * limit / unit,
            ]
        ),
    )


def broadcast_limits(random, problem, best):
    """Hold the first column near a centre, by one row of limits that are huge for the others."""
    X0 = unknown(problem, best)
    centre = _short(0.7 * X0)
    limits = np.full(
        problem.shape[1], _short(np.abs(X0).max() + 1) * 2.0 ** random.integers(10, 40)
    )
    limits[0] = _short(0.1 * np.abs(X0[:, 0]).mean())
    return Pair(
        problem.subject_to(lambda X: [X - centre <= limits, centre - X <= limits]),
        lambda: problem.subject_to(lambda X: cp.abs(X - centre) <= limits),
    )


def raw_years(random, problem, best):
    """Take powers of the year as covariates, where the plain problem counts years from zero."""
    if problem.link != "log" or problem.effects == "none" or problem.covariates:
        return None
    time = random.permutation(np.prod(problem.shape)).reshape(problem.shape) % 11 - 5.0
    degrees = range(1, min(random.integers(2, 5), problem.n_observed // 4) + 1)
    centred, raw = ({f"t{k}": t**k for k in degrees} for t in (time, time + 2000))
    return Pair(problem.replace(covariates=centred), lambda: problem.replace(covariates=raw))


def outlier(random, problem, best):
    """Put a fill value in a covariate where nothing is observed, or bounded, or added."""
    free = problem.link == "log" and problem.terms is None and not problem.mask.all()
    if not free or np.any(problem.lower > 0) or np.any(problem.upper < np.inf):
        return None
    C = random.standard_normal(problem.shape)
    filled = C.copy()
    filled.flat[np.argmin(problem.mask)] = random.choice([-1, 1]) * 10 ** random.uniform(1, 20)
    plain = problem.replace(effects="none", covariates={"c": C})
    return Pair(plain, lambda: plain.replace(covariates={"c": filled}))


DISGUISES = (
    *(change_of_variables, pinned_variable, pinned_entry, other_units, broadcast_limits),
    *(raw_years, outlier),
)


def disguise(seed, problem, best):
    """Return the name of a disguise that suits ``problem``, and the pair. ``best`` solves it."""
    random = np.random.default_rng([seed, 2])
    for k in random.permutation(len(DISGUISES)):
        try:
            if pair := DISGUISES[k](random, problem, best):
                return DISGUISES[k].__name__, pair
        except pmc.PmcError:  # The plain problem is refused.
            continue
    raise AssertionError("The first disguise suits every problem.")
