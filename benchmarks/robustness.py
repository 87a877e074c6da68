"""Seeded random problems, each solved by "auto", by two more of our solvers, and as in a textbook.

Every claim is checked by an independent model. It is false if an "optimal" matrix is infeasible or
has another objective, if a lower bound from a solver or from ``verify`` is above any feasible
matrix's objective, or if a problem is called infeasible. A raw exception counts too. The arguments
are the number of problems, 10,000 by default, and the first seed.
"""

import sys
import time
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pmc_cvx as pmc
from benchmarks.independent import evaluate, textbook
from benchmarks.measure import show
from benchmarks.random_problems import KINDS

SECONDS = 10
SECOND_OPINIONS = {"admm": 2000, "scs": 2000, "clarabel": 200}  # With their iterations.
PAPER_ITERATIONS = 200
SHARES = ("dense", "dense", "structured", "structured", "sparse")  # In every five seeds.
EXACT, TOLERATED = 1e-13, 1e-6  # Relative violations. The library's rows have more terms in them.


def compare(seed, kind="dense", largest=8):
    with warnings.catch_warnings(action="ignore"):
        case, started = KINDS[kind](seed, largest), time.perf_counter()
        auto = attempt(case.problem.solve, time_limit=SECONDS)
        seconds = time.perf_counter() - started
        others = [name for name in SECOND_OPINIONS if name != getattr(auto, "solver", "")]
        name = "factored" if kind == "sparse" else others[seed // 3 % len(others)]
        limits = {"max_iter": SECOND_OPINIONS.get(name), "time_limit": SECONDS}
        second = attempt(case.problem.solve, name, **limits)
        faults, witnesses = false_claims(case, [auto, second, by_the_paper(case.problem, seed)])
    return {
        "seed": seed,
        "kind": kind,
        "family": case.family,
        "link": case.problem.link,
        "certified": getattr(auto, "status", "") == "optimal",
        "second": name,
        "second certified": getattr(second, "status", "") == "optimal",
        "witnesses": witnesses,
        "false claims": len(faults),
        "faults": "; ".join(faults),
        "seconds": seconds,
    }


def by_the_paper(problem, seed):
    """Return PMLSVT's or the gradient method's answer, whose bound is refined if it stops short."""
    if problem.radius is None:
        solver, options = "pmlsvt", {"rule": ("accelerated", "listing")[seed % 4 == 3]}
    else:
        solver, options = "apg", {"backtracking": True}
    return attempt(problem.solve, solver, max_iter=PAPER_ITERATIONS, time_limit=1, **options)


def attempt(function, *arguments, **options):
    try:
        return function(*arguments, **options)
    except Exception as error:
        return error


def is_excusable(error):
    """Whether a solver merely gave up, or a proof declined."""
    ours = isinstance(error, pmc.PmcError) and not isinstance(error, pmc.InfeasibleError)
    return ours and "contradicts" not in str(error)


def false_claims(case, results):
    """Return what is false, and how many exactly feasible matrices tested the bounds."""
    problem, solutions = case.stated, [x for x in results if isinstance(x, pmc.Solution)]
    proofs = [attempt(each.verify) for each in solutions]
    errors = [each for each in results + proofs if isinstance(each, Exception)]
    faults = [repr(each) for each in errors if not is_excusable(each)]
    points = [(x.matrix, x.effects.coefficients if problem.covariates else {}) for x in solutions]
    scores = [evaluate(problem, case.terms, *point) for point in points]
    with suppress(Exception):  # At these scales it often fails.
        if np.isfinite(np.log((found := textbook(problem, case.terms))[1] + 1e-300)).all():
            scores.append(evaluate(problem, case.terms, *found[1:]))
    reached = [value for value, violation in scores if violation <= EXACT and np.isfinite(value)]
    floor = 32 * np.finfo(float).eps * np.sum(problem.counts[problem.mask] + 1)
    for solution, proof, (value, violation) in zip(solutions, proofs, scores, strict=False):
        rounding = floor + 1e-9 * abs(value)
        if solution.lower_bound > min(reached, default=np.inf) + rounding:
            faults.append(f"{solution.solver}'s bound is above {min(reached):.12g}")
        if getattr(proof, "lower_bound", 0.0) > min(reached, default=np.inf) + rounding:
            faults.append(f"{solution.solver}'s verified bound is above {min(reached):.12g}")
        honest = value - solution.lower_bound <= 1e-6 * abs(value) + rounding
        if solution.status == "optimal" and not (violation <= TOLERATED and honest):
            faults.append(f"{solution.solver} has {value:.12g}, and a violation of {violation:.1e}")
    return faults, len(reached)


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), 0)[:2] if sys.argv[1:] else (10_000, 0)
    draws = [(seed, SHARES[seed % len(SHARES)]) for seed in range(first, first + count)]
    table = pd.DataFrame(Parallel(-1)(delayed(compare)(*draw) for draw in draws))
    table = table.assign(problems=1, witnessed=table.witnesses > 0)
    columns = ["problems", "certified", "witnessed", "false claims"]
    show(__doc__, table.groupby(["kind", "link", "family"])[columns].sum().reset_index())
    show("In all", [table[columns].sum().to_dict()])
    show("Second opinions", table.groupby("second")["second certified"].mean().reset_index())
    print("Not certified:", table.seed[~table.certified].tolist())
    print(*(f"{row.seed}: {row.faults}" for row in table.itertuples() if row.faults), sep="\n")
