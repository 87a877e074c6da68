"""``pmc-cvx demo``."""

from argparse import Namespace

import pmc_cvx as pmc
from pmc_cvx import datasets
from pmc_cvx.cli.outcome import Outcome


def run(_: Namespace) -> Outcome:
    """Complete the solar image with the paper's settings, and compare the solvers."""
    counts = datasets.sample_counts(datasets.solar_matrix(), observed=0.5, seed=0)
    problem = pmc.completion(counts, lam=0.1, lower=1, upper=200)
    report = pmc.cross_check(problem, ["scs", "admm", "pmlsvt"])
    title = (
        "Completing a solar image (NASA/SDO AIA) from Poisson counts of half its pixels:\n"
        "64 x 36 patches, lam=0.1, 1 <= X <= 200.\n\n"
    )
    moral = "\n\nPMLSVT is the paper's heuristic. The check shows how far from optimal it stops."
    data = report.to_frame().to_dict(orient="index")
    return Outcome(f"{title}{report}{moral}", data, 0 if report["scs"].passed else 1)
