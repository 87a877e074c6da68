"""A dual point from a matrix alone: from its singular subspaces and the fit's gradient.

At an optimum ``Z = U S V'``, the dual ``G`` meets two conditions. It is minus the gradient, but for
the multipliers of the total and of the bounds that are met. And it is ``lam (U V' + W)``, where
``W`` is orthogonal to ``U`` and ``V`` and has a norm of at most one. Reflections between the two
sets find the multipliers. The matrix never moves.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.iterative.anderson import Anderson
from pmc_cvx.iterative.polish import Face, correction
from pmc_cvx.model.log_model import LogModel
from pmc_cvx.model.model import Model
from pmc_cvx.model.spectral import clip_spectrum
from pmc_cvx.proof.bound import Dual
from pmc_cvx.proof.score import Score

_NEGLIGIBLE = 1e-7  # Of the objective.
_AT_BOUND = 1e-5  # Of a typical entry.
_WINDOW, _MAX_ROUNDS = 20, 400
_NEAR = 0.97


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
        own, level = self.centre(G), self.level(G)
        rest = own - self.U @ (self.U.T @ own)
        rest -= (rest @ self.V) @ self.V.T
        return G - own + level * self.U @ self.V.T + (clip_spectrum(rest, level) if level else 0.0)


def duals_from_matrix(model: Model, found: Score) -> list[Dual]:
    """Guess the dual point, with and without polish, unless the matrix says too little."""
    fit, penalty, matrix = model.fit, model.penalty, model.box.clip(found.matrix)
    if model.added is not None or penalty.absent or not np.isfinite(fit.value(matrix)):
        return []
    stationary = -fit.gradient(matrix) * penalty.spread
    subgradients = _subgradients(model, found, stationary)
    G = _reflect(subgradients.project, _normal_cone(model, matrix, stationary), stationary)
    left, values, right = np.linalg.svd(
        subgradients.centre(subgradients.project(G)), full_matrices=False
    )
    near = values > _NEAR * (subgradients.level(G) or np.inf)
    return [_polished(model, matrix, G, Face(left[:, near], right[near].T, values[near])), Dual(G)]


def _subgradients(model: Model, found: Score, stationary: Array) -> _Subgradients:
    penalty = model.penalty
    if isinstance(model, LogModel):
        Z = model.penalty.parts(found.matrix, found.candidate.coefficients).interaction
    else:
        Z = penalty.standardise(found.matrix)
    left, values, right = np.linalg.svd(Z, full_matrices=False)
    worth = np.cumsum(values[::-1])[::-1] * (penalty.lam or norm(stationary))
    kept = worth > _NEGLIGIBLE * found.objective
    lam = penalty.lam if penalty.radius is None else None
    inner = model.penalty.design.centre if isinstance(model, LogModel) else np.asarray
    return _Subgradients(left[:, kept], right[kept].T, lam, inner)


def _normal_cone(model: Model, matrix: Array, stationary: Array) -> Callable[[Array], Array] | None:
    """Return the projection onto ``stationary`` less any multipliers, or None if there are none."""
    box, spread, near = model.box, model.penalty.spread, _AT_BOUND * model.typical_rate
    most = np.where(matrix - box.lower <= near, np.inf, 0.0)
    least = np.where(box.upper - matrix <= near, -np.inf, 0.0)
    free = (least == most) * spread * (box.total is not None)
    if not (most.any() or least.any() or free.any()):
        return None

    def project(G: Array) -> Array:
        priced = stationary + spread * np.vdot(free, G - stationary) / (np.vdot(free, free) or 1.0)
        return priced + (G - priced).clip(least, most)

    return project


def _reflect(
    first: Callable[[Array], Array], second: Callable[[Array], Array] | None, state: Array
) -> Array:
    """Return a point of the second set near the first, stopping once they come no closer."""
    if second is None:
        return state
    anderson, best, closest, mark = Anderson(memory=5), state, np.inf, np.inf
    for done in range(1, _MAX_ROUNDS + 1):
        own = second(state)
        residual = first(2 * own - state) - own
        if (size := norm(residual)) < closest:
            best, closest = own, size
        if closest <= _NEGLIGIBLE * norm(own) or (done % _WINDOW == 0 and closest > 0.9 * mark):
            break
        mark = closest if done % _WINDOW == 0 else mark
        state = anderson.next((state + residual).ravel(), residual.ravel()).reshape(state.shape)
    return best


def _polished(model: Model, matrix: Array, G: Array, face: Face) -> Dual:
    """Move the slopes, where that costs least, until ``G`` is right on the face."""
    fit, spread = model.fit, model.penalty.spread
    if isinstance(model, LogModel):
        return Dual(G + correction(G, face, *model.hessian(matrix)))
    means = fit.means(matrix)
    bend = np.divide(fit.counts, means**2, out=np.zeros_like(means), where=fit.counts > 0)
    moves: list[Array] = [0 * means]

    def respond(move: Array) -> Array:
        moves[0] = bend * fit.exposure * fit.operator.apply(move * spread)
        return fit.pull_back(moves[0]) * spread

    diagonal = fit.pull_back(bend * fit.exposure) * spread**2
    G = G + correction(
        G, face, diagonal, respond, reduction=1e-4, rounds=100
    )  # Its last call gives the move.
    return Dual(G, None if fit.entrywise else fit.slopes(means) - moves[0])
