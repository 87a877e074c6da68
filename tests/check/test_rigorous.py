"""The proof in exact arithmetic, and what follows from a gap."""

import dataclasses
from decimal import Decimal, localcontext

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import pmc_cvx as pmc
from benchmarks.cases import load_case
from benchmarks.independent import Term, textbook
from benchmarks.random_problems import random_instrument
from tests.helpers import plain_model, quietly, small_counts, small_recovery

SUITE = pmc.testing.reference_problems() | pmc.testing.reference_problems(link="log")
PLAIN = pmc.completion(small_counts((6, 6)), lam=0.5)


def diagonal_optimum(counts, lam):
    """With ``X = diag(y) / (1 + lam)`` the optimum is ``sum(y) log(1 + lam)``, to 60 digits."""
    with localcontext(prec=60):
        return sum(map(Decimal, counts)) * (1 + Decimal(lam)).ln()


@given(st.lists(st.integers(1, 10**10), min_size=1, max_size=3), st.floats(1e-6, 0.9))
def test_a_closed_form_is_enclosed(counts, lam):
    proof = quietly(pmc.completion(np.diag(counts), lam=lam).solve, "admm", 1e-13, 200).verify()
    assert Decimal(proof.lower_bound) <= diagonal_optimum(counts, lam) <= Decimal(proof.objective)
    assert proof.feasible


@pytest.mark.parametrize("name", SUITE)
def test_a_reference_problem_is_solved_verified_and_certified_bare(name):
    problem = SUITE[name]
    # That bound is a difference of terms ten times the objective, and is rounded as they are.
    tol = 1e-11 if name == "high_rank_constrained" else 1e-12
    solution = quietly(problem.solve, tol=tol)
    assert solution.status == "optimal"
    assert solution.verify().gap <= 2 * tol
    assert problem.certify(solution.matrix).gap <= 1e-5
    least, most = quietly(problem.solve, "scs", 1e-4).entry_bounds()
    assert np.all((least <= solution.matrix) & (solution.matrix <= most))


@pytest.mark.parametrize("name", ["sun_penalised", "sun_constrained", "billions"])
def test_the_enclosure_meets_a_bracketed_optimum(name):
    problem, least, most = load_case(name)
    proof = problem.solve(tol=1e-10).verify()
    assert max(least, proof.lower_bound) <= min(most, proof.objective)
    assert proof.gap <= 2e-10


@pytest.mark.parametrize(
    "rules",
    [
        lambda X: [X == X.T],
        lambda X: [X[:, 1:] >= X[:, :-1], X[0, 0] == 3.3],
        lambda X: [cp.sum(X, axis=0) == 70, cp.sum(X, axis=1) == 70],
    ],
)
@pytest.mark.parametrize("solver", ["admm", "scs"])
def test_linear_constraints_are_met_exactly(rules, solver):
    proof = PLAIN.subject_to(rules).solve(solver, 1e-8).verify()
    assert proof.gap <= 1e-6
    assert proof.objective == pytest.approx(plain_model(PLAIN, rules)[0], rel=1e-6)


def test_totals_that_agree_only_after_rounding_are_not_proved_feasible():
    nearly = PLAIN.subject_to(lambda X: [cp.sum(X[0]) == 70, cp.sum(X[0]) == 70 + 1e-13])
    proof = nearly.solve().verify()
    assert (proof.feasible, proof.objective) == (False, np.inf)


@pytest.mark.parametrize("name", ["easy", "box_active_constrained", "recovery_known_total", "log"])
@given(st.integers(0, 100), st.floats(-16, 1))
def test_tampering_never_gives_a_false_enclosure(name, seed, exponent):
    best, random = SUITE[name].solve(tol=1e-11), np.random.default_rng(seed)

    def shaken(array):
        return array * np.exp(10**exponent * random.standard_normal(array.shape))

    slopes = None if best.dual.slopes is None else shaken(best.dual.slopes)
    G = shaken(best.dual.matrix) + 10**exponent * random.standard_normal(best.matrix.shape)
    proof = dataclasses.replace(best, matrix=shaken(best.matrix), dual=pmc.Dual(G, slopes)).verify()
    assert proof.lower_bound <= best.objective * (1 + 1e-14)
    assert proof.objective >= best.lower_bound * (1 - 1e-14)


def test_a_matrix_outside_the_box_is_not_feasible():
    best = SUITE["box_active"].solve()
    assert not dataclasses.replace(best, matrix=1.001 * best.matrix).verify().feasible


def test_what_is_not_covered_is_refused_by_name():
    dense = small_recovery(lam=1)
    for problem, words in (
        (PLAIN.plus(lambda X: cp.quad_form(X[0], np.ones((6, 6)))), "quadratic form"),
        (dense.replace(operator=aslinearoperator(dense.operator)), "LinearOperator"),
    ):
        with pytest.raises(pmc.InputError, match=words):
            problem.solve().verify()


def test_entry_bounds_hold_a_closed_form_and_are_narrow():
    counts = np.array([5.0, 40, 900])
    least, most = pmc.completion(np.diag(counts), lam=0.25).solve(tol=1e-8).entry_bounds()
    assert np.all((least <= np.diag(counts) / 1.25) & (np.diag(counts) / 1.25 <= most))
    assert np.diag(most / np.maximum(least, 1e-9)).max() < 1.01


def test_entry_bounds_hold_every_optimum_when_there_are_many():
    problem = pmc.completion([[4, np.nan], [2, 7]], lam=0, lower=1, upper=50)
    least, most = quietly(problem.solve).entry_bounds()
    assert (least[0, 1], most[0, 1]) == (1, 50)


@pytest.mark.parametrize("name", ["easy", "recovery_sparse", "log_constrained"])
def test_below_rounding_the_solver_stops_and_says_why(name):
    with pytest.warns(pmc.ConvergenceWarning, match="Rounding is the cause"):
        assert SUITE[name].solve(tol=1e-17).iterations < 500


COSTS = {
    "tv": lambda X: 0.05 * cp.tv(X),
    "norm1": lambda X: 0.1 * cp.norm1(X[0] - 3) + 2,
    "norm": lambda X: cp.norm(X[0] - X[1]) + 0.1 * cp.norm(X, "fro"),
    "squares": lambda X: 0.02 * cp.sum_squares(cp.diff(X)) + 0.1 * cp.tv(X[0]),
}


@pytest.mark.parametrize("name", COSTS)
@pytest.mark.parametrize("model", [{"lam": 0.4}, {"radius": 60}, {"lam": 2, "link": "log"}])
def test_added_costs_are_proved_in_a_saved_file(name, model, tmp_path):
    problem = pmc.completion(small_counts(), **model)
    optimum = quietly(textbook, problem, [Term(name, COSTS[name], None, True)])[0]
    quietly(problem.plus(COSTS[name]).solve).save(tmp_path / "s.mat")
    exact = pmc.load(tmp_path / "s.mat").verify()
    assert exact.gap < 2e-6
    assert exact.objective == pytest.approx(optimum, rel=2e-6)


def test_a_cost_that_is_the_whole_regulariser_and_one_with_a_lifted_mean():
    alone = pmc.completion(small_counts()).plus(COSTS["tv"])
    centred = pmc.completion(small_counts((12, 10)), lam=0.4).plus(
        lambda X: 0.01 * cp.norm1(X - cp.mean(X))
    )
    assert centred.terms.form.c.size == 121
    for problem in (alone, centred):
        assert quietly(problem.solve, tol=1e-8).verify().gap < 1e-5


@pytest.mark.parametrize("name", COSTS)
def test_a_damaged_multiplier_leaves_the_bound_true(name):
    problem = pmc.completion(small_counts(), lam=0.4)
    best, optimum = problem.plus(COSTS[name]).solve(), plain_model(problem, cost=COSTS[name])[0]
    (y, point), random = best.dual.added, np.random.default_rng(0)
    for damaged in (1.5 * y, -y, 0 * y, y + random.normal(0, 0.05, y.size), 1e6 * y):
        dual = dataclasses.replace(best.dual, added=(damaged, point))
        assert dataclasses.replace(best, dual=dual).verify().lower_bound <= optimum * (1 + 1e-8)


def test_verify_refuses_before_it_runs_out_of_memory(monkeypatch):
    solution = small_recovery(lam=1).solve()
    monkeypatch.setenv("PMC_CVX_MAX_MEMORY", "1e5")
    with pytest.raises(pmc.TooLargeError, match="verify needs about"):
        solution.verify()


@pytest.mark.parametrize("seed", range(4))
def test_a_total_that_lies_in_one_entry_is_verified(seed):
    operator = pmc.operators.separable(np.random.default_rng(seed).random((3, 3)), None)
    solution = pmc.recovery([[0], [1], [0]], operator, total=0.5, lam=0.01).solve(tol=1e-9)
    assert solution.verify().gap <= 1e-8


def test_totals_that_agree_only_after_rounding_get_no_bound_above_the_answer():
    problem = random_instrument(7062).problem  # Its row totals add up to 2e-8 above its total.
    solution = quietly(problem.solve, "admm", max_iter=2000)
    proof = solution.verify()
    assert not proof.feasible
    assert proof.lower_bound <= solution.objective * (1 + 1e-9)
