"""What the solvers need of the data term ``F(X) = loss(gain * A(X))``."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.check.fit import CompositeFit, Fit, SampledFit
from pmc_cvx.model.box import Box
from pmc_cvx.model.operators.sampling import Sampling
from pmc_cvx.model.penalty import NuclearPenalty
from pmc_cvx.model.protocols import Loss, Operator, Proximal


@dataclass(frozen=True, eq=False)
class DataTerm(Fit):
    """A `Fit` whose loss and operator have what the solvers need."""

    loss: Loss
    operator: Operator

    @cached_property
    def constant_fit(self) -> float:
        """The constant ``X`` that roughly explains the total count."""
        return self.loss.constant_fit(self.predictor(np.ones(self.operator.shape)))

    def means(self, matrix: Array) -> Array:
        """Return the expected counts; shape (m,)."""
        return self.loss.mean(self.predictor(matrix))

    @abstractmethod
    def matching(self, elsewhere: Array) -> Array:
        """Return the entries whose means equal their own counts, and ``elsewhere`` at the rest."""

    @abstractmethod
    def multipliers(self, matrix: Array) -> Array | None:
        """Return the ``w`` that suits ``matrix``, if the dual bound needs one; shape (m,)."""


@dataclass(frozen=True, eq=False)
class SampledTerm(DataTerm, SampledFit):
    """Completion. Each count has an entry of its own, so ``F`` is a sum over the entries."""

    operator: Sampling

    def multipliers(self, matrix: Array) -> None:
        return None

    def proximal(self, box: Box, penalty: NuclearPenalty, dtype: type = float) -> Proximal:
        """Return the proximal operator of ``F`` within the bounds, as a function of ``Z``."""
        origin, lower, upper = (
            (x - penalty.centre) / penalty.scale for x in (0.0, box.lower, box.upper)
        )
        if penalty.unscaled:
            slope = self.gains
        else:
            slope = self.gains * penalty.scale
        return self.by_entry.proximal(slope, origin, lower, upper, dtype)

    def curvature(self, matrix: Array) -> Array:
        """Return the second derivative of ``F`` in each entry of ``X``; shape (d1, d2)."""
        if self.gain is None:
            return self.by_entry.curvature(matrix)
        curvature = self.by_entry.curvature(self.gains * matrix)
        curvature *= self.gains
        curvature *= self.gains
        return curvature

    def matching(self, elsewhere: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            matched = self.by_entry.predictor(self.by_entry.counts) / self.gains
        return np.where(np.isfinite(matched) & (self.sensitivity > 0), matched, elsewhere)


@dataclass(frozen=True, eq=False)
class CompositeTerm(DataTerm, CompositeFit):
    """Recovery. A count mixes entries, so the dual bound needs a multiplier for each count."""

    def matching(self, elsewhere: Array) -> Array:
        return elsewhere

    def multipliers(self, matrix: Array) -> Array:
        gradient = self.loss.gradient(np.maximum(self.predictor(matrix), 0.0))
        return np.nan_to_num(gradient, neginf=0.0)
