"""The exact bound trusts nothing about a dual point. Each test breaks one of its conditions.

Every problem is bounded on both sides, so that only the refusal can make a bound infinite.
"""

from dataclasses import replace
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import pmc_cvx as pmc
from pmc_cvx.check.exact import enclosure
from pmc_cvx.check.exact.lower import DualPoint, dual_bound
from pmc_cvx.check.exact.numbers import balls, is_semidefinite, rationals
from pmc_cvx.check.exact.statement import ExactStatement
from pmc_cvx.check.exact.terms import ExactTerms
from pmc_cvx.check.exact.upper import primal_bound
from pmc_cvx.solvers.newton.blocks import NuclearBall
from tests.negative_binomial import register

COUNTS = np.array([[4.0, 0.0], [2.0, 6.0]])
BOX = {"lower": 0.5, "upper": 20.0, "lam": 1.0}
PLAIN = pmc.completion(COUNTS, **BOX)


def bound(statement, slope=(0, 0, 0, 0), multipliers=None, tangents=None, factor=1):
    """Return the bound at a point that is valid, but for the parts that are given."""
    if multipliers is None:
        multipliers = np.zeros(statement.terms.b.size)
    if tangents is None:
        tangents = np.zeros(4)
    parts = (slope, multipliers, tangents, np.zeros(statement.terms.c.size), factor)
    point = DualPoint(*(rationals(np.array(x, float)) for x in parts))
    return float(dual_bound(statement, point, 1e6))


def test_a_multiplier_of_an_inequality_must_not_be_negative():
    statement = ExactStatement.of(PLAIN.subject_to(lambda X: X[0, 0] + X[1, 1] <= 30))
    assert np.isfinite(bound(statement, multipliers=[1e-300]))
    assert bound(statement, multipliers=[-1e-300]) == -np.inf


def test_a_variable_without_bounds_must_have_no_slope():
    statement = ExactStatement.of(PLAIN.subject_to(lambda X: X[0, 0] + X[1, 1] == 9))
    with_variable = ExactStatement.of(
        PLAIN.subject_to(lambda X: X[0, 0] + X[1, 1] == cp.Variable())
    )
    assert np.isfinite(bound(statement, multipliers=[1e-300]))
    assert np.isfinite(bound(with_variable, multipliers=[0]))
    assert bound(with_variable, multipliers=[1e-300]) == -np.inf


def test_a_tangent_must_be_no_steeper_than_the_loss():
    statement = ExactStatement.of(PLAIN)
    assert np.isfinite(bound(statement, tangents=[0, 1, 0, 0]))
    assert bound(statement, tangents=[0, np.nextafter(1, 2), 0, 0]) == -np.inf


@pytest.mark.parametrize(
    "problem",
    [
        pmc.completion(COUNTS, link="log", effects="none", **BOX),
        pmc.recovery(
            COUNTS.ravel(), np.eye(4), shape=(2, 2), link="transmission", exposure=1, **BOX
        ),
    ],
)
def test_a_tangent_must_touch_an_exponential_at_a_possible_mean(problem):
    statement = ExactStatement.of(problem)
    assert np.isfinite(bound(statement, tangents=[4, 0, 2, 6]))
    assert bound(statement, tangents=[4, -1e-300, 2, 6]) == -np.inf
    unexposed = replace(statement, exposure=rationals(np.array([1.0, 0, 1, 1])))
    assert np.isfinite(bound(unexposed, tangents=[4, 0, 2, 6]))
    assert bound(unexposed, tangents=[4, 1e-300, 2, 6]) == -np.inf


def test_the_slope_of_the_penalty_must_lie_in_the_spectral_ball():
    statement, unit = ExactStatement.of(PLAIN), np.full(4, 0.5)
    assert np.isfinite(bound(statement, slope=0.999 * unit))
    assert bound(statement, slope=1.001 * unit) == -np.inf


@pytest.mark.parametrize(
    ("options", "orthogonal", "oblique"),
    [
        ({"effects": "both"}, [1, 1, -1, -1], [1, 0, 0, 0]),
        ({"effects": "rows", "ridge": 0}, [1, -1, 1, -1], [1, 1, -1, -1]),
        ({"effects": "columns", "ridge": 0}, [1, 1, -1, -1], [1, -1, 1, -1]),
        ({"effects": "none", "covariates": {"c": np.eye(2)}}, [0, 1, 0, 0], [1, 0, 0, 0]),
    ],
)
def test_the_slope_must_be_orthogonal_to_what_is_not_penalised(options, orthogonal, oblique):
    statement = ExactStatement.of(pmc.completion(COUNTS, link="log", **options, **BOX))
    assert np.isfinite(bound(statement, slope=np.divide(orthogonal, 8)))
    assert bound(statement, slope=np.divide(oblique, 8)) == -np.inf


def test_the_multipliers_of_a_norm_must_lie_in_its_dual_ball():
    statement = ExactStatement.of(PLAIN.plus(lambda X: 2 * cp.norm(X[0])))
    edge = float(statement.terms.blocks[0].weights[0])
    assert np.isfinite(bound(statement, multipliers=[edge, 0]))
    assert bound(statement, multipliers=[edge, 1e-100]) == -np.inf


def test_only_a_cost_that_is_never_negative_may_be_scaled_down():
    positive, signed = (ExactStatement.of(PLAIN.plus(lambda X, w=w: w * X[0, 0])) for w in (1, -1))
    assert np.isfinite([bound(positive, factor=0.5), bound(signed)]).all()
    assert bound(positive, factor=1.5) == bound(positive, factor=-0.5) == -np.inf
    assert bound(signed, factor=0.5) == -np.inf


def test_a_bound_above_a_feasible_value_is_refused(monkeypatch):
    solution = PLAIN.solve()
    monkeypatch.setattr(enclosure, "dual_bound", lambda *point: dual_bound(*point) + 0.01)
    with pytest.raises(pmc.SolverError, match="contradicts itself"):
        solution.verify()


@pytest.mark.parametrize(
    ("options", "good", "bad"),
    [
        ({"lower": 1}, 1, 1 - 1e-16),
        ({"upper": 2}, 2, 2 + 1e-15),
        ({"radius": 2}, 1.9, 2.1),
        ({"link": "log", "lam": 1, "lower": 2}, 0.7, 0.69),
        ({"link": "log", "lam": 1, "upper": 2}, 0.69, 0.7),
    ],
)
def test_a_point_must_be_in_the_box_and_the_ball(options, good, bad):
    statement = ExactStatement.of(pmc.completion([[3]], **options))
    values = [primal_bound(statement, rationals([x]), rationals([])) for x in (good, bad)]
    assert [value is None for value in values] == [False, True]


def test_a_matrix_whose_scaled_entries_overflow_is_not_semidefinite():
    assert not is_semidefinite(balls(np.array([[1e-300, 1e300], [1e300, 1e-300]])))


def with_form(**changes):
    problem = PLAIN.subject_to(lambda X: X[0, 0] <= 9)
    form = replace(problem.terms.form, **changes)
    return SimpleNamespace(
        shape=(2, 2), total=None, terms=SimpleNamespace(form=form, nonnegative=True)
    )


def test_what_the_exact_proof_does_not_cover_is_refused_by_name(monkeypatch):
    register(monkeypatch)
    pinned = pmc.completion(COUNTS, link="log", lam=1, lower=2, upper=[[2, 9], [9, 9]])
    for problem, name in [
        (pmc.completion(COUNTS, link="negative_binomial", lam=1), "the loss"),
        (pinned.subject_to(lambda X: X[0, 0] <= X[1, 1]), "equal bounds pin"),
    ]:
        with pytest.raises(pmc.InputError, match=name):
            ExactStatement.of(problem)
    monkeypatch.setattr("pmc_cvx.check.exact.terms.LARGEST_SIDE", 3)
    for changes, name in [
        ({"P": sparse.csr_array(np.eye(4) + np.eye(4, k=1) / 9)}, "symmetric"),
        ({"P": sparse.csr_array(np.eye(4) + 1)}, "large"),
        ({"blocks": (NuclearBall((1, 1)),)}, "nuclear_ball"),
    ]:
        with pytest.raises(pmc.InputError, match=name):
            ExactTerms.of(with_form(**changes))
