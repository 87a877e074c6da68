"""ADMM, certified to 1e-6, at sizes that no conic solver reaches."""

import sys

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

import pmc_cvx as pmc
from benchmarks.measure import isolated, peak_megabytes, show, timed
from pmc_cvx import datasets


def complete(shape, lam):
    idle = peak_megabytes()
    counts = datasets.sample_counts(datasets.low_rank_rates(shape, 5, 20.0), 0.3, seed=1)
    problem, repeats = pmc.completion(counts, lam=lam), 3 if counts.size <= 1e6 else 1
    row = figures(problem, repeats)
    row["MB above idle"] = row["peak MB"] - idle
    svd = timed(lambda: np.linalg.svd(np.nan_to_num(counts), full_matrices=False), repeats)[1]
    return row | {"full SVDs": row["seconds"] / svd}


def deblur(lam):
    image = datasets.solar_image(384)

    def blur(flat):
        return gaussian_filter(flat.reshape(image.shape), 1.5, mode="wrap").ravel()

    operator = LinearOperator((image.size, image.size), blur, blur, dtype=float)
    counts = datasets.sample_measurements(image, operator)
    return figures(pmc.recovery(counts, operator, shape=image.shape, lam=lam), repeats=1)


def figures(problem, repeats):
    solution, seconds = timed(lambda: problem.solve("admm"), repeats)
    row = {name: getattr(solution, name) for name in ("lam", "status", "gap", "iterations")}
    return {"shape": problem.shape, **row, "seconds": seconds, "peak MB": peak_megabytes()}


if __name__ == "__main__":
    work = {
        "wide": [(complete, (24, 1000), 4.4), (complete, (24, 10_000), 12.8)],
        "square": [(complete, (1000, 1000), 7.7), (complete, (3000, 3000), 13.4)],
        "blur": [(deblur, 0.1)],
    }
    for name in sys.argv[1:] or work:
        show(name, [isolated(*each) for each in work[name]])
