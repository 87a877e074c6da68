"""Certificates that must not lead to a refusal, each beside one that must."""

import numpy as np
import pytest

import pmc_cvx as pmc
from pmc_cvx.check.design import Regressors
from pmc_cvx.check.infeasibility import (
    constraints_of,
    farkas,
    forces_zero_rate,
    has_no_minimum,
    is_collinear,
)
from pmc_cvx.check.witness import Dual
from pmc_cvx.inputs.data import ProblemData
from tests.witnesses import NOTHING_HELD


def relaxed(limit, counts=((4, 6),), **options):
    """Return what the multiplier 1 proves of ``X[0, 0] <= limit``."""
    problem = pmc.completion(counts, lam=1, **options).subject_to(lambda X: X[0, 0] <= limit)
    dual = Dual(np.zeros((1, 2)), added=(np.ones(1), np.zeros(2)))
    return farkas(constraints_of(problem.model.statement), dual, NOTHING_HELD)


def test_constraints_that_touch_do_not_contradict_each_other():
    assert relaxed(2 - 1e-12, lower=2).minimum(0.0) > 0 >= relaxed(2, lower=2).minimum(0.0)


def test_a_rate_is_forced_to_zero_only_if_it_has_a_count_and_no_room():
    assert forces_zero_rate(relaxed(0))
    assert not forces_zero_rate(relaxed(1e-12))
    assert not forces_zero_rate(relaxed(0, counts=[[0, 6]]))


def direction(counts, covariate, theta, **box):
    """Return whether ``theta`` times the covariate shows that there is no minimum."""
    problem = ProblemData(
        counts=np.array([counts], float),
        shape=(1, 3),
        link="log",
        covariate_names=("c",),
        covariate_values=np.array([[covariate]], float),
        **box,
    )
    return has_no_minimum(problem.model.statement, np.array([theta], float))


def test_a_direction_shows_no_minimum_only_if_nothing_stops_it():
    assert direction([5, 0, np.nan], [0, 1, -1], -1)
    assert not direction([5, 0, 0], [0, 1, -1e-9], -1)
    assert not direction([5, 0, np.nan], [1e-9, 1, 0], -1)
    assert not direction([5, 0, np.nan], [0, 0, 1], -1)
    assert not direction([5, 0, np.nan], [0, 1, -1], -1, upper=9.0)
    assert not direction([5, 0, np.nan], [0, 1, -1], -1, lower=0.1)


@pytest.mark.parametrize(
    ("second", "theta", "collinear"),
    [(0.3, [-0.3, 1], True), (0.3 + 1e-13, [-0.3, 1], False), (0.3, [0, 0], False)],
)
def test_covariates_are_collinear_only_up_to_their_rounding(second, theta, collinear):
    free = Regressors((1, 2), covariates=np.array([[[7.0, 1.0]], [[0.3 * 7, second]]]))
    assert is_collinear(free, np.array(theta, float), np.ones((1, 2), bool)) == collinear
