"""The split for completion: ``f`` is the penalty, and ``g`` is the fit within the box."""

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.iterative.proximal import Thresholder
from pmc_cvx.iterative.splitting import Pull, Sweep
from pmc_cvx.model.model import Candidate, Model
from pmc_cvx.proof.bound import Dual


class CompletionSplitting:
    """The state is in terms of ``Z``."""

    def __init__(self, model: Model) -> None:
        self.blocks = [slice(model.shape[0] * model.shape[1])]
        self._model, self._threshold = model, Thresholder(model.penalty)
        self._variance = model.penalty.spread**2

    def start(self, point: Candidate, dual: Dual | None, step: float) -> tuple[Array, Array]:
        """Return the state and the step sizes."""
        state = self._model.penalty.standardise(point.matrix)
        return (state if dual is None else state + step * dual.matrix).ravel(), np.array([step])

    def first(self, state: Array, steps: Array, out: Array) -> None:
        """Threshold."""
        model = self._model
        out[:] = model.penalty.prox(state.reshape(model.shape), steps[0], self._threshold).ravel()

    def second(self, point: Array, steps: Array, out: Array, pull: Pull | None = None) -> Array:
        """Fit."""
        penalty = self._model.penalty
        matrix = self._fit(
            *self._pulled(penalty.restore(point.reshape(self._model.shape)), steps[0], pull)
        )
        out[:] = penalty.standardise(matrix).ravel()
        return matrix

    def candidates(self, sweep: Sweep) -> tuple[list[Candidate], Dual]:
        """Return both iterates, and the fit's multiplier, which is zero where nothing is seen."""
        shape, restore, block = self._model.shape, self._model.penalty.restore, self.blocks[0]
        found = [Candidate(restore(x[block].reshape(shape))) for x in (sweep.first, sweep.second)]
        return found, Dual(sweep.second_dual(block, 0).reshape(shape))

    def allowed(self, steps: Array) -> Array:
        """Any step will do."""
        return steps

    def _pulled(self, point: Array, step: float, pull: Pull | None) -> tuple[Array, Array | float]:
        """Merge the two quadratics on each entry into one, and return its centre and its step."""
        if pull is None:
            return point, step * self._variance
        share, flat = step / (step + pull.step), point.reshape(-1)
        flat[pull.where] += share * (pull.target - flat[pull.where])
        if isinstance(pull.where, slice):
            return point, (1 - share) * step * self._variance
        steps = np.full(point.shape, step)
        steps.put(pull.where, (1 - share) * step)
        return point, steps * self._variance

    def _fit(self, point: Array, step: Array | float) -> Array:
        """Minimise ``fit(X) + sum((X - point)^2 / step) / 2`` over the box."""
        box, fit = self._model.box, self._model.fit
        if box.total is None:
            return box.clip(fit.prox(point, step))

        def response(price: float) -> Array:
            return box.clip(fit.prox(point - price * step, step))

        return response(box.price(response, self._model.typical_rate / float(np.mean(step))))
