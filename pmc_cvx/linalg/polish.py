"""A Newton step on the dual point, after which the gap is quadratic in the iterate's error.

At the optimum ``U' G V = lam I``, where ``U`` and ``V`` span the answer. An error in the symmetric
part of that block raises ``||G||_2``, and costs the bound as much. All other errors cost only
their square, as does a change in ``G`` at the entries where the fit is curved. So that block is
corrected through those entries.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import TINY, Array

_REDUCTION = 0.01  # An error that is a hundred times smaller is no longer the largest.
_ROUNDS = 20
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
    reduction: float = _REDUCTION,
    rounds: int = _ROUNDS,
) -> Array:
    """Return the change in ``G`` that costs the bound least: the Hessian times `newton_move`.

    ``hessian`` applies the fit's Hessian, if that is more than a product with ``curvature``.
    """
    hessian = hessian or (lambda move: np.multiply(move, curvature, out=move))
    if face.U.size == 0:
        return np.zeros_like(curvature)
    return hessian(newton_move(G, face, curvature, hessian, reduction, rounds))


def newton_move(
    G: Array,
    face: Face,
    curvature: Array,
    hessian: Callable[[Array], Array],
    reduction: float = _REDUCTION,
    rounds: int = _ROUNDS,
) -> Array:
    """Return ``M = U C V'``, for a symmetric ``C``, by preconditioned conjugate gradients.

    The equation is::

        sym(U' (G + hessian(M)) V) = diag(levels)

    Parameters
    ----------
    G : ndarray, shape (d1, d2)
    curvature : ndarray, shape (d1, d2)
        The Hessian's diagonal, which gives the preconditioner and the precision.
    reduction, rounds
        It stops once the residual has fallen by that factor, or after so many iterations.
    """
    U = face.U.astype(curvature.dtype, copy=False)
    V = face.V.astype(curvature.dtype, copy=False)
    if U.size == 0:
        return np.zeros_like(curvature)

    def block(matrix: Array, left: Array = U, right: Array = V) -> Array:
        core = (left.T @ matrix @ right).astype(float)
        return (core + core.T) / 2

    def move(core: Array) -> Array:
        return (U @ core.astype(U.dtype)) @ V.T

    residual = np.diag(face.levels) - block(G, face.U, face.V)
    diagonal = block(curvature, U * U, V * V)
    diagonal += _DIAGONAL_SHIFT * np.median(diagonal) + TINY
    core = np.zeros_like(residual)
    direction = residual / diagonal
    size = np.vdot(residual, direction)
    wanted = reduction**2 * np.vdot(residual, residual)
    for _ in range(rounds):
        image = block(hessian(move(direction)))
        curved = np.vdot(direction, image)
        if not curved > _FLAT * size:
            break
        core += size / curved * direction
        residual -= size / curved * image
        if np.vdot(residual, residual) <= wanted:
            break
        before = size
        size = np.vdot(residual, residual / diagonal)
        direction = residual / diagonal + size / before * direction
    return move(core)
