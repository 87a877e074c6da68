"""A dual point from a matrix alone: from its singular subspaces and the fit's gradient.

At an optimum ``Z = U S V'``, the dual ``G`` meets two conditions. It is minus the gradient, but for
the multipliers of the total and of the bounds that are met. And it is ``lam (U V' + W)``, where
``W`` is orthogonal to ``U`` and ``V`` and has a norm of at most one. Reflections between the two
sets find the multipliers. The matrix never moves.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.check.minorant import Minorant
from pmc_cvx.check.upper import Evaluation
from pmc_cvx.check.witness import Dual
from pmc_cvx.linalg.anderson import Anderson
from pmc_cvx.linalg.polish import Face, correction, newton_move
from pmc_cvx.linalg.spectral import clip_spectrum
from pmc_cvx.model.model import Model
from pmc_cvx.model.regression import reduced_hessian
from pmc_cvx.search.duals.stationarity import unexplained

_NEGLIGIBLE = 1e-7  # Of the objective.
_AT_BOUND = 1e-5  # Of a typical entry.
_WINDOW = 20  # Reflections in which the two sets must come closer, by the next factor.
_CLOSER = 0.9
_MAX_ROUNDS = 400
_NEAR = 0.97  # Of lam. A singular value of G above that is kept in place.
_SMALL_GRADIENT = 1e-3  # Of a typical one.
_POLISH_REDUCTION = 1e-4  # In the residual of the last Newton step.
_POLISH_ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class _Subgradients:
    """The matrices ``level (U V' + W)``. On the ball, the level is free."""

    U: Array
    V: Array
    lam: float | None
    centre: Callable[[Array], Array]

    def level(self, G: Array) -> float:
        if self.lam is not None:
            return self.lam
        return max(float(np.vdot(self.U, G @ self.V)), 0.0) / max(self.U.shape[1], 1)

    def project(self, G: Array) -> Array:
        own = self.centre(G)
        level = self.level(G)
        rest = own - self.U @ (self.U.T @ own)
        rest -= (rest @ self.V) @ self.V.T
        W = clip_spectrum(rest, level) if level else 0.0
        return G - own + level * self.U @ self.V.T + W


def duals_from_matrix(
    model: Model, primal: Evaluation, minorant: Minorant, thorough: bool
) -> Iterator[Dual]:
    """Yield dual points that meet one condition each and then, if ``thorough``, nearly both."""
    data = model.data
    penalty = model.penalty
    matrix = model.box.clip(primal.matrix)
    w = data.multipliers(matrix)
    if w is None:
        gradient = np.nan_to_num(data.gradient(matrix), neginf=0.0)
    else:
        gradient = data.adjoint(w)
    if not model.link.nonnegative:
        yield Dual(-gradient - minorant.slope)
    else:
        unit = _SMALL_GRADIENT * norm(gradient) / np.sqrt(matrix.size)
        everywhere = np.ones(model.shape, dtype=bool)
        G = -unexplained(model, matrix, gradient.copy(), everywhere, unit) * penalty.scale
        yield from (Dual(G, w), Dual(np.zeros(model.shape), w))
        subgradients = _subgradients(model, primal, G)
        yield Dual(subgradients.level(G) * subgradients.U @ subgradients.V.T, w)
    if thorough and model.added is None and not penalty.absent and np.isfinite(primal.objective):
        yield from _reconciled(model, primal, matrix, -gradient * penalty.scale)


def _reconciled(model: Model, primal: Evaluation, matrix: Array, stationary: Array) -> list[Dual]:
    """Return a point that nearly meets both conditions, with and without polish."""
    subgradients = _subgradients(model, primal, stationary)
    G = _reflect(subgradients.project, _normal_cone(model, matrix, stationary), stationary)
    left, values, right = np.linalg.svd(
        subgradients.centre(subgradients.project(G)), full_matrices=False
    )
    near = values > _NEAR * (subgradients.level(G) or np.inf)
    return [_polished(model, matrix, G, Face(left[:, near], right[near].T, values[near])), Dual(G)]


def _subgradients(model: Model, primal: Evaluation, stationary: Array) -> _Subgradients:
    """Return the subgradients at ``Z``, without the singular values that cost next to nothing."""
    penalty = model.penalty
    Z = penalty.parts(primal.matrix, primal.candidate.coefficients).interaction
    left, values, right = np.linalg.svd(Z, full_matrices=False)
    worth = np.cumsum(values[::-1])[::-1] * (penalty.lam or norm(stationary))
    kept = worth > _NEGLIGIBLE * primal.objective
    lam = penalty.lam if penalty.radius is None else None
    return _Subgradients(left[:, kept], right[kept].T, lam, penalty.design.centre)


def _normal_cone(model: Model, matrix: Array, stationary: Array) -> Callable[[Array], Array] | None:
    """Return the projection onto ``stationary`` less any multipliers, or None if there are none."""
    box = model.box
    scale = model.penalty.scale
    near = _AT_BOUND * model.typical_entry
    most = np.where(matrix - box.lower <= near, np.inf, 0.0)
    least = np.where(box.upper - matrix <= near, -np.inf, 0.0)
    free = np.zeros(model.shape)  # The normal of the total, at the entries that are off the bounds.
    if box.total is not None:
        free = np.where(least == most, scale, 0.0)
    if not (most.any() or least.any() or free.any()):
        return None

    def project(G: Array) -> Array:
        shifted = stationary + scale * np.vdot(free, G - stationary) / (np.vdot(free, free) or 1.0)
        return shifted + (G - shifted).clip(least, most)

    return project


def _reflect(
    first: Callable[[Array], Array], second: Callable[[Array], Array] | None, state: Array
) -> Array:
    """Return a point of the second set near the first, stopping once they come no closer."""
    if second is None:
        return state
    anderson = Anderson(memory=5)
    best = state
    closest = np.inf
    mark = np.inf
    for done in range(1, _MAX_ROUNDS + 1):
        own = second(state)
        residual = first(2 * own - state) - own
        if (size := norm(residual)) < closest:
            best = own
            closest = size
        if closest <= _NEGLIGIBLE * norm(own) or (done % _WINDOW == 0 and closest > _CLOSER * mark):
            break
        if done % _WINDOW == 0:
            mark = closest
        state = anderson.next((state + residual).ravel(), residual.ravel()).reshape(state.shape)
    return best


def _polished(model: Model, matrix: Array, G: Array, face: Face) -> Dual:
    """Move the multipliers, where that costs least, until ``G`` is right on the face."""
    data = model.data
    scale = model.penalty.scale
    if not model.penalty.design.is_empty:
        return Dual(G + correction(G, face, *reduced_hessian(model, matrix)))
    curvature = data.loss.curvature(data.predictor(matrix))

    def change_in_w(move: Array) -> Array:
        return curvature * data.predictor(move * scale)

    def change_in_G(change: Array) -> Array:
        return data.adjoint(change) * scale

    def hessian(move: Array) -> Array:
        return change_in_G(change_in_w(move))

    diagonal = data.adjoint(data.times_gain(curvature)) * scale**2
    move = newton_move(G, face, diagonal, hessian, _POLISH_REDUCTION, _POLISH_ITERATIONS)
    change = change_in_w(move)
    w = data.multipliers(matrix)
    if w is not None:
        w = w - change
    return Dual(G + change_in_G(change), w)
