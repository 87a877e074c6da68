"""What ADMM needs from a split of the problem."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pmc_cvx.base.arrays import Array, Indices, Shape
from pmc_cvx.base.pieces import by_entry
from pmc_cvx.model.model import Candidate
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
        dual = np.subtract(self.second[block], self.first[block], dtype=float)
        dual += self.state[block]
        dual -= self.first[block]
        dual /= self.steps[index]
        return dual


@dataclass(frozen=True, eq=False)
class Pull:
    """One more term for ``g``: ``||(X - target) / spread||^2 / (2 step)``, at ``where`` alone."""

    where: Indices | slice
    target: Array
    step: float

    def share(self, step: float, shape: Shape) -> Any:
        """Return its weight, by entry, once it is merged with another quadratic of this step."""
        share = step / (step + self.step)
        if isinstance(self.where, slice):
            return share
        shares = np.zeros(shape, self.target.dtype)
        shares.put(self.where, share)
        return shares


class Splitting(Protocol):
    """A problem written as ``f + g``, each with a cheap proximal operator."""

    blocks: list[slice]

    def start(self, point: Candidate, dual: Dual | None, step: float) -> tuple[Array, Array]:
        """Return the state and the step sizes, given the nuclear term's ``step``."""

    def first(self, state: Array, steps: Array, out: Array) -> None:
        """Write the proximal operator of ``f`` to ``out``."""

    def second(self, point: Array, steps: Array, out: Array, pull: Pull | None = None) -> None:
        """Write that of ``g``."""

    def candidate(self, iterate: Array) -> Candidate:
        """Return the matrix for which an iterate stands."""

    def offers(self, sweep: Sweep) -> Iterator[Candidate]:
        """Yield the candidates worth scoring, the likeliest first."""

    def dual(self, sweep: Sweep, polished: bool = True, lack: Array | float = 0.0) -> Dual:
        """Return a dual point. Polishing does harm where few entries have any curvature.

        ``lack`` is how far the added terms' slope falls short of the pull that stood for them.
        """

    def allowed(self, steps: Array) -> Array:
        """Return the nearest step sizes that make sense together."""


def sweep(splitting: Splitting, state: Array, steps: Array) -> Sweep:
    """Apply one operator, reflect, then apply the other."""
    first, second = np.empty_like(state), np.empty_like(state)
    splitting.first(state, steps, first)
    reflected = by_entry(lambda start, image: image - start + image, state, first)
    splitting.second(reflected, steps, second)
    return Sweep(state, first, second, steps)
