"""The nuclear-norm term, as a penalty or as a ball."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmc_cvx.base.arrays import Array, sum_down
from pmc_cvx.base.pieces import by_entry, sum_by_entry
from pmc_cvx.model.parts import Support
from pmc_cvx.model.spectral import ball_threshold, nuclear_norm, spectral_norm


@dataclass(frozen=True, eq=False)
class NuclearTerm:
    """``lam ||Z||_*``, or ``||Z||_* <= radius``, where ``Z = (X - centre) / spread``.

    Without a baseline ``Z = X``. With a baseline ``E``, ``Z = (X - E) / sqrt(E)`` by entry.
    """

    lam: float = 0.0
    radius: float | None = None
    baseline: Array | None = None

    @property
    def centre(self) -> Array | float:
        """The matrix that the term pulls towards."""
        return 0.0 if self.baseline is None else self.baseline

    @cached_property
    def spread(self) -> Array | float:
        """The size in ``X`` of one unit of ``Z``."""
        return 1.0 if self.baseline is None else np.sqrt(self.baseline)

    @property
    def absent(self) -> bool:
        """Whether the term has no effect."""
        return self.radius is None and self.lam == 0

    def standardise(self, matrix: Array) -> Array:
        """Map ``X`` to ``Z``."""
        if self.baseline is None:
            return matrix
        return by_entry(lambda X, E, root: (X - E) / root, matrix, self.baseline, self.spread)

    def restore(self, standard: Array) -> Array:
        """Map ``Z`` to ``X``."""
        if self.baseline is None:
            return standard.astype(float, copy=False)
        return by_entry(lambda Z, E, root: E + Z * root, standard, self.baseline, self.spread)

    def evaluate(self, matrix: Array) -> tuple[float, float]:
        """Return ``lam ||Z||_*`` and ``||Z||_*``."""
        size = nuclear_norm(self.standardise(matrix))
        return self.lam * size, size

    def support(self, dual: Array) -> Support:
        """Return an affine function below the term, since ``<G, Z> <= ||G||_2 ||Z||_*``.

        It is ``<G, Z>`` once ``||G||_2 <= lam``, or ``<G, Z> - radius ||G||_2`` on the ball.
        """
        size = spectral_norm(dual)
        share = self.lam / size if self.radius is None and size > self.lam else 1.0
        slope, intercept = share * dual, sum_down(-(self.radius or 0.0) * size)
        if self.baseline is not None:
            slope /= self.spread
            intercept += sum_by_entry(lambda G, E: sum_down(-G * E), slope, self.baseline)
        return Support(slope, intercept, share, share * size)

    def threshold(self, values: Array, step: float) -> float:
        """Return what the proximal operator subtracts from the decreasing singular ``values``."""
        return step * self.lam if self.radius is None else ball_threshold(values, self.radius)

    def prox(self, standard: Array, step: float = 1.0) -> Array:
        """Minimise ``step * term(Z) + ||Z - standard||^2 / 2``, with a full SVD."""
        left, values, right = np.linalg.svd(standard, full_matrices=False)
        shrunk: Array = (left * np.maximum(values - self.threshold(values, step), 0.0)) @ right
        return shrunk

    def entry_limits(self, ceiling: float) -> Array | float:
        """Bound each entry of any ``X`` whose term is at most ``ceiling``.

        No entry of ``Z`` exceeds its nuclear norm.
        """
        if self.absent:
            return np.inf
        most = ceiling / self.lam if self.radius is None else self.radius
        limits = most * self.spread
        limits += self.centre
        return limits
