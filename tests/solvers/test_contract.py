"""What every solver promises."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest

import pmc_cvx as pmc
from tests.helpers import assert_solves, plain_model, quietly, small_counts, small_recovery

EXACT = ["auto", "scs", "clarabel", "admm"]
SOLVERS = [*EXACT, "pmlsvt", "pmlsvt-listing", "pg", "apg"]
RANDOM = np.random.default_rng(0)
GAIN, FLOOR = RANDOM.uniform(0.5, 2, (6, 5)), RANDOM.uniform(0, 3, (6, 1))


def suitable(solver, kind, **more):
    strength = {"radius": 45.0} if solver in ("pg", "apg") else {"lam": 0.5}
    options = strength | {"lower": 2.0, "upper": 30.0} | more
    if kind == "completion":
        return pmc.completion(small_counts(), **options)
    return small_recovery(**options)


@pytest.mark.parametrize("kind", ["completion", "recovery"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_answer_is_feasible_and_its_label_is_true(solver, kind):
    problem = suitable(solver, kind, exposure=1.5, background=0.5)
    optimum = plain_model(problem)[0]
    solution = quietly(problem.solve, solver, max_iter=None if solver in EXACT else 200)
    assert solution.matrix.min() >= 2
    assert solution.matrix.max() <= 30
    assert np.linalg.norm(solution.matrix, "nuc") <= (problem.radius or np.inf) * (1 + 1e-9)
    assert solution.objective == pytest.approx(problem.objective(solution.matrix), rel=1e-12)
    assert solution.lower_bound <= optimum * (1 + 1e-7) <= solution.objective * (1 + 2e-7)
    assert solution.gap == pytest.approx(1 - solution.lower_bound / solution.objective)
    assert (solution.status == "optimal") == (solution.gap <= 1e-6)
    assert solution.status == "optimal" or solver not in EXACT
    assert solution.history.iteration.iloc[-1] == solution.iterations
    again = problem.certify(solution.matrix, solution.dual)
    assert again.lower_bound >= solution.lower_bound - 1e-9 * optimum


@pytest.mark.parametrize("limit", [{"max_iter": 3}, {"time_limit": 0}])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_run_cut_short_says_so(solver, limit):
    problem = suitable(solver, "completion")
    with pytest.warns(pmc.ConvergenceWarning, match="max_iter or time_limit"):
        solution = problem.solve(solver, **limit)
    assert solution.status == "not_converged"
    assert problem.certify(solution.matrix).feasible
    assert solution.lower_bound <= plain_model(problem)[0] <= solution.objective


@pytest.mark.parametrize("solver", ["pmlsvt-listing", "pg", "apg"])
def test_added_terms_are_declined_and_never_ignored(solver):
    problem = suitable(solver, "completion").plus(lambda X: cp.sum_squares(X))
    with pytest.raises(pmc.InputError, match='cannot honour.*solver="admm"'):
        problem.solve(solver)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_unknown_option_is_refused(solver):
    with pytest.raises(pmc.InputError, match="speed"):
        suitable(solver, "completion").solve(solver, speed=11)


@pytest.mark.parametrize("solver", EXACT[1:])
@pytest.mark.parametrize(
    "options",
    [
        {"lam": 0.5},
        {"radius": 60.0},
        {"lam": 0.5, "total": 400.0},
        {"radius": 80.0, "total": 400.0, "upper": 20.0},
        {"lam": 0.3, "exposure": GAIN, "background": FLOOR},
        {"lam": 0.3, "lower": 4 * GAIN, "upper": 12 * GAIN},
        {"lam": 1.0, "baseline": "margins"},
        {"radius": 2.0, "baseline": 12 * GAIN, "total": 440.0},
    ],
    ids=lambda options: "-".join(options),
)
def test_each_option_matches_a_plain_model(solver, options):
    problem = pmc.completion(small_counts(), **options)
    assert_solves(problem.solve(solver), plain_model(problem)[0])


@pytest.mark.parametrize("solver", EXACT[1:])
@pytest.mark.parametrize("mean", [0.3, 15.0])
@pytest.mark.parametrize("options", [{"lam": 0.5}, {"radius": 0.8}, {"lam": 0.2, "total": 6.0}])
def test_recovery_matches_a_plain_model(solver, mean, options):
    problem = small_recovery(mean=mean, **options)
    assert_solves(problem.solve(solver), plain_model(problem)[0])


@pytest.mark.parametrize(("solver", "side"), [("scs", 150), ("clarabel", 28), ("admm", 500)])
@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_stops_a_solve(solver, side):
    script = f"""
import signal, pmc_cvx as pmc, pmc_cvx.solvers.conic
signal.signal(signal.SIGINT, signal.default_int_handler)
rates = pmc.datasets.low_rank_rates(({side}, {side}), 3)
problem = pmc.completion(pmc.datasets.sample_counts(rates, 0.5), lam=1.0)
print(flush=True)
try:
    problem.solve("{solver}", tol=1e-16)
except KeyboardInterrupt:
    raise SystemExit(42)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(1.5)
            for _ in range(3):  # SCS swallows a signal in the last instant of a round.
                process.send_signal(signal.SIGINT)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(timeout=20)
            assert process.returncode == 42
        finally:
            process.kill()
