"""A point of the box inside the nuclear ball, or a proof that there is none."""

from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import Array, Shape, norm
from pmc_cvx.errors import InfeasibleError, SolverError
from pmc_cvx.model.box import Box
from pmc_cvx.model.nuclear import NuclearTerm
from pmc_cvx.model.spectral import spectral_norm

_MAX_ITER = 5000
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Anchor:
    """A feasible matrix and its nuclear norm, with any covariates' coefficients."""

    matrix: Array
    norm: float
    coefficients: Array | None = None


def find_anchor(ball: NuclearTerm, box: Box, shape: Shape) -> Anchor:
    """Roughly minimise the nuclear norm over the box, by Douglas-Rachford splitting.

    Raises
    ------
    InfeasibleError
        If a dual bound shows that every point of the box is outside the ball.
    """
    assert ball.radius is not None
    radius, weights = ball.radius, ball.spread**2
    if ball.baseline is None and np.ndim(box.lower) == np.ndim(box.upper) == 0:
        flat = box.project(np.zeros(shape))  # A constant matrix is the minimum, and has rank one.
        if norm(flat) <= radius:
            return Anchor(flat, norm(flat))
    state = np.zeros(shape)
    for _ in range(_MAX_ITER):
        matrix = box.project(ball.restore(state), weights)
        standard, size = ball.standardise(matrix), ball.evaluate(matrix)[1]
        # The normal G to the box at its point Z proves that all of it has norm >= <G, Z> / ||G||.
        normal = standard - state
        least = max(float(np.vdot(normal, standard)) / (spectral_norm(normal) or 1.0), 0.0)
        if least > radius * (1 + _ROUNDING):
            raise InfeasibleError(
                f"radius={radius:.10g} is too small: every matrix within lower, upper and total "
                f"has a nuclear norm of at least {least:.10g}. Raise the radius or relax them."
            )
        if size <= (radius + least) / 2 * (1 + 1e3 * _ROUNDING):
            return Anchor(matrix, size)
        state += NuclearTerm(lam=radius / min(shape)).prox(standard + normal) - standard
    raise SolverError(
        f"radius={radius:.10g} is too close to the least nuclear norm that the bounds allow, "
        f"which lies between {least:.10g} and {size:.10g}. Raise the radius."
    )
