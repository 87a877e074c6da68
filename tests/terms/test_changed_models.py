"""Models whose regulariser is the user's own, sweeps, and warm starts."""

import cvxpy as cp
import numpy as np
import pytest

import pmc_cvx as pmc
from tests.helpers import assert_solves, plain_model, small_counts

BARE = pmc.completion([[3, 1, np.nan], [2, np.nan, 4], [np.nan, 5, 2]])
SOLVERS = ["auto", "scs", "clarabel", "admm"]


def low_rank_plus_sparse(X):
    S = cp.Variable(X.shape)
    return 0.3 * cp.normNuc(X - S) + 0.15 * cp.norm1(S)


REGULARISERS = {
    "nuclear": lambda X: 0.3 * cp.normNuc(X),
    "weighted": lambda X: 0.3 * cp.normNuc(np.diag(np.arange(1, X.shape[0] + 1)) @ X / 3),
    "plus sparse": low_rank_plus_sparse,
    "variation": lambda X: 0.2 * cp.tv(X) + 0.1 * cp.norm1(cp.diff(X)),
    "smooth": lambda X: 0.05 * (cp.sum_squares(cp.diff(X)) + cp.sum_squares(cp.diff(X, axis=1))),
    "spectral": lambda X: 0.5 * cp.sigma_max(X),
    "huber": lambda X: 0.1 * cp.sum(cp.huber(X - 3)),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", REGULARISERS)
@pytest.mark.parametrize("problem", [BARE, pmc.completion(small_counts((7, 6), 2.0, 0.6))])
def test_a_regulariser_of_ones_own_is_proved_with_no_box(problem, name, solver):
    cost = REGULARISERS[name]
    assert_solves(problem.plus(cost).solve(solver), plain_model(problem, cost=cost)[0])


def test_a_sweep_replaces_its_parameter():
    w, plain = (
        cp.Parameter(nonneg=True, name="w", value=0),
        pmc.completion([[3, 1], [2, 9]], lam=0.3),
    )
    problem = plain.plus(lambda X: w * cp.tv(X))
    assert_solves(problem.replace(parameters={w: 1}).solve(), plain_model(plain, cost=cp.tv)[0])
    w.value = 1
    assert_solves(problem.replace(parameters={w: 0}).solve(), plain_model(plain)[0])
    for wrong in ({w: -1}, {w: [1, 2]}, {cp.Parameter(): 1}):
        with pytest.raises(pmc.InputError):
            problem.replace(parameters=wrong)


def test_every_use_of_a_problem_takes_the_value_that_a_parameter_has_then(tmp_path):
    w, plain = cp.Parameter(nonneg=True, value=0), pmc.completion([[3, 1], [2, 9]], lam=0.3)
    problem = plain.plus(lambda X: w * cp.tv(X))
    before = problem.solve()
    w.value = 1
    optimum, X, _ = plain_model(plain, cost=cp.tv)
    problem.save(tmp_path / "problem.npz")
    for same in (problem, problem.replace(lam=0.3), pmc.load(tmp_path / "problem.npz")):
        assert_solves(same.solve(), optimum)
    assert_solves(pmc.path(problem, [0.3])[0], optimum)
    assert problem.objective(X) == pytest.approx(optimum)
    assert problem.certify(X).lower_bound == pytest.approx(optimum, rel=1e-5)
    assert problem.to_cvxpy()[0].solve(cp.CLARABEL) == pytest.approx(optimum)
    assert pmc.cross_check(problem, {"right": X}).passed
    # A solution keeps the value with which it was solved.
    assert before.verify().objective == pytest.approx(plain_model(plain)[0], rel=2e-6)
    w.value = None
    with pytest.raises(pmc.InputError, match="no value"):
        problem.solve()


@pytest.mark.parametrize("solver", ["scs", "admm"])
@pytest.mark.parametrize("name", ["nuclear", "variation", "smooth", "plus sparse"])
def test_a_warm_start_at_the_answer_ends_at_once(name, solver):
    problem = pmc.completion(small_counts((12, 10)), lam=0.3).plus(REGULARISERS[name])
    problem = problem.subject_to(lambda X: cp.sum(X, axis=1) == 140)
    warm = problem.solve(solver, warm_start=problem.solve(tol=1e-9))
    assert warm.status == "optimal"
    assert warm.iterations <= min(30, problem.solve(solver).iterations - 1)


def test_a_path_with_terms_starts_warm():
    problem = pmc.completion(small_counts((12, 10))).subject_to(lambda X: cp.sum(X, axis=1) == 140)
    found = pmc.path(problem, np.linspace(0.5, 0.48, 4))
    assert max(each.iterations for each in found[1:]) < found[0].iterations
    assert_solves(
        found[-1],
        plain_model(pmc.completion(problem.counts, lam=0.48), lambda X: [cp.sum(X, axis=1) == 140])[
            0
        ],
    )


def test_a_term_too_large_to_compile_is_refused():
    problem = pmc.completion(np.ones((1000, 1000)), lam=1)
    with pytest.raises(pmc.TooLargeError, match="PMC_CVX_MAX_TERM_ENTRIES"):
        problem.plus(lambda X: cp.normNuc(np.ones((1000, 1000)) @ X)).solve()


def test_a_contradiction_ends_admm_early_at_a_size_that_no_conic_solver_checks(monkeypatch):
    monkeypatch.setattr("pmc_cvx.conic.feasible_set._MOST_COEFFICIENTS", 0)
    problem = pmc.completion(small_counts((40, 30)), lam=0.5)
    problem = problem.subject_to(lambda X: [cp.sum(X, axis=0) == 600, cp.sum(X, axis=1) == 400])
    with pytest.raises(pmc.InfeasibleError):
        problem.solve("admm", max_iter=200)
