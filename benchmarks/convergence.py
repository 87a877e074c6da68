"""Our solvers and the paper's under ``pmc.benchmark``. The arguments choose among the parts.

curves: true suboptimality against time, drawn into docs/images/convergence.png.
pmlsvt: what each rule reaches, and why the listing stops short.
overhead: the time that the benchmark takes beyond the solvers and the reference.
judging: the time that cross_check takes on the real tables.
"""

import sys
import time
from functools import partial
from itertools import product

import numpy as np

import pmc_cvx as pmc
from benchmarks.cases import TABLES, load_case, load_table, shared_folder
from benchmarks.measure import show, timed
from examples.validate_solver import iterates as douglas_rachford
from pmc_cvx.plots.canvas import new_figure, save_figure
from pmc_cvx.validation.reference import reference_for

PANELS = {
    "sun_penalised": ("admm", "scs", "pmlsvt-listing", "pmlsvt"),
    "sun_recovery": ("admm", "scs", "pmlsvt-listing", "pmlsvt"),
    "sun_constrained": ("admm", "scs", "pg", "apg"),
}
TOL = 1e-8
SECONDS = 20


def curves():
    figure = new_figure(12, 3.8)
    for ax, (case, names) in zip(figure.subplots(1, 3, sharey=True), PANELS.items(), strict=True):
        run = partial(pmc.benchmark, {case: load_case(case)[0]}, names, TOL, SECONDS, repeats=3)
        runs = timed(run)[0]
        pmc.plots.traces(runs, ax=ax)
        print(runs.times(1e-6), flush=True)
    save_figure(figure, "docs/images/convergence.png")


def real_problems():
    """Yield the paper's problems, and each real table with and without a baseline."""
    yield from ((case, load_case(case)[0]) for case in ("sun_penalised", "sun_recovery"))
    if shared_folder() is None:
        return
    yield "bike_light", load_case("bike_light")[0]
    for name in TABLES:
        counts, _, exposure, _ = load_table(name)
        typical = np.mean(exposure.get("exposure", 1))
        noise = np.sqrt(max(counts.shape) * typical)
        lam = 0.5 * noise / np.sqrt(np.nanmean(counts) / typical)
        yield name, pmc.completion(counts, lam=lam, **exposure)
        centred = pmc.completion(counts, lam=1.5 * noise, baseline="margins", **exposure)
        yield f"{name}, baseline", centred


def outcome(problem, **options):
    solution = timed(partial(problem.solve, "pmlsvt", time_limit=SECONDS, **options))[0]
    return {name: getattr(solution, name) for name in ("iterations", "seconds", "gap")}


def pmlsvt():
    rows = [{"problem": name} | outcome(x, rule="accelerated") for name, x in real_problems()]
    show(f"The accelerated rule, within {SECONDS} s", rows)
    counts = pmc.datasets.sample_counts(pmc.datasets.solar_matrix(), observed=0.5, seed=0)
    problem = pmc.completion(counts, lam=0.1, lower=1, upper=200)
    start = np.nan_to_num(counts, nan=100.5).clip(1, 200)
    trials = {
        "listing": {"rule": "listing"},
        "listing, with max_iter=10**6": {"rule": "listing", "max_iter": 10**6},
        "text": {"rule": "text"},
        "accelerated": {"rule": "accelerated"},
    }
    rows = [{"rule": name} | outcome(problem, **options) for name, options in trials.items()]
    show("The rules on the demonstration's solar completion", rows)
    stopped = timed(lambda: problem.solve("pmlsvt-listing"))[0].matrix
    best = problem.solve().matrix
    moved, needed = (np.abs(x - start)[~problem.mask].mean() for x in (stopped, best))
    print(f"The listing moves an unobserved entry by {moved:.3g} on average, of {needed:.3g}.")


def overhead():
    rates = pmc.datasets.low_rank_rates((300, 300), 5)
    problem = pmc.completion(pmc.datasets.sample_counts(rates, 0.5), lam=4.0)
    pmc.benchmark(pmc.testing.reference_problems()["easy"], "admm")  # Imports.
    reference = timed(partial(reference_for, problem, "auto", 1e-6), 2)[1]
    rows = []
    solvers = {"yielding": douglas_rachford, "admm": "admm", "listing": "pmlsvt-listing"}
    for name, solver in solvers.items():
        started = time.perf_counter()
        runs = pmc.benchmark(problem, {name: solver})
        whole, frame = time.perf_counter() - started, runs.to_frame()
        own = frame.seconds.max()
        share = whole / (own + reference) - 1
        rows.append({"solver": name, "seconds": own, "scored": len(frame), "overhead": share})
    show(f"At 300 x 300, where the reference takes {reference:.2g} s", rows)


def judging():
    rows = []
    for name, link in product(TABLES, ("identity", "log")):
        counts, _, exposure, covariates = load_table(name)
        if link == "log":
            options = {"link": link, "lam": 5 * np.nanmean(counts) ** 0.5} | covariates
        else:
            options = {"lam": 0.3 * np.mean(exposure.get("exposure", 1))}
        problem = pmc.completion(counts, **options, **exposure)
        solution, solve = timed(partial(problem.solve, "admm"), 2)
        report, first = timed(partial(pmc.cross_check, problem, solution.matrix))
        again = partial(pmc.cross_check, problem, reference=report.reference)
        noise = np.random.default_rng(0).uniform(0, 1, problem.shape)
        others = ((1 + amount * noise) * solution.matrix for amount in (1e-7, 0.1))
        near, far = (timed(partial(again, X), 3)[1] for X in others)
        row = {"table": name, "link": link, "solve": solve, "first": first / solve}
        row |= {"another": near / solve, "a wrong one": far / solve, "gap": report.reference.gap}
        rows.append(row | {"printing": timed(report.__repr__)[1] / solve})
    show("The time of cross_check, in ADMM solves", rows)


if __name__ == "__main__":
    parts = {"curves": curves, "pmlsvt": pmlsvt, "overhead": overhead, "judging": judging}
    for part in sys.argv[1:] or parts:
        parts[part]()
