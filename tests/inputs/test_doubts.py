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
        pmc.recovery(100 * counts, PROJECTOR, link="transmission")
    with pytest.warns(UserWarning, match="flat field"):
        problem.replace(counts=1000 * counts, exposure=300 * flat)


def test_counts_far_below_their_background_are_questioned():
    pmc.completion(COUNTS, background=8)
    with pytest.warns(UserWarning, match="far below their background"):
        pmc.completion(COUNTS, background=500)
