"""Real tables, 30% hidden: ADMM with its proof, against plain Douglas-Rachford with an oracle.

The plain loop has the best power-of-two step, no stopping test, and is timed to the iteration at
which the true suboptimality of the better of its two iterates is 1e-6.
"""

import dataclasses
import sys
from functools import partial

import numpy as np
from scipy.stats import gmean

import pmc_cvx as pmc
from benchmarks.cases import TABLES, load_table
from benchmarks.measure import show, timed
from pmc_cvx.base.threads import threads_for

MOST = 4000


def douglas_rachford(problem, step):
    """Yield both iterates. The state is the standardised matrix ``(X - E) / sqrt(E)``."""
    E, root = problem.baseline, np.sqrt(problem.baseline)
    reach = step * E * np.where(problem.mask, problem.exposure, 0.0)
    product, state = 4 * step * E * np.nan_to_num(problem.counts), np.zeros(problem.shape)
    while True:
        left, values, right = np.linalg.svd(state, full_matrices=False)
        rank = np.count_nonzero(values > step * problem.lam)
        low_rank = (left[:, :rank] * (values[:rank] - step * problem.lam)) @ right[:rank]
        a = E + root * (2 * low_rank - state) - reach
        X = np.maximum((a + np.sqrt(a * a + product)) / 2, problem.lower)
        state += (X - E) / root - low_rank
        yield X, low_rank


def objective(problem, X, low_rank):
    other = np.maximum(problem.baseline + np.sqrt(problem.baseline) * low_rank, problem.lower)
    return min(problem.objective(X), problem.objective(other))


def progress(problem, step, target, most):
    """Return the iterations needed, or else ``most``, and the objective then."""
    for iteration, iterates in enumerate(douglas_rachford(problem, step), 1):
        if iteration % (1 + iteration // 30) == 0 or iteration == most:
            value = objective(problem, *iterates)
            if value <= target or iteration == most:
                return iteration, value
    raise AssertionError("The iterates never end.")


def best_step(problem, target):
    """Walk over the powers of two, in each direction, while that helps."""
    step = 2.0 ** np.round(-np.log2(problem.lam))
    best = progress(problem, step, target, MOST)
    for factor in (0.5, 2.0):
        while (found := progress(problem, factor * step, target, best[0])) < best:
            step, best = factor * step, found
    return step, best[0]


def run_plain(problem, step, iterations):
    iterates = douglas_rachford(problem, step)
    for _ in range(iterations):
        next(iterates)


def compare(problem):
    target = timed(partial(problem.solve, "admm", 1e-8))[0].objective * (1 + 1e-6)
    with threads_for(problem.shape):
        step, iterations = best_step(problem, target)
        plain = timed(partial(run_plain, problem, step, iterations), repeats=3)[1]
    ours, seconds = timed(partial(problem.solve, "admm"), repeats=3)
    row = {"lam": problem.lam, "status": ours.status, "iterations": ours.iterations}
    return row | {"seconds": seconds, "plain iterations": iterations, "ratio": plain / seconds}


def problems(name):
    visible, _, exposure, _ = load_table(name)
    chosen = timed(partial(pmc.estimate_rates, visible, **exposure))[0].problem
    return chosen, dataclasses.replace(chosen, lam=chosen.lam / 3)


if __name__ == "__main__":
    rows = [{"table": name} | compare(p) for name in sys.argv[1:] or TABLES for p in problems(name)]
    show(f"{__doc__}Geometric mean: {gmean([row['ratio'] for row in rows]):.2f}", rows)
