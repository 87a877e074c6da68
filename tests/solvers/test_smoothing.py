"""Each smoothed projection, against the exact one and against finite differences."""

import numpy as np
import pytest

from pmc_cvx.linalg.spectral import ball_threshold
from pmc_cvx.model.added import functions
from pmc_cvx.solvers.newton.blocks import NuclearBall, smoothed

WEIGHTS = np.array([0.5, 1.0, 2.0])
BLOCKS = [
    functions.Zero((3, 1)),
    functions.Nonnegative((3, 1)),
    functions.SecondOrder((3, 4)),
    functions.Semidefinite((3, 6)),
    functions.Exponential((3, 3)),
    functions.Power((3, 3), np.array([0.2, 0.5, 0.7])),
    functions.Euclidean((3, 1), WEIGHTS),
    functions.Euclidean((3, 2), WEIGHTS),
    functions.Shortfall((3, 1), WEIGHTS),
    functions.Squares((3, 1), WEIGHTS),
    functions.Nuclear((3, 5), np.full(3, 1.5)),
    functions.Nuclear((3, 2), np.full(3, 1.5)),
    NuclearBall((3, 5), np.full(3, 1.5)),
]
SIGMA = np.full((3, 1), 2.0)
each_block = pytest.mark.parametrize("block", BLOCKS, ids=lambda each: each.kind)


def draw(block, seed):
    return np.random.default_rng(seed).normal(size=block.shape)


@each_block
@pytest.mark.parametrize("seed", range(3))
def test_with_no_smoothing_it_is_the_proximal_operator(block, seed):
    p = draw(block, seed)
    if isinstance(block, NuclearBall):
        left, values, right = np.linalg.svd(p, full_matrices=False)
        expected = (left * np.minimum(values, ball_threshold(values, 2 * 1.5))) @ right
    else:
        expected = block.multiplier(p, 1 / 2.0)
    np.testing.assert_allclose(smoothed(block, p, SIGMA, 1e-14).value, expected, atol=1e-6)


@each_block
@pytest.mark.parametrize("seed", range(3))
def test_the_jacobian_is_the_derivative_and_its_functions_compose(block, seed):
    p, move = draw(block, seed), draw(block, seed + 10)
    ahead, here, behind = (smoothed(block, p + h * move, SIGMA, 0.01) for h in (1e-5, 0, -1e-5))
    J = here.of_jacobian(lambda j: j).apply
    np.testing.assert_allclose(J(move), (ahead.value - behind.value) / 2e-5, atol=1e-5)
    np.testing.assert_allclose(here.of_jacobian(np.square).apply(move), J(J(move)), atol=1e-12)
    np.testing.assert_allclose(J(np.array([p, move]))[1], J(move), atol=1e-12)


def test_a_smoothed_pair_is_on_the_central_path():
    p = np.array([[-1e4], [0.3], [1e3]])
    y = smoothed(functions.Nonnegative((3, 1)), p, SIGMA, 0.01).value
    np.testing.assert_allclose(y * (y - p) / SIGMA, 0.01, rtol=1e-6)
