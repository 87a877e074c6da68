"""The cost of a path and of estimate_rates on the solar matrix, in cold ADMM solves."""

from functools import partial

import numpy as np

import pmc_cvx as pmc
from benchmarks.cases import load_case
from benchmarks.measure import show, timed


def cold(problem):
    return timed(partial(problem.solve, "admm"), repeats=5)[1]


if __name__ == "__main__":
    problem = load_case("sun_penalised")[0]
    solution, seconds = timed(partial(pmc.estimate_rates, problem.counts), repeats=5)
    costs = {"estimate_rates": (seconds, cold(solution.problem))}
    with_baseline = pmc.completion(problem.counts, baseline="margins")
    for name, each in {"path, paper's model": problem, "path, baseline": with_baseline}.items():
        path, seconds = timed(partial(pmc.path, each), repeats=5)
        costs[name] = (seconds, np.mean([cold(point.problem) for point in path]))
    unit = cold(problem)
    show(
        __doc__,
        [
            {"work": name, "seconds": seconds, "in sun_penalised solves": seconds / unit}
            | {"in solves of its own problems": seconds / own}
            for name, (seconds, own) in costs.items()
        ],
    )
