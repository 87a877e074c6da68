"""Entrywise work on large arrays, a piece at a time, so that temporaries stay in the cache."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array

_PIECE = 30_000  # Entries.


def by_entry(function: Callable[..., Any], *arrays: Any, out: Any = None) -> Any:
    """Return ``function(*arrays)``. Each array has the first one's shape, or is a number."""
    for rows, parts in _pieces(arrays):
        found = function(*parts)
        if out is None and rows == slice(None):
            return found
        if out is None:
            out = np.empty(arrays[0].shape, found.dtype)
        out[rows] = found
    return out


def sum_by_entry(function: Callable[..., Array | float], *arrays: Any) -> float:
    """Return the sum of ``function(*arrays)``."""
    return float(np.sum([np.sum(function(*parts)) for _, parts in _pieces(arrays)]))


def slices(size: int) -> Iterator[slice]:
    """Cut ``range(size)`` into pieces."""
    return (slice(start, start + _PIECE) for start in range(0, size, _PIECE))


def _pieces(arrays: tuple[Any, ...]) -> Iterator[tuple[slice, Any]]:
    first = arrays[0]
    if first.size <= _PIECE:
        yield slice(None), arrays
        return
    length = max(_PIECE * len(first) // first.size, 1)
    for start in range(0, len(first), length):
        rows = slice(start, start + length)
        yield rows, [each[rows] if getattr(each, "ndim", 0) else each for each in arrays]
