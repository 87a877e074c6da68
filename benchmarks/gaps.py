"""The coverage of 90% prediction intervals where counts are not missing at random."""

import warnings

import numpy as np
from joblib import Parallel, delayed

import pmc_cvx as pmc
from benchmarks.cases import load_table, shared_folder
from benchmarks.measure import show

SEEDS = range(10)
TABLES = ("aravo", "oaks", "ew_deaths")


def block(shape, _):
    """Half of the rows lack their last two thirds."""
    i, j = np.indices(shape)
    return (i >= shape[0] // 2) & (j >= shape[1] // 3)


def shuffled_block(shape, random):
    return random.permutation(random.permutation(block(shape, random)), axis=1)


def outages(shape, random):
    """Each row lacks a stretch of 40%."""
    into = np.arange(shape[1]) - random.integers(0, int(0.6 * shape[1]), (shape[0], 1))
    return (into >= 0) & (into < 0.4 * shape[1])


def dropouts(shape, random):
    """Most rows end early."""
    return np.arange(shape[1]) >= random.integers(shape[1] // 4, int(1.3 * shape[1]), (shape[0], 1))


GAPS = {"block": block, "shuffled block": shuffled_block, "outages": outages, "dropouts": dropouts}


def coverage(name, gaps, seed):
    random = np.random.default_rng(seed)
    if name == "simulated":
        counts = random.poisson(pmc.datasets.low_rank_rates((40, 24), 3, 300, seed=seed))
        exposure = {}
    else:
        visible, rest, exposure, _ = load_table(name)
        counts = np.fmax(visible, rest)
    hidden = GAPS[gaps](counts.shape, random)
    with warnings.catch_warnings(action="ignore"):
        solution = pmc.estimate_rates(counts, mask=~hidden, link="log", **exposure)
        low, high = pmc.prediction_intervals(solution)
    return np.mean(((low <= counts) & (counts <= high))[hidden])


if __name__ == "__main__":
    rows = []
    for gaps in GAPS:
        found = Parallel(-1)(delayed(coverage)("simulated", gaps, seed) for seed in SEEDS)
        row = {"gaps": gaps, "simulated, mean": np.mean(found), "least": min(found)}
        tables = TABLES if shared_folder() else ()
        found = Parallel(-1)(delayed(coverage)(name, gaps, 0) for name in tables)
        rows.append(row | dict(zip(tables, found, strict=True)))
    show("The share of the missing counts that 90% intervals cover", rows)
