"""The covariates' coefficients that make the penalty of given log-rates least.

The nuclear norm has a kink at a matrix of low rank, which is where the answer lies. So Newton's
method follows the minimum of a smoothed norm, and of a barrier for any ball, as both fade.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pmc_cvx.base.arrays import EPS, TINY, Array, norm
from pmc_cvx.check.norms import nuclear_norm
from pmc_cvx.model.design import Design
from pmc_cvx.model.penalty import NuclearPenalty

_FADE = 30.0  # The factor by which each stage lowers the smoothing.
_STAGES = 9
_FEW_STAGES = 3
_NEWTON_STEPS = 25  # In a stage.
_CENTRED = 1e-2  # The Newton decrement at which a stage ends, over what its smoothing adds.
_HALVINGS = 40  # Of a step.
_ON_THE_BALL = 1e-11  # Relative. A least norm that is this near the radius leaves no choice.
_RANK_TOL = 1e-12  # Of the largest singular value.

Expansion = tuple[float, Array, Array]
"""A function's value, its gradient and its Hessian."""


def best_coefficients(penalty: NuclearPenalty, matrix: Array) -> Array:
    """Return the ``beta``, shape (k,), with the least penalty, within the ball if any is."""
    design = penalty.design
    if design.n_covariates == 0:
        return np.empty(0)
    terms = _Terms(design, matrix)
    size = norm(terms.interaction(terms.start)) + EPS * norm(matrix) + TINY**0.25
    if penalty.radius is None:
        return design.coefficients(
            _follow(partial(terms.penalised, penalty.lam), terms.start, size)
        )
    inside = _follow(terms.norm, terms.start, size)
    room = penalty.radius - nuclear_norm(terms.interaction(inside))
    if terms.cost(inside)[0] == 0 or room <= _ON_THE_BALL * penalty.radius:
        return design.coefficients(inside)
    weight = terms.cost(inside)[0] / room
    barrier = partial(terms.barrier, penalty.radius, weight)
    return design.coefficients(_follow(barrier, inside, room / 2))


def coefficients_from(penalty: NuclearPenalty, matrix: Array, guess: Array, least: float) -> Array:
    """Improve ``guess``, given that the penalty cannot fall below ``least``. It has a ``lam``.

    What is left to gain sets the smoothing, so a few stages give its first digits.
    """
    design = penalty.design
    terms = _Terms(design, matrix)
    function = partial(terms.penalised, penalty.lam)
    phi: Array = np.linalg.solve(design.mixing.T, guess).astype(float)
    before = np.inf
    while 0 < (left := (penalty.evaluate(matrix, guess)[0] - least) / penalty.lam) < before / _FADE:
        phi, before = _follow(function, phi, left / _FADE, _FEW_STAGES), left
        guess = design.coefficients(phi)
    return guess if before < np.inf else best_coefficients(penalty, matrix)


class _Terms:
    """The two parts of the penalty of ``matrix - sum_k phi_k directions[k]``, in ``phi``."""

    def __init__(self, design: Design, matrix: Array) -> None:
        basis = design.directions[-design.n_covariates :].reshape(-1, *design.shape)
        parts = [design.parts(each) for each in (matrix, *basis)]
        self._Z = np.array([x.interaction for x in parts])
        self._effects = design.ridge**0.5 * np.array([np.append(x.rows, x.columns) for x in parts])
        if design.shape[0] > design.shape[1]:
            self._Z = self._Z.swapaxes(1, 2)
        seen = np.hstack([self._Z.reshape(len(parts), -1), self._effects])
        self.start = np.linalg.lstsq(seen[1:].T, seen[0], _RANK_TOL)[0]

    def interaction(self, phi: Array) -> Array:
        """Return ``Z``, or its transpose if that is wide."""
        return self._Z[0] - np.tensordot(phi, self._Z[1:], 1)

    def cost(self, phi: Array) -> Expansion:
        """Expand the ridge's cost."""
        along = self._effects[1:]
        effects = self._effects[0] - phi @ along
        return float(effects @ effects / 2), -along @ effects, along @ along.T

    def norm(self, phi: Array, smoothing: float) -> Expansion:
        """Expand ``sum sqrt(s^2 + e^2)``, which is at most ``smoothing`` above ``||Z||_*``."""
        Z = self.interaction(phi)
        left, s, right = np.linalg.svd(Z, full_matrices=False)
        r = np.hypot(s, smoothing / s.size)
        D = left.T @ self._Z[1:]
        inner = D @ right.T
        E = inner * s + (inner * s).swapaxes(1, 2)  # The change in Z Z'.
        first = (D / np.sqrt(r)[:, None]).reshape(len(D), -1)
        second = (E / np.sqrt(2 * np.outer(r, r) * np.add.outer(r, r))).reshape(len(D), -1)
        gradient = -np.einsum("kii,i->k", inner, s / r)
        return float(r.sum()), gradient, first @ first.T - second @ second.T

    def penalised(self, lam: float, phi: Array, smoothing: float) -> Expansion:
        """Expand the penalty, over ``lam``."""
        if lam == 0:
            return self.cost(phi)
        (f, g, H), (q, dq, Q) = self.norm(phi, smoothing), self.cost(phi)
        return f + q / lam, g + dq / lam, H + Q / lam

    def barrier(self, radius: float, weight: float, phi: Array, smoothing: float) -> Expansion:
        """Expand ``cost / weight - smoothing log(radius - norm)``."""
        (f, g, H), (q, dq, Q) = self.norm(phi, smoothing), self.cost(phi)
        if f >= radius:
            return np.inf, g, H
        pull = smoothing / (radius - f)
        curvature = Q / weight + pull * (H + np.outer(g, g) / (radius - f))
        return q / weight - smoothing * np.log(radius - f), dq / weight + pull * g, curvature


def _follow(
    function: Callable[[Array, float], Expansion],
    phi: Array,
    smoothing: float,
    stages: int = _STAGES,
) -> Array:
    """Minimise ``function(phi, smoothing)`` by damped Newton steps, for ever less smoothing."""
    for level in smoothing / _FADE ** np.arange(stages):
        here = function(phi, level)
        for _ in range(_NEWTON_STEPS):
            if not np.isfinite(here[2]).all():  # LAPACK would print its complaint.
                return phi
            step = np.linalg.lstsq(here[2], -here[1], EPS)[0]
            if not (decrement := -here[1] @ step) > _CENTRED * level:
                break
            for length in 0.5 ** np.arange(_HALVINGS):
                there = function(phi + length * step, level)
                if there[0] < here[0] - length * decrement / 4:
                    break
            else:
                return phi  # Rounding hides any further gain.
            phi, here = phi + length * step, there
    return phi
