"""ADMM, certified to 1e-6, at sizes that no conic solver reaches."""

import sys

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

import pmc_cvx as pmc
from benchmarks.cases import shared_file
from benchmarks.measure import isolated, peak_megabytes, show, timed
from pmc_cvx import datasets


def simulated(shape, lam):
    counts = datasets.sample_counts(datasets.low_rank_rates(shape, 5, 20.0), 0.3, seed=1)
    return pmc.completion(counts, lam=lam)


def single_cells(genes):
    """Return the sparse counts of the most counted genes in all 3,774 blood cells."""
    counts = sparse.csr_array(sparse.load_npz(shared_file("data/counts/pbmc_full.npz")))
    return counts[:, np.sort(np.argsort(-counts.sum(axis=0), kind="stable")[:genes])]


def pbmc(genes):
    counts = single_cells(genes)
    lam = 1.1 * np.sqrt(counts.shape).sum()
    return pmc.completion(counts, absent="zero", baseline="margins", lam=lam)


def blurred():
    image = datasets.solar_image(384)

    def blur(flat):
        return gaussian_filter(flat.reshape(image.shape), 1.5, mode="wrap").ravel()

    operator = LinearOperator((image.size, image.size), blur, blur, dtype=float)
    counts = datasets.sample_measurements(image, operator)
    return pmc.recovery(counts, operator, shape=image.shape, lam=0.1)


def measure(build, *arguments):
    """Memory includes the problem itself, and is over that of the idle process."""
    idle, problem = peak_megabytes(), build(*arguments)
    size = problem.shape[0] * problem.shape[1]
    repeats = 3 if size <= 1e6 and problem.kind == "completion" else 1
    row = figures(problem, repeats)
    row["bytes an entry"] = 1e6 * (row["peak MB"] - idle) / size
    matrix = np.random.default_rng(0).random(problem.shape)
    svd = timed(lambda: np.linalg.svd(matrix, full_matrices=False), repeats)[1]
    return row | {"full SVDs": row["seconds"] / svd}


def figures(problem, repeats):
    solution, seconds = timed(lambda: problem.solve("admm"), repeats)
    row = {name: getattr(solution, name) for name in ("lam", "status", "gap", "iterations")}
    return {"shape": problem.shape, **row, "seconds": seconds, "peak MB": peak_megabytes()}


if __name__ == "__main__":
    work = {
        "wide": [(simulated, (24, 1000), 4.4), (simulated, (24, 10_000), 12.8)],
        "square": [(simulated, (1000, 1000), 7.7), (simulated, (3000, 3000), 13.4)],
        "blur": [(blurred,)],
        "pbmc": [(pbmc, 2000)],
        "all of pbmc": [(pbmc, None)],
    }
    for name in sys.argv[1:] or work:
        show(name, [isolated(measure, *each) for each in work[name]])
