"""Dual points and corrections that must give no bound, or one that is true all the same."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import pmc_cvx as pmc
from pmc_cvx.check.certificate import check, check_consistent
from pmc_cvx.check.exact.rationals import rationals
from pmc_cvx.check.witness import Candidate, Correction, Witness
from tests.witnesses import NOTHING_HELD, checked

# With x = v and v <= 2, the optimum has x = 2, and both rows have the multiplier 8 / 2 - 1.
V = cp.Variable()
CAPPED = pmc.completion([[8]]).subject_to(lambda X: [X[0, 0] == V, V <= 2])
OPTIMUM = 8 * np.log(4) - 6


def moving(row, by, length):
    """Return the correction that holds v by moving one multiplier."""
    moves = sparse.csr_array(([by], ([row], [0])), (4, 1))
    return Correction(np.array([1]), np.zeros(1), moves, np.array([length]))


def bound(y, correction, problem=CAPPED):
    return checked(problem, [[2]], own=[2], y=y, correction=correction).bound.value


def test_a_true_correction_proves_the_optimum():
    assert bound([3, 3 + 1e-13], moving(1, 1.0, 1e-12)) == pytest.approx(OPTIMUM, rel=1e-11)


def test_a_correction_pays_for_its_move():
    assert 0 < bound([3, 2.5], moving(1, 1.0, 0.51)) <= OPTIMUM
    assert 0 < bound([3.5, 3], moving(0, -1.0, 0.51)) <= OPTIMUM


@pytest.mark.parametrize(
    "correction",
    [
        None,
        NOTHING_HELD,
        Correction(np.array([1]), np.zeros(1)),
        replace(moving(1, 1.0, 1e-9), slopes=np.array([-1.0])),
        moving(1, 1.0, 0.9),
        moving(1, -1.0, 1.1),
        moving(2, 1.0, 1.1),
        moving(1, 1.0, 2.1),
        Correction(np.array([1]), np.zeros(1), exact=rationals([3, 2, 0, 0])),
    ],
    ids=[
        *("none", "nothing is held", "no moves", "a slope is asked for", "too short"),
        *("the wrong way", "no effect", "it leaves the cone", "not exact"),
    ],
)
def test_a_slope_on_a_free_variable_that_is_not_cancelled(correction):
    assert bound([3, 2], correction) == 0


def test_the_least_slope_on_a_free_variable_is_not_forgiven():
    assert bound([1e-300, 0], Correction(np.array([1]), np.zeros(1))) == 0
    assert checked(CAPPED, [[2]], own=[2], y=[1e-300, 0]).bound.relaxed.minorant.multipliers is None


def test_rationals_may_cancel_the_slope():
    exact = Correction(np.array([1]), np.zeros(1), exact=rationals([3, 3, 0, 0]))
    assert bound([3, 3 - 1e-14], exact) == pytest.approx(OPTIMUM, rel=1e-11)


def test_rationals_cannot_cancel_a_slope_that_is_known_only_nearly():
    problem = pmc.completion([[3, None], [2, 2]], link="log", effects="rows")
    problem = problem.plus(lambda X: cp.square(X[0, 1]))
    exact = Correction(np.array([1]), np.zeros(1), exact=rationals([-0.5, 0, 0, 0, 0]))
    proof = checked(problem, np.ones((2, 2)), G=[[0.5], [-0.5]], y=[-0.5], correction=exact)
    assert proof.bound.relaxed.minorant.multipliers is None


def test_multipliers_outside_their_cone_leave_the_bound_without_them():
    problem = pmc.completion([[5]], lam=0.25).subject_to(lambda X: X[0, 0] <= 9)
    for y in (None, [-1e-300]):
        assert checked(problem, [[4]], G=0.25, y=y).gap < 1e-12
    assert checked(pmc.completion([[5]], lam=0.25), [[4]], G=0.25, y=None).gap < 1e-12


def test_multipliers_of_terms_that_are_not_there_are_ignored():
    solution = CAPPED.solve()
    plain = pmc.completion([[8]])
    assert plain.certify([[8]], solution.dual).gap < 1e-12
    witness = Witness(Candidate(np.array([[8.0]])), solution.dual, 1.0, correction=NOTHING_HELD)
    assert check(plain.model.statement, witness).gap < 1e-12


def test_a_cost_that_can_fall_for_ever_has_no_bound():
    problem = pmc.completion([[5, None]]).plus(lambda X: -1e-300 * X[0, 1])
    assert checked(problem, [[5, 1]], y=[]).bound.value == -np.inf


def test_a_dual_point_that_is_no_number_gives_no_bound():
    problem = pmc.recovery([5], np.ones((1, 2)), shape=(1, 2), lam=1, upper=9)
    assert checked(problem, [[1, 1]], w=np.array([np.nan])).bound.value == 0


@pytest.mark.parametrize("level", [200.0, -200.0])
def test_a_slope_along_a_huge_intercept_is_charged(level):
    problem = pmc.completion(np.ones((2, 2)), link="log", lam=1, exposure=np.exp(-level))
    problem = problem.plus(lambda X: 1.0)  # So that a bound above the optimum is not hidden.
    G = np.array([[1e-9, -1e-9], [-1e-9, 1e-9]]) + np.copysign(1e-11, level)
    assert 1 - 1e-6 < checked(problem, np.full((2, 2), level), G=G, y=[]).bound.value <= 1


def test_a_log_rate_with_no_count_can_have_no_slope():
    problem = pmc.completion([[4, None], [2, 6]], link="log", lam=9, effects="none")
    good, bad = (checked(problem, np.ones((2, 2)), G=[[1, x], [1, 1]]) for x in (0, 1e-300))
    assert good.bound.value > bad.bound.value == 0


@pytest.mark.parametrize(
    "options", [{"ridge": 0}, {"covariates": {"c": [[1, 1], [0, 3]]}}], ids=["effects", "covariate"]
)
def test_a_sum_cannot_be_cancelled_where_no_entry_has_room(options):
    design = pmc.completion(
        [[4, 1], [2, 6]], link="log", **options
    ).model.penalty.design.unpenalised
    G = np.array([[0.0, 0.0], [1e-20, 0.0]])
    with np.errstate(all="ignore"):
        assert design.least_move(G, 0.0, np.ones((2, 2))) < 1e-18
        assert design.least_move(G, 0.0, np.array([[1.0, 1.0], [0.0, 0.0]])) == np.inf


def test_a_dual_point_far_outside_its_ball_cannot_carry_the_terms_rounding():
    problem = pmc.completion([[4, 1], [2, 6]], link="log", lam=0.1, effects="none")
    problem = problem.plus(lambda X: 0.1 * X[0, 0])
    near, far = (checked(problem, np.ones((2, 2)), G=x * np.eye(2), y=[]) for x in (0.15, 0.25))
    assert near.bound.value > far.bound.value == -np.inf


def test_the_penalty_limits_no_entry_unless_it_has_a_nuclear_term_and_no_effects():
    for options in ({"lam": 0}, {"lam": 1, "link": "log"}):
        penalty = pmc.completion([[4, 1]], **options).model.penalty
        assert penalty.largest_norm(1.0) == penalty.entry_limits(1.0) == np.inf


def test_a_bound_above_a_feasible_objective_is_an_error():
    check_consistent(1e-10, 1.0, 1.0)
    with pytest.raises(pmc.SolverError, match="contradicts itself"):
        check_consistent(1e-8, 1.0, 1.0)
