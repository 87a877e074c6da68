"""The data term ``F(X) = loss(gain * A(X))``, and how a dual bound splits it by entry."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from pmc_cvx.base.arrays import Array, Indices, Mask, Shape, norm, sum_down
from pmc_cvx.check.losses import Divergence

_NEGLIGIBLE = 2e-11  # Of the objective. A larger charge for noise is worth slower products.


class LinearMap(Protocol):
    """A linear map ``A``, with nonnegative entries, from shape (d1, d2) to shape (m,)."""

    @property
    def shape(self) -> Shape:
        """The shape of ``X``."""

    @property
    def entries(self) -> int:
        """How many numbers `stages` hold."""

    @property
    def product_error(self) -> float:
        """The relative error of a product, in norm, beyond that of double precision."""

    @property
    def noise(self) -> float:
        """The ``r`` with ``||error|| <= r ||argument||``, if a product spreads its rounding.

        An FFT does: it gives a small or a zero entry the error of the large ones. It is zero if
        each entry of a product is a sum of its own terms.
        """

    @property
    def without_noise(self) -> "LinearMap | None":
        """The same map with no `noise`, though it may be slower. None if that is not known."""

    def apply(self, matrix: Array) -> Array:
        """Return ``A(X)``. It may be a view of ``matrix``."""

    def adjoint(self, values: Array) -> Array:
        """Return ``A'(w)``. It may be a view of ``values``."""

    def stages(self) -> list[Any]:
        """Return the cone form: dense or sparse matrices to apply in turn to ``X.ravel()``."""


@dataclass(frozen=True, eq=False)
class Fit(ABC):
    """The chain rule, which holds for every loss and every operator.

    Attributes
    ----------
    exposure : ndarray, shape (m,)
        It is zero where a measurement says nothing.
    gain : ndarray, shape (m,), or None for ones
        A factor on the operator's rows. If the mean is affine, it is the exposure.
    """

    loss: Divergence
    operator: LinearMap
    exposure: Array
    gain: Array | None

    @property
    def counts(self) -> Array:
        """The observed ``y``; shape (m,)."""
        return self.loss.counts

    @cached_property
    def sensitivity(self) -> Array:
        """``A'(exposure)``, which is positive at the entries that are measured; shape (d1, d2)."""
        return self._reached_by(self.exposure)

    @cached_property
    def unseen_by_counts(self) -> Mask:
        """True at the entries that no positive count depends on; shape (d1, d2)."""
        return self._reached_by(self.exposure * self.counts) <= 0

    @property
    def final_gradient(self) -> Array:
        """The limit of the gradient as ``X >= 0`` grows; shape (d1, d2)."""
        slope = self.loss.recession_slope
        if np.ndim(slope) == 0 and slope == 1 and self.gain is self.exposure:
            return self.sensitivity
        return self.adjoint(np.broadcast_to(slope, self.counts.shape))

    @cached_property
    def total(self) -> float:
        """The sum of the counts, in which a zero counts as one: the scale of their rounding."""
        return float(np.where(self.counts == 0, 1.0, self.counts).sum())

    def times_gain(self, values: Array) -> Array:
        """Return ``gain * values``, or ``values`` themselves if there is no gain; shape (m,)."""
        return values if self.gain is None else self.gain * values

    def predictor(self, matrix: Array) -> Array:
        """Return ``t = gain * A(X)``; shape (m,). It may be a view of ``matrix``."""
        return self.times_gain(self.operator.apply(matrix))

    def adjoint(self, multipliers: Array) -> Array:
        """Return ``A'(gain * w)``, the adjoint of `predictor`; shape (d1, d2)."""
        return self.operator.adjoint(self.times_gain(multipliers))

    def gradient(self, matrix: Array) -> Array:
        """Return the gradient of ``F``; shape (d1, d2)."""
        return self.adjoint(self.loss.gradient(self.predictor(matrix)))

    def unexplained(self, matrix: Array) -> Indices:
        """Return the positive counts whose mean at ``X >= 0`` is zero.

        A mean within the noise of an operator that has no other form cannot be told from zero.
        """
        measured = self.operator.apply(matrix)
        if self.operator.noise:
            measured = np.where(measured > self.operator.noise * matrix.max(), measured, 0.0)
        # An exponential mean is never zero, though a large predictor makes it underflow.
        means = self.loss.mean(self.times_gain(measured).clip(-1.0, 1.0))
        found = np.flatnonzero((self.counts > 0) & (means <= 0))
        if found.size and self._without_noise is not None:
            return self._without_noise.unexplained(matrix)
        return found

    def entry_limits(self, cutoff: float) -> Array:
        """Bound each entry of any ``X >= 0`` with ``F(X) <= cutoff``; shape (d1, d2).

        If ``u @ t <= limit``, with ``u >= 0`` and ``A >= 0``, then ``X <= limit / adjoint(u)``.
        """
        limits = np.full(self.operator.shape, np.inf)
        halfspace = self.loss.sublevel(cutoff)
        if halfspace is None:
            return limits
        u = np.broadcast_to(halfspace.weights, self.counts.shape)
        if np.ndim(halfspace.weights) == 0 and self.gain is self.exposure:
            weights = halfspace.weights * self.sensitivity
        else:
            weights = self.adjoint(u)
        if self.operator.noise:
            weights = weights - self.noise_of_adjoint(u)
        return np.divide(halfspace.limit, weights, out=limits, where=weights > 0)

    @cached_property
    def _without_noise(self) -> Self | None:
        """The same term with an operator that has no noise, if this one has and there is one."""
        operator = self.operator.without_noise if self.operator.noise else None
        return None if operator is None else replace(self, operator=operator)

    def noise_of_adjoint(self, multipliers: Array) -> float:
        """Bound the norm of the error in `adjoint`."""
        return self.operator.noise * norm(self.times_gain(multipliers))

    def _reached_by(self, weights: Array) -> Array:
        """Return ``A'(weights)`` for ``weights >= 0``, with no noise in place of a zero."""
        reached = self.operator.adjoint(weights)
        if not self.operator.noise:
            return reached
        doubtful = reached <= self.operator.noise * weights.max()
        if doubtful.any() and self._without_noise is not None:
            return self._without_noise.operator.adjoint(weights)
        return np.where(doubtful, 0.0, reached)

    @abstractmethod
    def value(self, matrix: Array) -> float:
        """Return ``F(X)``, rounded up by what the operator's noise could hide."""


@dataclass(frozen=True, eq=False)
class SampledFit(Fit):
    """Completion. Each count has an entry of its own, so ``F`` is a sum over the entries."""

    def value(self, matrix: Array) -> float:
        return self.loss.value(self.predictor(matrix))

    def minimiser(self, c: Array, shift: float = 0.0) -> Array:
        """Return the ``X`` that minimises ``F(X) + <c + shift, X>``; it may be infinite."""
        return self.by_entry.minimiser(self.gains, c, shift)

    @cached_property
    def by_entry(self) -> Any:
        """The loss with arrays of shape (d1, d2), which hold zero where nothing is measured."""
        exposed = self.exposure > 0
        if exposed.all():
            return self.loss.laid_out(self.operator.adjoint)
        return self.loss.laid_out(
            lambda values: self.operator.adjoint(np.where(exposed, values, 0.0))
        )

    @cached_property
    def gains(self) -> Array | float:
        """The gain of each entry."""
        if self.gain is None:
            return 1.0
        if self.gain is self.exposure:
            return self.sensitivity
        return self.operator.adjoint(self.gain)


@dataclass(frozen=True, eq=False)
class CompositeFit(Fit):
    """Recovery. A count mixes entries, so the dual bound needs a multiplier for each count."""

    def value(self, matrix: Array) -> float:
        t = self.predictor(matrix)
        if matrix.min() < 0:
            return self.loss.value(t)
        t = np.maximum(t, 0.0)  # An FFT rounds true zeros to either side.
        value = self.loss.value(t)
        if not self._charges_noise:
            return value
        charge = self._charge_in_value(t, self.operator.noise * norm(matrix))
        if self._without_noise is None or charge <= _NEGLIGIBLE * value < np.inf:
            return value + charge
        return self._without_noise.value(matrix)

    def tangent(self, w: Array, size: float, scale: float) -> tuple[Array, float]:
        """Return ``adjoint(w)`` and ``-loss*(w)``: by Fenchel and Young, a function below ``F``.

        An error ``E`` in the adjoint is charged as ``||E||_F size``, for ``||X||_F <= size``. If
        that is much beside ``scale``, the products are taken without noise.
        """
        charge = self.noise_of_adjoint(w) * size if self._charges_noise and w.any() else 0.0
        if self._without_noise is not None and not charge <= _NEGLIGIBLE * scale < np.inf:
            return self._without_noise.tangent(w, size, scale)
        return self.adjoint(w), sum_down(-self.loss.conjugate(w)) - self.allowance(w) - charge

    def allowance(self, w: Array) -> float:
        """Return what products in single precision can change in both bounds together.

        It is ``2 error ||w|| ||t||``, with ``t`` taken where the means equal the counts.
        """
        if self.operator.product_error == 0:
            return 0.0
        t = self.loss.predictor(self.counts + 1)
        return 2 * self.operator.product_error * norm(w) * norm(t[np.isfinite(t)])

    @property
    def _charges_noise(self) -> bool:
        """Whether the operator has noise that `allowance` does not cover."""
        return self.operator.noise > 0 and self.operator.product_error == 0

    def _charge_in_value(self, t: Array, error: float) -> float:
        """Bound how far the loss can rise if ``A(X)`` is off by ``error`` in norm.

        By convexity, ``loss(t + e) <= loss(t) + <gradient(t + e), e>``.
        """
        gain = 1.0 if self.gain is None else self.gain
        at_least = self.loss.gradient(np.maximum(t - gain * error, 0.0))
        at_most = self.loss.gradient(t + gain * error)
        steepest = gain * np.maximum(np.abs(at_least), np.abs(at_most))
        return float(np.nan_to_num(error * norm(steepest), nan=np.inf, posinf=np.inf))
