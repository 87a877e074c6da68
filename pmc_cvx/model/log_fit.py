"""The Poisson fit in the log-rates ``eta``: ``sum kl(y, exposure * exp(eta))``."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.base.pieces import by_entry
from pmc_cvx.model.box import Box, downhill
from pmc_cvx.model.design import Design, damping
from pmc_cvx.model.nuclear import NuclearTerm
from pmc_cvx.model.parts import FeasibleSet, Proximal
from pmc_cvx.model.poisson import PoissonFit

LEAST, MOST = -700.0, 600.0
"""The log-rates between which ``exp`` neither vanishes nor makes a sum overflow."""

_MAX_ROUNDS = 100


def log_omega(x: Array, guess: Array | None = None) -> Array:
    """Solve ``v + exp(v) = x`` by Halley's method: the logarithm of Wright's omega.

    From a ``guess`` one step is usually enough, which is many times faster than SciPy's function.
    """
    v = (
        np.where(x < 1, x - np.exp(np.minimum(x, 1.0) - 1), np.log(np.maximum(x, 1.0)))
        if guess is None
        else guess
    )
    for _ in range(_MAX_ROUNDS):
        grown = np.exp(v)
        slope = 1 + grown
        move = (v + grown - x) / slope
        reach = max(move.max(initial=0.0), -move.min(initial=0.0))
        if guess is not None and reach > 1:
            return log_omega(x)
        v = v - move / (1 - move * grown / (2 * slope))
        if not reach > 2e-5:  # The error is now its cube.
            break
    return v


@dataclass(frozen=True, eq=False)
class LogFit(PoissonFit):
    """Completion with no background. Each method's ``matrix`` holds log-rates."""

    def rates(self, matrix: Array) -> Array:
        """Return ``exp(eta)``."""
        return np.exp(np.minimum(matrix, MOST))

    def unknown(self, rates: Array) -> Array:
        """Return the log-rates, which are minus infinity where a rate is not positive."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(rates, 0.0))

    def means(self, matrix: Array) -> Array:
        """Return the expected counts; shape (m,)."""
        return self.exposure * self.rates(self.operator.apply(matrix))

    def gradient(self, matrix: Array) -> Array:
        """Return ``mu - y``, and zero where nothing is observed."""
        return self.operator.adjoint(self.means(matrix) - self.counts)

    def curvature(self, standard: Array, units: NuclearTerm | None = None) -> Array:
        """Return ``mu``, and zero where nothing is observed."""
        return self.operator.adjoint(self.means(standard))

    def proximal(self, box: Box, units: NuclearTerm, dtype: type = float) -> Proximal:
        """Return the operator that solves ``eta + step mu = point + step y``, and clips."""
        seen = np.flatnonzero(self.sensitivity)
        counts, logs = self._grid[0].take(seen), np.log(self.sensitivity.take(seen))
        last: Array | None = None

        def prox(point: Array, step: Array | float, out: Array | None) -> Array:
            nonlocal last
            own = step.take(seen) if isinstance(step, np.ndarray) else step
            shift = logs + np.log(own)
            last = log_omega(point.take(seen) + own * counts + shift, last)
            out = np.positive(point, out=out)
            out.put(seen, last - shift)
            return out.clip(box.lower, box.upper, out=out)

        return prox

    def least(self, tilt: Array, within: FeasibleSet, slopes: Array | None) -> float:
        """Return the exact minimum of ``fit + <tilt, eta>``, which is at ``mu = y - tilt``."""
        minimiser = partial(by_entry, _minimiser, tilt, *self._grid[:2])
        return within.minimum(minimiser, self.value, tilt)

    def regress(self, design: Design) -> Array:
        """Return the log-rates that fit best with no interaction: a Poisson regression."""
        parameters = np.zeros(design.is_effect.size)
        matrix = np.full(design.shape, np.log(self.mean_rate) * bool(design.axes))
        for _ in range(_MAX_ROUNDS):
            slopes = design.gradient(parameters, self.gradient(matrix))
            step = design.inverse(self.curvature(matrix))(-slopes)
            share = damping(move := design.apply(step))
            parameters, matrix = parameters + share * step, matrix + share * move
            if np.abs(move).max() < 1e-6:
                break
        return matrix


def _minimiser(tilt: Array, counts: Array, exposure: Array, price: float) -> Array:
    means = counts - (tilt + price)
    with np.errstate(divide="ignore", invalid="ignore"):
        means[means == 0] = 1e-80  # The infimum is not attained, but this is within rounding.
        curved = np.where(means > 0, np.log(means) - np.log(exposure), -np.inf)
    return np.where(exposure > 0, np.where(curved > MOST, np.inf, curved), downhill(tilt + price))
