"""What a certified gap says of the matrix, and how tight ``certify`` is with no dual point."""

import sys
from functools import partial
from unittest.mock import patch

import numpy as np

import pmc_cvx as pmc
from benchmarks.cases import TABLES, load_case, load_table
from benchmarks.measure import show, timed
from pmc_cvx.check.distance.radius import Radius

LOG_LAMS = dict(zip(TABLES, (3, 50, 270, 100, 100, 1500, 40), strict=True))


def entry_errors(name):
    """Compare with the matrix at a gap of 1e-13, or as near to that as rounding allows."""
    visible, _, exposure, _ = load_table(name)
    problem = timed(partial(pmc.estimate_rates, visible, **exposure))[0].problem
    best = timed(partial(problem.solve, "admm", 1e-13))[0]
    row = {"table": name, "reference's gap": best.gap}
    for tol in (1e-6, 1e-8, 1e-10, 1e-12):
        solution = timed(partial(problem.solve, "admm", tol))[0]
        row[f"{tol:g}"] = np.abs(solution.matrix / best.matrix - 1).max()
        row[f"iterations for {tol:g}"] = solution.iterations
    return row


def entries():
    show("The worst relative error of an entry, by tol", [entry_errors(name) for name in TABLES])


def references():
    """Yield the paper's problems, and each real table plain, with a baseline, and as logarithms."""
    for name in ("sun_penalised", "sun_constrained", "sun_recovery", "bike_light", "bike_heavy"):
        yield name, load_case(name)[0]
    for name in TABLES:
        visible, _, exposure, covariates = load_table(name)
        noise = np.sqrt(visible.shape).sum() / np.sqrt(max(np.nanmean(visible), 1))
        yield name, pmc.completion(visible, lam=noise * (2 if name == "pbmc" else 0.5))
        yield (
            f"{name}, baseline",
            timed(partial(pmc.estimate_rates, visible, **exposure))[0].problem,
        )
        logs = pmc.completion(visible, link="log", lam=LOG_LAMS[name], **exposure, **covariates)
        yield f"{name}, log", logs


def distance_row(name, problem):
    solution = timed(partial(problem.solve, "admm", 1e-12))[0]
    bound, seconds = timed(solution.distance_bound)
    row = {"problem": name, "rank": solution.rank, "distance": bound, "seconds": seconds}
    if problem.kind == "recovery":
        return row

    def half_width():
        least, most = solution.entry_bounds()
        return np.median((most - least)[~problem.mask]) / 2 / solution.matrix.mean()

    row["half-width"] = half_width()
    with patch("pmc_cvx.proof.entries.radius", lambda *_: Radius()):
        return row | {"from the objective alone": half_width()}


def distance():
    title = "At tol=1e-12. The half-width is the median at unobserved entries, over the mean rate"
    show(title, [distance_row(*each) for each in references()])


def looseness(problem):
    """Return the proved gap over the true one, between the answer and an early iterate."""
    best = timed(partial(problem.solve, "admm", 1e-12))[0]
    rough = timed(partial(problem.solve, "admm", max_iter=5))[0].matrix
    for weight in (1e-1, 1e-3, 1e-5):
        X = best.matrix + weight * (rough - best.matrix)
        proof = problem.certify(X)
        if proof.feasible:
            yield proof.gap / max(
                (proof.objective - best.lower_bound) / max(1, proof.objective), 1e-9
            )


def bare():
    problems = pmc.testing.reference_problems() | pmc.testing.reference_problems(link="log")
    worst = {name: max(looseness(problem), default=np.nan) for name, problem in problems.items()}
    ordered = sorted(worst.items(), key=lambda item: -item[1])
    title = f"The proved gap over the true one. Median {np.nanmedian(list(worst.values())):.2f}"
    show(title, [{"problem": name, "ratio": ratio} for name, ratio in ordered[:6]])


if __name__ == "__main__":
    parts = {each.__name__: each for each in (entries, distance, bare)}
    for part in sys.argv[1:] or parts:
        parts[part]()
