"""One trial of each experiment. Each returns rows for a table; a row's ``image`` is only drawn."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pmc_cvx as pmc
from pmc_cvx import datasets, metrics, theory
from pmc_cvx.base.arrays import Array

Rows = list[dict[str, Any]]

_INTENSITY = 3.27e6
_RANK = 10
_LOWER = 1.0
_UPPER = 200.0
_METHODS: dict[str, dict[str, Any]] = {
    "exact": {"solver": "admm"},  # Its certificate is the conic solvers' own, and comes sooner.
    "pmlsvt, listing": {"solver": "pmlsvt-listing"},
    "pmlsvt, text": {"solver": "pmlsvt-text"},
    "pmlsvt, accelerated": {"solver": "pmlsvt"},
    "pmlsvt, listing, projected": {"solver": "pmlsvt-listing", "projection": "euclidean"},
}
COMPARED = ("exact", "pmlsvt, listing", "pmlsvt, text", "pmlsvt, accelerated")
_TIMED = ("scs", *COMPARED[1:], "admm")
_ACCURATE = 1e-4
_WINDOW = 8  # Saturdays on each side of a rise.


def solar_images() -> Rows:
    """Return the image and its rank-10 approximation."""
    truth = datasets.solar_matrix(rank=_RANK, total=_INTENSITY)
    matrices = {"original": datasets.solar_matrix(total=_INTENSITY), "rank 10": truth}
    return [
        {"method": name, "error": metrics.intensity_normalised_error(truth, matrix)}
        | {"image": datasets.from_patches(matrix)}
        for name, matrix in matrices.items()
    ]


def solar_recovery(
    rho: float = 4,
    m: int = 1000,
    lam: float = 0.002,
    seed: int = 0,
    methods: tuple[str, ...] = COMPARED,
) -> Rows:
    """Recover the rank-10 image, ``rho`` times as bright, from ``m`` masks."""
    truth, problem = _masked_sun(rho, m, lam, seed)
    return [
        {"rho": rho, "m": m, "lam": lam, "seed": seed, **_figures(method, solution)}
        | {"error": metrics.intensity_normalised_error(truth, solution.matrix)}
        | {"image": datasets.from_patches(solution.matrix / rho)}
        for method, solution in _solutions(problem, methods).items()
    ]


def run_times(m: int, rho: float = 4, lam: float = 0.002, seed: int = 0) -> Rows:
    """Time each method on one recovery: until its own rule stops it, and to a true 1e-4."""
    truth, problem = _masked_sun(rho, m, lam, seed)
    solutions: dict[str, pmc.Solution] = {}

    def solve(problem: pmc.Problem, method: str) -> pmc.Solution:
        solutions.update(_solutions(problem, (method,)))
        return solutions[method]

    solvers = {method: partial(solve, method=method) for method in _TIMED}
    runs = pmc.benchmark(problem, solvers, time_limit=None, progress=False)
    seconds = runs.times(_ACCURATE)
    if seconds.count().sum() < len(solvers):  # Ctrl-C has to end the experiments too.
        raise KeyboardInterrupt
    if runs.failures:
        raise pmc.SolverError(str(runs))
    last = runs.to_frame().groupby("solver").last()
    reached = seconds.iloc[0]
    return [
        {"rho": rho, "m": m, "lam": lam, "seed": seed, **_figures(method, solution)}
        | {"gap": last.suboptimality[method], "seconds": last.seconds[method]}
        | {"seconds_to_1e-4": reached[method]}
        | {"error": metrics.intensity_normalised_error(truth, solution.matrix)}
        for method, solution in solutions.items()
    ]


def _masked_sun(rho: float, m: int, lam: float, seed: int) -> tuple[Array, pmc.Problem]:
    """Return the rank-10 image, ``rho`` times as bright, and its recovery from ``m`` masks."""
    random = np.random.default_rng(seed)
    truth = datasets.solar_matrix(rank=_RANK, total=rho * _INTENSITY)
    masks = datasets.sensing_operator(m, truth.shape, seed=random)
    counts = datasets.sample_measurements(truth, masks, seed=random)
    return truth, pmc.recovery(counts, masks, lam=lam, total=truth.sum())


def solar_completion(observed: float, seed: int = 0) -> Rows:
    """Complete the image from a share of its pixels."""
    truth = datasets.solar_matrix(rank=_RANK).clip(_LOWER, _UPPER)
    counts = datasets.sample_counts(truth, observed, seed=seed)
    problem = pmc.completion(counts, lam=0.1, lower=_LOWER, upper=_UPPER)
    shown = {"observed": observed, "method": "counts", "image": datasets.from_patches(counts)}
    return [shown] + [
        {"observed": observed, **_figures(method, solution)}
        | {"error": metrics.relative_squared_error(truth, solution.matrix)}
        | {"image": datasets.from_patches(solution.matrix)}
        for method, solution in _solutions(problem, COMPARED).items()
    ]


def bikes(counts: pd.DataFrame, seed: int = 0) -> Rows:
    """Hide half of the Saturdays' hours, and give each method's daily totals and their rises."""
    seen = counts.where(datasets.bernoulli_mask(counts.shape, 0.5, seed=seed))
    problem = pmc.completion(seen, lam=100, lower=1, upper=1000)
    solutions = _solutions(problem, COMPARED[1:], max_iter=4000) | _solutions(problem, ("exact",))
    frames = {f"{name}, lam=100": each.to_frame() for name, each in solutions.items()}
    frames["cross-validated"] = pmc.estimate_rates(seen, seed=seed).to_frame()
    rows: Rows = [{"method": "half of the counts", "image": seen}]
    for method, frame in (frames | {"all of the counts": counts}).items():
        totals = frame.sum().reset_index(drop=True)
        before = totals.rolling(_WINDOW).mean()
        rises = before.shift(-_WINDOW) - before
        if method in frames:
            score = metrics.deviance(counts.where(seen.isna()), frame)
        else:
            score = np.nan
        rows += [
            {"method": method, "saturday": day + 1, "total": totals[day], "rise": rises[day]}
            | {
                "held_out_deviance": score,
                "image": frame if day == 0 and method in frames else None,
            }
            for day in totals.index
        ]
    return rows


def completion_bounds(observed: float, seed: int) -> Rows:
    """Set the constrained estimator's error beside the theorems' bounds."""
    truth = datasets.solar_matrix(rank=_RANK).clip(_LOWER, _UPPER)
    counts = datasets.sample_counts(truth, observed, seed=seed)
    m = round(observed * truth.size)
    setting = (truth.shape, m, _RANK, _LOWER, _UPPER)
    # At the paper's radius the ball is slack, so any value fits an unobserved entry.
    radius = float(np.linalg.norm(truth, "nuc"))
    problem = pmc.completion(counts, radius=radius, lower=_LOWER, upper=_UPPER)
    error = metrics.mean_squared_error(truth, _solutions(problem, ("exact",))["exact"].matrix)
    rows: Rows = [{"method": "exact, truth's norm as radius", "error": error}]
    bounds = {
        "upper bound": theory.completion_upper_bound(*setting),
        "lower bound's formula": theory.completion_lower_bound(*setting, strict=False),
    }
    rows += [{"method": name, "error": b.value, "vacuous": b.vacuous} for name, b in bounds.items()]
    rows.append({"method": "worst case in the box", "error": (_UPPER - _LOWER) ** 2})
    return [{"m": m, "seed": seed} | row for row in rows]


def isometry(m: int, p: float, draws: int, seed: int = 0) -> Rows:
    """Measure ``||A~ X||^2 / ||X||^2`` for the centred masks, over matrices of rank one.

    Random matrices show the typical ratio. A search for the worst shows the uniform one.
    """
    random = np.random.default_rng(seed)
    shape = (64, 36)
    masks = datasets.sensing_operator(m, shape, p, seed=random)
    centred = (m * masks - (1 - p)) / np.sqrt(m * p * (1 - p))
    left, right = (random.standard_normal((draws, side)) for side in shape)
    left, right = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (left, right))
    ratios = [np.sum((centred @ v @ u) ** 2) for u, v in zip(left, right, strict=True)]
    found = {"random, least": min(ratios), "random, most": max(ratios)}
    for name, end in (("searched, least", -1), ("searched, most", 0)):
        v = right[0]
        for _ in range(20):  # Alternate between the best left and the best right factor.
            u = np.linalg.svd(centred @ v, full_matrices=False)[2][end]
            v = np.linalg.svd(u @ centred, full_matrices=False)[2][end]
        found[name] = np.sum((centred @ v @ u) ** 2)
    return [{"m": m, "p": p, "method": name, "ratio": ratio} for name, ratio in found.items()]


def _solutions(
    problem: pmc.Problem, methods: tuple[str, ...], **options: Any
) -> dict[str, pmc.Solution]:
    """Solve quietly: the tables give each status and gap."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmc.ConvergenceWarning)
        warnings.simplefilter("ignore", pmc.UndeterminedWarning)
        settings = {name: _METHODS.get(name, {"solver": name}) for name in methods}
        return {name: problem.solve(**each, **options) for name, each in settings.items()}


def _figures(method: str, solution: pmc.Solution) -> dict[str, Any]:
    names = ("status", "objective", "gap", "iterations", "seconds")
    return {"method": method} | {name: getattr(solution, name) for name in names}
