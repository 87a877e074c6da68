"""Proofs from which no distance may be drawn, each beside one from which it may."""

from dataclasses import replace

import numpy as np
import pytest

import pmc_cvx as pmc
from pmc_cvx.check.distance import radius
from pmc_cvx.check.distance.definite import Rounded, is_definite
from tests.negative_binomial import register
from tests.witnesses import checked

GAPPY = pmc.completion([[5, 9], [None, 40]], lam=0.25)


def distance(*arguments, **options):
    return radius.radius(checked(*arguments, **options)).rates


def test_the_point_must_be_feasible():
    problem = pmc.completion([[5]], upper=4)
    assert distance(problem, [[4]]) < 1e-5
    assert distance(problem, [[4.5]]) == np.inf


def test_the_loss_must_be_known_to_have_a_monotone_curvature(monkeypatch):
    register(monkeypatch)
    monkeypatch.setattr(radius, "seminorm_at", None)  # Nothing may be built.
    problem = pmc.completion([[5]], link="negative_binomial", effects="none", lam=0)
    assert distance(problem, np.log([[5]])) == np.inf


def test_the_dual_point_must_give_a_bound(monkeypatch):
    monkeypatch.setattr(radius, "seminorm_at", None)
    problem = pmc.completion([[5, None]], link="log", effects="none", lam=1)
    assert distance(problem, [[1, 0]], G=[[1, 1e-9]]) == np.inf


def test_a_ball_with_no_multiplier_has_no_face(monkeypatch):
    monkeypatch.setattr(radius.Face, "of", None)
    assert distance(pmc.completion([[5, None]], radius=9), [[5, 0]]) == np.inf


def test_an_assumed_limit_on_the_norm_must_be_confirmed(monkeypatch):
    solution = GAPPY.plus(lambda X: -0.3 * X[1, 1]).solve(tol=1e-11)
    assert solution.distance_bound() < 1e-3
    monkeypatch.setattr(radius, "_ASSUMED", 0.9)
    assert replace(solution).distance_bound() == np.inf


@pytest.mark.parametrize(("name", "value"), [("_MOST_COORDINATES", 2), ("_BYTES_PER_ENTRY", 1e30)])
def test_a_subspace_that_is_too_large_is_not_built(name, value, monkeypatch):
    solution = GAPPY.solve(tol=1e-11)
    assert solution.distance_bound() < 1e-3
    monkeypatch.setattr(radius, name, value)
    assert replace(solution).distance_bound() == np.inf


def test_a_matrix_that_is_no_number_is_not_definite():
    assert not is_definite(Rounded(np.array([[1.0, np.nan], [np.nan, 1.0]]), 0.0))
