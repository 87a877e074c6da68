"""Each cone and each dual cone, at a point inside and at points just outside in each way."""

import numpy as np
import pytest

from pmc_cvx.check.cones import CONES, conjugate
from pmc_cvx.check.norms import least_eigenvalue, spectral_norm
from pmc_cvx.model.added.functions import KINDS

E, ROOT, OFF = np.e, 2**0.5, 1e-9

# The second-order cone is rotated. The semidefinite one is [[a, b], [b, c]] as (a, b sqrt(2), c).
SLACKS = {
    "zero": ([0], [OFF], [-OFF]),
    "nonnegative": ([0], [-1e-300]),
    "second_order": ([4, 9, 6], [4, 9, 6 + OFF], [-1, -1, 0], [0, 1, 1e-200]),
    "semidefinite": ([4, 6 * ROOT, 9], [4, 6 * ROOT + OFF, 9], [0, OFF, 1], [-OFF, 0, 1]),
    "exponential": ([1, 1, E + OFF], [1, 1, E - OFF], [-1, 0, -OFF], [-1, -OFF, 1], [OFF, 0, 1]),
    "power": ([4, 9, 6], [4, 9, -6 - OFF], [-OFF, 0, 0], [0, -OFF, 0]),
}
MULTIPLIERS = {
    "nonnegative": ([0], [-1e-300]),
    "second_order": ([5 + OFF, 3, 4], [5, 3, 4 + OFF], [0, 1e-170, 1e-170]),
    "semidefinite": ([4, 6 * ROOT - OFF, 9], [4, 6 * ROOT + OFF, 9]),
    "exponential": ([-1, 0, 1 / E + OFF], [-1, 0, 1 / E - OFF], [OFF, 1, 1]),
    "power": ([1, 1, 2 - OFF], [1, 1, 2 + OFF]),
    "euclidean": ([0.3, 0.4 - OFF], [0.3, 0.4 + OFF]),
    "shortfall": ([0.5], [0.5 + OFF], [-OFF]),
    "nuclear": ([0.3, 0.4 - OFF], [0.3, 0.4 + OFF]),
}


@pytest.fixture(autouse=True)
def _as_in_the_check():
    with np.errstate(all="ignore"):
        yield


def dual_feasible(kind, y, move=0.0):
    block = KINDS[kind]((1, len(y)), np.array([0.5]))
    return conjugate(block, np.array([y], float), np.full(block.shape, move)) == 0


@pytest.mark.parametrize("kind", SLACKS)
def test_a_slack_outside_its_cone(kind):
    s = np.array(SLACKS[kind], float)
    holds = CONES[kind](s, np.zeros(s.shape), np.full(len(s), 0.5))
    assert holds.tolist() == [True] + [False] * (len(s) - 1)


@pytest.mark.parametrize("kind", MULTIPLIERS)
def test_a_multiplier_outside_its_cone_or_with_no_room_to_move(kind):
    good, *bad = MULTIPLIERS[kind]
    assert dual_feasible(kind, good)
    assert not dual_feasible(kind, good, move=10 * OFF)
    assert not any(dual_feasible(kind, each) for each in bad)


def test_both_ends_of_a_move_have_to_stay_in_an_exponential_cone():
    s, give = np.array([[0.0, 1.0, 1.05]]), np.array([[0.0, 0.1, 0.0]])
    assert CONES["exponential"](s, give, np.empty(0))
    assert not CONES["exponential"](s, -give, np.empty(0))


@pytest.mark.parametrize("bad", [np.inf, np.nan])
def test_a_matrix_that_is_no_number_gets_the_safe_extreme(bad):
    matrix = np.array([[1.0, bad], [bad, 1.0]])
    assert (spectral_norm(matrix), least_eigenvalue(matrix)) == (np.inf, -np.inf)
    assert spectral_norm(np.zeros((2, 2))) == 0


def test_a_base_of_a_power_cone_is_not_negative_even_if_its_exponent_is_whole():
    s = np.array([[-1.0, 1, 0], [1, -1, 0]])
    assert not CONES["power"](s, np.zeros(s.shape), np.array([0.0, 1.0])).any()
