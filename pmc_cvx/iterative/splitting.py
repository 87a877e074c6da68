"""What ADMM needs from a split of the problem, and the split for completion."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.iterative.proximal import Thresholder
from pmc_cvx.model.model import Model
from pmc_cvx.proof.bound import Dual


@dataclass(frozen=True, eq=False)
class Sweep:
    """One Douglas-Rachford pass: ``first = prox_f(state)``, ``second = prox_g(2 first - state)``.

    All three are flat. Each block of them has its own step size.
    """

    state: Array
    first: Array
    second: Array
    steps: Array

    def first_dual(self, block: slice, index: int) -> Array:
        """Return one block of the subgradient of ``f`` at ``first``."""
        return (self.state[block] - self.first[block]) / float(self.steps[index])

    def second_dual(self, block: slice, index: int) -> Array:
        """Return one block of minus the subgradient of ``g`` at ``second``."""
        reflected = 2 * self.first[block] - self.state[block]
        return (self.second[block] - reflected) / float(self.steps[index])


class Splitting(Protocol):
    """A problem written as ``f + g``, each with a cheap proximal operator."""

    blocks: list[slice]

    def start(self, matrix: Array, dual: Dual | None, step: float) -> tuple[Array, Array]:
        """Return the state and the step sizes, given the nuclear term's ``step``."""

    def sweep(self, state: Array, steps: Array) -> Sweep:
        """Apply both proximal operators."""

    def candidates(self, sweep: Sweep) -> tuple[list[Array], Dual]:
        """Return matrices worth scoring, the likeliest first, and a dual point."""


class CompletionSplitting:
    """``f`` is the nuclear term and ``g`` is the fit within the box, both in terms of ``Z``."""

    def __init__(self, model: Model) -> None:
        self.blocks = [slice(None)]
        self._threshold = Thresholder(model.penalty)
        self._model = model
        self._variance = model.penalty.spread**2

    def start(self, matrix: Array, dual: Dual | None, step: float) -> tuple[Array, Array]:
        """Return the state and the step sizes."""
        state = self._model.penalty.standardise(matrix)
        return (state if dual is None else state + step * dual.matrix).ravel(), np.array([step])

    def sweep(self, state: Array, steps: Array) -> Sweep:
        """Threshold, reflect, then fit."""
        nuclear, point, step = self._model.penalty, state.reshape(self._model.shape), steps[0]
        low_rank = nuclear.prox(point, step, self._threshold)
        reflected = low_rank - point
        reflected += low_rank
        fitted = nuclear.standardise(self._fit_prox(nuclear.restore(reflected), step))
        return Sweep(state, low_rank.ravel(), fitted.ravel(), steps)

    def candidates(self, sweep: Sweep) -> tuple[list[Array], Dual]:
        """Return both iterates, and the fit's multiplier, which is zero where nothing is seen."""
        shape, restore = self._model.shape, self._model.penalty.restore
        matrices = [restore(each.reshape(shape)) for each in (sweep.first, sweep.second)]
        return matrices, Dual(sweep.second_dual(self.blocks[0], 0).reshape(shape))

    def _fit_prox(self, point: Array, step: float) -> Array:
        """Minimise ``step * fit(X) + ||(X - point) / spread||^2 / 2`` over the box."""
        box = self._model.box
        if box.total is None:
            return self._separable_prox(point, step)

        def response(price: float) -> Array:
            return self._separable_prox(point - price * self._variance, step)

        width = self._model.typical_rate / float(np.mean(self._variance))
        return response(box.price(response, width))

    def _separable_prox(self, point: Array, step: float) -> Array:
        """Solve each entry's own problem."""
        return self._model.box.clip(self._model.fit.prox(point, step * self._variance))
