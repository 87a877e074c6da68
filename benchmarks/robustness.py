"""ADMM beside SCS on 200 seeded random problems, each to 1e-6."""

import warnings

import pandas as pd
from joblib import Parallel, delayed

from benchmarks.measure import show
from benchmarks.random_problems import random_problem


def compare(seed, largest=30):
    problem = random_problem(seed, largest)
    with warnings.catch_warnings(action="ignore"):
        ours, conic = problem.solve("admm"), problem.solve("scs")
    rounding = 1e-12 * max(1.0, ours.objective)
    # A claim is false if the conic solver holds a feasible matrix that is better by over 1e-6.
    beaten = ours.objective - conic.objective > 1e-6 * max(1.0, ours.objective)
    return {
        "admm certified": ours.status == "optimal",
        "scs certified": conic.status == "optimal",
        "false claims": ours.status == "optimal" and beaten,
        "intervals overlap": max(ours.lower_bound, conic.lower_bound)
        <= min(ours.objective, conic.objective) + rounding,
    }


if __name__ == "__main__":
    table = pd.DataFrame(Parallel(-1)(delayed(compare)(seed) for seed in range(200)))
    show(__doc__, [table.sum().to_dict()])
    print(
        "Seeds that were not certified:",
        {name: table.index[~table[name]].tolist() for name in table.columns[:2]},
    )
