import numpy as np
import pytest
from scipy import stats

import pmc_cvx as pmc
from pmc_cvx import metrics, theory

SUN = ((64, 36), 1152, 10, 1, 200)
RECOVERY = {"q": 0.5, "rho": 1.0, "c0": 1.0, "c4": 0.1}


def test_the_papers_radius_and_lam():
    assert theory.paper_radius((64, 36), 10, 200) == pytest.approx(30357.865537616442)
    assert theory.paper_lam((4, 4), 1, 5) == pytest.approx(1 / 20)


def test_the_upper_bounds_match_a_calculation_by_hand():
    # The five factors in the theorem's order. T is 199^2 / 8 = 4950.125.
    common = 1200.217 * 632.4555 * 1101.038 * 0.294628 * 1.293098
    assert theory.completion_kl_bound(*SUN).value == pytest.approx(2 * common, rel=1e-5)
    full = theory.completion_upper_bound(*SUN)
    assert full.value == pytest.approx(8 * 200 * 4950.125 * common, rel=1e-5)
    assert full.vacuous
    simple = theory.completion_upper_bound(*SUN, simplified=True)
    assert simple.value / full.value == pytest.approx(np.sqrt(2) / 1.293098, rel=1e-5)
    assert not theory.completion_upper_bound((10**15, 10**15), 9e29, 1, 1, 2).vacuous


def test_the_lower_bound_applies_only_to_large_matrices():
    bound = theory.completion_lower_bound((10**6, 10**6), 4e8, 4, 1, 4)
    assert (bound.value, bound.vacuous) == (pytest.approx(8 * 0.1 / 1024), False)
    assert len(theory.completion_lower_bound(*SUN, strict=False).failed) == 1


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: theory.completion_lower_bound(*SUN), "bound > rank"),
        (lambda: theory.completion_lower_bound((10**6, 10**6), 4e8, 3, 1, 4), "rank >= 4"),
        (lambda: theory.completion_upper_bound((64, 36), 500, 10, 1, 200, simplified=True), "m >="),
        (lambda: theory.completion_kl_bound((64, 36), 500, 10, 0, 200), "0 < lower"),
        (lambda: theory.recovery_rate((64, 36), 10, 1e6, 2, **RECOVERY), "more measurements"),
        (lambda: theory.xi_p(1), "0 < p < 1"),
    ],
)
def test_a_failed_hypothesis_is_named(call, words):
    with pytest.raises(pmc.InputError, match=words):
        call()


@pytest.mark.parametrize("intensity", [10, 1e5, 1e12])
def test_the_truncation_rank_minimises_the_recovery_bound(intensity):
    n = 104 * np.log2(36)
    ranks = np.linspace(1, 2 * 1000 / (0.1 * n), 200_001)
    inner = ranks**-3.0 + 2 * ranks * n / (2 * intensity)
    setting = ((64, 36), 1000, intensity, 2)
    assert theory.best_truncation_rank(*setting, **RECOVERY) == pytest.approx(
        ranks[inner.argmin()], rel=1e-3
    )
    expected = 1000 * (2 + 164 / 36 + inner.min()) + np.log(2.304) / 1000
    assert theory.recovery_rate(*setting, **RECOVERY) == pytest.approx(expected, rel=1e-9)


def test_xi_p():
    assert (theory.xi_p(0.5), theory.xi_p(0.25)) == (1, pytest.approx(np.sqrt(8)))


def test_divergences_match_sums_over_the_poisson_distribution():
    p, q = (stats.poisson(rate).pmf(np.arange(80)) for rate in (3, 7))
    assert metrics.poisson_kl([[3, 5]], [[7, 5]]) == pytest.approx(stats.entropy(p, q) / 2)
    assert metrics.hellinger([[3]], [[7]]) == pytest.approx(np.sum((p**0.5 - q**0.5) ** 2))
    gain = stats.poisson.logpmf([4, 0], [4, 0]) - stats.poisson.logpmf([4, 0], [2, 1])
    assert metrics.deviance([4, 0, np.nan], [2, 1, 9]) == pytest.approx(2 * gain.mean())


def test_squared_errors():
    pair = ([[3, 4]], [[1, 5]])
    assert (metrics.squared_error(*pair), metrics.mean_squared_error(*pair)) == (5, 2.5)
    assert metrics.relative_squared_error(*pair) == pytest.approx(5 / 25)
    assert metrics.intensity_normalised_error(*pair) == pytest.approx(5 / 49)
    with pytest.raises(pmc.InputError, match="shape"):
        metrics.squared_error([[3, 4]], [3, 4])
