"""An FFT gives every entry the rounding of the largest. No claim may rest on that noise."""

import numpy as np
import pytest
from scipy import signal
from scipy.sparse.linalg import LinearOperator

import pmc_cvx as pmc
from tests.helpers import assert_solves, quietly

CROSS = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 8
SHAPE = (10, 10)
SUPPORT = np.pad(np.ones((4, 4)), (1, 5)) > 0


def tilted_gaussian(radius):
    a, b = np.meshgrid(*[np.arange(-radius, radius + 1)] * 2)
    return np.exp(-(a * a + b * b + a * b) / 1.5)


def flat(kernel, shape=SHAPE):
    pixels = np.eye(shape[0] * shape[1]).reshape(-1, *shape)
    return np.array([signal.convolve2d(x, kernel, "same").ravel() for x in pixels]).T


def users_own(kernel, dtype=float):
    def product(taps):
        return lambda x: signal.fftconvolve(x.reshape(SHAPE).astype(dtype), taps, "same").ravel()

    taps = kernel.astype(dtype)
    return LinearOperator((100, 100), product(taps), product(taps[::-1, ::-1]), dtype=dtype)


BLURS = {
    "convolution": pmc.operators.convolution(CROSS, SHAPE),
    "LinearOperator": users_own(CROSS),
    "single precision": users_own(CROSS, np.float32),
}


@pytest.mark.parametrize("blur", BLURS.values(), ids=BLURS)
def test_a_count_that_the_support_cannot_reach_is_infeasible(blur):
    for column in range(10):
        counts = signal.convolve2d(1e8 * SUPPORT, CROSS, "same").round()
        counts[8, column] = 1
        with pytest.raises(pmc.InfeasibleError, match="must be zero"):
            pmc.recovery(counts, blur, shape=SHAPE, upper=np.where(SUPPORT, np.inf, 0), lam=0.1)


@pytest.mark.parametrize("name", ["convolution", "LinearOperator"])
def test_a_count_that_a_matrix_leaves_unexplained_has_no_finite_objective(name):
    for column in range(10):
        counts = signal.convolve2d(1e8 * SUPPORT, CROSS, "same").round()
        counts[8, column] = 1
        problem = pmc.recovery(counts, BLURS[name], shape=SHAPE, lam=0.1)
        assert problem.objective(1e8 * SUPPORT) == np.inf


def test_a_count_that_only_the_kernels_tail_reaches_has_its_true_objective():
    kernel, upper = tilted_gaussian(9), 100.0 * SUPPORT
    rows, blur = flat(kernel), pmc.operators.convolution(kernel, SHAPE)
    for column in range(10):
        counts = (rows @ upper.ravel() / 2).round().reshape(SHAPE)
        counts[-1, column] = 1
        same = pmc.recovery(counts.ravel(), rows, shape=SHAPE, upper=upper, lam=0.1)
        problem = pmc.recovery(counts, blur, upper=upper, lam=0.1)
        assert problem.objective(upper / 2) == pytest.approx(same.objective(upper / 2), rel=1e-12)


@pytest.mark.parametrize("structured", [True, False])
@pytest.mark.parametrize("bright", [1e2, 1e9, 1e13])
def test_the_bounds_hold_beside_a_bright_source(structured, bright):
    kernel, image = tilted_gaussian(2), np.full(SHAPE, 2.0)
    image[2, 3] = bright
    rows = flat(kernel)
    counts = np.random.default_rng(0).poisson(rows @ image.ravel()).reshape(SHAPE)
    blur = pmc.operators.convolution(kernel, SHAPE) if structured else users_own(kernel)
    same = pmc.recovery(counts.ravel(), rows, shape=SHAPE, lam=1 / bright)
    solution = quietly(same.solve, "admm", max_iter=300)
    exact = same.certify(solution.matrix, solution.dual)
    problem = pmc.recovery(counts, blur, shape=SHAPE, lam=1 / bright)
    found = problem.certify(solution.matrix, solution.dual)
    assert found.objective >= exact.objective * (1 - 1e-9)
    assert found.lower_bound <= exact.lower_bound * (1 + 1e-7)
    if structured:  # It can do without the FFT, so it loses nothing.
        assert found.objective == pytest.approx(exact.objective, rel=1e-9)


@pytest.mark.parametrize("name", ["convolution", "LinearOperator"])
def test_the_charge_for_noise_leaves_an_ordinary_blur_proved(name):
    counts = np.random.default_rng(0).poisson(signal.convolve2d(50 * SUPPORT, CROSS, "same"))
    options = {"shape": SHAPE, "upper": np.where(SUPPORT, np.inf, 0), "lam": 0.1}
    optimum = pmc.recovery(counts.ravel(), flat(CROSS), **options).solve("clarabel").objective
    assert_solves(pmc.recovery(counts, BLURS[name], **options).solve("admm", tol=1e-9), optimum)


def test_a_pixel_that_no_count_sees_is_reported_whatever_the_noise():
    counts = np.full(SHAPE, 50.0)
    counts[3:8, 3:8] = np.nan
    problem = pmc.recovery(counts, BLURS["convolution"], lam=0.1)
    unseen = (~np.isnan(counts).ravel() @ flat(CROSS)).reshape(SHAPE) == 0
    np.testing.assert_array_equal(problem.model.data.sensitivity == 0, unseen)


@pytest.mark.parametrize("boundary", ["zero", "wrap", "reflect"])
@pytest.mark.parametrize(("side", "taps"), [(3, 14), (17, 3), (101, 31)])
def test_the_allowance_is_well_above_the_noise(boundary, side, taps):
    random = np.random.default_rng(0)
    blur = pmc.operators.convolution(random.random((taps, taps)) ** 9, (side, side), boundary)
    for X in (np.ones(blur.shape), 10 ** random.uniform(-9, 9, blur.shape)):
        allowed = blur.noise * np.linalg.norm(X) / 3
        assert np.linalg.norm(blur(X) - blur.without_noise(X)) < allowed
        assert np.linalg.norm(blur.transpose(X) - blur.without_noise.transpose(X)) < allowed
