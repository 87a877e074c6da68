"""The penalty: a nuclear norm or ball on the interaction, and a ridge on any effects."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmc_cvx.base.arrays import Array, norm, sum_down
from pmc_cvx.base.pieces import by_entry, sum_by_entry
from pmc_cvx.linalg.spectral import ball_threshold, nuclear_norm, spectral_norm
from pmc_cvx.model.design import Design, Parts

CANCELLED = 1e-13  # A sum that is this small beside its terms is rounding.
PARAMETER_MARGIN = 100.0
"""How far, in log-rates, an optimal parameter is assumed to be at most beyond the answer's largest.

It matters only to the charge for rounding in `design_conjugate`.
"""


@dataclass(frozen=True, eq=False)
class AffineMinorant:
    """``<slope, X> + intercept``, which is below some term of the objective at any feasible ``X``.

    It is ``tight`` unless it is the stand-in zero, which holds for any nonnegative term. ``size``
    is the magnitude of the summands in the intercept, by which its rounding is judged.
    """

    slope: Array | float = 0.0
    intercept: float = 0.0
    size: float = 0.0
    tight: bool = True

    def at(self, matrix: Array) -> float:
        """Return the value, rounded down."""
        return sum_down(self.slope * matrix) + self.intercept


@dataclass(frozen=True, eq=False)
class ScaledDual:
    """The penalty's ``minorant`` from ``factor * G``, whose spectral norm is ``size``."""

    minorant: AffineMinorant
    factor: float
    size: float


@dataclass(frozen=True, eq=False)
class NuclearPenalty:
    """``lam ||Z||_* + ridge (||a||^2 + ||b||^2) / 2``, or a ball in place of the first term.

    In the paper's model the design is empty and ``Z = X``. With a baseline ``E`` or a scale ``S``,
    ``Z = (X - E) / S`` by entry, where ``S`` is ``sqrt(E)`` unless it is given. With a design,
    ``Z`` is ``X`` less the intercept, the effects ``a`` and ``b``, and the covariates. A design
    never comes with a baseline or a scale.

    References
    ----------
    Recht, Fazel and Parrilo (2010), SIAM Review 52(3): the spectral and nuclear norms are dual.
    """

    design: Design
    lam: float = 0.0
    radius: float | None = None
    baseline: Array | None = None
    given_scale: Array | None = None

    @property
    def centre(self) -> Array | float:
        """The matrix that the penalty shrinks towards."""
        return 0.0 if self.baseline is None else self.baseline

    @cached_property
    def scale(self) -> Array | float:
        """The size in ``X`` of one unit of ``Z``."""
        if self.given_scale is not None:
            return self.given_scale
        if self.baseline is None:
            return 1.0
        return np.sqrt(self.baseline)

    @property
    def unscaled(self) -> bool:
        """Whether there is neither a baseline nor a scale."""
        return self.baseline is None and self.given_scale is None

    @property
    def absent(self) -> bool:
        """Whether there is no nuclear term."""
        return self.radius is None and self.lam == 0

    def standardise(self, matrix: Array) -> Array:
        """Return ``(X - centre) / scale``."""
        if self.unscaled:
            return matrix
        return by_entry(lambda X, E, S: (X - E) / S, matrix, self.centre, self.scale)

    def restore(self, standard: Array) -> Array:
        """Undo `standardise`."""
        if self.unscaled:
            return standard.astype(float, copy=False)
        return by_entry(lambda Z, E, S: E + Z * S, standard, self.centre, self.scale)

    def parts(self, matrix: Array, coefficients: Array | None = None) -> Parts:
        """Split ``X`` into the design's parts and ``Z``, given the covariates' coefficients."""
        return self.design.parts(self.standardise(matrix), coefficients)

    def evaluate(self, matrix: Array, coefficients: Array | None = None) -> tuple[float, float]:
        """Return the penalty and ``||Z||_*``."""
        parts = self.parts(matrix, coefficients)
        size = nuclear_norm(parts.interaction)
        return self.lam * size + self.design.ridge_cost(parts), size

    def minorant(self, G: Array, largest_parameter: float) -> ScaledDual:
        """Scale ``G``, shape (d1, d2), to be dual feasible, and return an affine minorant.

        With ``s`` the spectral norm of the centred ``G``, and ``r`` its row and column sums::

            lam ||Z||_*    >= <G, Z>                     if s <= lam
            0              >= <G, Z> - radius s          on the ball
            ridge a^2 / 2  >= r a - r^2 / (2 ridge)

        The intercept is minus infinity unless ``G`` is orthogonal to all that is not penalised.
        ``largest_parameter`` is as in `design_conjugate`, and has no effect with an empty design.
        """
        design = self.design
        size = spectral_norm(self.design.centre(G))
        if self.absent and design.axes and size <= CANCELLED * norm(G):
            size = 0.0
        if self.radius is None and size > self.lam:
            factor = self.lam / size
        else:
            factor = 1.0
        slope = factor * G
        intercept = sum_down(-(self.radius or 0.0) * size)
        if not design.is_empty:
            sums = design.adjoint(slope)
            penalised = design.is_effect & (design.ridge > 0)
            magnitude = sum_by_entry(np.abs, slope)
            intercept -= design_conjugate(
                sums[~penalised], sums[penalised], design.ridge, magnitude, largest_parameter
            )
        if not self.unscaled:
            slope /= self.scale
        if self.baseline is not None:
            intercept += sum_by_entry(lambda G, E: sum_down(-G * E), slope, self.baseline)
        return ScaledDual(AffineMinorant(slope, intercept), factor, factor * size)

    def threshold(self, values: Array, step: float) -> float:
        """Return what the proximal operator subtracts from the decreasing singular ``values``."""
        if self.radius is None:
            return step * self.lam
        return ball_threshold(values, self.radius)

    def prox(self, Z: Array, step: float = 1.0) -> Array:
        """Return the nuclear term's proximal operator: singular value thresholding, by a full SVD.

        References
        ----------
        Cai, Candes and Shen (2010), SIAM J. Optim. 20(4).
        """
        left, values, right = np.linalg.svd(Z, full_matrices=False)
        shrunk: Array = (left * np.maximum(values - self.threshold(values, step), 0.0)) @ right
        return shrunk

    def largest_norm(self, cutoff: float) -> float:
        """Bound ``||X||_F`` where the penalty is at most ``cutoff``, as ``||Z||_F <= ||Z||_*``."""
        if self.absent or not self.design.is_empty:
            return np.inf
        from_centre = self._most_nuclear_norm(cutoff) * float(np.max(self.scale))
        return from_centre + norm(np.asarray(self.centre))

    def entry_limits(self, cutoff: float) -> Array | float:
        """Bound each entry where the penalty is at most ``cutoff``, as ``Z_ij <= ||Z||_*``."""
        if self.absent or not self.design.is_empty:
            return np.inf
        limits = self._most_nuclear_norm(cutoff) * self.scale
        limits += self.centre
        return limits

    def _most_nuclear_norm(self, cutoff: float) -> float:
        return cutoff / self.lam if self.radius is None else self.radius


def design_conjugate(
    free: Array, penalised: Array, ridge: float, magnitude: float, largest_parameter: float
) -> float:
    """Return ``sup <G, D theta> - ridge ||effects||^2 / 2`` over the parameters, rounded up.

    That is ``||penalised||^2 / (2 ridge)`` if ``free`` is zero, and otherwise infinity. In floats
    ``free`` is never quite zero. So what rounding leaves is charged, with the supremum taken over
    the unpenalised parameters of magnitude at most ``largest_parameter``.

    Parameters
    ----------
    free, penalised : ndarray
        ``D'G``, at the parameters that cost nothing and at those that have the ridge.
    magnitude : float
        The size of the terms in those sums. More than ``CANCELLED`` times that is not rounding.
    """
    if not np.abs(free).max(initial=0.0) <= CANCELLED * magnitude:
        return np.inf
    of_rounding = largest_parameter * np.abs(free).sum()
    of_ridge = norm(penalised) ** 2 / (2 * ridge) if ridge > 0 else 0.0
    return -sum_down(-np.array([of_ridge, of_rounding]))
