"""The bound on the distance to every optimal matrix, against closed forms and Clarabel."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import pmc_cvx as pmc
from benchmarks.cases import load_case
from benchmarks.independent import Term, textbook
from pmc_cvx.check.distance import radius
from pmc_cvx.check.distance.definite import Definite, Rounded, is_definite
from pmc_cvx.check.distance.face import Face
from pmc_cvx.check.distance.measured import Measured
from tests.helpers import quietly, small_counts, small_recovery

TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
CLARABEL_ERROR = 2e-5  # In the matrix, relatively.
TOTALS = Term("totals", lambda X: cp.sum(X, axis=1) == 70, None)
LENGTH = Term("length", lambda X: cp.norm(X[0]) <= 25, None)
SMOOTH = Term("variation", lambda X: 0.02 * cp.tv(X), None, True)
GAINS = Term("gains", lambda X: -0.3 * cp.sum(X[0]), None, True)


def completion(seed, **options):
    return pmc.completion(small_counts(seed=seed), **options)


def transmission(seed):
    A = small_recovery(seed=seed).operator
    counts = np.random.default_rng(seed).poisson(500 * np.exp(-A @ np.linspace(0, 0.6, 12)))
    return pmc.recovery(counts, A, shape=(4, 3), link="transmission", exposure=500, lam=20)


def covariate(seed):
    return {"c": np.random.default_rng(seed).standard_normal((6, 5))}


MODELS = {
    "plain": lambda k: (completion(k, lam=0.5),),
    "zeros": lambda k: (pmc.completion(small_counts(mean=1.0, seed=k), lam=1.2),),
    "ball": lambda k: (completion(k, radius=60),),
    "box": lambda k: (completion(k, lam=0.3, lower=8, upper=18),),
    "total": lambda k: (completion(k, lam=0.3, total=500),),
    "detector": lambda k: (completion(k, lam=1.0, exposure=2.0, background=3.0),),
    "baseline": lambda k: (completion(k, lam=1.5, baseline="margins"),),
    "baseline alone": lambda k: (completion(k, lam=100, baseline="margins"),),
    "log": lambda k: (completion(k, link="log", lam=3),),
    "log, no ridge": lambda k: (completion(k, link="log", lam=3, ridge=0),),
    "log, ball": lambda k: (completion(k, link="log", radius=0.5, effects="rows"),),
    "log, covariate": lambda k: (completion(k, link="log", lam=3, covariates=covariate(k)),),
    "recovery": lambda k: (small_recovery(seed=k, lam=0.3),),
    "recovery, few": lambda k: (small_recovery(m=9, seed=k, lam=0.5),),
    "recovery, ball": lambda k: (small_recovery(seed=k, radius=45, upper=20),),
    "recovery, total": lambda k: (small_recovery(seed=k, lam=0.3, total=190),),
    "transmission": lambda k: (transmission(k),),
    "totals": lambda k: (completion(k, lam=0.5), TOTALS),
    "length": lambda k: (completion(k, lam=0.5), LENGTH),
    "variation": lambda k: (completion(k, lam=0.5), SMOOTH),
    "negative cost": lambda k: (completion(k, lam=0.6), GAINS),
}


def distance(matrix, solution):
    return np.linalg.norm(matrix - solution.matrix) / np.linalg.norm(solution.matrix)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", MODELS)
def test_it_holds_at_every_gap_and_is_small_at_the_last(name, seed):
    problem, *terms = MODELS[name](seed)
    optimal = quietly(textbook, problem, terms, **TIGHT)[1]
    for term in terms:
        problem = (problem.plus if term.is_cost else problem.subject_to)(term.expression)
    for tol, iterations in ((1e-12, 3), (1e-12, 12), (1e-3, 500), (1e-7, 500), (1e-12, 2000)):
        solution = quietly(problem.solve, "admm", tol, iterations)
        bound, (least, most) = solution.distance_bound(), solution.entry_bounds()
        assert distance(optimal, solution) <= bound + CLARABEL_ERROR
        slack = CLARABEL_ERROR * np.linalg.norm(optimal)
        assert np.all((least - slack <= optimal) & (optimal <= most + slack))
    assert bound < 2e-3
    assert np.max(most - least) < 5e-3 * np.linalg.norm(optimal)


@given(st.integers(0, 1000), st.floats(-7, -1), st.floats(0.1, 5))
def test_it_covers_a_known_error_in_any_direction(seed, exponent, lam):
    """Constant counts y have the optimum y / (1 + lam / sqrt(d1 d2))."""
    best = pmc.completion(np.full((4, 9), 6), lam=lam).solve(tol=1e-12)
    optimal, random = np.full((4, 9), 6 / (1 + lam / 6)), np.random.default_rng(seed)
    error = random.standard_normal([(4, 9), (4, 1), (1, 9), ()][seed % 4])
    moved = dataclasses.replace(best, matrix=optimal * (1 + 10**exponent * error))
    assert distance(optimal, moved) <= moved.distance_bound()


@pytest.mark.parametrize("tol", [1e-3, 1e-12])
def test_with_no_interaction_it_holds_the_fit_of_the_margins(tol):
    problem, rows = completion(1, link="log", lam=100, ridge=0), np.ones(6)
    for _ in range(500):  # Iterative proportional fitting.
        columns = np.nansum(problem.counts, axis=0) / (rows @ problem.mask)
        rows = np.nansum(problem.counts, axis=1) / (problem.mask @ columns)
    solution = problem.solve("admm", tol)
    assert distance(np.outer(rows, columns), solution) <= solution.distance_bound() < tol**0.5


def segment(c):
    return np.array([[4, c], [c, 32]])


TIES = {
    "penalised": ({"lam": 0.25}, (0, 128**0.5)),
    "constrained": ({"radius": 36}, (0, 128**0.5)),
    "short": ({"lam": 0.25, "upper": [[50, 0.01], [0.01, 50]]}, (0, 0.01)),
}


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-12])
@pytest.mark.parametrize("solver", ["admm", "clarabel"])
@pytest.mark.parametrize("name", TIES)
def test_it_covers_a_whole_segment_of_optima(name, solver, tol):
    """A semidefinite matrix has its trace as its nuclear norm, whatever is off the diagonal."""
    options, ends = TIES[name]
    solution = quietly(pmc.completion([[5, None], [None, 40]], **options).solve, solver, tol)
    least, most = solution.entry_bounds()
    for optimal in map(segment, ends):
        assert distance(optimal, solution) <= solution.distance_bound()
        assert np.all((least <= optimal) & (optimal <= most))


@pytest.mark.parametrize("tol", [1e-4, 1e-12])
def test_it_covers_the_ties_of_a_recovery_that_sees_only_the_trace(tol):
    solution = pmc.recovery([30], np.eye(3)[None], lam=0.5).solve(tol=tol)
    for optimal in (np.diag([20.0, 0, 0]), np.full((3, 3), 20 / 3)):
        assert distance(optimal, solution) <= solution.distance_bound()


def test_a_total_breaks_a_tie():
    problem = pmc.completion([[5, None], [None, 40]], lam=0.25, total=42)
    solution = problem.solve(tol=1e-12)
    assert distance(segment(3), solution) <= solution.distance_bound() < 1e-4


def test_with_no_nuclear_term_only_a_whole_table_is_determined():
    counts = small_counts(observed=1.0) + 1
    solution = pmc.completion(counts).solve(tol=1e-12)
    assert distance(counts, solution) <= solution.distance_bound() < 1e-5
    assert quietly(pmc.completion(small_counts(), lam=0).solve).distance_bound() == np.inf


@pytest.mark.parametrize("form", ["convolution", "LinearOperator"])
def test_an_operator_that_is_no_matrix_gets_the_bound_of_its_matrix(form):
    blur = pmc.operators.convolution(np.outer([1, 4, 1], [1, 4, 1]) / 36, (6, 5))
    matrix = np.array([blur(each.reshape(6, 5)).ravel() for each in np.eye(30)]).T
    counts = small_counts(observed=1.0)
    plain = pmc.recovery(counts.ravel(), matrix, shape=(6, 5), lam=0.5)
    other = pmc.recovery(counts, blur, lam=0.5)
    if form == "LinearOperator":
        other = plain.replace(operator=aslinearoperator(matrix))
    solution, optimal = other.solve(tol=1e-9), quietly(textbook, plain, **TIGHT)[1]
    assert distance(optimal, solution) - CLARABEL_ERROR <= solution.distance_bound() < 1e-2


@pytest.mark.parametrize("name", ["sun_penalised", "sun_constrained", "sun_recovery"])
def test_the_sun_is_pinned_down(name):
    solution = load_case(name)[0].solve("admm", 1e-12)
    least, most = solution.entry_bounds()
    assert solution.distance_bound() <= 3e-4
    assert np.median(most - least) / 2 <= 0.01 * solution.matrix.mean()


def test_it_is_infinite_on_factors_and_past_the_rank(monkeypatch):
    assert completion(0, link="log", lam=3).solve("factored").distance_bound() == np.inf
    solution = completion(0, lam=0.1).solve(tol=1e-12)
    monkeypatch.setattr(radius, "_MOST_RANK", solution.rank - 1)
    monkeypatch.setattr(Face, "of", None)  # Nothing may be built.
    assert solution.distance_bound() == np.inf


def test_it_trusts_no_figure_of_the_solution():
    best = completion(0, lam=0.5).solve(tol=1e-12)
    forged = dataclasses.replace(best, matrix=1.05 * best.matrix)
    assert forged.gap <= 1e-12
    assert forged.distance_bound() >= distance(best.matrix, forged) > 0.04


def test_a_bound_above_a_feasible_value_is_refused(monkeypatch):
    solution = completion(0, lam=0.5).solve()
    true = radius.relaxation

    def raised(*arguments):
        return dataclasses.replace(true(*arguments), intercept=1.0, cutoff=np.inf)

    monkeypatch.setattr(radius, "relaxation", raised)
    with pytest.raises(pmc.SolverError, match="contradicts itself"):
        solution.distance_bound()


@given(st.integers(0, 1000), st.integers(1, 4), st.floats(-6, 0))
def test_a_matrix_with_a_small_gap_is_near_the_face(seed, k, exponent):
    random = np.random.default_rng(seed)
    U, s, Vt = np.linalg.svd(random.standard_normal((6, 4)), full_matrices=False)
    s[:2] = s[0]
    G, root = (U * s) @ Vt, random.standard_normal((2, 2))
    left, right = (
        x @ root + 10**exponent * random.normal(size=x.shape) for x in (U[:, :2], Vt[:2].T)
    )
    Z, face = left @ right.T, Face.of(G, 1.0001 * s[0], k)
    gap = face.level * np.linalg.norm(Z, "nuc") - np.vdot(G, Z)
    t, spectral = gap / face.slack, np.linalg.norm(Z, 2)
    assert np.sum(face.remainder(Z) ** 2) <= 4 * spectral * t + 2 * t**2
    assert face.mean_deficits @ face.coordinates(Z) ** 2 <= spectral * gap * (1 + 1e-9)


def test_the_gram_matrix_is_that_of_an_orthonormal_basis():
    random = np.random.default_rng(0)
    face, weights = Face.of(random.standard_normal((7, 5)), 10.0, 4), random.random((7, 5))
    basis = np.array([face.basis(k).ravel() for k in range(face.size)])
    gram = np.empty((10, 10))
    face.gram(weights, gram)
    assert basis @ basis.T == pytest.approx(np.eye(10))
    assert gram == pytest.approx((basis * weights.ravel()) @ basis.T)


@pytest.mark.parametrize("m", [3, 40])
def test_capped_weights_stay_below_the_true_ones_and_have_the_stated_norm(m):
    operator, random = small_recovery((5, 4), m).model.data.operator, np.random.default_rng(0)
    given = Measured(operator, random.uniform(1, 3, (5, 4)), random.uniform(0, 9, m), np.zeros(m))
    capped = given.capped(2.0)
    before, after = (
        np.array([each.normal(D.reshape(5, 4)).ravel() for D in np.eye(20)])
        for each in (given, capped)
    )
    assert np.linalg.eigvalsh(before - after)[0] >= -1e-9
    assert np.linalg.norm(after, 2) <= capped.norm**2 * (1 + 1e-12)


@pytest.mark.parametrize("side", [5, 250])
def test_the_least_eigenvalue_is_bounded_from_below_whatever_is_guessed(side, monkeypatch):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((side, side)))[0]
    M = Definite(Rounded((Q * np.linspace(0.01, 1, side)) @ Q.T, 0.0))
    assert 100 <= M.ratio() <= 106
    assert 200 <= M.ratio(Rounded(2 * np.eye(side), 0.0)) <= 212
    monkeypatch.setattr("pmc_cvx.check.distance.definite._largest_ratio", lambda *_: 10.0)
    assert M.ratio() == np.inf


def test_a_matrix_is_not_definite_within_its_error():
    assert is_definite(Rounded(np.diag([1.0, 1e-6]), 1e-7))
    assert not is_definite(Rounded(np.diag([1.0, 1e-6]), 1e-5))
    assert not is_definite(Rounded(np.diag([1.0, 1e-17]), 0.0))
