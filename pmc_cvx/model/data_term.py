"""The data term ``F(X) = loss(gain * A(X))``: a loss composed with an operator."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pmc_cvx.base.arrays import Array, Indices, Mask, norm, sum_down
from pmc_cvx.model.box import Box, linear_argmin
from pmc_cvx.model.operators.sampling import Sampling
from pmc_cvx.model.penalty import NuclearPenalty
from pmc_cvx.model.protocols import Loss, Operator, Proximal

_NEGLIGIBLE = 2e-11  # Of the objective. A larger charge for noise is worth slower products.


@dataclass(frozen=True, eq=False)
class DataTerm(ABC):
    """The chain rule, which holds for every loss and every operator.

    Attributes
    ----------
    exposure : ndarray, shape (m,)
        It is zero where a measurement says nothing.
    gain : ndarray, shape (m,), or None for ones
        A factor on the operator's rows. If the mean is affine, it is the exposure.
    """

    loss: Loss
    operator: Operator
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

    @cached_property
    def constant_fit(self) -> float:
        """The constant ``X`` that roughly explains the total count."""
        return self.loss.constant_fit(self.predictor(np.ones(self.operator.shape)))

    def times_gain(self, values: Array) -> Array:
        """Return ``gain * values``, or ``values`` themselves if there is no gain; shape (m,)."""
        return values if self.gain is None else self.gain * values

    def predictor(self, matrix: Array) -> Array:
        """Return ``t = gain * A(X)``; shape (m,). It may be a view of ``matrix``."""
        return self.times_gain(self.operator.apply(matrix))

    def adjoint(self, multipliers: Array) -> Array:
        """Return ``A'(gain * w)``, the adjoint of `predictor`; shape (d1, d2)."""
        return self.operator.adjoint(self.times_gain(multipliers))

    def means(self, matrix: Array) -> Array:
        """Return the expected counts; shape (m,)."""
        return self.loss.mean(self.predictor(matrix))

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
        means = self.loss.mean(self.times_gain(measured))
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
            weights = weights - self._noise_of_adjoint(u)
        return np.divide(halfspace.limit, weights, out=limits, where=weights > 0)

    @cached_property
    def _without_noise(self) -> "DataTerm | None":
        """The same term with an operator that has no noise, if this one has and there is one."""
        if self.operator.noise:
            operator = self.operator.without_noise
        else:
            operator = None
        if operator is None:
            return None
        return replace(self, operator=operator)

    def _noise_of_adjoint(self, multipliers: Array) -> float:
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

    @abstractmethod
    def matching(self, elsewhere: Array) -> Array:
        """Return the entries whose means equal their own counts, and ``elsewhere`` at the rest."""

    @abstractmethod
    def optimal_entries(self, matrix: Array, distance: float) -> tuple[Array, Array]:
        """Bound each entry of any ``X*`` with ``F(X) - (its tangent at X*) <= distance``."""

    @abstractmethod
    def multipliers(self, matrix: Array) -> Array | None:
        """Return the ``w`` that suits ``matrix``, if `min_plus_linear` needs one; shape (m,)."""

    @abstractmethod
    def min_plus_linear(self, c: Array, box: Box, multipliers: Array | None, size: float) -> float:
        """Bound ``F(X) + <c, X>`` from below, for any ``multipliers``.

        The bound holds in the box, wherever ``||X||_F <= size``.
        """

    @abstractmethod
    def reduced_costs(self, c: Array, box: Box, multipliers: Array | None) -> Array:
        """Return the multipliers ``R >= 0`` of the bounds in `min_plus_linear`; shape (d1, d2).

        For one corner ``B`` of the box, and any ``X`` in it::

            F(X) + <c, X> >= min_plus_linear + <R, |X - B|>
        """

    @abstractmethod
    def allowance(self, multipliers: Array | None) -> float:
        """Return what inexact products can change in the bound and in the objective together."""


@dataclass(frozen=True, eq=False)
class SampledTerm(DataTerm):
    """Completion. Each count has an entry of its own, so ``F`` is a sum over the entries."""

    operator: Sampling

    def value(self, matrix: Array) -> float:
        return self.loss.value(self.predictor(matrix))

    def multipliers(self, matrix: Array) -> None:
        return None

    def allowance(self, multipliers: Array | None) -> float:
        return 0.0

    def min_plus_linear(self, c: Array, box: Box, multipliers: Array | None, size: float) -> float:
        """Return the exact minimum, which has a closed form for each entry."""
        return box.minimum(partial(self._by_entry.minimiser, self._gains, c), self.value, c)

    def reduced_costs(self, c: Array, box: Box, multipliers: Array | None) -> Array:
        best, of_total = box.argmin(partial(self._by_entry.minimiser, self._gains, c), c)
        slope = self.gradient(best) + c + of_total
        bound = np.where(slope > 0, box.lower, box.upper)
        return np.where((best == bound) & np.isfinite(slope), np.abs(slope), 0.0)

    def proximal(self, box: Box, penalty: NuclearPenalty, dtype: type = float) -> Proximal:
        """Return the proximal operator of ``F`` within the bounds, as a function of ``Z``."""
        origin, lower, upper = (
            (x - penalty.centre) / penalty.scale for x in (0.0, box.lower, box.upper)
        )
        if penalty.unscaled:
            slope = self._gains
        else:
            slope = self._gains * penalty.scale
        return self._by_entry.proximal(slope, origin, lower, upper, dtype)

    def curvature(self, matrix: Array) -> Array:
        """Return the second derivative of ``F`` in each entry of ``X``; shape (d1, d2)."""
        if self.gain is None:
            return self._by_entry.curvature(matrix)
        curvature = self._by_entry.curvature(self._gains * matrix)
        curvature *= self._gains
        curvature *= self._gains
        return curvature

    def matching(self, elsewhere: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            matched = self._by_entry.predictor(self._by_entry.counts) / self._gains
        return np.where(np.isfinite(matched) & (self.sensitivity > 0), matched, elsewhere)

    def optimal_entries(self, matrix: Array, distance: float) -> tuple[Array, Array]:
        loss = self._by_entry
        seen = self.sensitivity > 0
        means = loss.optimal_means(loss.mean(self._gains * matrix), distance)
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = [loss.predictor(each) / self._gains for each in means]
        return np.where(seen, np.minimum(*ends), -np.inf), np.where(seen, np.maximum(*ends), np.inf)

    @cached_property
    def _by_entry(self) -> Loss:
        """The loss with arrays of shape (d1, d2), which hold zero where nothing is measured."""
        exposed = self.exposure > 0
        if exposed.all():
            return self.loss.laid_out(self.operator.adjoint)
        return self.loss.laid_out(
            lambda values: self.operator.adjoint(np.where(exposed, values, 0.0))
        )

    @cached_property
    def _gains(self) -> Array | float:
        if self.gain is None:
            return 1.0
        if self.gain is self.exposure:
            return self.sensitivity
        return self.operator.adjoint(self.gain)


@dataclass(frozen=True, eq=False)
class CompositeTerm(DataTerm):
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

    def matching(self, elsewhere: Array) -> Array:
        return elsewhere

    def optimal_entries(self, matrix: Array, distance: float) -> tuple[Array, Array]:
        return np.full(matrix.shape, -np.inf), np.full(matrix.shape, np.inf)

    def multipliers(self, matrix: Array) -> Array:
        gradient = self.loss.gradient(np.maximum(self.predictor(matrix), 0.0))
        return np.nan_to_num(gradient, neginf=0.0)

    def allowance(self, multipliers: Array | None) -> float:
        """Return ``2 error ||w|| ||t||``, with ``t`` taken where the means equal the counts."""
        if multipliers is None or self.operator.product_error == 0:
            return 0.0
        t = self.loss.predictor(self.counts + 1)
        return 2 * self.operator.product_error * norm(multipliers) * norm(t[np.isfinite(t)])

    def min_plus_linear(self, c: Array, box: Box, multipliers: Array | None, size: float) -> float:
        """Return ``min <c + adjoint(w), X> - loss*(w)``, by the Fenchel-Young inequality.

        An error ``E`` in the adjoint changes that by at most ``||E||_F size``.
        """
        if multipliers is None:
            w = np.zeros(self.counts.size)
        else:
            w = multipliers
        constant = sum_down(-self.loss.conjugate(w)) - self.allowance(w)
        bound = constant + box.linear_minimum(c + self.adjoint(w))
        if not (self._charges_noise and w.any()):
            return bound
        charge = self._noise_of_adjoint(w) * size
        if self._without_noise is None or charge <= _NEGLIGIBLE * abs(bound):
            return bound - charge
        return self._without_noise.min_plus_linear(c, box, w, size)

    def reduced_costs(self, c: Array, box: Box, multipliers: Array | None) -> Array:
        if multipliers is None:
            w = np.zeros(self.counts.size)
        else:
            w = multipliers
        slope = c + self.adjoint(w)
        of_total = box.argmin(lambda shift: linear_argmin(slope + shift), slope)[1]
        # The bound may have used an operator with other rounding errors.
        return np.maximum(np.abs(slope + of_total) - 2 * self._noise_of_adjoint(w), 0.0)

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
