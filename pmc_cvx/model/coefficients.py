"""The covariates' coefficients that make the penalty of given log-rates least."""

from collections.abc import Callable

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.model.penalty import NuclearPenalty

_BFGS_ITERATIONS = 60  # For each covariate.
_ON_THE_BALL = 1e-10  # A relative excess over the radius that is the rounding of the norm.
_WEIGHTS = (1e1, 1e4, 1e7)  # Of the exact penalty function, over the ridge's cost per unit norm.
_BISECTIONS = 45  # Towards the ball, if no weight has reached it.
_RANK_TOL = 1e-12  # Of the largest singular value, in the least-squares start.
_GRADIENT_TOL = 1e-12  # BFGS stops sooner, when its line search fails at the kink.
# They keep the units finite if the start fits exactly.
_LEAST_REACH = 1e-3
_LEAST_LENGTH = 1e-6


def best_coefficients(penalty: NuclearPenalty, matrix: Array) -> Array:
    """Return the ``beta``, shape (k,), with the least penalty, within the ball if any is."""
    design = penalty.design
    if design.n_covariates == 0:
        return np.empty(0)
    basis = design.directions[-design.n_covariates :].reshape(-1, *design.shape)
    return design.coefficients(_best_coordinates(penalty, matrix, basis))


def _with_subgradients(penalty: NuclearPenalty, rest: Array) -> tuple[Array, Array]:
    """Return ``||Z||_*`` and the ridge's cost, and a subgradient of each; shape (2, d1, d2)."""
    design = penalty.design
    parts = penalty.parts(rest)
    d1, d2 = rest.shape
    left, values, right = np.linalg.svd(parts.interaction, full_matrices=False)
    of_ridge = design.ridge * np.add.outer(parts.rows / d2, parts.columns / d1)
    subgradients = np.array([design.centre(left @ right), of_ridge])
    return np.array([values.sum(), design.ridge_cost(parts)]), subgradients


def _best_coordinates(penalty: NuclearPenalty, matrix: Array, basis: Array) -> Array:
    """Minimise the penalty of ``matrix - sum_k phi_k basis[k]`` over ``phi``, shape (k,).

    The penalty has a kink at a matrix of low rank, where BFGS with a line search still converges.
    Any ``phi`` gives a true objective, so an inexact one can only overstate it.

    References
    ----------
    Lewis and Overton (2013), Nonsmooth optimization via quasi-Newton methods, Math. Program. 141.
    """
    seen = basis  # The part of each covariate that the penalty sees.
    if not penalty.design.ridge:
        seen = np.array([penalty.design.centre(each) for each in basis])
    flat = seen.reshape(len(seen), -1)
    start = np.linalg.lstsq(flat.T, matrix.ravel(), rcond=_RANK_TOL)[0]
    reach = norm(penalty.design.centre(matrix - np.tensordot(start, basis, 1))) + _LEAST_REACH
    units = reach / np.maximum(np.linalg.norm(flat, axis=1), _LEAST_LENGTH)

    def terms(phi: Array) -> tuple[Array, Array]:
        """Return the nuclear norm and the ridge's cost, with their gradients; shape (2, k)."""
        values, subgradients = _with_subgradients(penalty, matrix - np.tensordot(phi, basis, 1))
        return values, -np.tensordot(subgradients, basis, ((1, 2), (1, 2)))

    def weighted(weight: float, ridge: float, radius: float = 0.0) -> Callable[..., Array]:
        """Return the minimiser of ``weight max(||Z||_* - radius, 0) + ridge * cost``."""

        def function(phi: Array) -> tuple[float, Array]:
            (size, cost), (of_size, of_cost) = terms(phi)
            active = weight if size > radius else 0.0
            return active * (size - radius) + ridge * cost, active * of_size + ridge * of_cost

        return lambda near: _bfgs(function, near, units)

    if penalty.radius is None:
        return weighted(penalty.lam, 1.0)(start)
    inside = weighted(1.0, 0.0)(start)
    (least, cost), _ = terms(inside)
    if cost == 0:
        return inside
    if least <= penalty.radius:
        radius = penalty.radius
    else:
        radius = least * (1 + _ON_THE_BALL)
    best = inside
    for weight in _WEIGHTS:
        best = weighted(weight * cost / reach, 1.0, radius)(best)
        if terms(best)[0][0] <= radius:
            return best
    for _ in range(_BISECTIONS):
        middle = (inside + best) / 2
        if terms(middle)[0][0] <= radius:
            inside = middle
        else:
            best = middle
    return inside


def _bfgs(function: Callable[[Array], tuple[float, Array]], start: Array, units: Array) -> Array:
    """Return the best point that BFGS evaluates, in variables and values of order one."""
    from scipy.optimize import minimize  # Slow to import.

    best = start
    least = function(start)[0]
    scale = abs(least) or 1.0

    def scaled(move: Array) -> tuple[float, Array]:
        nonlocal best, least
        value, gradient = function(start + units * move)
        if value < least:
            best = start + units * move
            least = value
        return value / scale, units * gradient / scale

    options = {"gtol": _GRADIENT_TOL, "maxiter": _BFGS_ITERATIONS * (start.size + 1)}
    minimize(scaled, np.zeros(start.size), jac=True, method="BFGS", options=options)
    return best
