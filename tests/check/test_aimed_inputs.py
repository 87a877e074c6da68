"""Inputs that are aimed at the rounding in a proof. Each optimum has a closed form, or a twin."""

import re
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import pmc_cvx as pmc
from benchmarks import disguises, robustness
from tests.helpers import assert_solves, quietly, small_counts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def kl(y, mu):
    return float(np.sum(y * np.log(np.divide(y, mu)) - y + mu))


def assert_honest(solution, optimum):
    """Whatever was claimed holds, from both sides."""
    assert solution.lower_bound <= optimum + 1e-11 * abs(optimum)
    if solution.gap < np.inf:
        assert 2 * solution.objective - solution.lower_bound >= optimum * (1 - 1e-11)


@pytest.mark.parametrize("disguise", disguises.DISGUISES)
def test_every_claim_about_a_disguise_agrees_with_the_plain_problem(disguise):
    problem = pmc.completion(small_counts((5, 4)), link="log", lam=2)
    best = problem.solve().matrix
    for seed in range(3):
        pair = disguise(np.random.default_rng(seed), problem, best)
        exact = pair.plain.solve(tol=1e-8).verify()
        found = pair.disguised().solve("admm", max_iter=150)
        assert exact.gap < 1e-5
        assert robustness.false_of_disguise(pair, found, exact, best) == []


def test_the_audit_notices_a_false_claim_about_a_disguise():
    problem = pmc.completion(small_counts(), lam=1)
    best = problem.solve()
    pair = disguises.Pair(problem, lambda: problem)
    forged = replace(best, lower_bound=2 * best.objective, objective=2 * best.objective)
    assert "is above" in robustness.false_of_disguise(pair, forged, best.verify(), best.matrix)[0]


def test_a_broadcast_limit_holds_on_its_own_scale():
    counts = np.array([[2e9, 60], [2e9, 45]])
    problem = pmc.completion(counts).subject_to(lambda X: cp.abs(X - [2e9, 10]) <= [1e9, 5])
    assert_honest(solution := problem.solve(max_iter=300), kl(counts[:, 1], 15))
    assert not pmc.cross_check(problem, counts, reference=solution)


@pytest.mark.parametrize("big", [1e3, 7e10])
def test_a_budget_binds_beside_a_pinned_entry(big):
    problem = pmc.completion([[big, 500, 700]], lower=[[big, 0, 0]])
    problem = problem.subject_to(lambda X: cp.sum(X) <= big + 60)
    assert_honest(problem.solve(max_iter=300), kl(np.array([500, 700]), np.array([25, 35])))
    assert problem.certify([[big, 25, 35]]).feasible
    assert not problem.certify([[big, 25.1, 35]]).feasible


@pytest.mark.parametrize("unit", [1e9, 1])
def test_feasibility_does_not_depend_on_the_units_of_a_variable(unit):
    people, each = np.array([1.4e9, 1.1e9, 3e8]) / unit, cp.Variable()
    problem = pmc.completion([[56, 44, None]]).subject_to(lambda X: X[0] == people * each)
    report = pmc.cross_check(problem, {"right": [[56, 44, 12]], "wrong": [[56, 44, 40]]})
    assert (report["right"].passed, report["wrong"].passed) == (True, False)


def test_a_polynomial_in_time_stamps_that_fits_anything_raises_no_bound():
    y, weights = np.array([70.0, 12, 55]), cp.Variable(3)
    problem = pmc.completion(y[None]).plus(lambda X: 0.25 * cp.sum(X))
    problem = problem.subject_to(lambda X: X[0] == np.vander(5e7 + np.arange(3.0)) @ weights)
    assert_honest(problem.solve("admm", max_iter=300), y.sum() * np.log(1.25))


@pytest.mark.parametrize("strength", [{"lam": 0.4}, {"radius": 40}])
def test_rows_that_only_huge_variables_meet_are_not_called_contradictory(strength):
    a, b = cp.Variable(), cp.Variable()
    problem = pmc.completion([[6, 2], [5, 11]], **strength)
    problem = problem.subject_to(lambda X: [a - b >= 500 + cp.sum(X), a <= (1 + 2.0**-47) * b])
    assert problem.solve("admm", max_iter=600).status == "not_converged"


def test_variables_that_depend_on_each_other_are_cancelled_in_rationals():
    y = small_counts((5, 4), observed=1)
    rows, columns = cp.Variable((5, 1)), cp.Variable((1, 4))
    problem = pmc.completion(y, link="log", effects="none", lam=0, lower=1e-3, upper=1e3)
    independent = np.outer(y.sum(1), y.sum(0)) / y.sum()
    assert_solves(problem.subject_to(lambda X: rows + columns == X).solve(), kl(y, independent))


@pytest.mark.parametrize("solver", ["auto", "scs", "clarabel"])
@pytest.mark.parametrize("spread", [0.2, 2])
def test_totals_that_disagree_in_their_eighth_digit_are_solved(solver, spread):
    y = np.round(np.exp(np.random.default_rng(1).normal(4, spread, (6, 5)))) + 1
    rows, columns = ([float(f"{x:.8g}") for x in np.pi / 3 * y.sum(k)] for k in (1, 0))
    assert abs(sum(rows) / sum(columns) - 1) > 1e-10
    problem = pmc.completion(y).subject_to(
        lambda X: [cp.sum(X, 1) == rows, cp.sum(X, 0) == columns]
    )
    solution = problem.solve(solver)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(kl(y, np.pi / 3 * y), rel=3e-6)
    with pytest.raises(pmc.InfeasibleError):
        problem.subject_to(lambda X: cp.sum(X) == 1.00001 * sum(rows)).solve(solver)


@pytest.mark.parametrize("p", [4, 4.0, 6, 6.0])
def test_an_even_power_has_no_domain(p):
    problem = pmc.completion([[2]]).subject_to(lambda X: (X - 10) ** p <= 3**p)
    assert_solves(problem.solve(), kl(2, 7))


@pytest.mark.parametrize("coupling", [0, 0.9])
def test_a_quad_form_keeps_its_small_weights(coupling, tmp_path):
    units = np.array([2.0**-24, 1, 1])
    P = (np.eye(3) * (1 - coupling) + coupling) * np.outer(units, units)
    y = 8 / units
    pmc.completion(y[None]).subject_to(lambda X: cp.quad_form(X[0], P) <= 3).save(
        tmp_path / "p.npz"
    )
    x = pmc.load(tmp_path / "p.npz").solve().matrix[0]
    assert x @ P @ x == pytest.approx(3)


def test_a_laplacian_is_solved_at_counts_in_the_millions():
    D = np.diff(np.eye(6), axis=0)
    problem = pmc.completion(np.random.default_rng(0).poisson(1e6, (1, 6)))
    squares = problem.plus(lambda X: cp.sum_squares(D @ X[0])).solve(tol=1e-9)
    assert_solves(problem.plus(lambda X: cp.quad_form(X[0], D.T @ D)).solve(), squares.objective)


@pytest.mark.parametrize("radius", [0.05, None])
def test_a_bare_optimal_matrix_passes_among_many_covariates(radius):
    random = np.random.default_rng(200)
    covariates = {f"x{k}": random.normal(size=(7, 4)) for k in range(11)}
    counts = random.poisson(
        600 * np.exp(0.3 * sum(covariates.values()) + random.normal(size=(7, 4)))
    )
    strength = {"radius": radius} if radius else {"lam": 300}
    problem = pmc.completion(counts, covariates=covariates, ridge=100, **strength)
    best = problem.solve(tol=1e-10)
    assert pmc.cross_check(problem, np.array(best.matrix), 1e-6, reference=best)


def test_what_can_be_solved_is_not_refused():
    rainfall = [[1.5, 2.25], [-99999999, 0.75], [3, 1]]
    assert pmc.completion([[7, 15], [0, 9], [22, 4]], lam=0.5, covariates={"rain": rainfall}).lam
    assert pmc.completion([[6, 2], [3, 10]], lower=np.diag([5.0, 12]), radius=17).radius
    options = {"shape": (1, 2), "exposure": 1e4, "link": "transmission", "lam": 1e-3}
    assert pmc.recovery([3679, 183], np.diag([1, 1e-3]), total=4001, **options).total
    years = 2000 + np.arange(8.0)[:, None]
    powers = {f"t{k}": years**k for k in (1, 2, 3, 4)}
    assert pmc.completion(small_counts((8, 5)), lam=1, covariates=powers).covariates


def test_a_report_rounds_outward_and_trusts_no_infeasible_objective():
    def interval(*arguments, **options):
        found = re.search(r"lie in \[(\S+), (\S+)\]", str(pmc.cross_check(*arguments, **options)))
        return tuple(map(float, found.groups()))

    problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
    low, high = interval(problem, "admm")
    assert low <= 45 * np.log(1.25) <= high
    changed = problem.subject_to(lambda X: [cp.norm(X - 3, "fro") <= 6, X[0] >= X[1]])
    assert interval(changed, "admm", reference=changed.solve("admm", max_iter=2))[1] == np.inf


def test_a_benchmark_times_what_is_returned():
    def doubled(problem):
        solution = problem.solve("admm", tol=1e-9)
        return replace(solution, matrix=2 * solution.matrix)

    runs = pmc.benchmark(pmc.completion(small_counts(), lam=0.4), doubled, tol=1e-3)
    assert runs.times().iloc[0, 0] == np.inf


def test_a_failure_of_lapack_is_one_of_our_errors(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("Eigenvalues did not converge")

    monkeypatch.setattr("pmc_cvx.solvers.admm.iteration.dr_step", fail)
    with pytest.raises(pmc.SolverError, match="linear algebra"):
        pmc.completion(small_counts(), lam=1).solve("admm")


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
def test_a_conic_solver_is_refused_what_would_not_fit_in_memory(solver, monkeypatch):
    monkeypatch.setenv("PMC_CVX_MAX_MEMORY", "2e6")
    problem = pmc.completion(small_counts((24, 20)), lam=1)
    with pytest.raises(pmc.TooLargeError, match=f"{solver}.* needs about"):
        problem.solve(solver)
    assert quietly(problem.solve).status == "optimal"
