"""Evaluate the user's expressions at given values, leaving their variables untouched."""

import warnings
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from pmc_cvx.base.arrays import Array, dense
from pmc_cvx.model.model import Violation

Values = Mapping[int, Any]
"""What stands in for each leaf, by the leaf's Python id."""

_NUDGE = 1e-6


def substitute(term: Any, swaps: Values) -> Any:
    """Return a copy of an expression or a constraint with some leaves swapped."""
    if not term.args:
        return swaps.get(id(term), term)
    arguments = [substitute(each, swaps) for each in term.args]
    if not isinstance(term, cp.Constraint):
        return term.copy(arguments)
    # The last item of a constraint's data is its id, which two copies must not share.
    return type(term)(*arguments, *term.get_data()[:-1])


def value_of(cost: cp.Expression, values: Values) -> float:
    """Return the cost's value, or infinity outside its domain."""
    with np.errstate(all="ignore"):
        value = float(_fixed(cost, values).value)
    return np.inf if np.isnan(value) else value


def violation(name: str, constraint: cp.Constraint, values: Values, sizes: Values) -> Violation:
    """Measure how far ``constraint`` is broken, row by row, relative to each row's size.

    A row's size is the larger of its two sides or, since both can be zero, how far it moves when
    each variable moves by its typical magnitude in ``sizes``.
    """
    fixed, random = _fixed(constraint, values), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        amounts = _amounts(fixed)
        if not amounts.any():
            return Violation(name)
        sides = [dense(each.value) for each in fixed.args]
        scales = [np.abs(side) for side in sides]
        for _ in range(2):
            nudged = {
                key: value + _NUDGE * sizes[key] * random.uniform(0, 2, np.shape(value))
                for key, value in values.items()
            }
            moved = _fixed(constraint, nudged).args
            scales += [
                abs(dense(new.value) - old) / _NUDGE for new, old in zip(moved, sides, strict=True)
            ]
        size = np.zeros_like(amounts)
        for scale in map(np.nan_to_num, scales):
            size = np.maximum(size, scale if scale.shape == amounts.shape else scale.max())
        relative = np.where(amounts == np.inf, np.inf, amounts / np.maximum(size, 1e-300))
    return Violation(name, float(amounts.max()), float(relative.max()))


def _fixed(term: Any, values: Values) -> Any:
    return substitute(term, {key: cp.Constant(value) for key, value in values.items()})


def _amounts(fixed: cp.Constraint) -> Array:
    """Return the violation of each row of a constraint whose variables are all fixed."""
    if isinstance(fixed, cp.ExpCone):  # CVXPY would call a solver for these two.
        x, y, z = (dense(each.value) for each in fixed.args)
        least = np.where(y > 0, y * np.exp(x / y), np.where(x > 0, np.inf, 0.0))
        amounts = np.maximum(
            np.minimum(least - z, np.fmin(x - y * np.log(z / y), np.inf)), np.maximum(-y, -z)
        )
    elif isinstance(fixed, cp.PowCone3D):
        x, y, z, alpha = (dense(each.value) for each in (*fixed.args, fixed.alpha))
        most = np.maximum(x, 0.0) ** alpha * np.maximum(y, 0.0) ** (1 - alpha)
        amounts = np.maximum(np.abs(z) - most, np.maximum(-x, -y))
    else:
        with warnings.catch_warnings(action="ignore"):
            amounts = np.abs(dense(fixed.residual))
    return np.where(np.isnan(amounts), np.inf, np.maximum(amounts, 0.0))
