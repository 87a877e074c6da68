"""Held-out mean Poisson deviance with half of the entries hidden, over five seeds.

Every method's setting is chosen by five-fold cross-validation of the deviance on the visible half.
The peers' rates are floored, and that floor is cross-validated too.
"""

from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.datasets import load_digits

import pmc_cvx as pmc
from benchmarks.cases import shared_folder
from benchmarks.measure import timed
from pmc_cvx import datasets, metrics

FLOORS = (0.001, 0.01, 0.03, 0.1)  # As shares of the mean count.


def counts_of(name, seed):
    if name == "bike Saturdays":
        folder = shared_folder()
        return datasets.bike_saturdays(folder and folder / "data/bike_sharing_hour.csv").to_numpy()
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


def scores(name, seed):
    counts = counts_of(name, seed)
    seen = datasets.bernoulli_mask(counts.shape, 0.5, seed=seed + 100)
    visible, hidden = np.where(seen, counts, np.nan), np.where(seen, np.nan, counts)
    methods = {
        "margins": lambda: pmc.completion(visible, baseline="margins").baseline,
        "NMF": lambda: tuned(poisson_nmf, visible, seed),
        "soft-impute": lambda: tuned(soft_impute, visible, seed),
        "paper's": lambda: tuned(paper, visible, seed),
        "estimate_rates": lambda: pmc.estimate_rates(visible, seed=seed).matrix,
    }
    return {"data": name} | {
        key: metrics.deviance(hidden, timed(fit)[0]) for key, fit in methods.items()
    }


if __name__ == "__main__":
    work = product(("bike Saturdays", "solar patches", "digits", "low counts"), range(5))
    table = pd.DataFrame(Parallel(-1)(delayed(scores)(*each) for each in work))
    print(
        __doc__,
        table.groupby("data", sort=False).agg(["mean", "sem"]).round(3).to_string(),
        sep="\n",
    )
