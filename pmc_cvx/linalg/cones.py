"""Projections onto cones. Each takes one point for each row of its argument."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import EPS, TINY, Array, Sparse
from pmc_cvx.check.cones import packing

_SHALLOW = 1e-3  # The relative depth from which a point counts as inside its cone.
_LEAST_KEPT = 1e-4  # Of a normal move. With none, the least-squares system would be singular.
_BISECTIONS = 64  # They narrow any starting interval to the precision of a float.
_LEAST_DIAGONAL = 1e-6  # Over the largest entry, when a matrix is scaled to a unit diagonal.
_NEARLY_NULL = 10.0  # Times the most negative eigenvalue. A step could push any below that out.
_MOST_CUT = 100_000  # Coefficients.
_STEEPEST = 300.0  # exp(2 * this) is still finite.


def onto_second_order(points: Array) -> Array:
    """Project onto ``||tail|| <= head``, where the head is the first column."""
    head = points[:, 0]
    length = np.linalg.norm(points[:, 1:], axis=1)
    new = np.maximum((head + length) / 2, 0.0)
    shrink = np.divide(new, length, out=np.zeros_like(new), where=length > 0)
    moved = np.column_stack([new, points[:, 1:] * shrink[:, None]])
    return np.where((length <= head)[:, None], points, moved)


def onto_semidefinite(points: Array) -> Array:
    """Project packed symmetric matrices onto those with no negative eigenvalue."""
    index, weights = packing(points.shape[1])
    values, vectors = np.linalg.eigh(weights * points[:, index])
    nearest = (vectors * np.maximum(values, 0.0)[:, None]) @ vectors.swapaxes(1, 2) / weights
    rows, columns = np.triu_indices(len(index))
    return nearest[:, rows, columns]


def semidefinite_cuts(point: Array, overshoot: float) -> tuple[Sparse, Array]:
    """Return ``C`` and ``r``, so that ``C @ move = r`` lifts a packed matrix into the cone.

    They set its block on the eigenvectors that are nearly null or, if those are many, all of it.
    """
    index, weights = packing(point.size)
    M = weights * point[index]
    roots = np.sqrt(np.abs(M.diagonal()) + _LEAST_DIAGONAL * np.abs(M).max() + TINY)
    values, vectors = np.linalg.eigh(M / np.outer(roots, roots))
    broken = max(-values[0], len(M) * EPS * values[-1])
    low = values < _NEARLY_NULL * broken
    rises = np.maximum(overshoot * broken - values[low], 0.0)
    upper = np.triu_indices(len(M))
    a, b = np.triu_indices(rises.size)
    if 2 * rises.size > len(M) + 1 or a.size * point.size > _MOST_CUT:
        lifted = vectors[:, low] * roots[:, None]
        return sparse.eye_array(point.size), ((lifted * rises) @ lifted.T / weights)[upper]
    left, right = (vectors[each][:, low] / roots[each, None] for each in upper)
    rows = (left[:, a] * right[:, b] + left[:, b] * right[:, a]) / (2 * weights[upper][:, None])
    return sparse.csr_array(rows.T), np.where(a == b, rises[a], 0.0)


def onto_exponential(points: Array) -> Array:
    """Project ``(r, s, t)`` onto ``s exp(r / s) <= t``.

    On the curved boundary the answer is a multiple of ``(rho, 1, exp(rho))``, where ``rho`` is
    the root of one increasing function.
    """
    r, s, t = points.T
    with np.errstate(all="ignore"):
        low = np.where(r > 0, 1 - s / r, -np.inf).clip(-_STEEPEST, _STEEPEST)
        high = np.where(s > 0, r / s, np.inf).clip(-_STEEPEST, _STEEPEST)
        for _ in range(_BISECTIONS):
            rho = (low + high) / 2
            grown = np.exp(rho)
            past = ((rho - 1) * r + s) * grown - (r - rho * s) / grown > (rho * rho - rho + 1) * t
            low = np.where(past, low, rho)
            high = np.where(past, rho, high)
        ray = np.column_stack([rho, np.ones_like(rho), grown])
        along = np.maximum((ray * points).sum(axis=1), 0.0) / (ray * ray).sum(axis=1)
        flat = np.column_stack([np.minimum(r, 0.0), np.zeros_like(s), np.maximum(t, 0.0)])
        raised = np.column_stack([r, s, np.where(s > 0, np.maximum(t, s * np.exp(r / s)), np.inf)])
        choices = np.stack([along[:, None] * ray, flat, raised])
        nearest = ((choices - points) ** 2).sum(axis=2).argmin(axis=0)
    return choices[nearest, np.arange(len(points))]


def onto_power(points: Array, alpha: Array) -> Array:
    """Project ``(x, y, z)`` onto ``|z| <= x^alpha y^(1 - alpha)``, by bisection on ``|z|``."""
    x, y, z = points.T
    height = np.abs(z)
    low = np.zeros_like(height)
    high = height
    for _ in range(_BISECTIONS):
        r = (low + high) / 2
        u, v = (
            (each + np.sqrt(each**2 + 4 * power * r * (height - r))) / 2
            for each, power in ((x, alpha), (y, 1 - alpha))
        )
        room = u**alpha * v ** (1 - alpha) > r
        low = np.where(room, r, low)
        high = np.where(room, high, r)
    return np.column_stack([u, v, np.copysign(r, z)])


def into_dual_exponential(points: Array) -> Array:
    """Raise ``v`` until ``u <= 0``, ``w >= 0`` and ``v >= u - u log(-u / w)``."""
    u = points[:, 0]
    v = points[:, 1]
    w = np.maximum(points[:, 2], 0.0)
    curved = (u < 0) & (w > 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        least = np.where(curved, u - u * (np.log(-u) - np.log(w)), 0.0)
    return np.column_stack([np.where(curved, u, 0.0), np.maximum(v, least), w])


def into_dual_power(points: Array, alpha: Array) -> Array:
    """Shrink ``w`` until ``|w| <= (u / alpha)^alpha (v / (1 - alpha))^(1 - alpha)``."""
    u, v = np.maximum(points[:, :2], 0.0).T
    most = (u / alpha) ** alpha * (v / (1 - alpha)) ** (1 - alpha)
    return np.column_stack([u, v, points[:, 2].clip(-most, most)])


def along_boundary(normals: Array, depths: Array) -> Callable[[Array], Array]:
    """Return a map that damps the normal part of each move, where a point is near the boundary."""
    with np.errstate(all="ignore"):
        units = np.nan_to_num(normals / np.linalg.norm(normals, axis=1, keepdims=True))
    damped = units * _damping(depths)[:, None]
    return lambda moves: moves - damped * (units * moves).sum(axis=1, keepdims=True)


def along_semidefinite(points: Array) -> Callable[[Array], Array]:
    """Return a map that damps the part of each move that lies in its point's null space."""
    index, weights = packing(points.shape[1])
    values, vectors = np.linalg.eigh(weights * points[:, index])
    depths = values / np.maximum(values[:, -1:], TINY)
    null = (vectors * np.sqrt(_damping(depths))[:, None]) @ vectors.swapaxes(1, 2)
    rows, columns = np.triu_indices(len(index))
    return lambda moves: (
        moves - (null @ (weights * moves[:, index]) @ null / weights)[:, rows, columns]
    )


def _damping(depths: Array) -> Array:
    """Return the fraction of a normal move to remove, given the relative depth in the cone."""
    return 1 - np.nan_to_num(depths / _SHALLOW, nan=1.0).clip(_LEAST_KEPT, 1.0)
