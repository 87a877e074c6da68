"""Added terms in ADMM, certified to 1e-6: against the plain solve, against SCS, and on the sun."""

import sys

import cvxpy as cp
import numpy as np
from scipy.stats import gmean

import pmc_cvx as pmc
from benchmarks.measure import isolated, peak_megabytes, show, timed
from pmc_cvx import datasets

SCS_SECONDS = 300


def simulated(side):
    rates = datasets.low_rank_rates((side, side), 5, 20.0)
    counts = datasets.sample_counts(rates, 0.3, seed=1)
    return pmc.completion(counts, lam=7.7 * np.sqrt(side / 1000)), rates


def changed(side, name):
    problem, rates = simulated(side)
    pinned = np.unravel_index(np.arange(0, rates.size, 97), rates.shape)
    rules = {
        "row totals": lambda X: cp.sum(X, axis=1) == rates.sum(axis=1),
        "column totals": lambda X: cp.sum(X, axis=0) == rates.sum(axis=0),
        "pinned entries": lambda X: X[pinned] == rates[pinned],
        "symmetry": lambda X: X == X.T,
        "monotone rows": lambda X: X[:, 1:] >= X[:, :-1],
    }
    costs = {
        "smoothness": lambda X: 1e-3 * cp.sum_squares(X[:, 1:] - X[:, :-1]),
        "total variation": lambda X: 0.01 * cp.tv(X),
    }
    if name in rules:
        return problem.subject_to(rules[name])
    return problem.plus(costs[name]) if name in costs else problem


def solve(side, name, solver="admm"):
    """Time the building of the problem too, as that is where the terms are compiled."""
    solution, seconds = timed(lambda: changed(side, name).solve(solver, time_limit=SCS_SECONDS))
    row = {"term": name, "status": solution.status, "iterations": solution.iterations}
    return row | {"seconds": seconds, "peak MB": peak_megabytes()}


def large():
    names = ("plain", "row totals", "column totals", "pinned entries", "symmetry")
    rows = [isolated(solve, 1000, name) for name in names]
    for row in rows:
        row["times plain"] = row["seconds"] / rows[0]["seconds"]
        row["memory over plain"] = row["peak MB"] / rows[0]["peak MB"]
    show("1000 x 1000", rows)


def medium():
    rows = []
    for name in ("row totals", "monotone rows", "smoothness", "total variation"):
        ours, scs = solve(300, name), solve(300, name, "scs")
        rows.append(ours | {"scs": scs["status"], "times faster": scs["seconds"] / ours["seconds"]})
    mean = gmean([row["times faster"] for row in rows])
    show(f"300 x 300, with SCS stopped at {SCS_SECONDS} s: {mean:.1f} times faster", rows)


def sun():
    image = datasets.solar_image(384)
    problem = pmc.completion(datasets.sample_counts(image, 0.5, seed=1), lam=0.1)
    solution, seconds = timed(lambda: problem.plus(lambda X: 0.01 * cp.tv(X)).solve("admm"))
    svd = timed(lambda: np.linalg.svd(image), repeats=5)[1]
    row = {"status": solution.status, "iterations": solution.iterations, "seconds": seconds}
    show("The sun, half observed, with total variation", [row | {"full SVDs": seconds / svd}])


if __name__ == "__main__":
    for part in sys.argv[1:] or ("large", "medium", "sun"):
        {"large": large, "medium": medium, "sun": sun}[part]()
