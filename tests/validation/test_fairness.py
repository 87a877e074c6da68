"""Solvers as they are written: infeasible, with callbacks, on factors, slow to start, or late."""

import itertools
import time
from functools import cache, partial

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import kl_div

import pmc_cvx as pmc
from pmc_cvx.check.distance import radius
from tests.helpers import quietly, small_counts

# Constant counts y have the answer y / (1 + lam / sqrt(d1 d2)).
FLAT, ANSWER = pmc.completion(np.full((4, 9), 6), lam=3), np.full((4, 9), 4.0)
DIAGONAL, BEST = pmc.completion([[5, 0], [0, 40]], lam=0.25), np.diag([4.0, 32])
Y = small_counts()
SETS = {  # Arguments, and the same constraints for CVXPY.
    "box": ({"lam": 1, "lower": 4, "upper": 20}, lambda X: [X >= 4, X <= 20]),
    "total": ({"lam": 1, "total": 300, "upper": 15}, lambda X: [cp.sum(X) == 300, X <= 15]),
    "ball": ({"radius": 70, "upper": 18}, lambda X: [cp.normNuc(X) <= 70, X <= 18]),
    "added": ({"lam": 1}, lambda X: [cp.sum(X, axis=1) == 70, X[0] == X[1]]),
    "curved": ({"lam": 1}, lambda X: [cp.norm(X[0]) <= 12]),
}


@pytest.mark.parametrize("name", SETS)
def test_the_point_that_is_scored_is_the_nearest_feasible_one(name):
    options, rules = SETS[name]
    problem, given = pmc.completion(Y, **options), np.nan_to_num(Y, nan=9.0) + 1
    problem = problem if len(options) > 1 else problem.subject_to(rules)
    X = cp.Variable(Y.shape, nonneg=True)
    cp.Problem(cp.Minimize(cp.sum_squares(X - given)), rules(X)).solve(cp.CLARABEL)
    plain, projected = (pmc.cross_check(problem, given, project=x)["matrix"] for x in (False, True))
    np.testing.assert_allclose(projected.matrix, X.value, rtol=2e-3, atol=1e-6)
    assert projected.violation == plain.violation > 0
    assert "project=True" in plain.reason
    assert projected.reason.startswith("It is suboptimal")


def test_iterates_that_are_slightly_negative_are_drawn_and_pass_once_projected():
    def solver(problem):
        return (BEST * (1 + 2.0**-k) - 8e-5 for k in range(20))

    plain, projected = (pmc.benchmark(DIAGONAL, solver, project=x) for x in (False, True))
    assert np.isfinite([plain.times(), projected.times()]).ravel().tolist() == [False, True]
    np.testing.assert_allclose(projected.to_frame().violation, 8e-5)
    assert np.isfinite(pmc.plots.traces(plain).lines[1].get_xydata()).all()
    assert "scored by projections" in str(projected)
    assert pmc.testing.check_solver(
        lambda p: p.solve("admm").matrix - 1e-5,
        project=True,
        where=lambda p: p.counts.ndim == 2 and p.lam and np.nanmean(p.counts) < 1,
        supports=[],
    ).passed


def test_scipy_gets_a_curve_through_a_callback_and_is_stopped():
    calls = []

    def by_scipy(problem, callback):
        def loss(x):  # Of the diagonal.
            return np.sum(1.25 * np.exp(x) - [5, 40] * x)

        try:
            minimize(loss, [0, 0], tol=1e-30, callback=lambda x: callback(np.diag(np.exp(x))))
        except Exception:
            calls.append("caught")
        calls.append("ended")

    frame = pmc.benchmark(DIAGONAL, by_scipy, tol=1e-3).to_frame()
    assert len(frame) > 3
    assert frame.suboptimality.iloc[-1] <= 1e-3 < frame.suboptimality.iloc[-2]
    assert pmc.cross_check(DIAGONAL, by_scipy, 1e-3).passed
    assert calls == []


def three_ways(clock, steps):
    """Return one algorithm, which takes a second for each step, in each way of writing it."""

    def yields(problem):
        for k in range(steps - 1, -1, -1):
            clock.now += 1
            yield ANSWER * (1 + k)

    def calls_back(problem, callback):
        for X in yields(problem):
            callback(X)

    return {"yields": yields, "calls back": calls_back, "returns": lambda p: list(yields(p))[-1]}


@pytest.mark.parametrize("steps", [9, 10, 11, 30])
def test_one_algorithm_gets_one_verdict(clock, steps):
    solvers = three_ways(clock, steps)
    runs = pmc.benchmark(FLAT, solvers, time_limit=10)
    report = pmc.cross_check(FLAT, solvers, time_limit=10)
    assert runs.times().iloc[0].tolist() == [steps if steps <= 10 else np.inf] * 3
    assert [each.passed for each in report.values()] == [steps <= 10] * 3
    for text in (str(runs), str(report)):
        assert text.count("ran out of time") == (0 if steps <= 10 else 3)
    assert ("$>$10" in runs.to_latex()) == (steps > 10)


def test_a_matrix_is_formed_off_the_clock_and_only_when_it_is_scored(clock):
    formed = []

    def form(k):
        clock.now += 100
        formed.append(k)
        return ANSWER + 4 / k

    def factored(problem):
        for k in itertools.count(1):
            clock.now += 1
            yield partial(form, k)

    frame = pmc.benchmark(FLAT, factored, tol=1e-4, time_limit=500).to_frame()
    assert frame.seconds.tolist() == frame.iteration.tolist() == formed[2:]  # After the warm-up.
    assert pmc.cross_check(FLAT, lambda p: lambda: ANSWER).passed


def test_a_start_up_is_on_no_clock(clock):
    @cache
    def start_up():
        clock.now += 60

    def solver(problem):
        yield 2 * ANSWER
        start_up()
        yield ANSWER

    assert pmc.benchmark({1: FLAT, 2: FLAT}, solver).times().to_numpy().tolist() == [[0], [0]]


def test_the_cpu_clock_does_not_count_waiting(clock, monkeypatch):
    monkeypatch.setattr(time, "process_time", lambda: clock.now / 4)
    runs = pmc.benchmark(FLAT, three_ways(clock, 20)["yields"], clock="cpu")
    assert runs.times().iloc[0, 0] == pytest.approx(5)
    assert runs.times(by="iteration").iloc[0, 0] == 20
    assert "CPU s" in runs.to_latex()
    assert r"\textbf{20}" in runs.to_latex(by="iteration")


def test_times_whose_ranges_overlap_are_both_bold(clock):
    def taking(*seconds):
        times = iter([0, *seconds])
        return lambda p: (setattr(clock, "now", clock.now + next(times)), ANSWER)[1]

    solvers = {"a": taking(1, 2, 5), "b": taking(3, 4, 4), "c": taking(6, 7, 8)}
    assert pmc.benchmark(FLAT, solvers, repeats=3).to_latex().count("textbf") == 2


def test_whatever_is_stopped_is_said_to_have_been():
    counted = itertools.count(1)
    solvers = {
        "endless": lambda p: itertools.repeat(2 * ANSWER),
        "good": lambda p: (ANSWER + 4 / k for k in counted),
        "own": lambda p: p.solve("pmlsvt", tol=0.1),
    }
    report = pmc.cross_check(FLAT, solvers, 1e-5)
    assert "stopped at iterate 10,000" in report["endless"].reason
    assert f"good at iterate {next(counted) - 1}." in report.notes[-1]
    problem = pmc.completion(Y, lam=0.3)
    runs = pmc.benchmark(problem, {"own": lambda p: p.solve("admm", 1e-2)}, 1e-11)
    assert "own stopped at its own tol of 0.01" in str(runs)


def test_cross_check_shows_what_it_is_waiting_for(capsys):
    pmc.cross_check(FLAT, "clarabel", progress=True)
    assert "clarabel" in capsys.readouterr().err


def test_suboptimality_is_over_the_optimum():
    optimum = 45 * np.log(1.25)
    excess = DIAGONAL.objective(300 * BEST) - optimum
    assert pmc.cross_check(DIAGONAL, 300 * BEST)["matrix"].suboptimality == pytest.approx(
        excess / optimum
    )
    rewarded = DIAGONAL.plus(lambda X: -1000)
    assert pmc.cross_check(rewarded, 300 * BEST)["matrix"].suboptimality == pytest.approx(
        excess / (1000 - optimum)
    )


def test_reasons_do_not_mislead():
    problem = pmc.completion(Y, lam=0.5)
    best = problem.solve(tol=1e-12).matrix
    ball = problem.replace(radius=np.linalg.norm(best, "nuc"))
    candidates = {"copied": np.where(problem.mask, Y, best), "pair": lambda p: iter([(0.1, best)])}
    report = pmc.cross_check(problem, candidates | {"near": best * (1 + 1.3e-5)}, 1e-10)
    assert "observed counts were written back" in report["copied"].reason
    assert "tuple of 2" in report["pair"].reason
    own, least = report["near"].reason.split("objective is ")[1].split(" can be")[0].split(", and ")
    assert float(own) > float(least)
    assert "Likely" not in pmc.cross_check(ball, best * (1 + 3e-7))["matrix"].reason


def test_a_check_leaves_the_user_s_variables_alone():
    level = cp.Variable()
    problem = pmc.completion(Y, lam=0.1).plus(lambda X: 0.01 * cp.sum_squares(X - level))
    matrix = problem.solve(tol=1e-9).matrix
    assert "suboptimal" in str(pmc.cross_check(problem, 3 * matrix))
    assert level.value == pytest.approx(matrix.mean(), rel=1e-4)


def test_the_distance_is_bounded_once_and_only_when_it_is_wanted(monkeypatch):
    calls = []
    monkeypatch.setattr("pmc_cvx.solution.radius", lambda x: calls.append(1) or radius.radius(x))
    first = pmc.cross_check(FLAT, ANSWER)
    runs = pmc.benchmark(FLAT, "admm", references={"problem": first.reference})
    assert first.passed
    assert np.isfinite(runs.times().iloc[0, 0])
    assert not calls
    for each in (first, runs, pmc.cross_check(FLAT, 2 * ANSWER, reference=first.reference)):
        assert "proved to be within" in quietly(str, each)
    assert len(calls) == 1


@pytest.mark.parametrize("amount", [1e-7, 1e-3, 0.5])
def test_coefficients_found_from_the_reference_s_are_the_best(amount):
    random = np.random.default_rng(0)
    C = random.standard_normal(Y.shape)
    problem = pmc.completion(Y, link="log", effects="none", lam=2, covariates={"c": C})
    logs = np.log(problem.solve(tol=1e-12).matrix) + amount * random.standard_normal(Y.shape)
    norm = minimize_scalar(lambda b: np.linalg.norm(logs - b * C, "nuc"), tol=1e-14).fun
    objective = np.nansum(kl_div(Y, np.exp(logs))) + 2 * norm
    report = pmc.cross_check(problem, np.exp(logs))
    excess = objective - report.reference.lower_bound
    assert report["matrix"].objective == pytest.approx(objective, abs=1e-3 * excess)
