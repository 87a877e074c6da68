"""The split for completion: ``f`` is the penalty, and ``g`` is the fit within the box."""

from collections.abc import Iterator

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.linalg.polish import correction
from pmc_cvx.linalg.thresholding import Thresholder
from pmc_cvx.model.model import Model
from pmc_cvx.model.protocols import Proximal
from pmc_cvx.model.regression import sampled
from pmc_cvx.solvers.admm.splitting import DRStep, ProximalTerm, shortest_step

_POLISH_ROUNDS = 20
_POLISH_ROUNDS_WITH_TERMS = 150  # ADMM's own iterations then cost more, so more are worth it.


class SampledSplitting:
    """The state is in terms of ``Z``, in single or double precision."""

    fits_single_precision = True
    gap_order = 1.7
    step_bias = 0.7

    def __init__(self, model: Model) -> None:
        self.slices = [slice(model.shape[0] * model.shape[1])]
        self._data = sampled(model)
        self._model = model
        self._threshold = Thresholder(model.penalty, model.shape)
        self._prox: tuple[type, Proximal] | None = None

    def start(self, point: Candidate, dual: Dual | None, step: float) -> tuple[Array, Array]:
        """Return the state and the step sizes."""
        state = self._model.penalty.standardise(point.matrix)
        step = max(step, shortest_step(self._model))
        if dual is not None:
            state = state + step * dual.matrix
        return state.ravel(), np.array([step])

    def prox_f(self, state: Array, steps: Array, out: Array) -> None:
        """Threshold."""
        shape = self._model.shape
        self._threshold(state.reshape(shape), float(steps[0]), out.reshape(shape))

    def prox_g(
        self, point: Array, steps: Array, out: Array, coupling: ProximalTerm | None = None
    ) -> None:
        """Minimise ``fit + ||Z - point||^2 / (2 step)`` over the box."""
        model = self._model
        dtype = point.dtype.type
        if self._prox is None or self._prox[0] is not dtype:
            self._prox = None  # Frees the old arrays first.
            self._prox = dtype, self._data.proximal(model.box, model.penalty, dtype)
        centre = point.reshape(model.shape)
        step = float(steps[0])
        if coupling is not None:
            weight = coupling.weight(step, model.shape)
            centre = centre + weight * (model.penalty.standardise(coupling.target) - centre)
            step = (1 - weight) * step
        prox = self._prox[1]
        scale = model.penalty.scale
        if model.box.total is not None:

            def response(multiplier: float) -> Array:
                return model.penalty.restore(prox(centre - multiplier * step * scale, step, None))

            width = model.typical_entry / float(np.mean(step * scale**2))
            centre = centre - model.box.multiplier(response, width) * step * scale
        prox(centre, step, out.reshape(model.shape))

    def candidate(self, iterate: Array) -> Candidate:
        """Return the matrix for which an iterate stands."""
        model = self._model
        return Candidate(model.penalty.restore(iterate[self.slices[0]].reshape(model.shape)))

    def dual(self, dr: DRStep, polished: bool = True, dual_residual: Array | float = 0.0) -> Dual:
        """Return the fit's multiplier, which is zero where nothing is seen."""
        model = self._model
        part = self.slices[0]
        G = dr.g_dual(part, 0).reshape(model.shape)
        if polished and not model.penalty.absent:
            if np.ndim(dual_residual):  # With no count, the fit's multiplier cannot make it up.
                G += np.where(model.data.unseen_by_counts, dual_residual, 0.0)
            state = dr.state[part].reshape(model.shape)
            step = float(dr.steps[0])
            curvature = self._data.curvature(self.candidate(dr.x_full).matrix)
            curvature *= model.penalty.scale
            curvature *= model.penalty.scale
            curvature = curvature.astype(state.dtype, copy=False)
            rounds = _POLISH_ROUNDS if model.added is None else _POLISH_ROUNDS_WITH_TERMS
            G += correction(G, self._threshold.face(state, step), curvature, rounds=rounds)
        return Dual(G)

    def primal_candidates(self, dr: DRStep) -> Iterator[Candidate]:
        """Yield both iterates."""
        return map(self.candidate, (dr.x_half, dr.x_full))

    def allowed(self, steps: Array) -> Array:
        """Keep the step from being too short."""
        return np.maximum(steps, shortest_step(self._model))
