"""What ADMM needs from a split of the problem."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pmc_cvx.base.arrays import Array, Indices, Shape
from pmc_cvx.base.pieces import by_entry
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.model.model import Model

_SHORTEST_STEP = 1e-3  # Times the inverse of the mean count, which is the fit's curvature.


@dataclass(frozen=True, eq=False)
class DRStep:
    """One Douglas-Rachford iteration for ``min f + g``, before the state is updated.

    ::

        x_half = prox_f(state),   x_full = prox_g(2 x_half - state),   state += x_full - x_half

    All three are flat. Each slice of them has its own step size.

    References
    ----------
    Lions and Mercier (1979), SIAM J. Numer. Anal. 16(6).
    """

    state: Array
    x_half: Array
    x_full: Array
    steps: Array

    def f_dual(self, part: slice, index: int) -> Array:
        """Return one slice of the subgradient of ``f`` at ``x_half``."""
        return (self.state[part] - self.x_half[part]) / float(self.steps[index])

    def g_dual(self, part: slice, index: int) -> Array:
        """Return one slice of minus the subgradient of ``g`` at ``x_full``."""
        dual = np.subtract(self.x_full[part], self.x_half[part], dtype=float)
        dual += self.state[part]
        dual -= self.x_half[part]
        dual /= self.steps[index]
        return dual


@dataclass(frozen=True, eq=False)
class ProximalTerm:
    """One more term for ``g``: ``||(X - target) / scale||^2 / (2 step)``, at ``where`` alone."""

    where: Indices | slice
    target: Array
    step: float

    def weight(self, step: float, shape: Shape) -> Any:
        """Return its weight, by entry, once it is merged with another quadratic of this step."""
        weight = step / (step + self.step)
        if isinstance(self.where, slice):
            return weight
        weights = np.zeros(shape, self.target.dtype)
        weights.put(self.where, weight)
        return weights


class Splitting(Protocol):
    """A problem written as ``f + g``, each with a cheap proximal operator."""

    slices: list[slice]
    fits_single_precision: bool
    gap_order: float
    """The ``p`` for which the gap is about ``(residual^2 / objective)^(1 / p)``, as measured."""
    step_bias: float
    """The factor on the nuclear term's primal movement, by which its step is tuned."""

    def start(self, point: Candidate, dual: Dual | None, step: float) -> tuple[Array, Array]:
        """Return the state and the step sizes, given the nuclear term's ``step``."""

    def prox_f(self, state: Array, steps: Array, out: Array) -> None:
        """Write the proximal operator of ``f`` to ``out``."""

    def prox_g(
        self, point: Array, steps: Array, out: Array, coupling: ProximalTerm | None = None
    ) -> None:
        """Write that of ``g``."""

    def candidate(self, iterate: Array) -> Candidate:
        """Return the matrix for which an iterate stands."""

    def primal_candidates(self, dr: DRStep) -> Iterator[Candidate]:
        """Yield the candidates worth scoring, the likeliest first."""

    def dual(self, dr: DRStep, polished: bool = True, dual_residual: Array | float = 0.0) -> Dual:
        """Return a dual point. Polishing does harm where few entries have any curvature.

        ``dual_residual`` is the added terms' gradient less that of their `ProximalTerm`.
        """

    def allowed(self, steps: Array) -> Array:
        """Return the nearest step sizes that make sense together."""


def dr_step(splitting: Splitting, state: Array, steps: Array) -> DRStep:
    """Apply one operator, reflect, then apply the other."""
    first = np.empty_like(state)
    second = np.empty_like(state)
    splitting.prox_f(state, steps, first)
    reflected = by_entry(lambda start, image: image - start + image, state, first)
    splitting.prox_g(reflected, steps, second)
    return DRStep(state, first, second, steps)


def shortest_step(model: Model) -> float:
    """Return the step below which the dual would drown in the rounding of log-rates."""
    if model.link.nonnegative:
        return 0.0
    return _SHORTEST_STEP / (float(model.data.counts.mean()) + 1)
