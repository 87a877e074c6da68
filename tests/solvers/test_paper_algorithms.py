import cvxpy as cp
import numpy as np
import pytest

import pmc_cvx as pmc
from pmc_cvx.solvers.paper.intersection import Intersection
from tests.helpers import assert_solves, plain_model, quietly, small_counts, small_recovery

COUNTS = small_counts()
BALL = pmc.completion(COUNTS, radius=65, lower=6, upper=18)


def threshold(matrix, amount):
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return (left * np.maximum(values - amount, 0)) @ right


def test_a_pmlsvt_step_in_completion_is_gradient_threshold_clip():
    start = np.where(np.isnan(COUNTS), (1 + 25) / 2, COUNTS).clip(1, 25)
    expected = threshold(start - np.nan_to_num(1 - COUNTS / start) / 2, 3 / 2).clip(1, 25)
    problem = pmc.completion(COUNTS, lam=3, lower=1, upper=25)
    np.testing.assert_allclose(
        quietly(problem.solve, "pmlsvt-listing", max_iter=1, t=2).matrix, expected
    )


def test_a_pmlsvt_step_in_recovery_rescales_to_the_total():
    problem = small_recovery(lam=3, total=200)
    A, y = problem.operator, problem.counts
    start = 200 * (y @ A) / np.sum(y @ A)
    moved = threshold((start - (1 - y / (A @ start)) @ A / 5).reshape(4, 3), 3 / 5).clip(0)
    found = quietly(problem.solve, "pmlsvt-listing", max_iter=1, t=5).matrix
    np.testing.assert_allclose(found, 200 * moved / moved.sum())


@pytest.mark.parametrize("kind", ["completion", "recovery"])
@pytest.mark.parametrize(
    ("solver", "rate"), [("pg", lambda k: 1 / (2 * k)), ("apg", lambda k: 2 / (k + 1) ** 2)]
)
def test_the_convergence_bound_holds_at_every_iteration(solver, rate, kind):
    problem, L = BALL, np.nanmax(COUNTS) / 6**2
    if kind == "recovery":
        problem = small_recovery(radius=50, lower=6, upper=25)
        A = problem.operator
        L = np.max((problem.counts / (6**2 * A.sum(axis=1))) @ A)  # The Hessian's largest row sum.
    best, start = problem.solve("clarabel", 1e-8), np.full(problem.shape, 7.0)
    history = quietly(problem.solve, solver, 1e-12, 150, warm_start=start).history
    assert list(history.iteration[:20]) == list(range(1, 21))
    allowed = L * np.sum((start - best.matrix) ** 2) * rate(history.iteration)
    assert (history.objective - best.lower_bound <= allowed).all()


def test_the_fixed_step_is_one_over_l():
    problem, start = BALL.replace(radius=1e4, upper=1e3), np.full((6, 5), 7.0)
    expected = start - np.nan_to_num(1 - COUNTS / 7) * 6**2 / np.nanmax(COUNTS)
    found = quietly(problem.solve, "pg", max_iter=1, warm_start=start).matrix
    np.testing.assert_allclose(found, expected.clip(6))


@pytest.mark.parametrize("solver", ["pg", "apg"])
def test_backtracking_needs_no_lower_bound(solver):
    problem = pmc.completion(small_counts(observed=1.0), radius=65)
    assert_solves(problem.solve(solver, backtracking=True), plain_model(problem)[0])


def test_dykstra_finds_the_nearest_point_and_alternation_only_some_point():
    point, X = np.random.default_rng(1).uniform(-10, 50, (6, 5)), cp.Variable((6, 5))
    rules = [X >= 6, X <= 18, cp.normNuc(X) <= 65]
    least = cp.Problem(cp.Minimize(cp.norm(X - point, "fro")), rules).solve(cp.CLARABEL)
    nearest, some = (Intersection(BALL.model, dykstra)(point) for dykstra in (True, False))
    assert np.linalg.norm(nearest - point) == pytest.approx(least, rel=1e-6)
    assert np.linalg.norm(some - point) > 1.001 * least
    assert BALL.certify(some).feasible
    assert BALL.certify(
        quietly(BALL.solve, "pg", max_iter=20, projection="alternating").matrix
    ).feasible


def test_pmlsvt_comes_far_closer_once_its_rescaling_is_a_projection():
    problem = small_recovery(m=40, lam=0.5, total=230)
    paper, projected = (
        quietly(problem.solve, "pmlsvt-listing", max_iter=3000, t=0.5, projection=name).objective
        for name in ("paper", "euclidean")
    )
    optimum = plain_model(problem)[0]
    assert 0 < projected - optimum < (paper - optimum) / 20


def test_the_texts_rule_shortens_the_step_until_the_penalised_cost_falls():
    problem, t = pmc.completion(COUNTS, lam=0.3, lower=1, upper=25), 1e-3
    start = np.where(np.isnan(COUNTS), (1 + 25) / 2, COUNTS).clip(1, 25)

    def step(t):
        return threshold(start - np.nan_to_num(1 - COUNTS / start) / t, 0.3 / t).clip(1, 25)

    while problem.objective(step(t)) > problem.objective(start):
        t *= 1.1
    assert t > 1e-3
    found = quietly(problem.solve, "pmlsvt", max_iter=1, t=1e-3, rule="text")
    np.testing.assert_allclose(found.matrix, step(t))


@pytest.mark.parametrize("solver", ["pg", "apg"])
def test_the_gradient_methods_start_where_the_paper_does(solver):
    counts = np.array([[20, 41, np.nan], [9, np.nan, 31], [np.nan, 62, 88]])
    problem = pmc.completion(counts, radius=1e5, lower=1, upper=200)
    found = quietly(problem.solve, solver, max_iter=1).matrix  # The gradient is zero there.
    np.testing.assert_allclose(found, np.nan_to_num(counts, nan=100.5))


@pytest.mark.parametrize(
    ("solver", "options"),
    [("pmlsvt-listing", {}), ("pmlsvt-text", {}), ("pmlsvt", {}), ("pg", {})],
)
def test_the_gap_of_a_solver_that_stops_short_is_its_true_one(solver, options):
    problem = BALL if solver == "pg" else pmc.completion(COUNTS, lam=0.3, lower=1, upper=25)
    solution, optimum = quietly(problem.solve, solver, 1e-9, 5, **options), plain_model(problem)[0]
    true = (solution.history.objective - optimum) / solution.history.objective
    assert true.min() > 1e-4
    np.testing.assert_allclose(solution.history.gap, true, rtol=1e-2)
    assert problem.certify(solution.matrix, solution.dual).gap == pytest.approx(true.iloc[-1], 1e-2)
