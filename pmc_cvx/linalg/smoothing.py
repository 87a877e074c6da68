"""Smoothed projections, which land strictly inside their sets, with their Jacobians.

All come from one function of a scalar, the proximal operator of the barrier ``-tau log(y)``::

    f(p) = (p + sqrt(p^2 + 4 tau)) / 2

It is applied to the eigenvalues of a point in a symmetric cone. For a ball of radius ``r``,
``f(p + r) - f(p - r) - r`` is applied to a length or to singular values.

References
----------
Chen and Harker (1993), SIAM J. Matrix Anal. Appl. 14(4): the function ``f``.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import EPS, TINY, Array
from pmc_cvx.check.cones import packing

Function = Callable[[Array], Array]

_DIFFERENCE_STEP = 1e-6  # Relative.


@dataclass(frozen=True, eq=False)
class Linear:
    """A symmetric linear map, which takes stacks too, and an estimate of its diagonal."""

    apply: Function
    diagonal: Array


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A smoothed projection of an array of shape (k, n).

    Its Jacobian ``J`` is symmetric, with eigenvalues from 0 to 1. ``of_jacobian(h)`` is ``h(J)``,
    the map with the same eigenvectors and the eigenvalues ``h(j)``.
    """

    value: Array
    of_jacobian: Callable[[Function], Linear]


def entrywise(value: Array, derivative: Array) -> Smoothed:
    """Return a function that acts on each entry alone."""

    def of_jacobian(h: Function) -> Linear:
        diagonal = h(derivative)
        return Linear(lambda move: diagonal * move, diagonal)

    return Smoothed(value, of_jacobian)


def nonnegative(p: Array, tau: Array) -> Smoothed:
    """Smooth ``max(p, 0)``."""
    value, root = _plus(p, tau)
    return entrywise(value, value / root)


def euclidean_ball(p: Array, radius: Array, tau: Array) -> Smoothed:
    """Smooth the projection of each row onto a ball. The last two have shape (k, 1)."""
    length = np.linalg.norm(p, axis=1, keepdims=True)
    shrinkage = _shrinkage(length, radius, tau)
    radial = _clip_slope(length, length, radius, tau)
    if p.shape[1] == 1:
        return entrywise(shrinkage * p, radial)
    return _with_eigenvectors(shrinkage * p, shrinkage, [(radial, p / np.maximum(length, TINY))])


def second_order(p: Array, tau: Array) -> Smoothed:
    """Smooth the projection of each row onto the cone. Its eigenvalues are ``head +- ||tail||``."""
    head = p[:, :1]
    length = np.linalg.norm(p[:, 1:], axis=1, keepdims=True)
    normal = p[:, 1:] / np.maximum(length, TINY)
    up, down = (np.hstack([np.ones_like(head), each]) / np.sqrt(2) for each in (normal, -normal))
    high, high_root = _plus(head + length, tau)
    low, low_root = _plus(head - length, tau)
    across = (high + low) / (high_root + low_root)
    value = np.hstack([(high + low) / 2, across * p[:, 1:]])
    return _with_eigenvectors(value, across, [(high / high_root, up), (low / low_root, down)])


def semidefinite(p: Array, tau: Array) -> Smoothed:
    """Smooth the projection of each row, which is a packed symmetric matrix."""
    index, weights = packing(p.shape[1])
    rows, columns = np.triu_indices(len(index))
    eigenvalues, Q = np.linalg.eigh(weights * p[:, index])
    Qt = Q.swapaxes(1, 2)
    values, roots = _plus(eigenvalues, tau)
    slopes = (values[:, :, None] + values[:, None]) / (roots[:, :, None] + roots[:, None])

    def packed(matrices: Array) -> Array:
        return matrices[..., rows, columns] / weights[rows, columns]

    def unpacked(vectors: Array) -> Array:
        return (vectors * weights[rows, columns]).take(index, axis=-1)

    def of_jacobian(h: Function) -> Linear:
        factors = h(slopes)
        return Linear(
            lambda move: packed(Q @ (factors * (Qt @ unpacked(move) @ Q)) @ Qt),
            (Q**2 @ factors @ Qt**2)[:, rows, columns],
        )

    return Smoothed(packed((Q * values[:, None]) @ Qt), of_jacobian)


def spectral_ball(p: Array, radius: float, tau: float) -> Smoothed:
    """Smooth the projection of a matrix onto ``||G||_2 <= radius``."""
    if p.shape[0] < p.shape[1]:
        return _transposed(spectral_ball(p.T, radius, tau))
    U, values, Vt = np.linalg.svd(p, full_matrices=False)
    return _clipped_spectrum(U, values, Vt, radius, tau, np.zeros(values.size))


def beyond_nuclear_ball(p: Array, radius: float, tau: float) -> Smoothed:
    """Smooth ``p`` less its projection onto ``||Z||_* <= radius``.

    That clips the singular values, at the level ``t > 0`` which takes ``radius`` off their sum.
    """
    from scipy.optimize import brentq  # Slow to import.

    if p.shape[0] < p.shape[1]:
        return _transposed(beyond_nuclear_ball(p.T, radius, tau))
    U, values, Vt = np.linalg.svd(p, full_matrices=False)
    both = np.array([values, -values])

    def surplus(log_t: float) -> float:
        t = np.exp(log_t)
        return float(_plus(both - t, tau)[0].sum() + tau / t - radius)

    least = tau / (2 * radius)
    most = 2 * values[0] + 8 * (values.size + 1) * tau / radius
    t = float(np.exp(brentq(surplus, np.log(least), np.log(most), xtol=EPS, disp=False)))
    above, below = np.divide(*_plus(both - t, tau))
    coupling = (above - below) / np.sqrt(np.sum(above + below) + tau / t**2)
    return _clipped_spectrum(U, values, Vt, t, tau, coupling)


def by_differences(project: Function, p: Array) -> Smoothed:
    """Return a projection of short rows as it is, with a Jacobian from central differences."""
    step = _DIFFERENCE_STEP * np.linalg.norm(p, axis=1, keepdims=True) + TINY
    moves = [step * unit for unit in np.eye(p.shape[1])]
    J = np.stack([(project(p + each) - project(p - each)) / (2 * step) for each in moves], axis=1)
    slopes, Q = np.linalg.eigh(np.nan_to_num(J + J.swapaxes(1, 2)) / 2)
    pairs = [(slopes[:, k, None].clip(0.0, 1.0), Q[:, :, k]) for k in range(p.shape[1])]
    return _with_eigenvectors(project(p), pairs[0][0], pairs[1:])


def _clipped_spectrum(
    U: Array, values: Array, Vt: Array, radius: float, tau: float, coupling: Array
) -> Smoothed:
    """Clip the singular values of a tall matrix. A ``coupling`` of rank one acts among them.

    A move is ``U C V'`` plus a part outside the range of ``U``. The Jacobian scales that part, and
    each entry of the symmetric and of the skew part of ``C``.
    """
    shrinkage = _shrinkage(values, radius, tau)
    k = np.arange(values.size)
    of_symmetric = _clip_slope(values[:, None], values, radius, tau)
    of_skew = _clip_slope(values[:, None], -values, radius, tau)
    of_values, Q = np.linalg.eigh(np.diag(of_symmetric[k, k]) + np.outer(coupling, coupling))

    def of_jacobian(h: Function) -> Linear:
        outside = h(shrinkage)
        symmetric = h(of_symmetric)
        skew = h(of_skew)
        same = (symmetric + skew) / 2 - outside
        mirrored = (symmetric - skew) / 2
        among_values = (Q * h(of_values.clip(0.0, 1.0))) @ Q.T - np.diag(outside)

        def apply(move: Array) -> Array:
            rotated = move @ Vt.T
            C = U.T @ rotated
            core = same * C + mirrored * _flip(C)
            core[..., k, k] = C[..., k, k] @ among_values
            return (rotated * outside + U @ core) @ Vt

        return Linear(apply, np.maximum((outside + U**2 @ same) @ Vt**2, 0.0))

    return Smoothed((U * (shrinkage * values)) @ Vt, of_jacobian)


def _with_eigenvectors(value: Array, usual: Array, others: list[tuple[Array, Array]]) -> Smoothed:
    """Each row's Jacobian has the eigenvalue ``usual``, but for a few ``(eigenvalue, vector)``."""

    def of_jacobian(h: Function) -> Linear:
        factor = h(usual)
        extras = [(h(eigenvalue) - factor, vector) for eigenvalue, vector in others]

        def apply(move: Array) -> Array:
            change = factor * move
            for extra, vector in extras:
                change += extra * np.einsum("ij,...ij->...i", vector, move)[..., None] * vector
            return change

        return Linear(apply, factor + sum(extra * vector**2 for extra, vector in extras))

    return Smoothed(value, of_jacobian)


def _transposed(tall: Smoothed) -> Smoothed:
    def of_jacobian(h: Function) -> Linear:
        linear = tall.of_jacobian(h)
        return Linear(lambda move: _flip(linear.apply(_flip(move))), linear.diagonal.T)

    return Smoothed(tall.value.T, of_jacobian)


def _flip(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)


def _plus(p: Array, tau: Array | float) -> tuple[Array, Array]:
    """Return ``f(p)``, with no cancellation, and the root in it. Their ratio is ``f'(p)``."""
    root = np.sqrt(p * p + 4 * tau)
    return np.maximum(p, 0.0) + 2 * tau / (root + np.abs(p)), root


def _shrinkage(p: Array, radius: Array | float, tau: Array | float) -> Array:
    """Return the smoothed clip of ``p``, over ``p``."""
    return 2 * radius / (_plus(p + radius, tau)[1] + _plus(p - radius, tau)[1])


def _clip_slope(p: Array, q: Array, radius: Array | float, tau: Array | float) -> Array:
    """Return the smoothed clip's divided difference, from ``(f(p) + f(q)) / (sum of roots)``."""

    def slope(shift: Array | float) -> Array:
        first, first_root = _plus(shift - p, tau)
        second, second_root = _plus(shift - q, tau)
        return (first + second) / (first_root + second_root)

    return np.maximum(slope(radius) - slope(-radius), 0.0)
