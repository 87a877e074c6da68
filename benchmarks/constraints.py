"""The cost of added terms at the paper's sizes, as a multiple of the plain problem's time."""

import cvxpy as cp
import numpy as np

from benchmarks.cases import load_case
from benchmarks.measure import show, timed


def variants(problem):
    """Add each term of the examples, set so that the plain answer breaks it."""
    plain, side = problem.solve("admm").matrix, min(problem.shape)
    pinned = np.unravel_index(np.arange(0, plain.size, 97), plain.shape)
    rules = {
        "row totals": lambda X: cp.sum(X, axis=1) == 1.1 * plain.sum(axis=1),
        "monotone rows": lambda X: X[:, 1:] >= X[:, :-1],
        "symmetric block": lambda X: X[:side, :side] == X[:side, :side].T,
        "pinned entries": lambda X: X[pinned] == np.maximum(0.9 * plain[pinned], 1),
    }
    changed = {name: problem.subject_to(rule) for name, rule in rules.items()}
    return {"plain": problem, **changed, "total variation": problem.plus(lambda X: 0.05 * cp.tv(X))}


if __name__ == "__main__":
    rows = []
    for case in ("sun_penalised", "bike_light"):
        results = {
            name: timed(lambda each=each: each.solve("scs"), repeats=2)
            for name, each in variants(load_case(case)[0]).items()
        }
        rows += [
            {"case": case, "term": name, "status": solution.status, "gap": solution.gap}
            | {"seconds": seconds, "times plain": seconds / results["plain"][1]}
            for name, (solution, seconds) in results.items()
        ]
    show(__doc__, rows)
