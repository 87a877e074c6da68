"""The exact proof of changed models, in their compiled cone form."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest

import pmc_cvx as pmc
from benchmarks import literature
from benchmarks.rewritings import FAMILIES, changed
from pmc_cvx.search.exact import size
from tests.helpers import quietly, small_counts

COUNTS = literature.spiky_counts((8, 6))
PLAIN = pmc.completion(small_counts((7, 6)), lam=0.5)
TIGHT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
ERROR = 1e-7  # Clarabel's, relatively.


def powers(Y):
    return {"lam": 0.5}, lambda X: (0.02 * cp.sum(cp.power(X[0], 1.5, approx=False)), [])


def shortfall(Y):
    return {"lam": 0.5}, lambda X: (0.3 * cp.sum(cp.pos(12 - X[0])), [])


def reward(Y):
    return {"lam": 0.8}, lambda X: (-0.2 * cp.sum(X[0]) - 500, [])


def correlated_squares(Y):
    Q = np.full((Y.shape[1],) * 2, 0.009) + 0.001 * np.eye(Y.shape[1])
    return {"lam": 0.5}, lambda X: (cp.quad_form(X[0] - X[1], Q), [])


def spectral_ball_in_a_nuclear_ball(Y):
    return {"radius": 90.0}, lambda X: (0, [cp.sigma_max(X) <= 70])


MODELS = [*literature.MODELS, powers, shortfall, reward, correlated_squares]


def optimum(model):
    return quietly(literature.by_hand(model, COUNTS).solve, cp.CLARABEL, **TIGHT)


def assert_encloses(proof, value):
    assert proof.lower_bound <= value + ERROR * abs(value)
    assert proof.objective >= value - ERROR * abs(value)


@pytest.mark.parametrize("model", MODELS)
def test_each_model_is_verified_from_its_file_too(model, tmp_path):
    solution = literature.ours(model, COUNTS).solve(tol=1e-7)
    solution.save(tmp_path / "s.mat")
    for each in (solution, pmc.load(tmp_path / "s.mat")):
        proof = each.verify()
        assert proof.gap <= 1e-6
        assert_encloses(proof, optimum(model))


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family[0].__name__)
@pytest.mark.parametrize("options", [{"lam": 0.0}, {"link": "log", "lam": 2.0}])
def test_all_ways_to_write_a_change_enclose_one_value(family, options):
    problem = pmc.completion(small_counts((7, 6)), **options)
    proofs = [quietly(changed(problem, x, 0.1).solve, tol=1e-7).verify() for x in family]
    assert max(each.gap for each in proofs) <= 2e-6
    assert max(x.lower_bound for x in proofs) <= min(x.objective for x in proofs) * (1 + 1e-14)


def test_a_cone_and_the_ball_are_both_met_exactly():
    solution = literature.ours(spectral_ball_in_a_nuclear_ball, COUNTS).solve(tol=1e-7)
    assert np.linalg.norm(solution.matrix, 2) == pytest.approx(70)
    assert solution.verify().gap <= 1e-6


def test_a_cost_with_no_nuclear_term_under_the_log_link():
    problem = pmc.completion(small_counts(), link="log", ridge=2.0).plus(cp.normNuc)
    assert problem.solve(tol=1e-7).verify().gap <= 1e-6


@pytest.mark.parametrize("model", MODELS)
def test_a_rough_witness_is_refined(model):
    best, value = literature.ours(model, COUNTS).solve(tol=1e-7), optimum(model)
    random, (y, point) = np.random.default_rng(0), best.dual.added

    def shaken(array):
        return array * (1 + 1e-3 * random.standard_normal(array.shape))

    dual = dataclasses.replace(best.dual, matrix=shaken(best.dual.matrix), added=(shaken(y), point))
    proof = dataclasses.replace(best, dual=dual, tol=1e-6).verify()
    assert proof.gap <= 1e-6
    assert_encloses(proof, value)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_slopes_outside_the_ball_are_mended_though_a_cost_is_negative(link, monkeypatch):
    monkeypatch.setattr("pmc_cvx.solution.refined", lambda *_: ())
    problem = pmc.completion(small_counts(), lam=1.5, link=link)
    best = problem.plus(lambda X: 0.1 * cp.norm1(X[0] - X[1]) - 0.05 * cp.sum(X)).solve(tol=1e-8)
    dual = dataclasses.replace(best.dual, matrix=best.dual.matrix * (1 + 1e-8))
    assert dataclasses.replace(best, dual=dual).verify().gap <= 1e-6


def test_exponential_cones_are_proved():
    counts = [[4, 9, 15, None], [11, None, 33, 20], [6, 14, None, 12]]
    capped = pmc.completion(counts, link="log", lam=2).subject_to(
        lambda X: cp.sum(cp.exp(X), axis=0) <= [20, 40, 60, 40]
    )
    prior = np.random.default_rng(0).lognormal(2, 2.5, PLAIN.shape)
    near = [PLAIN.plus(lambda X, to=to: 0.05 * cp.sum(cp.kl_div(X, to))) for to in (30, prior)]
    assert max(each.solve().verify().gap for each in (capped, *near)) <= 1e-6


def test_a_poor_matrix_is_not_verified_by_the_optimum_that_refining_finds():
    problem = PLAIN.subject_to(lambda X: cp.norm(X[0]) <= 20)
    best = problem.solve()
    poor = 0.5 * best.matrix
    poor[0] *= 20 * (1 + 1e-9) / np.linalg.norm(poor[0])
    proof = dataclasses.replace(best, matrix=poor).verify()
    assert proof.objective >= problem.objective(poor) * (1 - 1e-9) > 1.1 * best.objective


def test_a_large_semidefinite_block_is_refused_before_the_work(monkeypatch):
    solution = literature.ours(literature.semidefinite_block, COUNTS).solve()
    monkeypatch.setattr(size, "LARGEST_SIDE", 5)
    with pytest.raises(pmc.TooLargeError, match="semidefinite blocks up to a side of 5"):
        solution.verify()


def test_many_dense_equalities_are_refused_before_the_work():
    rates = np.ones((40, 30))
    B = np.random.default_rng(0).random((400, rates.size))
    problem = pmc.completion(rates, lam=0.1).subject_to(
        lambda X: B @ cp.vec(X, "C") == B.sum(axis=1)
    )
    with pytest.raises(pmc.TooLargeError, match="400 dense equations"):
        quietly(problem.solve, "admm", max_iter=2).verify()


def test_dense_equalities_are_met_exactly():
    rates = small_counts((8, 6), observed=1.0) + 1
    B = np.random.default_rng(0).integers(-9, 10, (12, rates.size))
    B[-1] = B[0] + B[1]  # One is redundant, exactly.
    problem = pmc.completion(small_counts((8, 6), seed=1), lam=0.5)
    problem = problem.subject_to(lambda X: B @ cp.vec(X, "C") == B @ rates.ravel())
    assert problem.solve(tol=1e-7).verify().gap <= 1e-6


@pytest.mark.parametrize("factor", [np.nan, 1e200])
def test_multipliers_that_are_not_numbers_are_left_out(factor):
    best = literature.ours(literature.noisy_margins, COUNTS).solve()
    y, point = best.dual.added
    dual = dataclasses.replace(best.dual, added=(factor * y, point), auxiliary=factor * point)
    damaged = dataclasses.replace(best, dual=dual)
    assert_encloses(damaged.verify(), optimum(literature.noisy_margins))
    tight = best.problem.solve(tol=1e-10).matrix
    assert damaged.distance_bound() >= np.linalg.norm(tight - best.matrix) / np.linalg.norm(tight)
