"""Limits on what is read into memory. An environment variable lifts each one."""

import math
import os
from collections.abc import Sequence

from pmc_cvx.errors import InputError, TooLargeError

_DEFAULTS = {
    "PMC_CVX_MAX_CELLS": 100_000_000,
    "PMC_CVX_MAX_FILE_BYTES": 1_000_000_000,
    "PMC_CVX_MAX_TERM_ENTRIES": 50_000_000,
}


def check_cells(shape: Sequence[int], what: str) -> None:
    """Refuse a shape with too many cells, before anything of that size is allocated."""
    sides = " x ".join(f"{side:,}" for side in shape)
    cells = math.prod(max(int(side), 1) for side in shape)
    _check(cells, "PMC_CVX_MAX_CELLS", f"{what} has {sides} cells")


def check_bytes(size: int, what: str) -> None:
    """Refuse a file, or the unpacked contents of one, that is too large."""
    _check(size, "PMC_CVX_MAX_FILE_BYTES", f"{what} holds {size:,} bytes")


def check_term(entries: float, what: str) -> None:
    """Refuse an added term whose matrix of coefficients would be too large."""
    _check(entries, "PMC_CVX_MAX_TERM_ENTRIES", f"{what} needs about {entries:,.0f} coefficients")


def _check(size: float, variable: str, finding: str) -> None:
    setting = os.environ.get(variable) or _DEFAULTS[variable]
    try:
        limit = float(setting)
    except ValueError:
        raise InputError(f"{variable} must be a number, not {setting!r}.") from None
    if size > limit:
        raise TooLargeError(
            f"{finding}, and the limit is {limit:,.0f}. Use a part of the data or, if you have "
            f"the memory, set the environment variable {variable} to a larger number."
        )
