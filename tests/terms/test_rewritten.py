"""The proof survives however a change is written."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import pmc_cvx as pmc
from benchmarks import literature
from benchmarks.changed_models import blurred
from benchmarks.rewritings import FAMILIES, changed
from pmc_cvx.check.witness import Dual
from tests.helpers import assert_solves, quietly

Y = literature.spiky_counts((10, 8))
BASES = {
    "plain": (pmc.completion(Y, lam=0.5), 0.02),
    "no lam": (pmc.completion(Y, lam=0), 0.05),
    "ball and total": (pmc.completion(Y, radius=250, total=1400), 0.02),
    "log": (pmc.completion(Y, link="log", lam=10, covariates={"c": np.eye(10, 8)}), 0.5),
}


@pytest.mark.parametrize("model", literature.MODELS, ids=lambda each: each.__name__)
def test_a_model_from_the_literature_is_proved(model):
    optimum = literature.by_hand(model, Y).solve(cp.CLARABEL)
    assert_solves(quietly(literature.ours(model, Y).solve, "admm"), optimum, slack=1e-6)


@pytest.mark.parametrize("base", BASES)
@pytest.mark.parametrize("family", FAMILIES, ids=lambda each: each[0].__name__)
def test_each_way_of_writing_a_change_is_proved_with_one_optimum(family, base):
    problem, weight = BASES[base]
    usual = quietly(changed(problem, family[0], weight).solve, "clarabel")
    for change in family[1:]:
        solution = quietly(changed(problem, change, weight).solve, "admm")
        assert_solves(solution, usual.objective, slack=2e-6)


@pytest.mark.parametrize("solver", ["scs", "clarabel", "admm"])
@pytest.mark.parametrize("model", [literature.max_norm, literature.nonnegative_anomalies])
def test_the_proof_of_own_variables_survives_saving(model, solver, tmp_path):
    solution = quietly(literature.ours(model, Y).solve, solver)
    assert solution.status == "optimal"
    solution.save(tmp_path / "solution.npz")
    assert pmc.load(tmp_path / "solution.npz").status == "optimal"


def test_damaged_multipliers_never_give_a_false_bound():
    problem = literature.ours(literature.max_norm, Y)
    optimum = literature.by_hand(literature.max_norm, Y).solve(cp.CLARABEL)
    solution, random = quietly(problem.solve, "admm"), np.random.default_rng(0)
    y, z = solution.dual.added
    for size in (1e-9, 1e-5, 1e-1):
        added = (y * random.normal(1, size, y.size), z * random.normal(1, size, z.size))
        dual = Dual(solution.dual.matrix, None, added, solution.dual.auxiliary)
        assert problem.certify(solution.matrix, dual).lower_bound <= optimum * (1 + 1e-7)


@pytest.mark.parametrize("name", ["boundary_multipliers", "no_lam"])
def test_released_multipliers_on_a_boundary_still_prove_their_solution(name):
    path = Path(__file__).parents[1] / "fixtures" / f"version_3_{name}.npz"
    assert pmc.load(path).status == "optimal"


def test_a_hot_pixel_costs_few_iterations():
    clean, hot = (blurred((16, 18), each).solve("admm") for each in (False, True))
    assert hot.status == "optimal"
    assert hot.iterations <= 5 * clean.iterations


def test_flows_from_zero_to_a_billion_are_proved():
    random = np.random.default_rng(2)
    totals = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])
    flows = 1e3 * random.lognormal(0, 5, (16, 1)) * random.lognormal(0, 2, (16, 20))
    flows = np.where(random.random(flows.shape) < 0.6, flows.round(), 0)
    problem = pmc.recovery(totals @ flows, pmc.operators.separable(totals, None), lam=0.01)
    solution = problem.solve("admm", max_iter=2000)
    assert solution.status == "optimal"
    assert solution.verify().gap <= 1e-6


def test_the_bound_on_total_variation_arrives_with_the_answer():
    image, A = 0.02 * pmc.datasets.dynamic_phantom(40, 4)[:, 1], pmc.datasets.parallel_beam(40, 10)
    counts = np.random.default_rng(0).poisson(1e5 * np.exp(-A @ image))
    problem = pmc.recovery(counts, A, shape=(40, 40), link="transmission", exposure=1e5)
    solution = problem.plus(lambda X: 3000 * cp.tv(X)).solve("admm", max_iter=1000)
    assert solution.status == "optimal"
    assert solution.verify().gap <= 2e-6
