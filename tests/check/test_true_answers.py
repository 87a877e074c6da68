"""A true answer is not called false, and ordinary models do not stall."""

import tempfile
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pmc_cvx as pmc
from benchmarks.independent import Term, textbook
from tests.helpers import assert_solves, quietly, small_counts

CURVED = {
    "tv": cp.tv,
    "norm": lambda X: cp.norm(X[0] - X[1]),
    "squares": lambda X: cp.sum_squares(cp.diff(X)),
    "nuclear": lambda X: cp.normNuc(cp.diff(X)),
}


@given(
    st.integers(0, 99),
    st.sampled_from(list(CURVED)),
    st.sampled_from([3, 30, 3000]),
    st.sampled_from(["identity", "log"]),
)
def test_what_was_optimal_when_saved_is_optimal_when_loaded(seed, name, mean, link):
    lam = mean**0.5 if link == "log" else mean**-0.5
    problem = pmc.completion(small_counts(mean=mean, seed=seed), link=link, lam=lam)
    free = problem.solve().matrix
    limit = 0.5 * CURVED[name](cp.Constant(np.log(free) if link == "log" else free)).value
    solution = quietly(problem.subject_to(lambda X: CURVED[name](X) <= limit).solve)
    with tempfile.TemporaryDirectory() as folder:
        solution.save(Path(folder, "s.npz"))
        assert pmc.load(Path(folder, "s.npz")).status == solution.status


def test_a_curved_constraint_in_a_released_file():
    assert pmc.load(Path(__file__).parents[1] / "fixtures/version_2_curved.npz").status == "optimal"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("link", "part"), [("log", 0.5), ("log", 0.0), ("identity", 0.9)])
def test_verify_with_a_ball_and_linear_constraints(seed, link, part):
    problem = pmc.completion(small_counts((8, 6), 30, seed=seed), link=link, lam=0.3)
    problem = problem.replace(radius=part * problem.solve().equivalent_radius)
    pinned = problem.subject_to(lambda X: [X[0, 0] == 3.3, X[1, 1:] >= X[1, :-1]])
    solution = quietly(pinned.solve)
    assert solution.status == "optimal"
    assert solution.verify().gap <= 1e-5


@pytest.mark.parametrize("solver", ["auto", "admm", "scs"])
@pytest.mark.parametrize("bound", [{"upper": 30}, {"lower": 60}])
def test_a_pin_outside_the_bounds_under_the_log_link(solver, bound):
    problem = pmc.completion(small_counts(), link="log", lam=1, **bound)
    with pytest.raises(pmc.InfeasibleError):
        problem.subject_to(lambda X: X[0, 0] == np.log(50)).solve(solver)


def test_a_covariate_alone_can_meet_the_bounds():
    size = np.random.default_rng(0).normal(2000, 300, (6, 5))
    options = {"effects": "none", "covariates": {"size": size}, "lower": 150, "radius": 1}
    assert pmc.completion(small_counts(mean=300), **options).solve().status == "optimal"


def test_a_radius_of_zero_with_active_bounds():
    problem = pmc.completion(small_counts(), link="log", radius=0, lower=9, upper=20)
    assert_solves(problem.solve("admm", max_iter=300), quietly(textbook, problem)[0], 1e-6)


@pytest.mark.parametrize("mean", [20, 2e4, 2e6])
def test_a_cap_on_the_total_under_the_log_link(mean):
    counts = small_counts((5, 4), mean, observed=1)
    problem = pmc.completion(counts, link="log", lam=mean**0.5)
    capped = problem.subject_to(lambda X: cp.sum(cp.exp(X)) <= 0.9 * counts.sum())
    # The free intercept takes up the cap, which adds a constant to the optimum.
    rest = problem.solve(tol=1e-10).objective
    optimum = rest + counts.sum() * (0.9 - 1 - np.log(0.9))
    assert_solves(capped.solve("admm", max_iter=4000), optimum)


def test_a_mean_inside_a_cost_keeps_the_terms_sparse():
    def centred(X):
        down = X[1:] - X[:-1]
        return cp.sum_squares(down - cp.mean(down, axis=1, keepdims=True))

    problem = pmc.completion(small_counts((11, 24)), link="log", lam=8)
    smooth = problem.plus(centred)
    assert smooth.terms.form.A.nnz < 6 * 11 * 24
    optimum = quietly(textbook, problem, [Term("", centred, None, True)])[0]
    assert_solves(solution := smooth.solve("admm"), optimum, 1e-6)
    assert smooth.objective(solution.matrix) == pytest.approx(solution.objective, rel=1e-10)


def test_raw_powers_of_the_year_are_as_easy_as_centred_ones():
    year = np.arange(2000.0, 2011)[None]
    raw, centred = (
        pmc.completion(
            small_counts((8, 11)), lam=5, covariates={f"t{k}": t**k for k in (1, 2, 3)}
        ).solve("admm")
        for t in (year, year - 2005)
    )
    assert_solves(raw, centred.objective, 1e-6)
    assert raw.iterations <= 2 * centred.iterations


@pytest.mark.parametrize("strength", [{"lam": 8}, {"radius": 0.6}])
def test_the_best_coefficients_take_few_decompositions(monkeypatch, strength):
    random = np.random.default_rng(0)
    covariates = {f"c{k}": random.normal(size=(20, 15)) for k in range(8)}
    solution = pmc.completion(small_counts((20, 15)), covariates=covariates, **strength).solve()
    calls, svd = [], np.linalg.svd
    monkeypatch.setattr(np.linalg, "svd", lambda *a, **k: calls.append(1) or svd(*a, **k))
    assert solution.problem.certify(solution.matrix, solution.dual).gap < 2e-6
    assert len(calls) < 1500


@pytest.mark.parametrize("options", [{}, {"ridge": 0}])
def test_a_dummy_for_one_entry_survives_cross_validation(options):
    counts, festival = small_counts((9, 7), observed=1), np.zeros((9, 7))
    festival[4, 6], counts[4, 6] = 1, 400
    solution = pmc.estimate_rates(counts, covariates={"festival": festival}, **options)
    assert solution.matrix[4, 6] == pytest.approx(400, rel=1e-3)
