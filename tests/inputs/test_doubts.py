"""A model that cannot mean what was intended gets a warning, and no other model does."""

import numpy as np
import pandas as pd
import pytest

import pmc_cvx as pmc
from tests.helpers import small_counts

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COUNTS = small_counts()
AGE, YEAR = np.indices(COUNTS.shape)
PROJECTOR = pmc.operators.separable(pmc.datasets.parallel_beam(8, 6), None)
SHARES = np.exp(-PROJECTOR(0.05 * pmc.datasets.dynamic_phantom(8, 4)))


@pytest.mark.parametrize(
    ("covariate", "effects", "absorbed_by"),
    [
        (AGE % 2, "both", "row"),
        (YEAR**2, "columns", "column"),
        (YEAR - AGE, "both", "row and column"),
    ],
)
def test_a_covariate_that_the_effects_absorb_is_questioned(covariate, effects, absorbed_by):
    with pytest.warns(UserWarning, match=f"The {absorbed_by} effects .* 'c'"):
        problem = pmc.completion(COUNTS, lam=1, effects=effects, covariates={"c": covariate})
    problem.replace(lam=2)
    problem.replace(effects="none")
    problem.replace(covariates={"c": AGE * YEAR})


def test_the_exposure_that_the_warning_advises_removes_a_batch_effect():
    random, batch = np.random.default_rng(0), np.arange(60) % 2
    counts = pd.DataFrame(random.poisson(8 * random.lognormal(0, 0.6, (2, 20))[batch]))
    problem = pmc.completion(counts, link="log", lam=60)
    assert problem.solve().rank == 1
    assert problem.replace(exposure=counts.groupby(batch).transform("mean")).solve().rank == 0


@pytest.mark.parametrize("flat", [3, 2000])
def test_transmission_counts_far_above_their_exposure_are_questioned(flat):
    counts = np.random.default_rng(0).poisson(flat * SHARES)
    problem = pmc.recovery(counts, PROJECTOR, link="transmission", exposure=flat)
    with pytest.warns(UserWarning, match="far above their exposure"):
        pmc.recovery(100 * counts, PROJECTOR, link="transmission", exposure=1)
    with pytest.warns(UserWarning, match="flat field"):
        problem.replace(counts=1000 * counts, exposure=300 * flat)


def test_transmission_has_no_default_exposure():
    counts = np.random.default_rng(0).poisson(3 * (1 - SHARES))
    for build in (
        lambda: pmc.recovery(counts, PROJECTOR, link="transmission"),
        lambda: pmc.recovery(counts, PROJECTOR).replace(link="transmission"),
        lambda: pmc.estimate_rates(counts, operator=PROJECTOR, link="transmission"),
    ):
        with pytest.raises(pmc.InputError, match="needs an exposure"):
            build()
    meant = pmc.recovery(counts, PROJECTOR).replace(link="transmission", exposure=1)
    assert meant.replace(lam=1).exposure == 1


GAPS = [[20, 41, None], [9, None, 31], [None, 62, 88]]


@pytest.mark.parametrize(
    "problem",
    [
        pmc.completion(GAPS),
        pmc.completion(GAPS, baseline="margins", upper=99),
        pmc.completion(GAPS).subject_to(lambda X: [X <= 99, X[0, 2] == X[0, 1]]),
        pmc.recovery([8, 6], [[1, 1, 0, 0], [0, 0, 1, 1]], shape=(2, 2)),
    ],
)
def test_entries_that_nothing_sets_are_refused_unless_lam_is_zero(problem):
    for use in (problem.solve, lambda: pmc.cross_check(problem, "admm")):
        with pytest.raises(pmc.InputError, match="lam.*estimate_rates.*lam=0"):
            use()
    with pytest.warns(pmc.UndeterminedWarning, match="no nuclear term"):
        assert problem.replace(lam=0).solve().objective == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("lam", [None, 0])
def test_under_the_log_link_the_refusal_does_not_advise_a_lam_of_zero(lam):
    with pytest.raises(pmc.InputError, match="log link.*need a positive lam"):
        pmc.completion(GAPS, link="log", lam=lam).solve()


def test_entries_that_constraints_set_need_no_lam():
    totals = pmc.completion(GAPS).subject_to(lambda X: X.sum(axis=1) == [100, 60, 180])
    filled = totals.solve(tol=1e-9).matrix[[0, 1, 2], [2, 1, 0]]
    np.testing.assert_allclose(filled, [39, 20, 30], rtol=1e-2)


def test_a_radius_that_is_not_reached_gets_a_note_on_a_full_table():
    counts = np.array([[5, 9], [7, 4]])
    with pytest.warns(pmc.UndeterminedWarning, match="slack at radius.*only fits the counts"):
        np.testing.assert_allclose(
            pmc.completion(counts, rank=2, upper=9).solve().matrix, counts, rtol=1e-2
        )
    assert pmc.completion(counts, radius=10).solve().notes == ()


def gravity(diagonal):
    """Trips fall with distance, and those within a town are not counted."""
    random = np.random.default_rng(0)
    log_distance = np.log(random.uniform(30, 200, (10, 10)))
    counts = random.poisson(1e8 * np.exp(-3.5 * log_distance)).astype(float)
    np.fill_diagonal(counts, np.nan)
    np.fill_diagonal(log_distance, diagonal)
    return pmc.completion(counts, lam=50, covariates={"d": log_distance})


@pytest.mark.parametrize("diagonal", [0, 9])
def test_a_rate_that_a_covariate_drives_far_out_gets_a_note(diagonal):
    with pytest.warns(pmc.UndeterminedWarning, match="'d' is extrapolated at 10 unobserved"):
        gravity(diagonal).solve()
    assert gravity(np.log(29)).solve().notes == ()


def test_a_rate_with_an_unknown_covariate_is_nan_in_tables():
    with pytest.warns(pmc.UndeterminedWarning, match="undefined"):
        solution = gravity(np.nan).solve()
    for table in (solution.to_frame(), solution.rates()):
        np.testing.assert_array_equal(np.isnan(table), np.eye(10))
    assert solution.verify().gap < 2e-6


def test_counts_far_below_their_background_are_questioned():
    pmc.completion(COUNTS, background=8)
    with pytest.warns(UserWarning, match="far below their background"):
        pmc.completion(COUNTS, background=500)
