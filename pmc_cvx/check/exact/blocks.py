"""Each kind of block in the added terms, in exact arithmetic, as ``docs/formats.md`` defines it.

A block is a function ``phi`` of a matrix ``s`` of slacks, and has multipliers ``y`` of that shape.
For all of them, ``phi(s) >= -<y, s> - conjugate(y)``. A cone is zero inside and infinite outside.
A comparison of balls is false unless it is certain, so a doubt gives infinity.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from flint import arb

from pmc_cvx.base.arrays import Indices
from pmc_cvx.check.exact.numbers import (
    INFINITY,
    Exact,
    balls,
    is_semidefinite,
    nuclear_bound,
    spectral_bound,
    total,
)

Test = Callable[[Exact, Exact], bool]
"""A condition on a block's slacks or multipliers, given the weight ``w`` of each row."""


@dataclass(frozen=True, eq=False)
class Block:
    """``rows`` has the block's shape, and gives the place of each slack among all of them."""

    kind: str
    rows: Indices
    weights: Exact

    def value(self, slacks: Exact) -> arb:
        """Enclose a number that is at least ``phi(s)``."""
        s = slacks[self.rows]
        if self.kind in COSTS:
            return COSTS[self.kind](s, self.weights)
        if CONES[self.kind](s, self.weights):
            return arb(0)
        return INFINITY

    def conjugate(self, multipliers: Exact) -> arb:
        """Enclose ``sup -<y, s> - phi(s)``. Only that of squares is neither zero nor infinite."""
        y = multipliers[self.rows]
        if self.kind == "squares":
            return total(_squared_lengths(y) / (4 * self.weights))
        if _DUAL_FEASIBLE[self.kind](y, self.weights):
            return arb(0)
        return INFINITY


def _squared_lengths(rows: Exact) -> Exact:
    return (rows * rows).sum(axis=1)


def _second_order(s: Exact, _: Exact) -> bool:
    """``||s[1:]|| <= s[0]``."""
    head = s[:, 0]
    return bool(np.all(head >= 0) and np.all(_squared_lengths(s[:, 1:]) <= head * head))


def _semidefinite(s: Exact, _: Exact) -> bool:
    """Each row is an upper triangle, with the entries off the diagonal times ``sqrt(2)``."""
    side = int(np.sqrt(2 * s.shape[1]))
    i, j = np.triu_indices(side)
    for packed in s:
        entries = np.where(i == j, balls(packed), balls(packed) / arb(2).sqrt())
        M = np.empty((side, side), dtype=object)
        M[i, j] = entries
        M[j, i] = entries
        if not is_semidefinite(M):
            return False
    return True


def _exponential(s: Exact, _: Exact) -> bool:
    """``b exp(a / b) <= c`` with ``b > 0``, or its limit: ``a <= 0``, ``b = 0`` and ``c >= 0``."""
    return all(
        b * arb(a / b).exp() <= c if b > 0 else (a <= 0 and b == 0 and c >= 0) for a, b, c in s
    )


def _dual_exponential(y: Exact, weights: Exact) -> bool:
    """``-u exp(v / u - 1) <= w``."""
    u, v, w = y.T
    return _exponential(np.column_stack([u - v, -u, w]), weights)


def _power(s: Exact, weights: Exact) -> bool:
    """``|c| <= a^w b^(1 - w)``, with ``a >= 0`` and ``b >= 0``."""
    return all(
        min(a, b) >= 0 and (c == 0 or abs(c) <= arb(a) ** w * arb(b) ** (1 - w))
        for (a, b, c), w in zip(s, weights, strict=True)
    )


def _dual_power(y: Exact, weights: Exact) -> bool:
    u, v, w = y.T
    return _power(np.column_stack([u / weights, v / (1 - weights), w]), weights)


CONES: dict[str, Test] = {
    "zero": lambda s, _: bool(np.all(s == 0)),
    "nonnegative": lambda s, _: bool(np.all(s >= 0)),
    "second_order": _second_order,
    "semidefinite": _semidefinite,
    "exponential": _exponential,
    "power": _power,
}
COSTS: dict[str, Callable[[Exact, Exact], arb]] = {
    "euclidean": lambda s, w: total(w * np.sqrt(balls(_squared_lengths(s)))),
    "shortfall": lambda s, w: total(w * np.maximum(-s[:, 0], 0)),
    "squares": lambda s, w: total(w * _squared_lengths(s)),
    "nuclear": lambda s, w: w[0] * nuclear_bound(s),
}
_DUAL_FEASIBLE: dict[str, Test] = {
    "zero": lambda _, __: True,
    "nonnegative": CONES["nonnegative"],
    "second_order": _second_order,
    "semidefinite": _semidefinite,
    "exponential": _dual_exponential,
    "power": _dual_power,
    "euclidean": lambda y, w: bool(np.all(_squared_lengths(y) <= w * w)),
    "shortfall": lambda y, w: bool(np.all(y >= 0) and np.all(y[:, 0] <= w)),
    "nuclear": lambda y, w: bool(spectral_bound(y) <= w[0]),
}
