"""A split for recovery with no linear system: one product with ``A`` and one with ``A'``."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.linalg.polish import newton_move
from pmc_cvx.model.model import Model
from pmc_cvx.model.protocols import Proximal
from pmc_cvx.solvers.admm.splitting import DRStep, ProximalTerm
from pmc_cvx.solvers.admm.units import InUnitsOfScale
from pmc_cvx.solvers.whitening import Whitened

_SHIFT = 1e-3  # Of the mean of D. It keeps the state's scale positive where nothing is measured.
_CENTRE_WEIGHT = 2.0  # On sqrt(D) X0, which favours a longer step for u.
_FIRST_STEPS = (40.0, 4.0)  # For the copy, over the mean of D, and for u.
_POWER_STEPS = 2  # Enough to tell a second eigenvalue near one from a tiny one.
_POLISH_ITERATIONS = 12  # Each costs a product with A and one with A'.


class MajorisedSplitting:
    """Linearised ADMM. ``f`` is the nuclear term on a copy of ``X``, and the loss on ``u = B X``.

    ``g`` ties both to an ``X`` in the box. As ``B >= 0``, the diagonal ``D = diag(B'B 1)``
    majorises ``B'B``. Adding the proximal term ``||X - X0||^2`` in the metric ``D - B'B`` makes the
    projection a division and a clip. The state is the copy, ``u``, ``sqrt(D) X0`` and ``B X0``.
    Here ``X`` is in units of any scale.

    References
    ----------
    Pock and Chambolle (2011), Diagonal preconditioning for first order primal-dual algorithms in
    convex optimization, ICCV.
    """

    fits_single_precision = True
    gap_order = 1.35
    step_bias = 0.3

    def __init__(self, model: Model, whitened: Whitened) -> None:
        n = model.shape[0] * model.shape[1]
        m = whitened.rows.size
        self.slices = [slice(n), slice(n, 2 * (n + m))]
        self._u = slice(n, n + m)
        self._centre = slice(n + m, 2 * n + m)
        self._image = slice(2 * n + m, 2 * (n + m))
        self._model = model
        self._whitened = whitened
        self._scaled = InUnitsOfScale(model)
        self._majoriser = whitened.adjoint(whitened.apply(np.ones(n))).clip(0.0)
        self._root = _CENTRE_WEIGHT * np.sqrt(
            self._majoriser + _SHIFT * (self._majoriser.mean() or 1.0)
        )
        self._prox: dict[type, Proximal] = {}
        self._setting: tuple[object, ...] = ()

    def spectrum(self) -> tuple[float, float]:
        """Estimate the mean nonzero eigenvalue of ``B'B / D``, and the second largest.

        The largest is one, with a constant eigenvector. If each measurement sees most of the
        matrix, the others are tiny, and the method is slow.
        """
        metric = (self._root / _CENTRE_WEIGHT) ** 2
        x = np.random.default_rng(0).choice([-1.0, 1.0], metric.size) / np.sqrt(metric)
        image = self._whitened.apply(x)
        mean = float(image @ image) / max(min(image.size, x.size), 1)
        for _ in range(_POWER_STEPS):
            x = self._whitened.adjoint(image) / metric
            x -= metric @ x / metric.sum()
            image = self._whitened.apply(x)
        return mean, float(image @ image) / (float(metric @ x**2) or 1.0)

    def start(self, point: Candidate, dual: Dual | None, step: float) -> tuple[Array, Array]:
        """Return the state and the step sizes."""
        whitened = self._whitened
        flat = self._scaled.of(point.matrix)
        steps = np.array(_FIRST_STEPS) / [self._majoriser.mean() or 1.0, 1.0]
        image = whitened.apply(flat)
        state = np.concatenate([flat, image, self._root * flat, image])
        if dual is not None:
            state[self.slices[0]] += steps[0] * dual.matrix.ravel()
        if dual is not None and dual.slopes is not None:
            state[self._u] += steps[1] * dual.slopes[whitened.rows] * whitened.deviation
        return state, steps

    def prox_f(self, state: Array, steps: Array, out: Array) -> None:
        """Threshold the copy, and apply the loss's proximal operator to ``u``."""
        copy = self.slices[0]
        u = self._u
        dtype = state.dtype.type
        if dtype not in self._prox:
            self._prox = {dtype: self._whitened.proximal(dtype)}
        self._scaled.threshold(state[copy], float(steps[0]), out[copy])
        self._prox[dtype](state[u], float(steps[1]), out[u])
        out[u.stop :] = state[u.stop :]

    def prox_g(
        self, point: Array, steps: Array, out: Array, coupling: ProximalTerm | None = None
    ) -> None:
        """Take a gradient step from ``X0`` in the diagonal metric, and project onto the box."""
        copy = self.slices[0]
        u = self._u
        s0, s1 = steps.tolist()
        coupled_step = np.inf if coupling is None else coupling.step
        self._prepare(point.dtype, s0, s1, coupled_step)
        centre = point[self._centre] / self._units
        self._multipliers = (point[self._image] - point[u]) / s1
        self._gradient = self._whitened.adjoint(self._multipliers)
        self._gradient += self._linear
        X = (point[copy] - centre) / s0
        X -= self._gradient
        if coupling is not None:
            target = self._scaled.of(coupling.target)
            X += (target - centre) / coupling.step
        X *= self._inverse_metric
        X += centre
        out[copy] = self._scaled.project(X, self._inverse_metric)
        out[u] = out[self._image] = self._whitened.apply(out[copy])
        np.multiply(self._units, out[copy], out=out[self._centre])
        if coupling is not None:  # The dual point needs the added terms' gradient too.
            self._gradient += (out[copy] - target) / coupling.step

    def _prepare(self, dtype: Any, s0: float, s1: float, coupled: float) -> None:
        if (dtype, s0, s1, coupled) != self._setting:
            self._setting = (dtype, s0, s1, coupled)
            self._inverse_metric = (1 / (1 / s0 + self._majoriser / s1 + 1 / coupled)).astype(dtype)
            self._linear, self._units = (
                x.astype(dtype) for x in (self._whitened.linear, self._root)
            )

    def candidate(self, iterate: Array) -> Candidate:
        """Return the matrix for which an iterate stands."""
        return self._scaled.candidate(iterate[self.slices[0]])

    def primal_candidates(self, dr: DRStep) -> Iterator[Candidate]:
        """Yield the iterate that is in the box, and the one of low rank."""
        return map(self.candidate, (dr.x_full, dr.x_half))

    def dual(self, dr: DRStep, polished: bool = True, dual_residual: Array | float = 0.0) -> Dual:
        """Return the multipliers of the last projection, after a Newton step on them.

        Off the bounds ``G = -B'w``, and ``w`` is corrected until ``U' G V = lam I``. That makes the
        gap quadratic in the error, and saves a third of the iterations.
        """
        shape = self._model.shape
        copy = self.slices[0]
        whitened = self._whitened
        G = dr.f_dual(copy, 0).reshape(shape)
        w = self._multipliers
        if not polished or self._model.penalty.absent or self._model.box.total is not None:
            return Dual(G.astype(float), whitened.multipliers(w))
        matrix = dr.x_full[copy].reshape(shape)
        box = self._scaled.bounds
        stationary = dual_residual - self._gradient.reshape(shape)
        free = np.where(stationary < G, matrix > box.lower, matrix < box.upper)
        G = np.where(free, stationary, G).astype(float)

        def change_in_w(move: Array) -> Array:
            return whitened.apply(np.where(free, move, 0).ravel())

        def change_in_G(change: Array) -> Array:
            return np.where(free, whitened.adjoint(change).reshape(shape), 0)

        def hessian(move: Array) -> Array:
            return change_in_G(change_in_w(move))

        Z = self._scaled.centred(dr.state[copy])
        face = self._scaled.thresholder.face(Z, float(dr.steps[0]))
        diagonal = np.where(free, self._majoriser.reshape(shape), 0.0).astype(w.dtype)
        change = change_in_w(newton_move(G, face, diagonal, hessian, rounds=_POLISH_ITERATIONS))
        return Dual(G + change_in_G(change), whitened.multipliers(w.astype(float) - change))

    def allowed(self, steps: Array) -> Array:
        """Any steps will do."""
        return steps
