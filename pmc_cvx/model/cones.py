"""Terms that the user added, in conic form, and the affine minorant that certifies them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Shape

_BALANCE_ROUNDS = 200
_BALANCE_TOL = 1e-14


@dataclass(frozen=True)
class Cones:
    """A product of cones, in SCS's order and with its packing of symmetric matrices."""

    zero: int = 0
    nonnegative: int = 0
    second_order: tuple[int, ...] = ()
    semidefinite: tuple[int, ...] = ()
    exponential: int = 0
    power: tuple[float, ...] = ()

    @cached_property
    def sizes(self) -> Any:
        """The number of rows in each cone. Every linear row counts as one cone."""
        packed = [side * (side + 1) // 2 for side in self.semidefinite]
        triples = [3] * (self.exponential + len(self.power))
        linear = [1] * (self.zero + self.nonnegative)
        return np.array([*linear, *self.second_order, *packed, *triples], dtype=int)

    @cached_property
    def starts(self) -> Any:
        """The first row of each cone."""
        return np.cumsum(self.sizes) - self.sizes

    def second_order_rows(self) -> list[Any]:
        """Group the second-order cones by size, as arrays of rows with one cone per line."""
        sizes = np.array(self.second_order, dtype=int)
        starts = self.starts[self.zero + self.nonnegative :][: sizes.size]
        return [starts[sizes == size, None] + np.arange(size) for size in np.unique(sizes)]

    def semidefinite_rows(self) -> list[tuple[Any, Array]]:
        """For each such cone, ``(rows, weights)`` with ``matrix = weights * vector[rows]``."""
        starts = self.starts[self.zero + self.nonnegative + len(self.second_order) :]
        blocks = []
        for start, side in zip(starts, self.semidefinite, strict=False):
            rows = np.zeros((side, side), dtype=int)
            rows[np.triu_indices(side)] = start + np.arange(side * (side + 1) // 2)
            weights = np.where(np.eye(side, dtype=bool), 1.0, np.sqrt(0.5))
            blocks.append((np.maximum(rows, rows.T), weights))
        return blocks

    def triple_rows(self) -> Any:
        """Return the rows of the exponential cones, then of the power cones; shape (k, 3)."""
        count = self.exponential + len(self.power)
        return self.starts[self.starts.size - count :, None] + np.arange(3)

    def into_dual(self, vector: Array) -> Array:
        """Return a point of the dual cone that is near ``vector`` if ``vector`` is near it."""
        y = vector.copy()
        linear = slice(self.zero, self.zero + self.nonnegative)
        y[linear] = np.maximum(y[linear], 0.0)
        for rows in self.second_order_rows():
            head, length = np.maximum(y[rows[:, 0]], 0.0), np.linalg.norm(y[rows[:, 1:]], axis=1)
            shrink = np.divide(head, length, out=np.ones_like(head), where=length > head)
            y[rows[:, 0]], y[rows[:, 1:]] = head, y[rows[:, 1:]] * shrink[:, None]
        for rows, weights in self.semidefinite_rows():
            values, vectors = np.linalg.eigh(weights * y[rows])
            y[rows] = (vectors * np.maximum(values, 0.0)) @ vectors.T / weights
        exponential, power = np.split(self.triple_rows(), [self.exponential])
        y[exponential] = _into_dual_exponential(*y[exponential].T)
        y[power] = _into_dual_power(y[power], np.array(self.power))
        return y


def _into_dual_exponential(u: Array, v: Array, w: Array) -> Array:
    """Raise ``v`` until ``u <= 0``, ``w >= 0`` and ``v >= u - u log(-u / w)``."""
    w = np.maximum(w, 0.0)
    curved = (u < 0) & (w > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        least = np.where(curved, u - u * np.log(-u / w), 0.0)
    return np.column_stack([np.where(curved, u, 0.0), np.maximum(v, least), w])


def _into_dual_power(points: Array, alpha: Array) -> Array:
    """Shrink ``w`` until ``|w| <= (u / alpha)^alpha (v / (1 - alpha))^(1 - alpha)``."""
    u, v = np.maximum(points[:, :2], 0.0).T
    most = (u / alpha) ** alpha * (v / (1 - alpha)) ** (1 - alpha)
    return np.column_stack([u, v, points[:, 2].clip(-most, most)])


@dataclass(frozen=True, eq=False)
class Minorant:
    """``<slope, X> + intercept``, which is at most the added cost at every feasible ``X``.

    It is ``tight`` unless it is the stand-in zero, which holds for any nonnegative cost.
    """

    slope: Array | float = 0.0
    intercept: float = 0.0
    tight: bool = True


@dataclass(frozen=True, eq=False)
class ConeForm:
    """The cost ``z'Pz / 2 + c'z + offset`` subject to ``b - A z`` in ``cones``.

    ``z`` is ``X.ravel()`` followed by the auxiliary variables.
    """

    shape: Shape
    P: Any
    c: Array
    offset: float
    A: Any
    b: Array
    cones: Cones

    @property
    def cells(self) -> int:
        """How many entries of ``z`` belong to ``X``."""
        return self.shape[0] * self.shape[1]

    def minorant(self, multipliers: Array, point: Array) -> Minorant | None:
        """Bound the cost from below, given guesses at the multipliers and at the optimal ``z``.

        For ``y`` in the dual cone, ``y'(A z - b) <= 0`` wherever ``z`` is feasible. Add that to
        the cost's tangent at ``point``. The sum is affine in ``z``, and it is a function of
        ``X`` alone once ``y`` cancels the slope of every auxiliary variable. Returns None if
        no such ``y`` is found.
        """
        auxiliary, curvature = np.arange(self.c.size) >= self.cells, self.P.diagonal()
        # A variable with a square of its own cancels its slope itself, by moving the tangent.
        squared = auxiliary & (curvature > 0) & ((self.P != 0).sum(axis=1) == 1)
        linear = np.flatnonzero(auxiliary & ~squared)
        y = self._balance(multipliers, linear, (self.c + self.P @ point)[linear])
        if y is None:
            return None
        slope = self.c + self.A.T @ y
        point = np.divide(-slope, curvature, out=point.copy(), where=squared)
        bend = self.P @ point
        slope += bend
        rounding = np.abs(slope[self.cells :]) @ np.abs(point[self.cells :])
        intercept = self.offset - point @ bend / 2 - self.b @ y - rounding
        return Minorant(slope[: self.cells].reshape(self.shape), float(intercept))

    def _balance(self, y: Array, variables: Any, slope: Array) -> Array | None:
        """Move ``y`` within the dual cone until ``A' y + slope`` vanishes for ``variables``."""
        from scipy.sparse.linalg import lsqr

        columns = sparse.csr_array(self.A[:, variables].T)
        for _ in range(_BALANCE_ROUNDS):
            y = self.cones.into_dual(y)
            residual = columns @ y + slope
            size = (abs(columns) @ np.abs(y) + np.abs(slope)).max(initial=0.0)
            if np.abs(residual).max(initial=0.0) <= _BALANCE_TOL * size:
                return y
            # Multipliers at the cone's tip would leave it, so they hardly move.
            freedom = np.sqrt(
                np.repeat(np.maximum.reduceat(np.abs(y), self.cones.starts), self.cones.sizes)
            )
            freedom[: self.cones.zero] = freedom.max()
            freedom += 1e-8 * (freedom.max() or 1.0)
            weighted = sparse.csr_array(columns * freedom)
            lengths = np.sqrt((weighted * weighted).sum(axis=1)) + 1e-300
            move = lsqr(weighted / lengths[:, None], residual / lengths, iter_lim=100)[0]
            y = y - freedom * move
        return None
