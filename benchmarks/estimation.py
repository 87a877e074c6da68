"""Held-out mean Poisson deviance: on the real tables, and with half of other counts hidden.

Every method's setting is chosen by five-fold cross-validation of the deviance on the visible part.
The peers' rates are floored, and that floor is cross-validated too. The arguments are the parts to
run: "halves", over five seeds, and "tables".
"""

import sys
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.datasets import load_digits

import pmc_cvx as pmc
from benchmarks.cases import TABLES, load_table
from benchmarks.measure import show, timed
from pmc_cvx import datasets, metrics

FLOORS = (0.001, 0.01, 0.03, 0.1)  # As shares of the mean count.


def counts_of(name, seed):
    if name == "digits":
        return load_digits().data[:200].T
    if name == "solar patches":
        return datasets.sample_counts(datasets.solar_matrix(), seed=seed)
    return datasets.sample_counts(
        datasets.low_rank_rates((80, 60), 3, 1.5, seed=seed), seed=seed + 50
    )


def soft_impute(counts):
    """Yield the Gaussian nuclear-norm estimates of Mazumder, Hastie and Tibshirani (2010)."""
    seen, X = ~np.isnan(counts), np.zeros(counts.shape)
    for threshold in np.linalg.norm(np.nan_to_num(counts), 2) * np.geomspace(0.5, 0.002, 16):
        for _ in range(500):
            left, values, right = np.linalg.svd(np.where(seen, counts, X), full_matrices=False)
            before, X = X, (left * np.maximum(values - threshold, 0)) @ right
            if np.linalg.norm(X - before) <= 1e-4 * np.linalg.norm(X):
                break
        yield X


def poisson_nmf(counts):
    """Yield masked multiplicative-update fits by rank, each stopped early and late."""
    seen, Y, random = 1.0 * ~np.isnan(counts), np.nan_to_num(counts), np.random.default_rng(0)
    for rank in (1, 2, 3, 4, 6, 8):
        W, H = random.uniform(0.5, 1.5, (len(Y), rank)), random.uniform(0.5, 1.5, (rank, len(Y.T)))
        for iteration in range(1, 501):
            W = W * ((Y / (W @ H + 1e-12)) @ H.T) / (seen @ H.T + 1e-12)
            H = H * (W.T @ (Y / (W @ H + 1e-12))) / (W.T @ seen + 1e-12)
            if iteration in (30, 100, 500):
                yield W @ H


def paper(counts):
    """Yield the paper's estimates along a path."""
    lams = np.geomspace(5, 0.02, 14) * np.sqrt(
        np.sum(~np.isnan(counts)) / min(counts.shape) / np.nanmean(counts)
    )
    return (each.matrix for each in pmc.path(pmc.completion(counts), lams, tol=1e-4))


def tuned(fits, counts, seed):
    """Return the fit, and the floor, that cross-validation chooses."""

    def candidates(visible):
        level = np.nanmean(visible)
        return [np.maximum(X, floor * level) for X, floor in product(fits(visible), FLOORS)]

    folds = np.random.default_rng(seed).permutation(counts.size).reshape(counts.shape) % 5
    scores = [
        [
            metrics.deviance(np.where(held, counts, np.nan), X)
            for X in candidates(np.where(held, np.nan, counts))
        ]
        for held in (folds == fold for fold in range(5))
    ]
    return candidates(counts)[np.mean(scores, axis=0).argmin()]


def peers(visible, seed):
    return {
        "margins": lambda: pmc.completion(visible, baseline="margins").baseline,
        "NMF": lambda: tuned(poisson_nmf, visible, seed),
        "soft-impute": lambda: tuned(soft_impute, visible, seed),
    }


def half_hidden(name, seed):
    counts = counts_of(name, seed)
    seen = datasets.bernoulli_mask(counts.shape, 0.5, seed=seed + 100)
    visible, hidden = np.where(seen, counts, np.nan), np.where(seen, np.nan, counts)
    methods = peers(visible, seed) | {
        "paper's": lambda: tuned(paper, visible, seed),
        "identity": lambda: pmc.estimate_rates(visible, seed=seed).matrix,
        "auto": lambda: pmc.estimate_rates(visible, link="auto", seed=seed).matrix,
    }
    return {"data": name} | {
        key: metrics.deviance(hidden, timed(fit)[0]) for key, fit in methods.items()
    }


def real_table(name):
    """Time one certified solve under each link. The peers take no exposure and no covariate."""
    visible, hidden, exposure, covariates = load_table(name)
    row = {key: metrics.deviance(hidden, timed(fit)[0]) for key, fit in peers(visible, 0).items()}
    seconds = {}
    for link in ("identity", "log", "auto"):
        options = exposure | ({} if link == "identity" else covariates)
        solution = timed(partial(pmc.estimate_rates, visible, link=link, **options))[0]
        assert solution.status == "optimal"
        row[link] = metrics.deviance(hidden, exposure.get("exposure", 1) * solution.matrix)
        seconds[link] = timed(partial(solution.problem.solve, "admm"), repeats=3)[1]
    ratio = seconds["log"] / seconds["identity"]
    return {
        "data": name,
        **row,
        "chose": solution.problem.link,
        "log's time over identity's": ratio,
    }


def halves():
    work = product(("solar patches", "digits", "low counts"), range(5))
    table = pd.DataFrame(Parallel(-1)(delayed(half_hidden)(*each) for each in work))
    show("Half hidden", table.groupby("data", sort=False).mean().reset_index())


def tables():
    show("Real tables, 30% hidden", Parallel(-1)(delayed(real_table)(name) for name in TABLES))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("halves", "tables"):
        {"halves": halves, "tables": tables}[part]()
