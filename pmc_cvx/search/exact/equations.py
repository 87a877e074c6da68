"""Meet linear equations exactly, by moving a few entries: sparse elimination in rationals."""

import heapq
from typing import Any

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Sparse
from pmc_cvx.check.exact.rationals import ZERO, Exact, rationals

_FREE = 1e6  # The room of an unknown with no limit, over the largest unknown.


class Equations:
    """Each equation is solved for the entry with the most ``room``, in terms of later ones."""

    def __init__(self, room: Array) -> None:
        self._room = room.tolist()
        self._place: dict[int, int] = {}
        self._solved: list[tuple[int, dict[int, Any], Any]] = []

    @property
    def count(self) -> int:
        """How many independent equations there are."""
        return len(self._solved)

    def add(self, entries: Any, weights: Exact, value: Any) -> None:
        """Require ``weights @ x[entries] == value``, unless earlier equations settle that sum."""
        row = {
            k: weight for k, weight in zip(entries.tolist(), weights, strict=True) if weight != 0
        }
        waiting = sorted(self._place[k] for k in row if k in self._place)
        while waiting:
            pivot, others, level = self._solved[heapq.heappop(waiting)]
            if (factor := row.pop(pivot, ZERO)) == 0:
                continue
            value -= factor * level
            for k, weight in others.items():
                if k not in row and k in self._place:
                    heapq.heappush(waiting, self._place[k])
                row[k] = row.get(k, ZERO) - factor * weight
        if row := {k: weight for k, weight in row.items() if weight != 0}:
            pivot = max(row, key=lambda k: self._room[k] * abs(float(row[k])))
            factor = row.pop(pivot)
            self._place[pivot] = len(self._solved)
            self._solved.append((pivot, {k: x / factor for k, x in row.items()}, value / factor))

    def solve(self, near: Exact) -> Exact:
        """Return ``near`` with the chosen entries moved."""
        x = near.copy()
        for pivot, others, level in reversed(self._solved):
            x[pivot] = level - sum((weight * x[k] for k, weight in others.items()), ZERO)
        return x


def weighted_room(room: Array, equations: Sparse) -> Array:
    """Favour the unknowns that are in few equations, as they cause little fill (Markowitz)."""
    counts = np.bincount(sparse.csr_array(equations).indices, minlength=room.size)
    return room / np.maximum(counts, 1) ** 2


def solved_near(B: Sparse, constants: Exact, near: Array, room: Array) -> Exact:
    """Return rationals with ``B @ x == constants``, by moving the entries with the most room."""
    free = _FREE * (np.abs(near).max() or 1.0)
    equations = Equations(weighted_room(np.minimum(room, free), B))
    weights = rationals(B.data)
    for row, value in enumerate(constants):
        span = slice(B.indptr[row], B.indptr[row + 1])
        equations.add(B.indices[span], weights[span], value)
    return equations.solve(rationals(near))
