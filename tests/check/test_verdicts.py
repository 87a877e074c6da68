"""Inputs on which a false "optimal" or "passed" is easy to give."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import joblib
import numpy as np
import pytest
import threadpoolctl

import pmc_cvx as pmc
from tests.helpers import assert_solves, plain_model, quietly

Y = np.array([[5, 9, 2], [7, np.nan, 4], [1, 12, 6]])
P = pmc.completion(Y, lam=0.3)
SOLVERS = ["auto", "scs", "clarabel", "admm"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("large", [1e4, 1e8, 1e10])
def test_a_large_entry_hides_no_contradiction(large, solver):
    problem = pmc.completion([[large, 4], [3, 5]], lam=0.1)
    with pytest.raises(pmc.InfeasibleError):
        problem.subject_to(lambda X: [X[1, 1] <= 1, X[1, 1] >= 3]).solve(solver)


@pytest.mark.parametrize("entry", [-5, 0.999])
def test_a_large_entry_hides_no_broken_bound(entry):
    problem = pmc.completion([[1e9, 4], [3, 5]], lam=0.1, lower=1)
    X = problem.solve().matrix.copy()
    X[1, 1] = entry
    assert not problem.certify(X).feasible
    assert not pmc.cross_check(problem, X).passed


def test_a_rate_outside_the_domain_never_passes():
    problem = pmc.completion([[1e9, 4], [3, 1e-3]], lam=0.1)
    X = problem.solve().matrix.copy()
    X[1, 1] = -1e-12
    assert not pmc.cross_check(problem, X).passed


def test_an_atom_that_assumes_symmetry_is_refused_without_it():
    problem = pmc.completion([[30, 12], [2, 30]], lam=0.1, upper=100)

    def cost(X):
        return cp.matrix_frac(np.ones(2), X)

    with pytest.raises(pmc.InputError, match="matrix_frac.*symmetric"):
        problem.plus(cost).solve()
    symmetric = problem.subject_to(lambda X: X == X.T).plus(cost).solve()
    assert_solves(symmetric, plain_model(problem, lambda X: [X == X.T], cost)[0])


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_exponent_is_not_rounded(solver):
    solution = P.subject_to(lambda X: cp.power(X, 0.5002) >= 15**0.5002).solve(solver)
    assert_solves(solution, plain_model(P.replace(lower=15))[0])


@pytest.mark.parametrize("size", [1e-12, 1.0])
def test_an_indefinite_quadratic_is_refused_at_any_size(size):
    with pytest.raises(pmc.InputError, match="not convex"):
        P.plus(lambda X: 1e12 * cp.quad_form(X[0], size * np.diag([1, -1, 1])))


def test_a_small_objective_is_judged_relatively():
    problem = pmc.completion([[10, 20], [20, np.nan]], lam=1e-6)
    solution = problem.solve()
    assert solution.status == "optimal"
    assert solution.matrix[1, 1] == pytest.approx(10, rel=0.02)
    assert not pmc.cross_check(problem, [[10, 20], [20, 60]]).passed
    assert pmc.cross_check(problem, [[10, 20], [20, 10]]).passed


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("counts", [[[3, 1], [2, 9]], [[0, 0], [0, 0]], [[1e9, 0], [1, 7]]])
def test_an_objective_of_zero_passes(counts, solver):
    assert pmc.completion(counts).solve(solver).status == "optimal"
    assert pmc.cross_check(pmc.completion(counts), counts).passed


def test_a_problem_keeps_its_own_indices_and_follows_a_threshold():
    rows, threshold = np.array([0, 1]), cp.Parameter(nonneg=True, value=1.0)
    problem = P.subject_to(lambda X: X[rows, 0] == 20)
    problem = problem.plus(lambda X: cp.sum(cp.huber(X - 5, threshold)))
    rows[:], threshold.value = 2, 9.0
    expected = plain_model(P, lambda X: [X[:2, 0] == 20], lambda X: cp.sum(cp.huber(X - 5, 9)))
    assert_solves(problem.solve(), expected[0])


def level_first_row(X):
    return [X[0] == cp.Variable()]


def test_a_solved_problem_can_be_copied():
    solution = P.subject_to(level_first_row).solve()
    for twin in (copy.deepcopy(solution), pickle.loads(pickle.dumps(solution))):
        assert_solves(twin.problem.solve(), plain_model(P, level_first_row)[0])


def test_unpickled_variables_stay_distinct_in_a_new_process():
    make = "import pmc_cvx as pmc, cvxpy as cp, pickle, sys; p = pmc.completion({}, lam=0.3)\n"
    first = make.format([[5, 9], [1, 12]]) + (
        "sys.stdout.buffer.write(pickle.dumps(p.subject_to(lambda X: X[0] == cp.Variable())))"
    )
    second = "import pickle, sys, cvxpy as cp; p = pickle.load(sys.stdin.buffer)\n" + (
        "print(p.subject_to(lambda X: [X[1] == cp.Variable() for _ in range(9)]).solve().objective)"
    )
    data = subprocess.run([sys.executable, "-c", first], capture_output=True, check=True).stdout
    done = subprocess.run([sys.executable, "-c", second], input=data, capture_output=True)
    plain = pmc.completion([[5, 9], [1, 12]], lam=0.3)
    expected = plain_model(plain, lambda X: [X[:, 0] == X[:, 1]])[0]
    assert float(done.stdout) == pytest.approx(expected, rel=2e-6)


def test_a_diagonal_variable_works():
    def rules(X):
        D = cp.Variable((3, 3), diag=True)
        return [X - D == 4]

    assert_solves(P.subject_to(rules).solve(), plain_model(P, rules)[0])


def perspective(X):
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    return cp.perspective(cp.square(x), s) + X[0, 0]


def suppfunc(X):
    x = cp.Variable(3)
    return cp.suppfunc(x, [cp.norm(x) <= 1])(X[0])


def partial_optimize(X):
    x = cp.Variable(3)
    inner = cp.Problem(cp.Minimize(cp.norm(x - X[0])), [x <= 1])
    return cp.transforms.partial_optimize.partial_optimize(inner, opt_vars=[x])


def indicator(X):
    return cp.transforms.indicator([X >= 3])


@pytest.mark.parametrize("cost", [perspective, suppfunc, partial_optimize, indicator])
def test_a_term_with_hidden_conditions_is_refused_by_name(cost):
    with pytest.raises(pmc.InputError, match=f"uses {cost.__name__}"):
        P.plus(cost)


def test_a_bad_setting_of_clarabel_is_named():
    with pytest.raises(pmc.InputError, match="direct_solve_method"):
        P.solve("clarabel", direct_solve_method="x")


def test_the_multiprocessing_back_end_works():
    with joblib.parallel_config("multiprocessing"):
        found = pmc.path(P, [1, 0.3], n_jobs=2)
    assert_solves(found[1], plain_model(P)[0])


def test_overlapping_solves_give_the_threads_back():
    def counts():
        return [each["num_threads"] for each in threadpoolctl.threadpool_info()]

    P.solve()
    before = counts()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda tol: P.solve("admm", tol), [1e-3, 1e-9] * 6))
    assert counts() == before


def test_scs_writes_nothing_to_standard_output(capfd):
    problem = pmc.completion([[1e10, 0], [1, 3]], lam=1e-9).subject_to(lambda X: X[0, 1] >= 1e-6)
    for limit in (1, 2, 300):
        quietly(problem.solve, "scs", max_iter=limit)
    assert capfd.readouterr().out == ""


def test_a_bound_above_a_feasible_objective_is_an_error(monkeypatch):
    solution = P.solve()
    monkeypatch.setattr("pmc_cvx.check.lower.Relaxation.minimum", lambda *_: 99.0)
    with pytest.raises(pmc.SolverError, match="contradicts"):
        P.certify(solution.matrix, solution.dual)


@pytest.mark.parametrize("total", np.geomspace(1e9, 1e11, 12))
def test_the_rounding_of_a_huge_total_does_not_make_small_rates_infeasible(total):
    baseline = np.array([[1e-8, 3e10, 7.0], [2.0, 1e9 / 3, 1e-9]])
    problem = pmc.completion(np.ones((2, 3)), lam=1, baseline=baseline, total=total)
    assert np.isfinite(problem.solve("admm", tol=1e-2).objective)
