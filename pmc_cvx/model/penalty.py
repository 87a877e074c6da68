"""What the solvers need of the penalty: its proximal operator."""

from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.base.pieces import by_entry
from pmc_cvx.check.penalty import Penalty
from pmc_cvx.linalg.spectral import ball_threshold
from pmc_cvx.model.design import Design


@dataclass(frozen=True, eq=False)
class NuclearPenalty(Penalty):
    """The penalty, with a design that can be fitted."""

    design: Design

    def restore(self, standard: Array) -> Array:
        """Undo `standardise`."""
        if self.unscaled:
            return standard.astype(float, copy=False)
        return by_entry(lambda Z, E, S: E + Z * S, standard, self.centre, self.scale)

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
