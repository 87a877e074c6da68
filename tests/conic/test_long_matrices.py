"""The grouped cone form of the nuclear norm is exact, for every solver and every use."""

import cvxpy as cp
import numpy as np
import pytest

import pmc_cvx as pmc
from pmc_cvx.conic.grouping import FOR_CLARABEL, FOR_SCS
from pmc_cvx.conic.nuclear import NuclearCanon
from pmc_cvx.solvers.registry import SOLVERS
from tests.helpers import assert_solves, quietly, small_counts

SHAPES = [(3, 50), (50, 3)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("grouping", [FOR_SCS, FOR_CLARABEL])
def test_the_value_and_the_dual_are_those_of_an_svd(shape, grouping):
    Z, canon = np.random.default_rng(0).normal(size=shape), NuclearCanon(shape, grouping)
    value = cp.Problem(cp.Minimize(canon.norm), [*canon.constraints, canon.corner == Z]).solve(
        cp.CLARABEL
    )
    left, values, right = np.linalg.svd(Z, full_matrices=False)
    assert len(canon.constraints) > 2
    assert value == pytest.approx(values.sum(), rel=1e-7)
    np.testing.assert_allclose(canon.dual(), left @ right, atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "model",
    [{"lam": 0.6}, {"radius": 130}, {"lam": 9, "link": "log"}, {"lam": 2, "baseline": "margins"}],
)
def test_both_solvers_agree_with_admm_and_a_warm_start_is_kept(shape, model):
    problem = pmc.completion(small_counts(shape), **model)
    best = problem.solve("admm", tol=1e-10)
    for solver in ("scs", "clarabel"):
        assert_solves(problem.solve(solver), best.objective)
    assert problem.solve("scs", warm_start=best).iterations < 100
    assert quietly(problem.to_cvxpy()[0].solve, cp.CLARABEL) == pytest.approx(best.objective, 1e-5)


@pytest.mark.parametrize("solver", ["scs", "clarabel", "admm"])
def test_a_users_own_nuclear_norm(solver):
    bare = pmc.completion(small_counts((3, 50)))
    built_in = bare.replace(lam=0.6).solve("admm", tol=1e-10)
    radius = built_in.equivalent_radius
    cost, ball = (
        bare.plus(lambda X: 0.6 * cp.normNuc(X)),
        bare.subject_to(lambda X: cp.normNuc(X) <= radius),
    )
    assert_solves(cost.solve(solver), built_in.objective)
    assert_solves(solution := ball.solve(solver), built_in.objective - 0.6 * radius, 1e-6)
    assert solution.constraint_duals[0] == pytest.approx(0.6, rel=1e-2)
    for problem in (cost, ball):
        blocks = [each for each in problem.to_cvxpy()[0].constraints if isinstance(each, cp.PSD)]
        assert [each.shape[0] < 25 for each in blocks] == [True] * 3


@pytest.mark.parametrize(
    ("solver", "taken", "refused"),
    [
        (
            "scs",
            [(24, 5000), (5000, 24), (600, 600), (1, 1199), (300, 900)],
            [(700, 700), (24, 50_000)],
        ),
        ("clarabel", [(24, 105), (64, 36), (8, 731), (45, 45), (30, 60)], [(60, 60), (24, 731)]),
    ],
)
def test_the_size_limits_follow_the_groups(solver, taken, refused):
    for shape in taken:
        assert SOLVERS[solver].limit.excess(pmc.completion(np.ones(shape)).model) is None
    for shape in refused:
        with pytest.raises(pmc.TooLargeError, match="allow_large"):
            pmc.completion(np.ones(shape), lam=1).solve(solver)


def test_scs_finds_the_scale_of_an_active_ball():
    rates = pmc.datasets.low_rank_rates((100, 6), rank=2, mean=3000)
    counts = pmc.datasets.sample_counts(rates, observed=0.7)
    problem = pmc.completion(counts, radius=0.3 * np.linalg.norm(rates, "nuc"))
    assert_solves(problem.solve("scs", max_iter=800), problem.solve("admm", tol=1e-8).objective)


def test_auto_does_not_leave_admm_for_a_slow_clarabel():
    projector = pmc.operators.separable(pmc.datasets.parallel_beam(16, 12), None)
    image = 0.05 * pmc.datasets.dynamic_phantom(16, 12)
    counts = np.random.default_rng(0).poisson(1e3 * np.exp(-projector(image)))
    solution = pmc.recovery(counts, projector, link="transmission", exposure=1e3, lam=1).solve()
    assert (solution.solver, solution.status) == ("admm", "optimal")
    assert solution.iterations > 600
