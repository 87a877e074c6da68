"""What the solvers and the search need of each kind of block: six cones, and four costs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import TINY, Array, Indices, Mask, Sparse
from pmc_cvx.check.cones import Block, lengths, packing
from pmc_cvx.check.norms import spectral_norm
from pmc_cvx.linalg import cones
from pmc_cvx.linalg.spectral import clip_spectrum

_INSIDE = 1e-13  # How far inside its ball a projected multiplier is put, against rounding.
_DEPTH = 1e-11  # A guess at that of a multiplier in a curved cone, over its size.
_OVERSHOOT = 1e-2  # Of a curved cone's violation. It covers the step's error of second order.


class ProxFunction(Block, ABC):
    """A block with its proximal operator. It is a cone, unless `Cost` says otherwise."""

    @abstractmethod
    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        """Minimise ``phi*(-y) + step ||y - point||^2 / 2``: a projection, but for squares."""

    def project_dual(self, y: Array) -> Array:
        """Return a point near ``y`` that is surely in the conjugate's domain."""
        return self.multiplier(y)

    def tangent(self, y: Array) -> Callable[[Array], Array]:
        """Return a symmetric map onto the moves that keep ``y`` dual feasible, to first order."""
        return lambda move: move

    def scaled(self, factors: Array) -> Self:
        """Return the same function, of slacks whose rows are multiplied by ``factors``."""
        return self

    def room(self, y: Array) -> Array:
        """Say roughly how far each multiplier can move and stay dual feasible."""
        return _DEPTH * np.abs(y).max(axis=1, keepdims=True) * np.ones(self.shape)

    def inward(self, sizes: Array, dual: bool) -> Array:
        """Return a direction into the cone, or into its dual, that is as long as ``sizes``."""
        return np.zeros(self.shape)

    def boundary(self, s: Array) -> tuple[Array, Array]:
        """Return a concave function that is positive inside each cone, and its gradient."""
        return s[:, 0], np.ones_like(s)

    def cuts(self, s: Array, held: Mask) -> tuple[Sparse, Array]:
        """Return ``C`` and ``r``, so that ``C @ move = r`` puts the ``held`` cones on their edge.

        That is a Newton step. At a corner, where there is no gradient, it is the projection.
        """
        depths, normals = self.boundary(s)
        smooth = np.isfinite(depths) & np.isfinite(normals).all(axis=1)
        places = np.arange(self.size).reshape(self.shape)
        steps = _rows(normals[held & smooth], places[held & smooth], self.size)
        rises = -depths[held & smooth]
        if self.group > 1:
            rises += _OVERSHOOT * rises.clip(0.0)
        if not (corners := held & ~smooth).any():
            return steps, rises
        pins = _rows(np.ones((places[corners].size, 1)), places[corners], self.size)
        return sparse.vstack([steps, pins], "csr"), np.append(rises, self.multiplier(-s)[corners])


class Zero(ProxFunction):
    """``s = 0``."""

    kind = "zero"

    def room(self, y: Array) -> Array:
        return np.full(self.shape, np.inf)

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return point


class Nonnegative(ProxFunction):
    """``s >= 0``."""

    kind = "nonnegative"

    def room(self, y: Array) -> Array:
        return y

    def inward(self, sizes: Array, dual: bool) -> Array:
        return sizes

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return np.maximum(point, 0.0)


class SecondOrder(ProxFunction):
    """``||s[k, 1:]|| <= s[k, 0]``."""

    kind = "second_order"

    def inward(self, sizes: Array, dual: bool) -> Array:
        return sizes.max(axis=1, keepdims=True) * np.eye(1, self.group)

    def boundary(self, s: Array) -> tuple[Array, Array]:
        """Take slacks that `Form.rotate` has rotated, and cancel no digits."""
        if self.group == 1:
            return super().boundary(s)
        head, second = (s[:, 0] + s[:, 1]) / 2, (s[:, 0] - s[:, 1]) / 2
        rest = lengths(s[:, 2:]) ** 2
        length = np.maximum(np.sqrt(second**2 + rest), TINY)
        steep = length + np.abs(second)
        pair = np.where(np.outer(second, [1, -1]) > 0, (rest / steep)[:, None], steep[:, None])
        depths = np.where(head > 0, (s[:, 0] * s[:, 1] - rest) / (head + length), head - length)
        return depths, np.hstack([pair / 2, -s[:, 2:]]) / length[:, None]

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return cones.onto_second_order(point)

    def tangent(self, y: Array) -> Callable[[Array], Array]:
        length = lengths(y[:, 1:])
        normals = np.column_stack([length, -y[:, 1:]])
        return cones.along_boundary(normals, 1 - length / np.maximum(y[:, 0], TINY))


class Semidefinite(ProxFunction):
    """``s[k]`` is a packed positive semidefinite matrix."""

    kind = "semidefinite"

    def inward(self, sizes: Array, dual: bool) -> Array:
        direction = np.zeros(self.shape)
        direction[:, packing(self.group)[0].diagonal()] = sizes.max(axis=1, keepdims=True)
        return direction

    def cuts(self, s: Array, held: Mask) -> tuple[Sparse, Array]:
        blocks = [sparse.csr_array((0, self.group))] * len(s)
        rises = []
        for k in np.flatnonzero(held):
            blocks[k], rise = cones.semidefinite_cuts(s[k], _OVERSHOOT)
            rises.append(rise)
        return sparse.block_diag(blocks, "csr"), np.concatenate(rises)

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return cones.onto_semidefinite(point)

    def tangent(self, y: Array) -> Callable[[Array], Array]:
        return cones.along_semidefinite(y)


class Exponential(ProxFunction):
    """``s[k, 1] exp(s[k, 0] / s[k, 1]) <= s[k, 2]``."""

    kind = "exponential"

    def room(self, y: Array) -> Array:
        return _DEPTH * (np.abs(y) + np.outer(np.abs(y[:, 0]), [0, 1, 0]))

    def inward(self, sizes: Array, dual: bool) -> Array:
        both = sizes[:, :2].sum(axis=1)
        return np.outer(both, [0, 1, 0] if dual else [-1, 0, 0]) + sizes * [0, 0, 1]

    def boundary(self, s: Array) -> tuple[Array, Array]:
        a, b, c = s.T
        logs = np.where(b > 0, np.log(c / b), np.nan)
        return b * logs - a, np.column_stack([-np.ones_like(a), logs - 1, b / c])

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return point + cones.onto_exponential(-point)

    def project_dual(self, y: Array) -> Array:
        return cones.into_dual_exponential(y)

    def tangent(self, y: Array) -> Callable[[Array], Array]:
        u, v, w = y.T
        with np.errstate(all="ignore"):
            normals = np.column_stack([np.log(-u / w), np.ones_like(v), -u / w])
            depths = (v - u + u * normals[:, 0]) / lengths(y)
        return cones.along_boundary(normals, depths)


class Power(ProxFunction):
    """``|s[k, 2]| <= s[k, 0]^w s[k, 1]^(1 - w)``, with ``w = weights[k]``."""

    kind = "power"

    def room(self, y: Array) -> Array:
        return _DEPTH * np.abs(y)

    def inward(self, sizes: Array, dual: bool) -> Array:
        return sizes * [1, 1, 0]

    def boundary(self, s: Array) -> tuple[Array, Array]:
        a, b, c = s.T
        w = self.weights
        most = a**w * b ** (1 - w)
        return most - np.abs(c), np.column_stack([w * most / a, (1 - w) * most / b, -np.sign(c)])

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

    def dual_gauge(self, y: Array) -> float:
        """Return what ``y`` has to be divided by to be within the weights."""
        return 0.0

    def scaled(self, factors: Array) -> Self:
        return replace(self, weights=self.weights / factors)


class Euclidean(Cost):
    """``sum_k weights[k] ||s[k]||``. With one column it is a weighted l1 norm."""

    kind = "euclidean"

    def room(self, y: Array) -> Array:
        return (self.weights - lengths(y))[:, None] * np.ones(self.shape)

    def project_dual(self, y: Array) -> Array:
        return y / np.maximum(lengths(y) / self.weights * (1 + _INSIDE), 1.0)[:, None]

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return point / np.maximum(lengths(point) / self.weights, 1.0)[:, None]

    def dual_gauge(self, y: Array) -> float:
        return float((lengths(y) / self.weights).max())


class Shortfall(Cost):
    """``sum_k weights[k] max(-s[k], 0)``."""

    kind = "shortfall"

    def room(self, y: Array) -> Array:
        return np.minimum(y, self.weights[:, None] - y)

    def inward(self, sizes: Array, dual: bool) -> Array:
        return sizes * dual

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return point.clip(0.0, self.weights[:, None])

    def dual_gauge(self, y: Array) -> float:
        return float((y[:, 0] / self.weights).max())


class Squares(Cost):
    """``sum_k weights[k] s[k]^2``."""

    kind = "squares"

    def room(self, y: Array) -> Array:
        return np.full(self.shape, np.inf)

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return point / (1 + 1 / (2 * step * self.weights[:, None]))

    def project_dual(self, y: Array) -> Array:
        return y

    def scaled(self, factors: Array) -> Self:
        return replace(self, weights=self.weights / factors**2)


class Nuclear(Cost):
    """``w ||s||_*``, where all the weights equal ``w``."""

    kind = "nuclear"

    def room(self, y: Array) -> Array:
        return np.full(self.shape, self.weights[0] - spectral_norm(y))

    def multiplier(self, point: Array, step: float = 1.0) -> Array:
        return clip_spectrum(point, self.weights[0])

    def project_dual(self, y: Array) -> Array:
        return y / max(self.dual_gauge(y) * (1 + _INSIDE), 1.0)

    def dual_gauge(self, y: Array) -> float:
        return float(spectral_norm(y) / self.weights[0])


KINDS: dict[str, type[ProxFunction]] = {
    each.kind: each
    for each in (
        *(Zero, Nonnegative, SecondOrder, Semidefinite, Exponential, Power),
        *(Euclidean, Shortfall, Squares, Nuclear),
    )
}


def _rows(values: Array, places: Indices, width: int) -> Sparse:
    """Return a matrix that has each row of ``values`` at the same row of ``places``."""
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), places.ravel(), starts), (len(values), width))
