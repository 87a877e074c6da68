"""The split with a design: ``f`` is the nuclear term, and ``g`` the fit at its best effects.

The state is the interaction alone. Effects and coefficients have curvatures of their own, which
no one step would suit, so Newton's method finds them inside the proximal operator of ``g``.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pmc_cvx.base.arrays import Array, Mask
from pmc_cvx.linalg.polish import correction
from pmc_cvx.linalg.thresholding import Thresholder
from pmc_cvx.model.design import damped_newton_step
from pmc_cvx.model.model import Candidate, Model
from pmc_cvx.model.regression import reduced_hessian, sampled
from pmc_cvx.proof.bound import Dual
from pmc_cvx.solvers.admm.splitting import DRStep, ProximalTerm, shortest_step

_LINEAR = 0.1  # A move in log-rates whose square is negligible.
_STALE = 0.2  # The move after which the Hessian is factored again.
_LONGEST_REUSE = 10
_MAX_ROUNDS = 50
# With bounds: of the first move, and in log-rates.
_REDUCTION = 0.01
_NEWTON_TOL = 1e-13


class EffectsSplitting:
    """The log-rates are an iterate plus ``D theta``, with the latest parameters ``theta``."""

    fits_single_precision = False
    gap_order = 1.7
    step_bias = 0.7

    def __init__(self, model: Model) -> None:
        self.slices = [slice(model.shape[0] * model.shape[1])]
        self._model = model
        self._design = model.penalty.design
        self._threshold = Thresholder(model.penalty, model.shape)
        self._prox = sampled(model).proximal(model.box, model.penalty)
        self._bounded = bool(
            np.isfinite(model.box.lower).any() or np.isfinite(model.box.upper).any()
        )
        self._drift = np.inf
        self._steps = np.empty(0)

    def start(self, point: Candidate, dual: Dual | None, step: float) -> tuple[Array, Array]:
        """Return the state and the step sizes."""
        design = self._design
        parts = design.parts(point.matrix, point.coefficients)
        self._parameters = design.parameters(point.matrix, point.coefficients)
        self._offset = design.apply(self._parameters)
        steps = self.allowed(np.array([step]))
        state = parts.interaction + (0.0 if dual is None else steps[0] * dual.matrix)
        return state.ravel(), steps

    def prox_f(self, state: Array, steps: Array, out: Array) -> None:
        """Centre, and threshold."""
        shape = self._model.shape
        self._threshold(self._design.centre(state.reshape(shape)), steps[0], out.reshape(shape))

    def prox_g(
        self, point: Array, steps: Array, out: Array, coupling: ProximalTerm | None = None
    ) -> None:
        """Minimise ``fit(Z + D theta) + ridge + ||Z - point||^2 / (2 step)`` over both."""
        model = self._model
        step = float(steps[0])
        design = self._design
        point = point.reshape(model.shape)
        weight = coupling.weight(step, model.shape) if coupling else 0.0
        own = (1 - weight) * step
        current = np.array([step, coupling.step if coupling else 0.0])
        if not np.array_equal(current, self._steps):
            self._steps = current
            self._drift = np.inf
        enough = _LINEAR
        before = None
        for _ in range(_MAX_ROUNDS):
            centre = point + self._offset
            logs = self._prox(
                centre + weight * (coupling.target - centre) if coupling else centre, own, None
            )
            gradient = design.gradient(self._parameters, (centre - logs) / step)
            del centre  # Memory peaks in this loop, so each matrix is freed after its last use.
            if before is not None and (back := _overshoot(gradient, *before)):
                self._move(-back * before[0])
                before = ((1 - back) * before[0], before[1])
                continue
            follows = (1 - weight) * self._inside(logs) / (1 + own * sampled(model).curvature(logs))
            if self._drift > _STALE:
                self._solve: Callable[[Array], Array] = np.copy  # Frees the old factorisation.
                self._solve = design.inverse((1 - follows) / step)
                self._drift = 0.0
            direction = self._solve(-gradient)
            move = design.apply(direction)
            reach = float(np.abs(move).max())
            length = damped_newton_step(move)
            self._move(length * direction)
            self._drift += reach + _STALE / _LONGEST_REUSE + self._bounded * _STALE / 3
            if before is None and self._bounded:  # A bound is a kink, which a tangent misses.
                enough = min(enough, max(_REDUCTION * reach, _NEWTON_TOL))
            if reach <= enough:
                logs += follows * move
                break
            before = (length * direction, gradient)
            del follows, move
        np.subtract(logs, self._offset, out=out.reshape(model.shape))

    def candidate(self, iterate: Array) -> Candidate:
        """Return the log-rates for which an iterate stands, with the coefficients."""
        matrix = iterate[self.slices[0]].reshape(self._model.shape) + self._offset
        return Candidate(matrix, coefficients=self._design.coefficients(self._parameters))

    def primal_candidates(self, dr: DRStep) -> Iterator[Candidate]:
        """Yield both iterates."""
        return map(self.candidate, (dr.x_half, dr.x_full))

    def dual(self, dr: DRStep, polished: bool = True, dual_residual: Array | float = 0.0) -> Dual:
        """Return the residuals ``y - mu``, polished with the Hessian of ``g``."""
        model = self._model
        design = self._design
        part = self.slices[0]
        G = dr.g_dual(part, 0).reshape(model.shape)
        if model.penalty.absent or not polished:
            return Dual(G)
        G += dual_residual * (model.data.sensitivity == 0)  # Nothing else can make it up.
        state = design.centre(dr.state[part].reshape(model.shape))
        hessian = reduced_hessian(model, self.candidate(dr.x_full).matrix)
        return Dual(G + correction(G, self._threshold.face(state, dr.steps[0]), *hessian))

    def allowed(self, steps: Array) -> Array:
        """Keep the step from being too short."""
        return np.maximum(steps, shortest_step(self._model))

    def _move(self, change: Array) -> None:
        self._parameters = self._parameters + change
        self._offset = self._design.apply(self._parameters)

    def _inside(self, logs: Array) -> Mask | bool:
        box = self._model.box
        if not self._bounded:
            return True
        return (box.lower < logs) & (logs < box.upper)


def _overshoot(gradient: Array, step: Array, earlier: Array) -> float:
    """Return the fraction of ``step`` to take back, if it went well past the minimum."""
    fall = -float(earlier @ step)
    rise = float(gradient @ step)
    if rise > 0.7 * fall > 0:
        return min(rise / (rise + fall), 0.9)
    return 0.0
