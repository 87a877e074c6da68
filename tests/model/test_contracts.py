"""Every loss and every operator keeps the contract on which the dual bound rests."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse, special
from scipy.sparse.linalg import aslinearoperator

import pmc_cvx as pmc
from pmc_cvx.conic.losses import LOSS_CANONS
from pmc_cvx.model.losses import IdentityPoisson, LogPoisson, TransmissionPoisson
from pmc_cvx.model.operators.matrix import MatrixOperator
from pmc_cvx.model.operators.sampling import Sampling
from pmc_cvx.model.operators.separable import Separable
from tests.helpers import quietly
from tests.negative_binomial import SIZE, NegativeBinomial, register

RANDOM = np.random.default_rng(0)
Y, E = np.array([0.0, 1, 3, 20, 0, 150]), np.array([2.0, 5, 1, 40, 0.5, 300])
POINTS = 10 ** RANDOM.uniform(-2, 2.2, (400, 6))


@dataclass(frozen=True)
class Stated:
    """A loss as the manual states it, with a problem that has that loss and no operator."""

    mean: Callable
    build: Callable
    divergence: Callable = special.kl_div
    variance: Callable = lambda mu: mu

    def terms(self, t):
        return self.divergence(Y, self.mean(t))


LOSSES = {
    "identity": (IdentityPoisson(Y, 0.0), Stated(lambda t: t, lambda: pmc.completion([Y]))),
    "background": (
        IdentityPoisson(Y, E),
        Stated(lambda t: t + E, lambda: pmc.completion([Y], background=E)),
    ),
    "log": (
        LogPoisson(Y, E),
        Stated(
            lambda t: E * np.exp(t),
            lambda: pmc.completion([Y], exposure=E, link="log", effects="none"),
        ),
    ),
    "transmission": (
        TransmissionPoisson(Y, E),
        Stated(
            lambda t: E * np.exp(-t),
            lambda: pmc.recovery(Y, np.eye(6), shape=(1, 6), exposure=E, link="transmission"),
        ),
    ),
    "negative binomial": (
        NegativeBinomial(Y, E),
        Stated(
            lambda t: E * np.exp(t),
            lambda: pmc.completion([Y], exposure=E, link="negative_binomial", effects="none"),
            divergence=lambda y, mu: (
                special.rel_entr(y, mu) - special.rel_entr(y + SIZE, mu + SIZE)
            ),
            variance=lambda mu: mu + mu**2 / SIZE,
        ),
    ),
}
ROWS = RANDOM.random((7, 12)) * (RANDOM.random((7, 12)) < 0.5)
OPERATORS = {
    "sampling": Sampling(RANDOM.random((3, 4)) < 0.6),
    "dense": MatrixOperator(ROWS, (3, 4)),
    "sparse, by columns": MatrixOperator(sparse.csr_array(ROWS), (3, 4), "F"),
    "matrix-free": MatrixOperator(aslinearoperator(ROWS), (3, 4), "F"),
    "separable": Separable(sparse.csr_array(ROWS[:, :3]), ROWS[:5, 4:8], (3, 4)),
    "sparse frames": pmc.operators.by_column(map(sparse.csr_array, ROWS.reshape(4, 7, 3))),
    "dense frames": pmc.operators.by_column(ROWS.reshape(4, 7, 3)),
    "convolution": pmc.operators.convolution(ROWS[:4, :3], (3, 4), "reflect"),
    "direct": pmc.operators.convolution(ROWS[:4, :6], (3, 4), "reflect").without_noise,
    "outer product": pmc.operators.convolution(np.outer([1, 2], [3, 0, 1]), (3, 4), "wrap"),
    "stack": pmc.operators.by_column(
        [pmc.operators.convolution(ROWS[:3, :2], (3, 4)), ROWS.T @ ROWS]
    ),
}
each_loss = pytest.mark.parametrize(("loss", "stated"), LOSSES.values(), ids=LOSSES)


@pytest.fixture(autouse=True)
def _with_the_loss_from_the_guide(monkeypatch):
    register(monkeypatch)


def test_every_loss_with_a_cone_form_is_tried():
    assert {type(loss) for loss, _ in LOSSES.values()} == set(LOSS_CANONS)


@each_loss
def test_the_value_and_the_derivatives(loss, stated):
    for t in POINTS[:20] / 50:
        h = 1e-4 * t
        below, at, above = (stated.terms(t + k * h) for k in (-1, 0, 1))
        assert loss.value(t) == pytest.approx(at.sum())
        np.testing.assert_allclose(loss.predictor(loss.mean(t)), t, atol=1e-11)
        np.testing.assert_allclose(loss.gradient(t), (above - below) / (2 * h), 1e-4, 1e-5)
        change = loss.gradient(t + h) - loss.gradient(t - h)
        np.testing.assert_allclose(loss.curvature(t), change / (2 * h), 1e-4, 1e-6)
        rise = (stated.mean(t + h) - stated.mean(t - h)) / (2 * h)
        np.testing.assert_allclose(
            loss.information(t), rise**2 / stated.variance(stated.mean(t)), 1e-4
        )


@each_loss
def test_fenchel_young_holds_with_equality_at_the_gradient(loss, stated):
    for s in POINTS[:20] / 20:
        w = loss.gradient(s)
        assert np.all(w <= loss.recession_slope)
        np.testing.assert_allclose(loss.conjugate(w), w * s - stated.terms(s), 1e-9, 1e-9)
        assert np.all(stated.terms(POINTS / 20) >= w * POINTS / 20 - loss.conjugate(w) - 1e-9)
    assert np.all(loss.conjugate(np.full(6, loss.recession_slope).clip(None, 1e3) + 1) > 0)


@each_loss
@pytest.mark.parametrize("bounds", [(0.1, np.inf), (0.5, 2.0)])
def test_no_point_beats_the_proximal_point(loss, stated, bounds):
    slope, v, step = RANDOM.uniform(0.2, 3, (3, 6))
    z = loss.proximal(slope, 0.1, *bounds, float)(v, step, None)

    def cost(z):
        return stated.terms(slope * (z - 0.1)) + (z - v) ** 2 / (2 * step)

    others = np.vstack([POINTS / 20, z + 1e-5, z - 1e-5]).clip(*bounds)
    assert np.array_equal(z, z.clip(*bounds))
    assert np.all(cost(z) <= cost(others) + 1e-11)


@each_loss
def test_the_minimiser_is_stationary(loss, stated):
    slope, x = RANDOM.uniform(0.2, 2, (2, 6))
    c = -slope * loss.gradient(slope * x)
    np.testing.assert_allclose(loss.minimiser(slope, c - 0.25, 0.25)[Y > 0], x[Y > 0], 1e-8)


def assert_sublevel_sets_are_contained(loss, stated):
    for t in np.vstack([POINTS, POINTS / 100, POINTS * 100]):
        with np.errstate(over="ignore", invalid="ignore"):
            value = stated.terms(t).sum()
        if np.isfinite(value) and (halfspace := loss.sublevel(value)) is not None:
            assert np.min(halfspace.weights) >= 0
            assert np.sum(halfspace.weights * t) <= halfspace.limit * (1 + 1e-12)


@each_loss
def test_a_sublevel_bound_contains_the_points_below_its_cutoff(loss, stated):
    assert_sublevel_sets_are_contained(loss, stated)


def test_a_transmission_loss_that_borrows_the_identity_links_bound_is_caught():
    @dataclass(frozen=True)
    class Borrowing:
        counts: np.ndarray
        sublevel = IdentityPoisson.sublevel

    with pytest.raises(AssertionError):
        assert_sublevel_sets_are_contained(Borrowing(Y), LOSSES["transmission"][1])


@each_loss
def test_the_optimal_means_contain_every_point_within_the_distance(loss, stated):
    for t, best in zip(POINTS[:50] / 30, POINTS[50:] / 30, strict=False):
        distance = loss.value(t) - loss.value(best) - loss.gradient(best) @ (t - best)
        least, most = loss.optimal_means(stated.mean(t), distance)
        assert np.all((least <= stated.mean(best)) & (stated.mean(best) <= most))


@each_loss
def test_the_cone_form_has_the_value_of_the_loss(loss, stated):
    problem, t = stated.build(), np.array([0.3, 1.2, 2.0, 0.7, 1.5, 2.5])
    assert type(problem.model.data.loss) is type(loss)
    program, X = problem.to_cvxpy()
    fixed = cp.Problem(program.objective, [*program.constraints, X[0] == t])
    assert quietly(fixed.solve, cp.CLARABEL) == pytest.approx(stated.terms(t).sum(), rel=1e-6)


@each_loss
def test_padding_with_zeros_adds_nothing(loss, stated):
    padded, t = loss.laid_out(lambda x: np.append(x, 0.0)), POINTS[0] / 50
    assert padded.value(np.append(t, 0.0)) == pytest.approx(loss.value(t))


@pytest.mark.parametrize("operator", OPERATORS.values(), ids=OPERATORS)
def test_an_operator_its_adjoint_and_its_cone_form_agree(operator):
    X = RANDOM.normal(size=operator.shape)
    measured, staged = operator.apply(X), X.ravel()
    w = RANDOM.normal(size=measured.size)
    assert w @ measured == pytest.approx(np.vdot(operator.adjoint(w), X))
    for stage in operator.stages():
        assert stage.min() >= 0
        staged = stage @ staged
    np.testing.assert_allclose(staged, measured, atol=1e-13)
    assert operator.product_error == 0


@pytest.mark.parametrize("operator", OPERATORS.values(), ids=OPERATORS)
def test_an_operator_without_noise_has_each_entry_right(operator):
    X = 10 ** RANDOM.uniform(-30, 10, operator.shape) * (RANDOM.random(operator.shape) < 0.5)
    staged = X.ravel()
    for stage in operator.stages():
        staged = stage @ staged
    assert operator.without_noise.noise == 0
    np.testing.assert_allclose(operator.without_noise.apply(X), staged, rtol=1e-13, atol=0)
