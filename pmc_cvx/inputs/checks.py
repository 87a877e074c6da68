"""Checks whose errors name the argument and the position."""

from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Shape
from pmc_cvx.base.limits import check_cells
from pmc_cvx.errors import InputError

LARGEST = 1e100
"""Squares and sums of larger values overflow."""


def first_position(wrong: Any) -> tuple[int, ...]:
    """Return the index of the first true entry."""
    return tuple(int(k) for k in np.unravel_index(np.argmax(wrong), np.shape(wrong)))


def refuse(wrong: Any, values: Any, name: str, rule: str) -> None:
    """Raise an `InputError` about the first entry of ``values`` that is ``wrong``, if any."""
    if not np.any(wrong):
        return
    if np.ndim(values) == 0:
        raise InputError(f"{name} is {float(values):g}, but {rule}.")
    position = first_position(wrong)
    others = np.count_nonzero(wrong) - 1
    more = f" The same goes for {others:,} more." if others else ""
    raise InputError(f"{name}{list(position)} is {values[position]:g}, but {rule}.{more}")


def nonnegative(values: Any, name: str, matters: Any = True) -> Any:
    """Return ``values`` if they are finite and at least zero wherever it ``matters``."""
    wrong = np.logical_not((values >= 0) & (values < np.inf)) & matters
    refuse(wrong, values, name, "it must be finite and at least 0")
    refuse((values >= LARGEST) & matters, values, name, f"it must be below {LARGEST:g}")
    return values


def number(value: Any, name: str, *, positive: bool = False) -> float:
    """Return ``value`` as a finite float that is nonnegative, or positive."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be one number, not {value!r:.60}.")
    checked = float(value)
    wrong = not 0 <= checked < np.inf or (positive and checked == 0)
    refuse(
        wrong, checked, name, f"it must be finite and {'positive' if positive else 'at least 0'}"
    )
    return checked


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """Return ``value`` as an integer that is at least ``least``."""
    checked = number(value, name)
    wrong = checked < least or not checked.is_integer()
    refuse(wrong, checked, name, f"it must be a whole number, at least {least}")
    return int(checked)


def probability(value: Any, name: str) -> float:
    """Return ``value`` as a float from 0 to 1."""
    checked = number(value, name)
    refuse(checked > 1, checked, name, "it must lie between 0 and 1")
    return checked


def choice(value: Any, name: str, allowed: Collection[str]) -> Any:
    """Return ``value`` if it is one of the ``allowed`` words."""
    if not isinstance(value, str) or value not in allowed:
        words = ", ".join(map(repr, allowed))
        raise InputError(f"{name} must be one of {words}, not {value!r:.60}.")
    return value


def generator(seed: Any) -> np.random.Generator:
    """Return the random generator for ``seed``."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number or a Generator, not {seed!r:.60}.") from None


def shape_pair(value: Any) -> Shape:
    """Return ``value`` as two positive integers."""
    if np.shape(value) != (2,):
        raise InputError(f"shape must be a pair (d1, d2), not {value!r:.60}.")
    return whole_number(value[0], "shape[0]"), whole_number(value[1], "shape[1]")


def matrix_shape(value: Any) -> Shape:
    """Return ``value`` as the shape of a matrix that is small enough to allocate."""
    shape = shape_pair(value)
    check_cells(shape, "shape")
    return shape


def seconds_allowed(time_limit: Any) -> float:
    """Return ``time_limit`` as a float, which is infinite if there is none."""
    if time_limit in (None, np.inf):
        return np.inf
    return number(time_limit, "time_limit")
