"""Points that the check must not call feasible, each beside one that it must."""

import cvxpy as cp
import numpy as np
import pytest

import pmc_cvx as pmc
from tests.witnesses import checked

COUNTS = [[4, 6]]
PLAIN = pmc.completion(COUNTS, lam=0)


def feasible(*arguments, **options):
    proof = checked(*arguments, **options)
    assert proof.certificate.feasible == (proof.gap < np.inf)
    return proof.certificate.feasible


@pytest.mark.parametrize(
    ("options", "bad"),
    [
        ({"lower": 3}, [3 - 1e-15, 4]),
        ({"upper": 4}, [3, 4 + 1e-15]),
        ({"total": 7}, [3, 4 + 1e-12]),
        ({"radius": 5}, [3, 4 + 1e-12]),
    ],
)
def test_a_built_in_constraint_holds_up_to_rounding(options, bad):
    problem = pmc.completion(COUNTS, **options)
    assert feasible(problem, [[3, 4]])
    assert not feasible(problem, [bad])
    assert not feasible(problem.subject_to(lambda X: X[0, 0] <= 9), [bad])
    assert not feasible(problem, [bad], answer=np.array([[3.0, 4.0]]))


def test_a_small_entry_may_not_hide_behind_a_huge_one():
    problem = PLAIN.subject_to(lambda X: cp.sum(X) <= 7e10 + 60)
    assert feasible(problem, [[7e10, 60]])
    assert not feasible(problem, [[7e10, 60.01]])


def test_an_equality_holds_from_both_sides():
    problem = PLAIN.subject_to(lambda X: cp.sum(X) == 7)
    assert [feasible(problem, [[3, 4 + x]]) for x in (-1e-12, 0, 1e-12)] == [False, True, False]


def test_huge_variables_that_cancel_hide_nothing():
    v = cp.Variable(2)
    problem = PLAIN.subject_to(lambda X: [X[0, 0] == v[0] - v[1], v[0] - v[1] <= 2])
    assert feasible(problem, [[2, 6]], own=[5, 3])
    assert not feasible(problem, [[4, 6]], own=[2.0**53 + 4, 2.0**53])


def test_a_large_square_is_tested_to_its_own_last_digits():
    t = cp.Variable()
    problem = PLAIN.subject_to(lambda X: cp.SOC(1 + t, cp.hstack([1 - t, 2 * X[0, 0]])))
    assert feasible(problem, [[1e8, 6]], own=[1e16])
    assert not feasible(problem, [[1e8, 6]], own=[0.999999e16])


def test_a_copy_stands_only_for_a_matrix_beside_it():
    problem = pmc.completion(COUNTS, upper=[[3, 9]])
    assert feasible(problem, [[3, 4]], answer=np.array([[3 + 1e-7, 4 + 1e-6]]))
    assert not feasible(problem, [[3, 4]], answer=np.array([[3, 4.001]]))
    assert not feasible(problem, [[3, 4]], answer=np.array([[3 + 1e-5, 4]]))


def test_what_rounding_may_gain_is_charged():
    big = 2.0**45  # The row's rounding is above 1/16, so the optimum, at x = 1, can be undercut.
    problem = pmc.completion([[big, 100]], lower=[[big, 0]])
    problem = problem.subject_to(lambda X: cp.sum(X) <= big + 1)
    found = checked(problem, [[big, 1 + 1 / 32]], y=[99]).certificate
    optimum = 100 * np.log(100) - 99
    assert found.objective < optimum - 2
    assert found.objective + (found.objective - found.lower_bound) >= optimum


@pytest.mark.parametrize("X", [[0, 6], [np.nan, 6]])
def test_an_objective_that_is_no_number_closes_no_gap(X):
    assert checked(pmc.completion(COUNTS, lam=1), [X]).gap == np.inf


def test_a_matrix_that_overflows_has_an_infinite_objective():
    problem = pmc.completion(np.full((6, 3), 2), lam=0.5, scale=np.full((6, 3), 1e-295))
    assert problem.objective(np.full((6, 3), 1e15)) == np.inf
