"""Seeded random problems, each solved by "auto", by two more of our solvers, and as in a textbook.

Every claim is checked by an independent model. It is false if an "optimal" matrix is infeasible or
has another objective, if a lower bound from a solver or from ``verify`` is above any feasible
matrix's objective, or if a problem is called infeasible. It is false too if two answers' bounds on
the optimal matrices exclude each other. A raw exception counts as well.

Each problem is also put in one of the disguises of ``disguises.py``. Every claim about that must
agree with the exact interval of the plain problem, and must survive saving. The arguments are the
number of problems, 10,000 by default, and the first seed.
"""

import sys
import time
import warnings
from contextlib import suppress
from itertools import combinations
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.sparse.linalg import LinearOperator

import pmc_cvx as pmc
from benchmarks.disguises import disguise
from benchmarks.independent import evaluate, textbook
from benchmarks.measure import show
from benchmarks.random_problems import KINDS

SECONDS = 10
SECOND_OPINIONS = {"admm": 2000, "scs": 2000, "clarabel": 200}  # With their iterations.
PAPER_ITERATIONS = 200
TIGHT_SECONDS = 0.15
DISGUISE_SECONDS = 1
FIGURES = ("status", "objective", "lower_bound", "gap")
SHARES = ("dense", "dense", "structured", "structured", "sparse")  # In every five seeds.
EXACT, TOLERATED = 1e-13, 1e-6  # Relative violations. The library's rows have more terms in them.
VERIFIED, CLOSE = 2e-6, 1e-2  # An exact gap, and a bound on the distance, that count as proofs.


def compare(seed, kind="dense", largest=8):
    with warnings.catch_warnings(action="ignore"):
        case, started = KINDS[kind](seed, largest), time.perf_counter()
        auto = attempt(case.problem.solve, time_limit=SECONDS)
        seconds = time.perf_counter() - started
        others = [name for name in SECOND_OPINIONS if name != getattr(auto, "solver", "")]
        name = "factored" if kind == "sparse" else others[seed // 3 % len(others)]
        limits = {"max_iter": SECOND_OPINIONS.get(name), "time_limit": SECONDS}
        second = attempt(case.problem.solve, name, **limits)
        results = [auto, second, by_the_paper(case.problem, seed)]
        proofs = [attempt(each.verify) if is_solution(each) else None for each in results]
        faults, witnesses = false_claims(case, results, proofs)
        distance_faults, distance = false_distances(case.problem, seed, results)
        faults += distance_faults
        disguised, disguise_faults = in_disguise(seed, case.problem, auto)
        faults += disguise_faults
    return {
        "seed": seed,
        "kind": kind,
        "family": case.family,
        "link": case.problem.link,
        "certified": getattr(auto, "status", "") == "optimal",
        "verified": getattr(proofs[0], "gap", np.inf) <= VERIFIED,
        "distance proved": distance <= CLOSE,
        **disguised,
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


def is_solution(result):
    return isinstance(result, pmc.Solution)


def false_distances(problem, seed, results):
    """Return what is false of the optimal matrices, and the least bound on the distance.

    An answer is added that is cut short, and a tight one from another start, which finds any ties.
    """
    solutions = list(filter(is_solution, results))
    if not solutions:
        return [], np.inf
    random = np.random.default_rng(seed)
    start = solutions[0].matrix * random.uniform(0.3, 3.0, problem.shape)
    rough = attempt(problem.solve, "admm", max_iter=int(random.integers(3, 60)))
    tight = attempt(problem.solve, "admm", 1e-12, time_limit=TIGHT_SECONDS, warm_start=start)
    solutions += filter(is_solution, [rough, tight])
    bounds = [attempt(each.distance_bound) for each in solutions]
    intervals = [attempt(each.entry_bounds) for each in solutions]
    if errors := [repr(each) for each in bounds + intervals if isinstance(each, Exception)]:
        return errors, np.inf
    radii = [b * (np.linalg.norm(x.matrix) or 1.0) for b, x in zip(bounds, solutions, strict=True)]
    faults = [
        f"two answers are {np.linalg.norm(x.matrix - y.matrix):.3g} apart, and not {r + s:.3g}"
        for (x, r), (y, s) in combinations(zip(solutions, radii, strict=True), 2)
        if not (np.linalg.norm(x.matrix - y.matrix) <= r + s or np.inf in (r, s))
    ]
    least, most = zip(*intervals, strict=True)
    if not np.all(np.max(least, axis=0) <= np.min(most, axis=0)):
        faults.append("two answers' entry bounds do not meet")
    return faults, min(bounds)


def in_disguise(seed, problem, best):
    """Return what became of a disguised problem, and what is false of it."""
    if not (is_solution(best) and best.status == "optimal"):
        return {"disguise": "none", "plain certified": False, "disguise certified": False}, []
    name, pair = disguise(seed, problem, best.matrix)
    plain = attempt(pair.plain.solve, time_limit=DISGUISE_SECONDS)
    found = attempt(lambda: pair.disguised().solve(time_limit=DISGUISE_SECONDS))
    outcome = {
        "disguise": name,
        "plain certified": getattr(plain, "status", "") == "optimal",
        "disguise certified": getattr(found, "status", "") == "optimal",
    }
    exact = attempt(plain.verify) if is_solution(plain) else None
    if isinstance(plain, pmc.InfeasibleError) and getattr(found, "gap", np.inf) < np.inf:
        return outcome, [f"{name}: an infeasible problem has a feasible point"]
    if not isinstance(exact, pmc.Certificate):
        return outcome, []
    if is_solution(found):
        faults = false_of_disguise(pair, found, exact, best.matrix)
    else:
        refused = exact.feasible and isinstance(found, pmc.InfeasibleError | pmc.InputError)
        faults = [repr(found)] if refused or not (is_excusable(found) or not exact.feasible) else []
    return outcome, [f"{name}: {each}" for each in faults]


def false_of_disguise(pair, found, exact, other):
    """Compare a solution of the disguise, and its verdict on ``other``, with ``exact``."""
    least, most = exact.lower_bound, exact.objective
    rounding = 32 * np.finfo(float).eps * np.nansum(pair.plain.counts + 1) + 1e-9 * abs(least)
    faults = []
    if found.lower_bound > most + rounding:
        faults.append(f"the bound {found.lower_bound:.12g} is above {most:.12g}")
    width = found.objective - found.lower_bound
    if found.gap < np.inf and found.objective + width < least - rounding:
        faults.append(f"the objective {found.objective:.12g} is below {least:.12g}")
    if other.shape == pair.plain.shape and found.gap < np.inf:
        verdict = pmc.cross_check(found.problem, pair.lift(other), reference=found)["matrix"]
        honest = pair.plain.objective(other)
        if verdict.passed and not least - rounding - 1e-4 * abs(least) <= honest:
            faults.append(f"a matrix passed with {honest:.12g}, below {least:.12g}")
    if not isinstance(found.problem.operator, LinearOperator):
        with TemporaryDirectory() as folder:
            found.save(f"{folder}/solution.npz")
            loaded = pmc.load(f"{folder}/solution.npz")
        faults += [
            f"its {x} changed on loading" for x in FIGURES if vars(loaded)[x] != vars(found)[x]
        ]
    return faults


def false_claims(case, results, proofs):
    """Return what is false, and how many exactly feasible matrices tested the bounds."""
    problem = case.stated
    solutions = list(filter(is_solution, results))
    proofs = [each for each in proofs if each is not None]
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
        if getattr(proof, "objective", np.inf) < max(x.lower_bound for x in solutions) - rounding:
            faults.append(f"{solution.solver}'s verified objective is below a lower bound")
        honest = value - solution.lower_bound <= 1e-6 * abs(value) + rounding
        if solution.status == "optimal" and not (violation <= TOLERATED and honest):
            faults.append(f"{solution.solver} has {value:.12g}, and a violation of {violation:.1e}")
    return faults, len(reached)


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), 0)[:2] if sys.argv[1:] else (10_000, 0)
    draws = [(seed, SHARES[seed % len(SHARES)]) for seed in range(first, first + count)]
    table = pd.DataFrame(Parallel(-1)(delayed(compare)(*draw) for draw in draws))
    table = table.assign(problems=1, witnessed=table.witnesses > 0)
    columns = ["problems", "certified", "verified", "distance proved", "witnessed", "false claims"]
    show(__doc__, table.groupby(["kind", "link", "family"])[columns].sum().reset_index())
    show("In all", [table[columns].sum().to_dict()])
    show("Second opinions", table.groupby("second")["second certified"].mean().reset_index())
    columns = ["problems", "plain certified", "disguise certified"]
    show("Disguises", table.groupby("disguise")[columns].sum().reset_index())
    print("Not certified:", table.seed[~table.certified].tolist())
    print(*(f"{row.seed}: {row.faults}" for row in table.itertuples() if row.faults), sep="\n")
