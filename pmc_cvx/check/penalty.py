"""The penalty: a nuclear norm or ball on the interaction, and a ridge on any effects."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.base.pieces import by_entry
from pmc_cvx.check.design import Parts, Regressors
from pmc_cvx.check.norms import nuclear_norm


@dataclass(frozen=True, eq=False)
class Penalty:
    """``lam ||Z||_* + ridge (||a||^2 + ||b||^2) / 2``, or a ball in place of the first term.

    In the paper's model the design is empty and ``Z = X``. With a baseline ``E`` or a scale ``S``,
    ``Z = (X - E) / S`` by entry, where ``S`` is ``sqrt(E)`` unless it is given. With a design,
    ``Z`` is ``X`` less the intercept, the effects ``a`` and ``b``, and the covariates. A design
    never comes with a baseline or a scale.

    References
    ----------
    Recht, Fazel and Parrilo (2010), SIAM Review 52(3): the spectral and nuclear norms are dual.
    """

    design: Regressors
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

    def parts(self, matrix: Array, coefficients: Array | None = None) -> Parts:
        """Split ``X`` into the design's parts and ``Z``, given the covariates' coefficients."""
        return self.design.parts(self.standardise(matrix), coefficients)

    def evaluate(self, matrix: Array, coefficients: Array | None = None) -> tuple[float, float]:
        """Return the penalty and ``||Z||_*``."""
        with np.errstate(over="ignore", invalid="ignore"):
            parts = self.parts(matrix, coefficients)
        if (size := nuclear_norm(parts.interaction)) == np.inf:
            return size, size
        return self.lam * size + self.design.ridge_cost(parts), size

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
