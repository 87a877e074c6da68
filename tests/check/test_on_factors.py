"""The proof on factors holds at any scale, and notices when it is wrong."""

import numpy as np
import pytest

import pmc_cvx as pmc
from pmc_cvx.check.factored import bound as factored
from tests.helpers import assert_solves, quietly, small_counts


@pytest.mark.parametrize("large", [1e12, 3e13])
@pytest.mark.parametrize("exposure", [1.0, 1e-60])
@pytest.mark.parametrize(("effects", "ridge"), [("columns", 0), ("both", 1e-6)])
def test_small_counts_beside_a_huge_one_get_no_false_bound(large, exposure, effects, ridge):
    problem = pmc.completion(
        [[2, 5], [7, large]], link="log", lam=1e-3, effects=effects, ridge=ridge, exposure=exposure
    )
    reached = quietly(problem.solve, "admm", tol=1e-9, max_iter=200).verify().objective
    for max_iter in (2, 4, 8):
        assert quietly(problem.solve, "factored", max_iter=max_iter).lower_bound <= reached


@pytest.mark.parametrize("max_iter", [1, 2])
def test_far_from_the_optimum_the_bound_is_that_of_its_dual_point(max_iter):
    problem = pmc.completion(small_counts((9, 7), mean=2), link="log", lam=1, effects="none")
    solution = quietly(problem.solve, "factored", max_iter=max_iter)
    y, G = (each[problem.mask] for each in (problem.counts, solution.dual.matrix))
    q = y - G
    minima = y * np.log(np.maximum(y, 1) / q) - y + q + G * np.log(q)
    assert np.linalg.norm(solution.dual.matrix, 2) == pytest.approx(1)
    assert solution.gap > 1e-3
    assert solution.lower_bound == pytest.approx(minima.sum(), rel=1e-10)


def test_a_planted_error_of_sign_is_refused(monkeypatch):
    monkeypatch.setattr(factored, "_cost_of_move", lambda *_: -1.0)
    with pytest.raises(pmc.SolverError, match="contradicts itself"):
        pmc.completion(small_counts(), link="log", lam=3).solve("factored")


@pytest.mark.parametrize("effects", ["both", "none"])
@pytest.mark.parametrize("large", [1e40, 1e99])
def test_counts_beyond_single_precision_are_merely_not_proved(large, effects):
    counts = [[large, 2, 3], [4, 1, 6], [2, 2, 0]]
    problem = pmc.completion(counts, link="log", lam=1, effects=effects)
    with pytest.warns(pmc.ConvergenceWarning, match="admm"):
        assert problem.solve("factored", max_iter=20).status == "not_converged"
    assert len(quietly(pmc.path, problem, n_lams=2, solver="factored")) == 2


def test_large_counts_without_effects_are_reached_from_rates_of_one():
    problem = pmc.completion(
        small_counts((300, 40), mean=3e7, observed=1), link="log", effects="none", lam=3e5
    )
    assert_solves(problem.solve("factored"), problem.solve("admm", tol=1e-8).objective)


@pytest.mark.parametrize("solver", ["factored", "admm"])
def test_rounding_under_a_large_lam_is_not_taken_for_an_edit(solver, tmp_path):
    problem = pmc.completion(small_counts((4, 19)), link="log", lam=1e6, exposure=1e-9, ridge=1e-6)
    solution = problem.solve(solver, tol=1e-7)
    solution.save(tmp_path / "solution.mat")
    assert pmc.load(tmp_path / "solution.mat").objective == solution.objective
