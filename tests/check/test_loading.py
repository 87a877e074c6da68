"""A saved solution ends in the same check, and keeps its figures unless they are false."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import pmc_cvx as pmc
from benchmarks.disguises import disguise
from benchmarks.random_problems import KINDS
from tests.helpers import quietly, small_counts

FIGURES = ("status", "objective", "lower_bound", "gap", "violation")
COUNTS = small_counts((8, 6), mean=300)
SEEN = ~np.isnan(COUNTS)


def worst_deviances():
    problem = pmc.completion(COUNTS, lam=0.5)
    return problem.plus(lambda X: cp.sum_largest(cp.kl_div(COUNTS[SEEN], X[SEEN]), 4)).solve()


def phase_lift():
    random = np.random.default_rng(2)
    probes, W = random.normal(size=(40, 5)), cp.Variable((5, 5), PSD=True)
    y = random.poisson(15 * ((probes @ random.normal(size=(5, 2))) ** 2).sum(axis=1))
    problem = pmc.completion(y[None]).plus(lambda X: 0.3 * cp.trace(W))
    return problem.subject_to(lambda X: X[0] == cp.sum(cp.multiply(probes @ W, probes), 1)).solve()


def cut_short():
    problem = pmc.completion(COUNTS, lam=0.5).subject_to(lambda X: cp.sigma_max(X) <= 900)
    return quietly(problem.solve, "admm", max_iter=4)


def on_factors():
    counts = small_counts((210, 100), mean=1e7, observed=1)
    problem = pmc.completion(counts, link="log", ridge=0, lam=1e5)
    return quietly(problem.solve, "factored", max_iter=3)


@pytest.mark.parametrize("solve", [worst_deviances, phase_lift, cut_short, on_factors])
def test_an_untouched_file_loads_with_the_very_same_figures(solve, tmp_path):
    saved = solve()
    saved.save(tmp_path / "solution.mat")
    loaded = pmc.load(tmp_path / "solution.mat")
    assert [getattr(loaded, x) for x in FIGURES] == [getattr(saved, x) for x in FIGURES]


def test_an_edited_bound_is_caught_whatever_gap_the_file_states(tmp_path):
    pmc.completion([[5, 0], [0, 40]], lam=0.25).solve().save(tmp_path / "a.npz")
    edits = {"status": "not_converged", "gap": np.inf, "lower_bound": 1e6, "objective": 2e6}
    np.savez(tmp_path / "b.npz", **(dict(np.load(tmp_path / "a.npz")) | edits))
    with pytest.warns(pmc.ConvergenceWarning, match="edited"):
        assert pmc.load(tmp_path / "b.npz").lower_bound <= 45 * np.log(1.25)


@pytest.mark.parametrize("name", ["rough_variables", "small_violation"])
def test_what_an_earlier_release_forgave_is_repaired(name):
    path = Path(__file__).parents[1] / f"fixtures/version_2_{name}.npz"
    loaded, saved = pmc.load(path), np.load(path)
    assert (loaded.status, loaded.objective) == ("optimal", saved["objective"])
    assert np.array_equal(loaded.matrix, saved["matrix"])
    assert loaded.lower_bound <= min(saved["lower_bound"], loaded.verify().objective)


@pytest.mark.parametrize("seed", [326, 340, 3601])
def test_a_badly_scaled_answer_that_stopped_short_loads_with_its_bound(seed, tmp_path):
    problem = KINDS["dense"](seed, 8).problem
    disguised = disguise(seed, problem, quietly(problem.solve).matrix)[1].disguised()
    solution = quietly(disguised.solve, "admm", max_iter=70)
    solution.save(tmp_path / "s.npz")
    assert pmc.load(tmp_path / "s.npz").lower_bound == solution.lower_bound > 0


def test_a_multiplier_of_the_ball_that_is_unbounded_leaves_a_bound_that_is_a_number():
    problem = KINDS["dense"](3745, 8).problem
    disguised = disguise(3745, problem, quietly(problem.solve).matrix)[1].disguised()
    bounds = [quietly(disguised.solve, "admm", max_iter=k).lower_bound for k in (8, 14, 16, 17)]
    assert not np.isnan(bounds).any()
