"""``pmc-cvx demo``."""

from argparse import Namespace

import pmc_cvx as pmc
from pmc_cvx import datasets
from pmc_cvx.cli.outcome import Outcome
from pmc_cvx.solvers.registry import RULES
from pmc_cvx.validation.entrants import Entrant


def run(args: Namespace) -> Outcome:
    """Complete the solar image with the paper's settings, and compare the solvers."""
    counts = datasets.sample_counts(datasets.solar_matrix(), observed=0.5, seed=0)
    problem = pmc.completion(counts, lam=0.1, lower=1, upper=200)
    best = problem.solve("admm")
    head = (
        "Completing a solar image (NASA/SDO AIA) from Poisson counts of half its pixels:\n"
        f"64 x 36 patches, lam=0.1, 1 <= X <= 200.\n{best}\n"
    )
    if not args.json:  # The rest takes a few seconds.
        print(head, flush=True)
    entrants: dict[str, Entrant] = {"scs": "scs", "admm": best, **{name: name for name in RULES}}
    report = pmc.cross_check(problem, entrants, reference=best, progress=args.progress)
    moral = "The last two are the paper's own rules, which stop short. The accelerated one is ours."
    agree = all(report[name].passed for name in ("scs", "admm", "pmlsvt"))
    data = report.to_frame().to_dict(orient="index")
    return Outcome(f"{report}\n\n{moral}", data, 0 if agree else 1)
