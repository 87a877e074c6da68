"""Evaluate the user's expressions by their formulas, with no conic form in between."""

import warnings
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import TINY, Array, dense
from pmc_cvx.check.statement import FeasibilityScale, Violation
from pmc_cvx.conic.internals import Node, numeric, rebuild
from pmc_cvx.terms.kinds import kind

Values = Mapping[int, Any]
"""The value of each variable, by its Python id."""

_NUDGE = 1e-6  # The relative step of a finite difference.


def value_of(node: Node, values: Values) -> Any:
    """Return an expression's value, with NaN outside its domain."""
    if not node.args:
        if id(node) not in values:
            return node.value
        value = values[id(node)]
        if not sparse.issparse(value):
            return value
        return value.toarray()
    arguments = [value_of(each, values) for each in node.args]
    try:
        with np.errstate(all="ignore"):
            value = numeric(node, arguments)
    except (np.linalg.LinAlgError, ValueError):
        return np.full(node.shape, np.nan)
    return np.reshape(value.toarray() if sparse.issparse(value) else value, node.shape)


def cost_of(cost: Node, values: Values) -> float:
    """Return the cost's value, or infinity outside its domain."""
    value = float(np.real(np.sum(value_of(cost, values))))
    return value if np.isfinite(value) else np.inf


def violation(
    name: str, constraint: Node, values: Values, feasibility_scale: FeasibilityScale
) -> Violation:
    """Measure how far ``constraint`` is broken, row by row, relative to each row's own terms.

    They are its two sides, and how far those move when each entry moves by its own size.
    """
    sides = _sides(constraint, values)
    with np.errstate(all="ignore"):
        amounts = _amounts(constraint, sides)
        if not amounts.any():
            return Violation(name)

        entrywise = kind(constraint) in ("==", "<=") and amounts.shape == constraint.shape

        def by_row(scales: list[Any]) -> Array:
            size = np.zeros_like(amounts)
            for scale in map(np.nan_to_num, map(np.abs, scales)):
                size = np.maximum(
                    size, scale if entrywise or scale.shape == size.shape else scale.max()
                )
            return size

        own = _movement(constraint, values, sides, values)
        unit = _movement(constraint, values, sides, dict.fromkeys(values, feasibility_scale.unit))
        fixed = [
            side for each, side in zip(constraint.args, sides, strict=True) if not each.variables()
        ]
        size = feasibility_scale.size(
            by_row(sides + own), by_row(fixed), by_row(unit) / feasibility_scale.unit
        )
        relative = np.where(amounts == np.inf, np.inf, amounts / np.maximum(size, TINY))
    return Violation(name, float(amounts.max()), float(relative.max()))


def _sides(constraint: Node, values: Values) -> list[Any]:
    sides = (value_of(each, values) for each in constraint.args)
    return [each.toarray() if sparse.issparse(each) else np.asarray(each) for each in sides]


def _movement(constraint: Node, values: Values, sides: list[Any], sizes: Values) -> list[Any]:
    """Return how far each side moves when each entry moves by about its size in ``sizes``."""
    random = np.random.default_rng(0)
    moves = []
    for _ in range(2):
        nudged = {
            key: value + _NUDGE * sizes[key] * random.uniform(0, 2, np.shape(value))
            for key, value in values.items()
        }
        moved = zip(_sides(constraint, nudged), sides, strict=True)
        moves += [(new - old) / _NUDGE for new, old in moved]
    return moves


def _amounts(constraint: Node, sides: list[Any]) -> Array:
    """Return the violation of each row. For the last three cones CVXPY would call a solver."""
    name = kind(constraint)
    if not all(np.isfinite(each).all() for each in sides):
        return np.array([np.inf])
    if name == "ExpCone":
        x, y, z = sides
        least = np.where(y > 0, y * np.exp(x / y), np.where(x > 0, np.inf, 0.0))
        nearer = np.minimum(least - z, np.fmin(x - y * np.log(z / y), np.inf))
        amounts = np.maximum(nearer, np.maximum(-y, -z))
    elif name == "PowCone3D":
        x, y, z = sides
        alpha = dense(constraint.alpha.value)
        most = np.maximum(x, 0.0) ** alpha * np.maximum(y, 0.0) ** (1 - alpha)
        amounts = np.maximum(np.abs(z) - most, np.maximum(-x, -y))
    elif name == "PowConeND":
        bases, z = sides
        axis = constraint.axis
        most = np.prod(np.maximum(bases, 0.0) ** dense(constraint.alpha.value), axis=axis)
        amounts = np.maximum(np.abs(z) - most, (-bases).max(axis=axis))
    else:
        fixed = rebuild(constraint, [cp.Constant(each) for each in sides], lambda each: each)
        with warnings.catch_warnings(action="ignore"):
            amounts = dense(np.abs(fixed.residual))
    return np.where(np.isnan(amounts), np.inf, np.maximum(amounts, 0.0))
