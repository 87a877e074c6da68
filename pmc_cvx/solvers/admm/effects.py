"""The split with a design: ``f`` is the nuclear term, and ``g`` the fit at its best effects.

The state is the interaction alone. Effects and coefficients have curvatures of their own, which
no one step would suit, so Newton's method finds them inside the proximal operator of ``g``.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.linalg.polish import correction
from pmc_cvx.linalg.thresholding import Thresholder
from pmc_cvx.model.design import damped_newton_step
from pmc_cvx.model.model import Model
from pmc_cvx.model.regression import reduced_hessian, sampled
from pmc_cvx.solvers.admm.splitting import DRStep, ProximalTerm, shortest_step

_LINEAR = 0.1  # A move in log-rates whose square is negligible.
_MAX_ROUNDS = 50
# The Hessian is factored again once the log-rates have moved this far, or it has been used so
# often. With bounds that is sooner, as the entries that are at a bound change too.
_STALE = 0.2
_LONGEST_REUSE = 10
_LONGEST_REUSE_WITH_BOUNDS = 3
# With bounds, Newton's method goes on to this fraction of its first move, or to this move.
_REDUCTION = 0.01
_NEWTON_TOL = 1e-13
_OVERSHOT = 0.7  # The slope after a step, over minus the slope before it.
_MOST_TAKEN_BACK = 0.9  # Of that step.


class _NewtonStep(NamedTuple):
    """A ``change`` in the parameters, and the ``gradient`` before it."""

    change: Array
    gradient: Array

    def overshoot(self, gradient_after: Array) -> float:
        """Return the fraction to take back, by the secant rule, if it went far past the minimum."""
        fall = -float(self.gradient @ self.change)
        rise = float(gradient_after @ self.change)
        if rise > _OVERSHOT * fall > 0:
            return min(rise / (rise + fall), _MOST_TAKEN_BACK)
        return 0.0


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
        self._steps = (0.0, 0.0)

    def start(self, point: Candidate, dual: Dual | None, step: float) -> tuple[Array, Array]:
        """Return the state and the step sizes."""
        design = self._design
        parts = design.parts(point.matrix, point.coefficients)
        self._parameters = design.parameters(point.matrix, point.coefficients)
        self._offset = design.apply(self._parameters)
        steps = self.allowed(np.array([step]))
        state = parts.interaction
        if dual is not None:
            state = state + steps[0] * dual.matrix
        return state.ravel(), steps

    def prox_f(self, state: Array, steps: Array, out: Array) -> None:
        """Centre, and threshold."""
        shape = self._model.shape
        self._threshold(self._design.centre(state.reshape(shape)), steps[0], out.reshape(shape))

    def prox_g(
        self, point: Array, steps: Array, out: Array, coupling: ProximalTerm | None = None
    ) -> None:
        """Minimise ``fit(Z + D theta) + ridge + ||Z - point||^2 / (2 step)`` over both.

        For a given ``theta``, the log-rates are ``logs = prox(point + D theta)``, by entry. What is
        left is smooth in ``theta``, and Newton's method minimises it. With ``J`` the derivative of
        that proximal operator::

            gradient = D' (point + D theta - logs) / step + ridge theta
            Hessian  = D' diag(1 - J) D / step + ridge
        """
        model = self._model
        design = self._design
        step = float(steps[0])
        point = point.reshape(model.shape)
        weight = coupling.weight(step, model.shape) if coupling else 0.0
        merged_step = (1 - weight) * step
        current = (step, coupling.step if coupling else 0.0)
        if current != self._steps:
            self._steps = current
            self._drift = np.inf
        enough = _LINEAR
        last: _NewtonStep | None = None
        for _ in range(_MAX_ROUNDS):
            centre = target = point + self._offset
            if coupling is not None:
                target = centre + weight * (coupling.target - centre)
            logs = self._prox(target, merged_step, None)
            gradient = design.gradient(self._parameters, (centre - logs) / step)
            del centre, target  # Memory peaks here, so each matrix is freed after its last use.
            if last is not None and (back := last.overshoot(gradient)):
                self._move(-back * last.change)
                last = _NewtonStep((1 - back) * last.change, last.gradient)
                continue
            J = self._derivative(logs, merged_step, weight)
            if self._drift > _STALE:
                self._solve: Callable[[Array], Array] = np.copy  # Frees the old factorisation.
                self._solve = design.inverse((1 - J) / step)
                self._drift = 0.0
            direction = self._solve(-gradient)
            move = design.apply(direction)
            reach = float(np.abs(move).max())
            change = damped_newton_step(move) * direction
            self._move(change)
            self._age_hessian(reach)
            if last is None and self._bounded:  # A bound is a kink, which a tangent misses.
                enough = min(enough, max(_REDUCTION * reach, _NEWTON_TOL))
            if reach <= enough:
                logs += J * move
                break
            last = _NewtonStep(change, gradient)
            del J, move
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
        # Where nothing is observed, no residual of the fit can make up the added terms' residual.
        G += np.where(model.data.sensitivity == 0, dual_residual, 0.0)
        state = design.centre(dr.state[part].reshape(model.shape))
        hessian = reduced_hessian(model, self.candidate(dr.x_full).matrix)
        return Dual(G + correction(G, self._threshold.face(state, dr.steps[0]), *hessian))

    def allowed(self, steps: Array) -> Array:
        """Keep the step from being too short."""
        return np.maximum(steps, shortest_step(self._model))

    def _move(self, change: Array) -> None:
        self._parameters = self._parameters + change
        self._offset = self._design.apply(self._parameters)

    def _derivative(self, logs: Array, step: Array | float, weight: Array | float) -> Array:
        """Return how far each log-rate follows its centre. One at a bound stays there."""
        J: Array = (1 - weight) / (1 + step * sampled(self._model).curvature(logs))
        if self._bounded:
            box = self._model.box
            J[(logs <= box.lower) | (logs >= box.upper)] = 0.0
        return J

    def _age_hessian(self, reach: float) -> None:
        """Count a move of ``reach`` in the log-rates, and one more use of the factorisation."""
        ageing = reach + _STALE / _LONGEST_REUSE
        if self._bounded:
            ageing += _STALE / _LONGEST_REUSE_WITH_BOUNDS
        self._drift += ageing
