"""Identities that any correct solver and certificate must satisfy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pmc_cvx as pmc
from benchmarks.random_problems import random_case
from tests.helpers import quietly, small_counts

seeds, solvers = st.integers(0, 10_000), st.sampled_from(["scs", "admm"])


def answer(problem, solver):
    return quietly(problem.solve, solver, tol=1e-9).matrix


def assert_same(one, other):
    assert np.linalg.norm(one - other) <= 1e-3 * np.linalg.norm(other)


@given(seeds, st.floats(-8, 1))
def test_no_dual_point_gives_a_bound_above_a_feasible_objective(seed, log_noise):
    problem, random = random_case(3 * seed + 1, largest=6).problem, np.random.default_rng(seed)
    best = quietly(problem.solve, "admm", 1e-9, max_iter=2000)
    rough = quietly(problem.solve, "admm", max_iter=2).matrix

    def shaken(values):
        return values * (1 + 10**log_noise * random.standard_normal(values.shape))

    slopes = None if best.dual.slopes is None else shaken(best.dual.slopes)
    for dual in (
        None,
        random.standard_normal(problem.shape),
        pmc.Dual(shaken(best.dual.matrix), slopes),
    ):
        for matrix in (rough, 3 * rough + 1, 0 * rough):
            assert problem.certify(matrix, dual).lower_bound <= best.objective * (1 + 1e-12) + 1e-12


@given(seeds, solvers)
def test_transposing_and_permuting_the_counts_does_the_same_to_the_answer(seed, solver):
    counts, order = small_counts(seed=seed), np.random.default_rng(seed).permutation(6)
    moved = answer(pmc.completion(counts[order].T, lam=0.5), solver)
    assert_same(moved, answer(pmc.completion(counts, lam=0.5), solver)[order].T)


@given(seeds, solvers, st.floats(-1, 7))
def test_scaling_the_counts_and_bounds_scales_the_answer(seed, solver, exponent):
    counts, c = small_counts(seed=seed), 10**exponent
    scaled = answer(pmc.completion(c * counts, lam=0.5, lower=3 * c, upper=20 * c), solver)
    assert_same(scaled, c * answer(pmc.completion(counts, lam=0.5, lower=3, upper=20), solver))


@given(seeds, solvers, st.floats(0.1, 3))
def test_the_two_forms_agree_at_the_linked_values(seed, solver, lam):
    problem = pmc.completion(small_counts(seed=seed), lam=lam)
    penalised = quietly(problem.solve, solver, 1e-9)
    constrained = quietly(problem.replace(radius=penalised.equivalent_radius).solve, solver, 1e-9)
    assert_same(constrained.matrix, penalised.matrix)
    assert constrained.equivalent_lam == pytest.approx(lam, rel=1e-3)


@given(seeds, solvers, st.sampled_from("CF"))
def test_recovery_with_a_selection_is_completion(seed, solver, order):
    counts = small_counts(seed=seed)
    flat = counts.ravel(order)
    seen = ~np.isnan(flat)
    problem = pmc.recovery(flat[seen], np.eye(30)[seen], shape=(6, 5), order=order, lam=0.5)
    assert_same(answer(problem, solver), answer(pmc.completion(counts, lam=0.5), solver))


@given(st.integers(0, 10**9), st.floats(0.01, 50), st.sampled_from(["scs", "clarabel", "admm"]))
def test_one_entry_has_a_closed_form(count, lam, solver):
    solution, optimum = pmc.completion([[count]], lam=lam).solve(solver), count * np.log1p(lam)
    assert solution.lower_bound <= optimum * (1 + 1e-12)
    assert solution.objective == pytest.approx(optimum, rel=1.1e-6, abs=1e-6)
    assert solution.matrix[0, 0] == pytest.approx(count / (1 + lam), rel=1e-2, abs=1e-5)
