from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pmc_cvx as pmc
from pmc_cvx.check.losses import kl
from pmc_cvx.check.norms import spectral_norm
from tests.helpers import small_counts


def test_kl_keeps_its_digits_at_counts_of_a_trillion():
    y, mu = Decimal(10**12), Decimal(10**12 + 10**6)
    exact = float(y * (y / mu).ln() - y + mu)
    assert kl(np.array([1e12]), np.array([1e12 + 1e6]))[0] == pytest.approx(exact, rel=1e-8)


@given(st.integers(0, 1000), st.integers(1, 30), st.integers(-150, 150))
def test_the_spectral_norm_is_never_too_small(seed, rows, exponent):
    matrix = np.random.default_rng(seed).standard_normal((rows, 7))
    exact = np.linalg.norm(matrix, 2) * 10.0**exponent
    assert exact <= spectral_norm(matrix * 10.0**exponent) <= exact * (1 + 1e-11)


@pytest.mark.parametrize(
    ("options", "amount"),
    [({"lower": 5}, 1), ({"upper": 1.5}, 2.5), ({"total": 10}, 6), ({"radius": 5}, 3)],
)
def test_an_infeasible_matrix_has_a_violation_and_no_gap(options, amount):
    certificate = pmc.completion(np.ones((2, 2)), **options).certify(np.full((2, 2), 4.0))
    assert certificate.violation == pytest.approx(amount)
    assert certificate.gap == np.inf


def test_a_zero_rate_under_a_positive_count_has_an_infinite_objective():
    certificate = pmc.completion([[1, 2]], lam=1).certify([[0, 2]])
    assert certificate.objective == certificate.gap == np.inf


def test_the_exact_answer_certifies_itself_with_no_dual():
    # Constant counts y have the answer y / (1 + lam / sqrt(d1 d2)).
    assert pmc.completion(np.full((4, 9), 7), lam=3).certify(np.full((4, 9), 7 / 1.5)).gap < 1e-10


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lower": 5, "radius": 20}, "radius=20 is too small"),
        ({"lower": 9 * np.eye(6, 5), "radius": 40}, "radius=40 is too small"),
        ({"upper": 2, "total": 100}, "total=100 is out of reach"),
        ({"upper": 0}, r"counts\[0, 0\].*must be zero"),
        ({"exposure": 0}, "must be zero"),
        ({"radius": 0}, "must be zero"),
    ],
)
def test_an_impossible_problem_is_infeasible(options, words):
    with pytest.raises(pmc.InfeasibleError, match=words):
        pmc.completion(small_counts(), **options).solve()


def test_the_margins_recover_a_product_through_gaps_and_exposure():
    rates = 1e5 * np.outer([1, 2, 5, 3], [2, 1, 4])
    exposure = np.random.default_rng(0).uniform(0.5, 2, (4, 3))
    problem = pmc.completion(
        exposure * rates, exposure=exposure, mask=np.eye(4, 3) == 0, baseline="margins"
    )
    np.testing.assert_allclose(problem.baseline, rates, rtol=1e-4)


def test_the_margins_of_empty_and_zero_rows_are_positive():
    assert pmc.completion([[0, 0], [None, None], [3, 9]], baseline="margins").baseline.min() > 0
