"""Array types and the helpers that every layer shares."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Shape = tuple[int, int]
Sparse = Any
"""A SciPy sparse array. SciPy ships no types."""

EPS = float(np.finfo(float).eps)
Long = np.longdouble
LONG_EPS = float(np.finfo(Long).eps)
"""Sums that cancel are taken in `Long`. Where that is only a double, this equals ``EPS``."""

TINY = 1e-300
"""It keeps a quotient finite where the denominator is zero."""
HUGE = 1e300
"""It stands for infinity where a number must be finite."""


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Lock ``array`` against writes and return it."""
    array.flags.writeable = False
    return array


def dense(value: Any) -> Array:
    """Return an array, a sparse matrix or a number as an array of floats."""
    return np.asarray(value.toarray() if sparse.issparse(value) else value, dtype=float)


def norm(array: Array) -> float:
    """Return the Euclidean norm of all the entries."""
    return float(np.sqrt(np.vdot(array, array)))


def sum_down(terms: Array | float) -> float:
    """Add up ``terms``, less an allowance for rounding."""
    return float(np.sum(terms) - 32 * EPS * np.sum(np.abs(terms)))


def composed(stages: Sequence[Any]) -> Any:
    """Return the one matrix that does what applying ``stages`` in turn does."""
    return reduce(lambda first, then: then @ first, stages)
