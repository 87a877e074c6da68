"""The log link's penalty: a nuclear term on the interaction, and a ridge on the effects."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pmc_cvx.base.arrays import Array, norm, sum_down
from pmc_cvx.model import ellipsoid
from pmc_cvx.model.design import Design
from pmc_cvx.model.nuclear import NuclearTerm
from pmc_cvx.model.parts import Support
from pmc_cvx.model.spectral import nuclear_norm, spectral_norm

_CANCELLED = 1e-13  # A sum this small beside its terms is rounding.
_LARGEST_PARAMETER = 100.0  # In log-rates. It prices that rounding.


@dataclass(frozen=True, eq=False)
class Parts:
    """``log X - sum_k beta_k C_k = intercept + rows[i] + columns[j] + interaction[i, j]``."""

    intercept: float
    rows: Array
    columns: Array
    interaction: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class EffectsPenalty(NuclearTerm):
    """``lam ||Z||_* + ridge (||a||^2 + ||b||^2) / 2``, or the ball in place of the first term.

    ``covariates`` has shape (k, d1, d2), and ``axes`` says which of ``a`` and ``b`` there are.
    """

    axes: tuple[int, ...]
    ridge: float
    covariates: Array

    @cached_property
    def design(self) -> Design:
        """The effects, then any intercept, then the covariates, each divided by its `units`."""
        shape, flat = self.covariates.shape[1:], self._shifted / self.units[:, None]
        ones = np.ones((int(bool(self.axes)), flat.shape[1]))
        return Design((shape[0], shape[1]), self.axes, np.vstack([ones, flat]), self.ridge)

    @cached_property
    def units(self) -> Array:
        """The size of each covariate; shape (k,)."""
        sizes = np.abs(self._shifted).max(axis=1)
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def _shifted(self) -> Array:
        """The covariates as rows, less what the intercept can stand for."""
        k, d1, d2 = self.covariates.shape
        flat = self.covariates.reshape(k, d1 * d2)
        if not self.axes:
            return flat
        varies = np.ptp(flat, axis=1) > 1e-13 * np.abs(flat).max(axis=1)
        return (flat - flat.mean(axis=1, keepdims=True)) * varies[:, None]

    @cached_property
    def _centred(self) -> Array:
        """What each covariate adds to the interaction: exactly nothing if it describes lines."""
        centred = np.array([self.design.centre(each).ravel() for each in self.covariates])
        return centred * (np.abs(centred).max(axis=1) > 1e-12 * self.units)[:, None]

    def coefficients(self, parameters: Array) -> Array:
        """Return ``beta`` from the design's parameters."""
        return parameters[parameters.size - self.units.size :] / self.units

    def parts(self, matrix: Array, coefficients: Array | None = None) -> Parts:
        """Split log-rates into their four orthogonal parts."""
        rest, shift = matrix, 0.0
        if coefficients is not None and coefficients.size:
            rest = matrix - (coefficients @ self._shifted).reshape(matrix.shape)
            shift = float(coefficients @ self.covariates.mean(axis=(1, 2)))
        level = float(rest.mean())
        rows, columns = ((rest.mean(axis=1 - k) - level) * (k in self.axes) for k in (0, 1))
        return Parts((level - shift) * bool(self.axes), rows, columns, self.design.centre(rest))

    def evaluate(self, matrix: Array, coefficients: Array | None = None) -> tuple[float, float]:
        """Return the penalty and ``||Z||_*``."""
        parts = self.parts(matrix, coefficients)
        size = nuclear_norm(parts.interaction)
        return self.lam * size + self._ridge_cost(parts), size

    def best_coefficients(self, matrix: Array) -> Array:
        """Return the ``beta`` that makes the penalty least, within the ball if any does."""
        if self.units.size == 0:
            return np.empty(0)
        stack = (self._shifted / self.units[:, None]).reshape(self.covariates.shape)
        seen = np.array([each if self.ridge else self.design.centre(each) for each in stack])
        whiten = np.linalg.pinv(seen.reshape(len(seen), -1)) / self.units
        start = matrix.ravel() @ whiten
        values, vectors = np.linalg.eigh(whiten.T @ whiten * np.outer(self.units, self.units))
        reach = 10 * max(matrix.shape) * norm(matrix - np.tensordot(start * self.units, stack, 1))
        axes = reach * vectors * np.sqrt(values.clip(0.0)) / self.units[:, None]
        best = ellipsoid.minimise(partial(self._oracle, matrix, self.radius), start, axes)
        if self.radius is not None and (size := self.evaluate(matrix, best)[1]) > self.radius:
            # That was the least norm. Among those that reach it, the ridge still has to choose.
            best = ellipsoid.minimise(
                partial(self._oracle, matrix, size * (1 + 1e-10)), start, axes
            )
        return best

    def support(self, dual: Array) -> Support:
        """Return an affine function below the penalty, whatever the intercept and ``beta``.

        There is one only if ``G`` is orthogonal to all that is not penalised. The centred part of
        ``G`` bounds the nuclear term, and ``ridge a^2 / 2 >= r a - r^2 / (2 ridge)`` the effects.
        """
        design, size = self.design, spectral_norm(self.design.centre(dual))
        if self.absent and size <= _CANCELLED * norm(dual):
            size = 0.0
        share = self.lam / size if self.radius is None and size > self.lam else 1.0
        slope, priced = share * dual, design.is_effect & (self.ridge > 0)
        sums = design.adjoint(slope)
        stray = np.abs(sums[~priced])
        if stray.max(initial=0.0) > _CANCELLED * np.abs(slope).sum():
            return Support(slope, -np.inf, share, share * size)
        costs = [(self.radius or 0.0) * size, _LARGEST_PARAMETER * stray.sum()]
        costs.append(norm(sums[priced]) ** 2 / (2 * self.ridge or 1.0))
        return Support(slope, sum_down(-np.array(costs)), share, share * size)

    def without_interaction(self, dual: Array) -> Array:
        """Project ``G`` onto what `support` accepts when there is no nuclear term."""
        centre, shape = self.design.centre, dual.shape
        if not (self.ridge and self.axes):
            return np.zeros(shape)
        free = np.array([x - centre(x.reshape(shape)).ravel() for x in self.design.directions]).T
        flat = (dual - centre(dual)).ravel()
        return (flat - free @ np.linalg.lstsq(free, flat, 1e-12)[0]).reshape(shape)

    def _ridge_cost(self, parts: Parts) -> float:
        return self.ridge * (norm(parts.rows) ** 2 + norm(parts.columns) ** 2) / 2

    def _oracle(
        self, matrix: Array, radius: float | None, coefficients: Array
    ) -> tuple[tuple[float, float], Array]:
        parts, (d1, d2) = self.parts(matrix, coefficients), matrix.shape
        left, values, right = np.linalg.svd(parts.interaction, full_matrices=False)
        size, polar = float(values.sum()), self.design.centre(left @ right)
        if radius is not None and size > radius:
            return (size, 0.0), -self._centred @ polar.ravel()
        slope = self.lam * polar + self.ridge * np.add.outer(parts.rows / d2, parts.columns / d1)
        return (0.0, self.lam * size + self._ridge_cost(parts)), -self._shifted @ slope.ravel()
