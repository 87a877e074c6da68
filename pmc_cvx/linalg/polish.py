"""A Newton step on the dual point, after which the gap is quadratic in the iterate's error.

At the optimum ``U' G V = lam I``, where ``U`` and ``V`` span the answer. An error in the symmetric
part of that block raises ``||G||_2``, and costs the bound as much. All other errors cost only
their square, as does a change in ``G`` where the fit is along. So that block is corrected there.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import TINY, Array

_DIAGONAL_SHIFT = 1e-3  # Of the preconditioner's median, which keeps it positive.
_FLAT = 1e-8  # A direction with less curvature ends the iteration. SciPy's has no such guard.


@dataclass(frozen=True, eq=False)
class Face:
    """``U' G V`` should be ``diag(levels)``: ``lam``, then a few values that are close to it."""

    U: Array
    V: Array
    levels: Array


def correction(
    G: Array,
    face: Face,
    curvature: Array,
    hessian: Callable[[Array], Array] | None = None,
    reduction: float = 0.01,
    rounds: int = 20,
) -> Array:
    """Return the change in ``G`` that costs the bound least, by conjugate gradients.

    ``curvature`` is the fit's second derivative by entry. ``hessian`` applies its Hessian, if
    that is more than a product with ``curvature``.
    """
    U, V = (each.astype(curvature.dtype, copy=False) for each in (face.U, face.V))
    if U.size == 0:
        return np.zeros_like(curvature)
    hessian = hessian or (lambda move: np.multiply(move, curvature, out=move))

    def block(matrix: Array, left: Array = U, right: Array = V) -> Array:
        core = (left.T @ matrix @ right).astype(float)
        return (core + core.T) / 2

    def change(core: Array) -> Array:
        return hessian((U @ core.astype(U.dtype)) @ V.T)

    residual = np.diag(face.levels) - block(G, face.U, face.V)
    diagonal = block(curvature, U * U, V * V)
    diagonal += _DIAGONAL_SHIFT * np.median(diagonal) + TINY
    core = np.zeros_like(residual)
    direction = residual / diagonal
    size = np.vdot(residual, direction)
    wanted = reduction**2 * np.vdot(residual, residual)
    for _ in range(rounds):
        image = block(change(direction))
        along = np.vdot(direction, image)
        if not along > _FLAT * size:
            break
        core += size / along * direction
        residual -= size / along * image
        if np.vdot(residual, residual) <= wanted:
            break
        size, before = np.vdot(residual, residual / diagonal), size
        direction = residual / diagonal + size / before * direction
    return change(core)
