import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.ndimage import convolve
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import pmc_cvx as pmc
from benchmarks.robustness import compare
from pmc_cvx.linalg.linearised import Linearised
from pmc_cvx.linalg.thresholding import Thresholder
from pmc_cvx.model.design import Design
from pmc_cvx.model.losses import IdentityPoisson
from pmc_cvx.model.penalty import NuclearPenalty
from tests.helpers import assert_solves, plain_model, quietly, small_counts, small_recovery


@pytest.mark.parametrize("seed", range(7))
@pytest.mark.parametrize("kind", ["dense", "structured", "sparse"])
def test_a_random_problem_is_certified_and_no_claim_is_false(kind, seed):
    found = compare(seed, kind)
    assert (found["certified"], found["faults"]) == (True, "")


@given(st.floats(-1e12, 1e12), st.floats(1e-3, 1e9), st.floats(1e-3, 1e6))
def test_the_poisson_prox_is_stationary(point, count, step):
    prox = IdentityPoisson(np.array([count]), 0.0).proximal(1.0, 0.0, 0.0, np.inf, float)
    (u,) = prox(np.array([point]), step, None)
    terms = np.array([step, -step * count / u, u, -point])
    assert abs(terms.sum()) <= 1e-13 * np.abs(terms).sum()


@given(st.integers(0, 1000), st.floats(0.1, 5))
def test_thresholding_satisfies_moreaus_identity(seed, lam):
    matrix = np.random.default_rng(seed).standard_normal((7, 4))
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    in_dual_ball = (left * np.minimum(values, lam)) @ right
    shrunk = Thresholder(NuclearPenalty(Design((1, 1)), lam))(matrix, 1.0)
    np.testing.assert_allclose(shrunk + in_dual_ball, matrix, atol=1e-10)


def test_the_partial_svd_gives_a_proof_that_a_full_svd_confirms():
    counts, lam = small_counts((260, 240), observed=0.4), 6.0
    solution, seen = pmc.completion(counts, lam=lam).solve("admm"), ~np.isnan(counts)
    G = solution.dual.matrix
    assert np.linalg.norm(G, 2) <= lam
    assert G[~seen].min() >= 0
    dual_value = np.sum(counts[seen] * np.log1p(G[seen]))
    assert solution.objective * (1 - 1e-6) <= dual_value <= solution.objective


@pytest.mark.parametrize("form", ["sparse", "matrix-free"])
def test_other_forms_of_operator_give_the_dense_answer(form):
    dense = small_recovery(mean=0.5, lam=0.3)
    A = dense.operator
    free = LinearOperator(A.shape, lambda x: A @ x, lambda w: w @ A, dtype=float)
    problem = dense.replace(operator=sparse.csr_array(A) if form == "sparse" else free)
    assert_solves(problem.solve("admm"), plain_model(dense)[0])
    assert_solves(problem.solve("scs"), plain_model(dense)[0])


def test_an_operator_too_large_to_densify_is_certified():
    counts = small_counts((300, 300), observed=1.0)  # Dense, the operator would take 65 GB.
    identity = LinearOperator((counts.size,) * 2, lambda x: x, lambda w: w, dtype=float)
    solution = pmc.recovery(counts.ravel(), identity, shape=counts.shape, lam=12).solve(tol=1e-4)
    assert solution.status == "optimal"
    assert pmc.completion(counts, lam=12).solve().objective >= solution.lower_bound


def test_a_warm_start_saves_iterations_and_progress_is_shown_on_request(capsys):
    problem = pmc.completion(small_counts((30, 20), observed=0.5), lam=0.3)
    cold = problem.solve("admm")
    assert capsys.readouterr().err == ""
    assert problem.solve("admm", warm_start=cold, progress=True).iterations < cold.iterations / 2
    assert "gap" in capsys.readouterr().err


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_blur_with_no_matrix_gives_the_dense_answer(order):
    shape, kernel = (9, 12), np.outer([1, 2, 1], [0, 3, 1]) / 16
    images = np.eye(108).reshape(108, *shape) if order == "C" else np.eye(108).reshape(108, 12, 9)
    A = np.array([convolve(image, kernel, mode="wrap").ravel() for image in images]).T
    counts = np.random.default_rng(0).poisson(A @ small_counts(shape, 50, 1.0).ravel(order))
    dense = pmc.recovery(counts, A, shape=shape, order=order, lam=0.1)
    free = dense.replace(operator=aslinearoperator(A))
    assert_solves(free.solve("admm"), plain_model(dense)[0])


def test_the_linearised_thresholding_has_an_error_of_second_order():
    random, term = np.random.default_rng(0), NuclearPenalty(Design((1, 1)), 3.0)
    matrix, move = random.standard_normal((2, 8, 12))
    known, cut = Linearised(matrix, lambda _: 3.0), lambda _: 3.0
    errors = [
        np.linalg.norm(np.matmul(*known.shrink(near, cut)) - term.prox(near))
        for near in (matrix + 1e-3 * move, matrix + 1e-4 * move)
    ]
    assert errors[0] / errors[1] == pytest.approx(100, rel=0.2)


def test_single_precision_gives_way_to_double_when_the_gap_needs_it():
    solution = pmc.completion(small_counts((230, 220), observed=0.6), lam=4.0).solve(tol=1e-11)
    assert solution.status == "optimal"
    assert solution.verify().gap <= 1.1e-11


def test_long_chains_of_inequalities_are_met_when_the_run_is_cut_short():
    problem = pmc.completion(small_counts((30, 80)), lam=1).subject_to(lambda X: cp.diff(X.T) >= 0)
    solution = quietly(problem.solve, "admm", max_iter=30)
    assert np.diff(solution.matrix).min() >= -1e-7
    assert solution.gap < 0.1
