"""Recovery from measured data, with no tuning, beside the method that each field uses.

The arguments choose among the parts: "sky", "networks", "simulated", "overdispersed" and "sparse".
"""

import sys
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from scipy import ndimage, sparse
from scipy.special import kl_div

import pmc_cvx as pmc
from benchmarks.cases import shared_file
from benchmarks.instruments import INSTRUMENTS
from benchmarks.measure import isolated, peak_megabytes, show, timed

IMAGE = (32, 64)
FIELDS = {"centre": 68, "plane": 2, "between": 35, "empty": 134}  # The first column of pixels.


def mlem(counts, operator, background=0.0):
    """Yield the iterates of maximum-likelihood expectation maximisation, or Richardson-Lucy."""
    sensitivity = operator.transpose(np.ones(counts.shape))
    signal = max(np.sum(counts - background), 0.05 * counts.sum())
    X = np.full(sensitivity.shape, signal / sensitivity.sum())
    while True:
        means = operator(X) + background
        X = X * operator.transpose(counts / np.where(means > 0, means, 1)) / sensitivity
        yield X


def model_of(solution):
    problem = solution.problem
    if problem.baseline is not None:
        return "centred"
    return "plain" if problem.scale is None else "scaled"


@dataclass(frozen=True)
class Field:
    """Half of the gamma-ray photons of a field, as pixels by energy bands, and the other half."""

    counts: np.ndarray
    others: np.ndarray
    background: np.ndarray
    blurs: object

    @classmethod
    def at(cls, first_column, seed=0):
        columns = slice(first_column, first_column + IMAGE[1])
        with np.load(shared_file("data/measured/fermi.npz")) as file:
            photons, background = (
                file[name][..., columns].reshape(len(file["psf"]), -1).T
                for name in ("counts", "background")
            )
            # The file's kernels are for a correlation, which is a convolution with them flipped.
            blurs = [pmc.operators.convolution(each[::-1, ::-1], IMAGE) for each in file["psf"]]
        half = np.random.default_rng(seed).binomial(photons.astype(int), 0.5)
        return cls(half, photons - half, background / 2, pmc.operators.by_column(blurs))

    def gain(self, X):
        """Return the fall in deviance on the other photons, over the background alone."""
        means = np.maximum(self.blurs(X), 0) + self.background
        return 2 * np.sum(kl_div(self.others, self.background) - kl_div(self.others, means))

    def richardson_lucy(self):
        """Choose the iteration, a truncation to rank one and a smoothing, all in hindsight."""
        gains = []
        for X in islice(mlem(self.counts, self.blurs, self.background), 40):
            left, values, right = np.linalg.svd(X, full_matrices=False)
            for each in (X, np.maximum(values[0] * np.outer(left[:, 0], right[0]), 0)):
                for width in (0, 0.5, 1, 2):
                    smooth = ndimage.gaussian_filter(each.reshape(*IMAGE, -1), (width, width, 0))
                    gains.append(self.gain(smooth.reshape(X.shape)))
        return max(gains)


def sky_row(name, seed):
    field = Field.at(FIELDS[name], seed)
    options = {"operator": field.blurs, "background": field.background}
    best, seconds = timed(partial(pmc.estimate_rates, field.counts, **options))
    row = {"field": name, "photons": seed, "Richardson-Lucy": field.richardson_lucy()}
    if seed == 0:
        problem = pmc.recovery(field.counts, **options)
        for split in ("entries", "thinning"):
            chosen = timed(partial(pmc.cross_validate, problem, split=split))[0]
            row[f"plain, {split}"] = field.gain(chosen.solution.matrix)
    row |= {"estimate_rates": field.gain(best.matrix), "model": model_of(best)}
    return row | {"status": best.status, "seconds": seconds}


def sky():
    draws = [(name, 0) for name in FIELDS] + [("centre", 1), ("plane", 1)]
    show("The gain on independent photons", [sky_row(*each) for each in draws])


def relative_error(X, truth):
    return np.linalg.norm(X - truth) / np.linalg.norm(truth)


def tomogravity(loads, routing):
    """Take the gravity model from each node's totals, and correct it by weighted least squares.

    The first rows of ``routing`` are the origins' totals, and the next the destinations'.
    """
    nodes, columns = int(np.sqrt(routing.shape[1])), []
    for y in loads.T:
        sent = y[:nodes]
        received = y[nodes : 2 * nodes - 1]
        received = np.append(received, max(sent.sum() - received.sum(), 0))
        prior = np.outer(sent, received).ravel() / sent.sum()
        move = np.linalg.lstsq(routing * np.sqrt(prior), y - routing @ prior, rcond=None)[0]
        columns.append(np.maximum(prior + np.sqrt(prior) * move, 0))
    return np.column_stack(columns)


def network_row(name):
    with np.load(shared_file(f"data/measured/{name}.npz")) as file:
        routing, flows = file["routing"].astype(float), file["flows"]
    loads, operator = routing @ flows, pmc.operators.separable(routing, None)
    small = timed(partial(pmc.recovery(loads, operator, lam=0.01).solve, tol=1e-4))[0]
    best, seconds = timed(partial(pmc.estimate_rates, loads, operator=operator))
    return {
        "network": name,
        "MLEM": min(relative_error(X, flows) for X in islice(mlem(loads, operator), 500)),
        "tomogravity": relative_error(tomogravity(loads, routing), flows),
        "lam=0.01": relative_error(small.matrix, flows),
        "estimate_rates": relative_error(best.matrix, flows),
        "model": model_of(best),
        "status": best.status,
        "seconds": seconds,
    }


def networks():
    show("The relative error of the flows", [network_row(name) for name in ("bell_labs", "cmu")])


def simulated():
    rows = []
    for name in ("pet32", "moving32", "blur64", "net12"):
        case = INSTRUMENTS[name]()
        options = {"operator": case.operator(), "background": case.background}
        best, seconds = timed(partial(pmc.estimate_rates, case.counts, **options))
        row = {"case": name, "estimate_rates": relative_error(best.matrix, case.truth)}
        rows.append(row | {"model": model_of(best), "status": best.status, "seconds": seconds})
    show("The relative error on simulated instruments", rows)


def overdispersed_row(name, ratio):
    """Draw negative binomial counts whose variance is a multiple of their mean."""
    case, random = INSTRUMENTS[name](), np.random.default_rng(0)
    means = case.apply(case.truth) + case.background
    counts = random.poisson(means if ratio == 1 else random.gamma(means / (ratio - 1), ratio - 1))
    estimate = partial(
        pmc.estimate_rates, counts, operator=case.operator(), background=case.background
    )
    row, seconds = {"case": name, "variance over mean": ratio}, {}
    for split in ("entries", "thinning", "auto"):
        best, seconds[split] = timed(partial(estimate, split=split))
        row[split] = relative_error(best.matrix, case.truth)
    return row | {"time over thinning's": seconds["auto"] / seconds["thinning"]}


def overdispersed():
    names = ("pet32", "moving32", "blur64", "bin64", "net12")
    rows = [overdispersed_row(name, ratio) for name in names for ratio in (1, 2, 5)]
    show("The relative error of estimate_rates on overdispersed counts, by split", rows)


def sparse_row(signal, lam):
    """Cross-validate a sparse table of 1,500 x 1,000 and rank 5, or solve it at ``lam``."""
    random = np.random.default_rng(0)
    U, V = random.normal(0, signal, (1500, 5)), random.normal(0, 0.5, (1000, 5))
    bands = [sparse.csr_array(random.poisson(0.1 * np.exp(each @ V.T))) for each in np.split(U, 15)]
    problem = pmc.completion(sparse.vstack(bands, "csr"), absent="zero", link="log", lam=lam)
    if lam is None:
        solution, seconds = timed(lambda: pmc.cross_validate(problem, split="thinning").solution)
    else:
        solution, seconds = timed(problem.solve)
    row = {"signal": signal, "lam": solution.lam, "rank": solution.rank, "status": solution.status}
    return row | {"seconds": seconds, "peak MB": peak_megabytes()}


def sparse_table():
    rows = []
    for signal in (0.2, 0.5):
        rows.append(isolated(sparse_row, signal, None))
        rows.append(isolated(sparse_row, signal, rows[-1]["lam"]))
    show("cross_validate by thinning, then one solve", rows)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (sky, networks, simulated, overdispersed)}
    parts["sparse"] = sparse_table
    for part in sys.argv[1:] or parts:
        parts[part]()
