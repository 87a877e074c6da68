"""The split for completion: ``f`` is the penalty, and ``g`` is the fit within the box."""

from collections.abc import Iterator

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.iterative.polish import correction
from pmc_cvx.iterative.proximal import Thresholder
from pmc_cvx.iterative.splitting import Pull, Sweep
from pmc_cvx.model.model import Candidate, Model
from pmc_cvx.model.parts import Proximal
from pmc_cvx.proof.bound import Dual


class CompletionSplitting:
    """The state is in terms of ``Z``, in single or double precision."""

    def __init__(self, model: Model) -> None:
        self.blocks = [slice(model.shape[0] * model.shape[1])]
        self._model, self._threshold = model, Thresholder(model.penalty, model.shape)
        self._prox: tuple[type, Proximal] | None = None

    def start(self, point: Candidate, dual: Dual | None, step: float) -> tuple[Array, Array]:
        """Return the state and the step sizes."""
        state = self._model.penalty.standardise(point.matrix)
        return (state if dual is None else state + step * dual.matrix).ravel(), np.array([step])

    def first(self, state: Array, steps: Array, out: Array) -> None:
        """Threshold."""
        shape = self._model.shape
        self._threshold(state.reshape(shape), float(steps[0]), out.reshape(shape))

    def second(self, point: Array, steps: Array, out: Array, pull: Pull | None = None) -> None:
        """Minimise ``fit + ||Z - point||^2 / (2 step)`` over the box."""
        model, dtype = self._model, point.dtype.type
        if self._prox is None or self._prox[0] is not dtype:
            self._prox = None  # Frees the old arrays first.
            self._prox = dtype, model.fit.proximal(model.box, model.penalty, dtype)
        centre, step = point.reshape(model.shape), float(steps[0])
        if pull is not None:
            share = pull.share(step, model.shape)
            centre = centre + share * (model.penalty.standardise(pull.target) - centre)
            step = (1 - share) * step
        prox, spread = self._prox[1], model.penalty.spread
        if model.box.total is not None:

            def response(price: float) -> Array:
                return model.penalty.restore(prox(centre - price * step * spread, step, None))

            width = model.typical_rate / float(np.mean(step * spread**2))
            centre = centre - model.box.price(response, width) * step * spread
        prox(centre, step, out.reshape(model.shape))

    def candidate(self, iterate: Array) -> Candidate:
        """Return the matrix for which an iterate stands."""
        model = self._model
        return Candidate(model.penalty.restore(iterate[self.blocks[0]].reshape(model.shape)))

    def dual(self, sweep: Sweep, polished: bool = True, lack: Array | float = 0.0) -> Dual:
        """Return the fit's multiplier, which is zero where nothing is seen."""
        model, block = self._model, self.blocks[0]
        G = sweep.second_dual(block, 0).reshape(model.shape)
        if polished and not model.penalty.absent:
            G += lack * model.fit.linear if np.ndim(lack) else 0.0  # Nothing else can make it up.
            state, step = sweep.state[block].reshape(model.shape), float(sweep.steps[0])
            curvature = model.fit.curvature(sweep.second[block].reshape(G.shape), model.penalty)
            rounds = 20 if model.added is None else 150  # Their iterations cost more.
            G += correction(G, self._threshold.face(state, step), curvature, rounds=rounds)
        return Dual(G)

    def offers(self, sweep: Sweep) -> Iterator[Candidate]:
        """Yield both iterates."""
        return map(self.candidate, (sweep.first, sweep.second))

    def allowed(self, steps: Array) -> Array:
        """Any step will do."""
        return steps
