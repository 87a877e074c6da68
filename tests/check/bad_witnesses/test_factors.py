"""Witnesses on factors that must give no bound, each beside one that must."""

from dataclasses import replace

import numpy as np
import pytest

import pmc_cvx as pmc
from pmc_cvx.base.shards import Shards
from pmc_cvx.check.factored.bound import check_factors
from pmc_cvx.inputs.factored import factored_model
from pmc_cvx.search.factored import prove_factors
from pmc_cvx.solution import point_of

FULL = [[9, 4], [3, 8], [5, 7]]
GAPPY = [[9, 4], [3, None], [5, 7]]
TREE = ([0, 0, 1, 2], [0, 1, 0, 1])


def proof(counts, entries, point=None, dual=None, lam=1, **options):
    """Check the optimum with these entries, after any changes to the point and to the dual."""
    problem = pmc.completion(counts, link="log", lam=lam, **options)
    model = factored_model(problem)
    shards = Shards(model.counts)
    best = prove_factors(model, shards, point_of(problem.solve("factored")))
    points = replace(best.point, **point or {}), replace(best.dual, **dual or {})
    with np.errstate(all="ignore"):
        return check_factors(model, shards, *points, tuple(np.array(x, int) for x in entries))


@pytest.mark.parametrize(
    ("counts", "options", "good", "bad"),
    [
        (FULL, {}, ([0], [0]), ([], [])),
        (GAPPY, {}, ([0], [0]), ([1], [1])),
        (FULL, {"ridge": 0, "effects": "rows"}, ([0, 1, 2], [0, 0, 0]), ([0, 1], [0, 1])),
        (FULL, {"ridge": 0}, TREE, ([0, 1, 2], [0, 0, 1])),
        (GAPPY, {"ridge": 0}, TREE, ([0, 1, 2], [0, 0, 1])),
    ],
    ids=["none", "unobserved", "a row is missed", "two blocks", "two blocks among gaps"],
)
def test_the_entries_must_reach_all_that_is_not_penalised(counts, options, good, bad):
    assert proof(counts, good, **options).certificate.gap < 1e-5
    assert proof(counts, bad, **options).lower_bound == 0


def test_an_entry_must_have_room_for_the_whole_move():
    counts = [[9e4, 4e4], [3e4, 8e4], [0, 1]]
    shifted = {"intercept": proof(counts, ([0], [0]), lam=1e5).dual.intercept + 1e-4}
    assert proof(counts, ([0], [0]), dual=shifted, lam=1e5).lower_bound > 0
    assert proof(counts, ([2], [0]), dual=shifted, lam=1e5).lower_bound == 0


@pytest.mark.parametrize("intercept", [-700.0, 700.0, np.nan])
def test_a_rate_that_floats_cannot_hold(intercept):
    found = proof(FULL, ([0], [0]), point={"intercept": intercept})
    assert (found.objective, found.lower_bound) == (np.inf, 0)


@pytest.mark.parametrize("intercept", [-700.0, 500.0])
def test_a_dual_point_whose_means_vanish_or_overflow(intercept):
    found = proof(FULL, ([], []), dual={"intercept": intercept}, effects="none")
    assert (found.lower_bound, found.scale) == (0, 0)


def test_a_mean_that_overflows():
    assert proof(FULL, ([0], [0]), point={"intercept": 590.0}, exposure=1e90).objective == np.inf
