"""The kinds of block in the added terms: six cones, and four costs with a cheap proximal operator.

A block is a function ``phi`` of a matrix ``s`` of slacks, with one cone or one group in each row.
Its multiplier ``y`` has the same shape, and ``phi(s) >= -<y, s> - phi*(-y)`` for every ``s``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from pmc_cvx.base.arrays import TINY, Array, Shape
from pmc_cvx.linalg import cones
from pmc_cvx.linalg.spectral import clip_spectrum, nuclear_norm, spectral_norm


@dataclass(frozen=True, eq=False)
class ProxFunction(ABC):
    """A cone, unless `Cost` says otherwise. ``weights`` has one number for each row of ``s``."""

    shape: Shape
    weights: Array = field(default_factory=lambda: np.empty(0))
    kind: ClassVar[str]

    @property
    def size(self) -> int:
        """How many slacks it has."""
        return self.shape[0] * self.shape[1]

    @property
    def group(self) -> int:
        """How many consecutive slacks have to be scaled together."""
        return self.shape[1]

    @abstractmethod
    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        """Minimise ``phi*(-y) + step ||y - point||^2 / 2``: a projection, but for squares."""

    def project_dual(self, y: Array) -> Array:
        """Return a point near ``y`` that is surely in the conjugate's domain."""
        return self.multiplier(y)

    def tangent(self, y: Array) -> Callable[[Array], Array]:
        """Return a symmetric map onto the moves that keep ``y`` dual feasible, to first order."""
        return lambda move: move

    def conjugate(self, y: Array) -> float:
        """Return ``phi*(-y)`` for a dual feasible ``y``."""
        return 0.0

    def scaled(self, factors: Array) -> Self:
        """Return the same function, of slacks whose rows are multiplied by ``factors``."""
        return self


class Zero(ProxFunction):
    """``s = 0``."""

    kind = "zero"

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return point


class Nonnegative(ProxFunction):
    """``s >= 0``."""

    kind = "nonnegative"

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return np.maximum(point, 0.0)


class SecondOrder(ProxFunction):
    """``||s[k, 1:]|| <= s[k, 0]``."""

    kind = "second_order"

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return cones.onto_second_order(point)

    def tangent(self, y: Array) -> Callable[[Array], Array]:
        length = _lengths(y[:, 1:])
        normals = np.column_stack([length, -y[:, 1:]])
        return cones.along_boundary(normals, 1 - length / np.maximum(y[:, 0], TINY))


class Semidefinite(ProxFunction):
    """``s[k]`` is a packed positive semidefinite matrix."""

    kind = "semidefinite"

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return cones.onto_semidefinite(point)

    def tangent(self, y: Array) -> Callable[[Array], Array]:
        return cones.along_semidefinite(y)


class Exponential(ProxFunction):
    """``s[k, 1] exp(s[k, 0] / s[k, 1]) <= s[k, 2]``."""

    kind = "exponential"

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return point + cones.onto_exponential(-point)

    def project_dual(self, y: Array) -> Array:
        return cones.into_dual_exponential(y)

    def tangent(self, y: Array) -> Callable[[Array], Array]:
        u, v, w = y.T
        with np.errstate(all="ignore"):
            normals = np.column_stack([np.log(-u / w), np.ones_like(v), -u / w])
            depths = (v - u + u * normals[:, 0]) / _lengths(y)
        return cones.along_boundary(normals, depths)


class Power(ProxFunction):
    """``|s[k, 2]| <= s[k, 0]^w s[k, 1]^(1 - w)``, with ``w = weights[k]``."""

    kind = "power"

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return point + cones.onto_power(-point, self.weights)

    def project_dual(self, y: Array) -> Array:
        return cones.into_dual_power(y, self.weights)

    def tangent(self, y: Array) -> Callable[[Array], Array]:
        u, v, w = y.T
        alpha = self.weights
        most = (u / alpha) ** alpha * (v / (1 - alpha)) ** (1 - alpha)
        with np.errstate(all="ignore"):
            normals = np.column_stack([alpha * most / u, (1 - alpha) * most / v, -np.sign(w)])
            return cones.along_boundary(normals, 1 - np.abs(w) / most)


class Cost(ProxFunction):
    """A block that is finite everywhere, with positive weights."""

    @abstractmethod
    def value(self, slack: Array) -> float:
        """Return ``phi(s)``."""

    def dual_gauge(self, y: Array) -> float:
        """Return what ``y`` has to be divided by to be within the weights."""
        return 0.0

    def scaled(self, factors: Array) -> Self:
        return replace(self, weights=self.weights / factors)


class Euclidean(Cost):
    """``sum_k weights[k] ||s[k]||``. With one column it is a weighted l1 norm."""

    kind = "euclidean"

    def value(self, slack: Array) -> float:
        return float(self.weights @ _lengths(slack))

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return point / np.maximum(_lengths(point) / self.weights, 1.0)[:, None]

    def dual_gauge(self, y: Array) -> float:
        return float((_lengths(y) / self.weights).max())


class Shortfall(Cost):
    """``sum_k weights[k] max(-s[k], 0)``."""

    kind = "shortfall"

    def value(self, slack: Array) -> float:
        return float(self.weights @ np.maximum(-slack[:, 0], 0.0))

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return point.clip(0.0, self.weights[:, None])

    def dual_gauge(self, y: Array) -> float:
        return float((y[:, 0] / self.weights).max())


class Squares(Cost):
    """``sum_k weights[k] s[k]^2``."""

    kind = "squares"

    def value(self, slack: Array) -> float:
        return float(self.weights @ slack[:, 0] ** 2)

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return point / (1 + 1 / (2 * step * self.weights[:, None]))

    def project_dual(self, y: Array) -> Array:
        return y

    def conjugate(self, y: Array) -> float:
        return float(np.sum(y[:, 0] ** 2 / (4 * self.weights)))

    def scaled(self, factors: Array) -> Self:
        return replace(self, weights=self.weights / factors**2)


class Nuclear(Cost):
    """``w ||s||_*``, where all the weights equal ``w``."""

    kind = "nuclear"

    @property
    def group(self) -> int:
        return self.size

    def value(self, slack: Array) -> float:
        return float(self.weights[0] * nuclear_norm(slack))

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return clip_spectrum(point, self.weights[0])

    def project_dual(self, y: Array) -> Array:
        return y / max(self.dual_gauge(y), 1.0)

    def dual_gauge(self, y: Array) -> float:
        return float(spectral_norm(y) / self.weights[0])


KINDS: dict[str, type[ProxFunction]] = {
    each.kind: each
    for each in (
        *(Zero, Nonnegative, SecondOrder, Semidefinite, Exponential, Power),
        *(Euclidean, Shortfall, Squares, Nuclear),
    )
}


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))
