"""Each kind of block in the added terms, as ``docs/formats.md`` defines it.

A block is a function ``phi`` of a matrix ``s`` of slacks, with one cone or one group in each row.
Its multiplier ``y`` has the same shape, and ``phi(s) >= -<y, s> - phi*(-y)`` for every ``s``.

Each test takes a ``give`` for every entry. If that is positive, it asks whether some point within
it is in the cone. If it is negative, it asks whether all of them are.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from pmc_cvx.base.arrays import EPS, Array, Indices, Mask, Shape, norm, sum_down
from pmc_cvx.check.norms import nuclear_norm, spectral_norm


@dataclass(frozen=True, eq=False)
class Block:
    """A cone or a cost. ``weights`` has one number for each row of ``s``."""

    shape: Shape
    weights: Array = field(default_factory=lambda: np.empty(0))
    kind: ClassVar[str]

    @property
    def size(self) -> int:
        """How many slacks it has."""
        return self.shape[0] * self.shape[1]

    @property
    def group(self) -> int:
        """How many consecutive slacks belong together."""
        return self.size if self.kind.startswith("nuclear") else self.shape[1]


def lengths(rows: Array) -> Array:
    """Return the Euclidean norm of each row."""
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def packing(size: int) -> tuple[Indices, Array]:
    """Return ``(index, weights)`` with ``matrix = weights * vector[index]``, as SCS packs it."""
    side = int(np.sqrt(2 * size))
    index = np.zeros((side, side), dtype=np.intp)
    index[np.triu_indices(side)] = np.arange(size)
    return np.maximum(index, index.T), np.where(np.eye(side, dtype=bool), 1.0, np.sqrt(0.5))


def on_diagonal(give: Array) -> Array:
    """Move a packed matrix's give to its diagonal. By Gershgorin's theorem that covers it."""
    index, weights = packing(give.shape[1])
    moved = np.zeros_like(give)
    moved[:, index.diagonal()] = (weights * give[:, index]).sum(axis=2)
    return moved


def _rotated(s: Array, give: Array, _: Array) -> Mask:
    """``||s[2:]||^2 <= s[0] s[1]``: a second-order cone, after its first two rows are rotated."""
    heads = s[:, :2] + give[:, :2]
    rest = np.maximum(np.abs(s[:, 2:]) - give[:, 2:], 0.0)
    mean = np.sqrt(heads[:, :1]) * np.sqrt(heads[:, -1:])
    return (heads >= 0).all(axis=1) & (lengths(np.where(rest == 0, 0.0, rest / mean)) <= 1)


def _semidefinite(s: Array, give: Array, _: Array) -> Mask:
    """Each row is a packed matrix with no negative eigenvalue. Its give is on the diagonal."""
    index, weights = packing(s.shape[1])
    M = weights * (s + give)[:, index]
    diagonal = np.einsum("kii->ki", M)
    roots = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = np.nan_to_num(M / roots[:, :, None] / roots[:, None]).clip(-2, 2)
    scaled += np.eye(len(index)) * (diagonal <= 0)[:, None]
    values = np.linalg.eigvalsh(scaled)
    rounding = (len(index) + 4) * EPS * values[:, -1] * np.where((give < 0).any(axis=1), -1, 1)
    return ((diagonal > 0) | ~M.any(axis=2)).all(axis=1) & (values[:, 0] + rounding >= 0)


def _exponential(s: Array, give: Array, _: Array) -> Mask:
    """``b exp(a / b) <= c`` with ``b > 0``, or its limit: ``a <= 0``, ``b = 0`` and ``c >= 0``."""
    a = s[:, 0] - give[:, 0]
    c = s[:, 2] + give[:, 2]
    ends = np.maximum(s[:, 1] + np.outer([1, -1], give[:, 1]), 0.0)
    inside = a <= np.where(ends > 0, ends * np.log(c / ends), 0.0)
    inside = np.where(give[:, 1] < 0, inside.all(axis=0), inside.any(axis=0))
    return inside & (c >= 0) & (s[:, 1] + give[:, 1] >= 0)


def _power(s: Array, give: Array, w: Array) -> Mask:
    """``|c| <= a^w b^(1 - w)``, with ``a >= 0`` and ``b >= 0``."""
    a, b = (s + give)[:, :2].T
    return (a >= 0) & (b >= 0) & (np.abs(s[:, 2]) - give[:, 2] <= a**w * b ** (1 - w))


CONES: dict[str, Callable[[Array, Array, Array], Any]] = {
    "zero": lambda s, give, _: (np.abs(s) <= give).all(axis=1),
    "nonnegative": lambda s, give, _: (s + give >= 0).all(axis=1),
    "second_order": _rotated,
    "semidefinite": _semidefinite,
    "exponential": _exponential,
    "power": _power,
}
"""Whether each cone holds, given the slacks, their give and the weights."""

COSTS: dict[str, Callable[[Array, Array, Array], Any]] = {
    "euclidean": lambda s, error, w: w @ lengths(np.abs(s) + error),
    "shortfall": lambda s, error, w: w @ np.maximum(error - s, 0.0)[:, 0],
    "squares": lambda s, error, w: w @ (np.abs(s) + error)[:, 0] ** 2,
    "nuclear": lambda s, error, w: w[0] * (nuclear_norm(s) + min(s.shape) ** 0.5 * norm(error)),
}
"""The most that each cost can be, given the slacks, their error and the weights."""


def conjugate(block: Block, y: Array, move: Array) -> float:
    """Bound ``phi*(-y)`` over all multipliers within ``move`` of ``y``. It may be infinite."""
    if block.kind == "squares":
        return -sum_down(-((np.abs(y) + move)[:, 0] ** 2) / (4 * block.weights))
    return 0.0 if np.all(_is_dual_feasible(block, y, move)) else np.inf


def _is_dual_feasible(block: Block, y: Array, move: Array) -> Mask | bool:
    w = block.weights
    width = block.shape[1]
    if width > 1 and block.kind != "nuclear":  # The test itself is rounded.
        move = move + (width**0.5 + 8) * EPS * np.abs(y)
    match block.kind:
        case "zero":
            return True
        case "euclidean":
            return lengths(np.abs(y) + move) <= w
        case "shortfall":
            return (move <= y) & (y + move <= w[:, None])
        case "nuclear":
            return spectral_norm(y) + norm(move) <= w[0]
        case "semidefinite":
            move = on_diagonal(move)
        case "second_order" if width > 1:
            y = np.column_stack([y[:, 0] + y[:, 1], y[:, 0] - y[:, 1], y[:, 2:]])
            move = np.column_stack([*[move[:, 0] + move[:, 1]] * 2, move[:, 2:]])
        case "exponential":  # (u, v, w) is in the dual cone if (u - v, -u, w) is in the cone.
            y = np.column_stack([y[:, 0] - y[:, 1], -y[:, 0], y[:, 2]])
            move = np.column_stack([move[:, 0] + move[:, 1], move[:, 0], move[:, 2]])
        case "power":
            shares = np.column_stack([w, 1 - w, np.ones_like(w)])
            y, move = y / shares, move / shares
    return CONES[block.kind](y, -move, w)
