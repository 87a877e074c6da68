"""ADMM certified to 1e-6, with a decomposition in every iteration and with linearised ones."""

from functools import partial
from unittest.mock import patch

import numpy as np
from scipy.stats import gmean

import pmc_cvx as pmc
from benchmarks.cases import TABLES, load_case, load_table
from benchmarks.instruments import INSTRUMENTS
from benchmarks.measure import show, timed
from pmc_cvx.linalg import thresholding

REPEATS = 9
# One for each real table.
LAM_UNDER_LOG = (3, 50, 270, 100, 100, 1500, 40)
LAM_WITH_BASELINE = (7, 1600, 300, 45, 40, 210, 20)


def problems():
    for name in ("sun_penalised", "sun_recovery"):
        yield name, load_case(name)[0]
    for name in ("pet32", "moving32", "blur64", "blur192", "bin192", "net12"):
        yield name, INSTRUMENTS[name]().problem()
    for name, under_log, with_baseline in zip(
        TABLES, LAM_UNDER_LOG, LAM_WITH_BASELINE, strict=True
    ):
        counts, _, exposure, covariates = load_table(name)
        yield name, pmc.completion(counts, baseline="margins", lam=with_baseline, **exposure)
        yield (
            f"{name}, log",
            pmc.completion(counts, link="log", lam=under_log, **exposure, **covariates),
        )
    half = pmc.datasets.sample_counts(pmc.datasets.solar_image(384), 0.5, seed=1)
    yield "the whole sun", pmc.completion(half, lam=0.1)


def compare(name, problem):
    """Take the two ways in turn, so that a slow spell of the machine meets both."""
    solve = partial(problem.solve, "admm")
    seconds = without = np.inf
    for _ in range(REPEATS):
        seconds = min(seconds, timed(solve)[1])
        with patch.object(thresholding, "_LINEARISED_FROM", np.inf):
            without = min(without, timed(solve)[1])
    return {"problem": name, "seconds": seconds, "times as long without": without / seconds}


if __name__ == "__main__":
    rows = [compare(*each) for each in problems()]
    mean = gmean([row["times as long without"] for row in rows])
    show(f"{__doc__} Geometric mean: {mean:.2f}", rows)
