"""Limits on what is read into memory. An environment variable lifts each one."""

import math
import os
from collections.abc import Sequence

from pmc_cvx.base.memory import memory_left
from pmc_cvx.errors import InputError, TooLargeError

_DEFAULTS = {
    "PMC_CVX_MAX_CELLS": 100_000_000,
    "PMC_CVX_MAX_FILE_BYTES": 1_000_000_000,
    "PMC_CVX_MAX_SHORTER_SIDE": 30_000,
    "PMC_CVX_MAX_TERM_ENTRIES": 50_000_000,
}
_MEMORY = "PMC_CVX_MAX_MEMORY"
_ALWAYS_AVAILABLE = 1e7  # Bytes. Asking the system would take longer than such work.


def check_cells(shape: Sequence[int], what: str) -> None:
    """Refuse a shape with too many cells for the limit or the memory, before it is allocated."""
    sides = " x ".join(f"{side:,}" for side in shape)
    cells = math.prod(max(int(side), 1) for side in shape)
    _check(cells, "PMC_CVX_MAX_CELLS", f"{what} has {sides} cells")
    check_memory(8.0 * cells, f"{what} has {sides} cells, so it", "Use a part of the data.")


def cells_fit(shape: Sequence[int]) -> bool:
    """Whether a dense matrix of this shape is within the limit on cells."""
    return math.prod(map(int, shape)) <= _limit("PMC_CVX_MAX_CELLS")


def check_sparse(shape: Sequence[int], what: str) -> None:
    """Refuse the shape of a sparse matrix that could be solved neither densely nor on factors."""
    if not cells_fit(shape):
        check_cells([max(shape)], f"One side of {what}")
        check_shorter_side(shape, what)


def check_shorter_side(shape: Sequence[int], what: str) -> None:
    """Refuse a matrix whose Gram matrix, which the proof on factors needs, is too large."""
    sides = " x ".join(f"{side:,}" for side in shape)
    finding = f"{what} has {sides} cells, with a shorter side of {min(shape):,}"
    _check(min(shape), "PMC_CVX_MAX_SHORTER_SIDE", finding)


def check_bytes(size: int, what: str) -> None:
    """Refuse a file, or the unpacked contents of one, that is too large."""
    _check(size, "PMC_CVX_MAX_FILE_BYTES", f"{what} holds {size:,} bytes")


def check_term(entries: float, what: str) -> None:
    """Refuse an added term whose matrix of coefficients would be too large."""
    _check(entries, "PMC_CVX_MAX_TERM_ENTRIES", f"{what} needs about {entries:,.0f} coefficients")


def _limit(variable: str) -> float:
    setting = os.environ.get(variable) or _DEFAULTS[variable]
    try:
        return float(setting)
    except ValueError:
        raise InputError(f"{variable} must be a number, not {setting!r}.") from None


def _check(size: float, variable: str, finding: str) -> None:
    limit = _limit(variable)
    if size > limit:
        raise TooLargeError(
            f"{finding}, and the limit is {limit:,.0f}. Use a part of the data or, if you have "
            f"the memory, set the environment variable {variable} to a larger number."
        )


def available_memory() -> float:
    """Return the bytes that this process can still take, or ``PMC_CVX_MAX_MEMORY`` if it is set."""
    if os.environ.get(_MEMORY):
        return _limit(_MEMORY)
    return memory_left()


def memory_fits(needed: float) -> bool:
    """Whether so many bytes are available."""
    if needed < _ALWAYS_AVAILABLE and not os.environ.get(_MEMORY):
        return True
    return needed <= available_memory()


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work that would need more bytes than are available."""
    if not memory_fits(needed):
        raise TooLargeError(
            f"{what} needs about {needed / 1e9:.2g} GB, and {available_memory() / 1e9:.2g} GB is "
            f"available. {remedy} To try anyway, set {_MEMORY} to a larger number of bytes."
        )
