"""Labelled data in an added term are in the order of the matrix, or are refused."""

import cProfile
import sys
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmc_cvx as pmc

COUNTS = pd.DataFrame([[4, 9, np.nan], [11, 2, 33], [6, 14, 12], [8, 1, 5]], list("cadb"))
PROBLEM = pmc.completion(COUNTS, lam=0.4)
TOTALS = pd.Series({"a": 50.0, "b": 20.0, "c": 30.0, "d": 40.0})
RECORDS = TOTALS.rename("n").rename_axis("site").reset_index()
PLAIN = TOTALS.to_numpy()


def equal(X, totals):
    return cp.sum(X, axis=1) == totals


@pytest.mark.parametrize(
    "rule",
    [
        lambda X: equal(X, TOTALS),
        lambda X: equal(X, 0.9 * TOTALS),
        lambda X: equal(X, TOTALS.values),
        lambda X: equal(X, RECORDS.groupby("site").n.sum()),
        lambda X: equal(X, xr.DataArray(TOTALS).to_numpy()),
        lambda X: equal(X, TOTALS.rename({"d": "e"})),
        lambda X: (equal(X, each) for each in [TOTALS]),
        lambda X: X <= COUNTS.fillna(9).sort_index(),  # noqa: SIM300
        partial(equal, totals=TOTALS),
    ],
)
def test_another_order_is_refused(rule):
    with pytest.raises(pmc.InputError, match=r"labels are in the order \['a', 'b', 'c'"):
        PROBLEM.subject_to(rule)


def test_it_is_refused_in_a_cost_and_as_a_parameter():
    with pytest.raises(pmc.InputError, match="labels"):
        PROBLEM.plus(lambda X: cp.norm1(np.diag(TOTALS) @ X))
    totals = cp.Parameter(4, value=PLAIN)
    with pytest.raises(pmc.InputError, match="labels"):
        PROBLEM.subject_to(partial(equal, totals=totals)).replace(parameters={totals: TOTALS})


@pytest.mark.parametrize(
    ("rule", "sums"),
    [
        (lambda X: equal(X, TOTALS.reindex(COUNTS.index)), [30, 50, 40, 20]),
        (lambda X: [X[k].sum() == TOTALS[x] for k, x in enumerate("cadb")], [30, 50, 40, 20]),
        (lambda X: equal(X, PLAIN), [50, 20, 30, 40]),
    ],
)
def test_the_right_order_and_a_plain_array_are_taken(rule, sums):
    np.testing.assert_allclose(PROBLEM.subject_to(rule).solve().matrix.sum(axis=1), sums, rtol=1e-5)


def test_a_profiler_goes_on_afterwards():
    def afterwards():
        pass

    with cProfile.Profile() as profile:
        with pytest.raises(pmc.InputError):
            PROBLEM.subject_to(lambda X: equal(X, TOTALS))
        afterwards()
    assert afterwards.__code__ in [each.code for each in profile.getstats()]
    assert sys.getprofile() is None
