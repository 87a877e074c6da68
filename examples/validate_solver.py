"""
A solver that passes the suite
==============================

Check a home-made solver: Douglas-Rachford splitting for penalised completion in a box.
"""

from itertools import islice

import numpy as np

import pmc_cvx as pmc


def iterates(problem):
    counts, seen = np.nan_to_num(problem.counts), problem.mask
    step, state = counts[seen].mean() / problem.lam, counts
    while True:
        left, values, right = np.linalg.svd(state, full_matrices=False)
        low_rank = (left * np.maximum(values - step * problem.lam, 0)) @ right
        point = 2 * low_rank - state
        root = (point - step + np.sqrt((point - step) ** 2 + 4 * step * counts)) / 2
        fitted = np.where(seen, root, point).clip(problem.lower, problem.upper)
        state = state + fitted - low_rank
        yield fitted


def my_solver(problem, iterations=1500):
    return next(islice(iterates(problem), iterations - 1, None))


if __name__ == "__main__":
    supports = ["box", "entry_bounds"]
    print(
        pmc.testing.check_solver(my_solver, kind="completion", form="penalised", supports=supports)
    )
