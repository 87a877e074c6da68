"""A recovery's part of the seminorm, ``||T W B D||^2``, where ``B = A diag(scale)``."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmc_cvx.base.arrays import EPS, TINY, Array, composed, dense, norm
from pmc_cvx.check.fit import LinearMap
from pmc_cvx.check.norms import spectral_norm

_LARGEST_EXPLICIT = 5_000_000  # Entries of an operator whose spectral norm may be computed.


@dataclass(frozen=True, eq=False)
class Measured:
    """``W`` is diagonal, with the ``weights``, and ``T = I - v v'`` with ``||v|| <= 1``.

    ``T`` only shortens a vector, so any such ``v`` keeps the seminorm's limit. It serves masks,
    whose one dominant singular value would otherwise set the cap on all the weights.
    """

    operator: LinearMap
    scale: Array
    weights: Array
    v: Array
    known_norm: float = np.inf

    @property
    def norm(self) -> float:
        """Bound ``||T W B||_2``."""
        return min(self.known_norm, self._norm_without_T)

    @property
    def error(self) -> float:
        """Bound the norm of the error in `normal`, for an argument of norm 1."""
        of_sums = (self.scale.size + self.weights.size) * EPS * self._norm_without_T
        of_products = self.operator.product_error * np.sqrt(self._row_sums.max())
        of_products += self.operator.noise * self.scale.max()
        return float(3 * (of_sums + self.weights.max() * of_products) * self._norm_without_T)

    def normal(self, D: Array) -> Array:
        """Return ``(T W B)' T W B D``."""
        image = self._shortened(self.weights * self.operator.apply(self.scale * D))
        return self.scale * self.operator.adjoint(self.weights * self._shortened(image))

    def capped(self, most: float) -> "Measured":
        """Lower the weights until `norm` is about ``most``."""
        plain = replace(self, weights=np.minimum(self.weights, most / np.sqrt(self._row_sums)))
        entries = max(self.weights.size * self.scale.size, self.operator.entries)
        if entries > _LARGEST_EXPLICIT or not plain.weights.any():
            return plain
        room = most / plain.deflated().norm
        weights = np.minimum(self.weights, most * room / np.sqrt(self._row_sums))
        return replace(self, weights=weights).deflated()

    def deflated(self) -> "Measured":
        """Shrink the image of a constant matrix, until it is no longer than any other."""
        B = dense(composed(self.operator.stages()))
        WB = self.weights[:, None] * B * self.scale.ravel()
        u = WB.sum(axis=1)
        u /= norm(u) or 1.0
        along = u @ WB
        rest = spectral_norm(WB - np.outer(u, along))
        if not 0 < 2 * rest < norm(along):
            return replace(self, known_norm=float(np.hypot(rest, norm(along))))
        v = u * np.sqrt(1 - rest / norm(along))
        rounding = 4 * WB.shape[0] * EPS * norm(WB)
        return replace(self, v=v, known_norm=float(np.sqrt(2) * rest + rounding))

    def _shortened(self, values: Array) -> Array:
        return values - self.v * (self.v @ values)

    @cached_property
    def _norm_without_T(self) -> float:
        """As ``B >= 0``, no eigenvalue of ``W^2 B B'`` exceeds its largest row sum."""
        return float(np.max(self.weights * np.sqrt(self._row_sums)))

    @cached_property
    def _row_sums(self) -> Array:
        """Bound those of ``B B'``; shape (m,)."""
        ones = np.ones(self.weights.size)
        reached = self.operator.adjoint(ones)
        reached = self.scale**2 * (reached + product_error(self.operator, ones, reached))
        sums = self.operator.apply(reached)
        return np.maximum(sums + product_error(self.operator, reached, sums), TINY**0.5)


def product_error(operator: LinearMap, argument: Array, product: Array) -> float:
    """Bound each entry's error in a product with the operator, beyond its own rounding."""
    return operator.noise * norm(argument) + operator.product_error * norm(product)
