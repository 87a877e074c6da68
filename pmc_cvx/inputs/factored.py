"""A problem as the solver on factors sees it, and its answer as the user does."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.base.counts import StoredCounts
from pmc_cvx.base.deferred import Deferred
from pmc_cvx.check.factored.statement import FactoredModel, Factors
from pmc_cvx.inputs.data import ProblemData
from pmc_cvx.inputs.labelled import Labels
from pmc_cvx.inputs.sparse import outer_factors
from pmc_cvx.model.design import AXES

_LOSSES = ("log",)


def why_not_factored(problem: ProblemData) -> str | None:
    """Say what the solver on factors cannot honour, if anything."""
    if problem.loss_name not in _LOSSES:
        return f'it takes the Poisson loss of link="log", and not {problem.loss_name!r}'
    if not problem.lam:
        return "it solves the penalised form, so it needs a positive lam and no radius"
    if problem.covariate_names:
        return "it takes no covariates"
    if np.any(problem.lower > 0) or np.any(problem.upper < np.inf):
        return "it takes no lower or upper"
    if problem.terms is not None:
        return "it cannot honour the terms from subject_to or plus"
    if outer_factors(vars(problem)["exposure"], problem.shape) is None:
        return "it takes an exposure by row or by column, but not a whole matrix"
    return None


def factored_model(problem: ProblemData) -> FactoredModel:
    """Return the model of a problem that `why_not_factored` has nothing against."""
    counts = problem.stored_counts
    if counts is None and problem.mask.all():
        counts = StoredCounts(sparse.csr_array(problem.counts), complete=True)
    elif counts is None:
        entries = problem.counts[problem.mask], np.nonzero(problem.mask)
        counts = StoredCounts(sparse.csr_array(entries, problem.shape), complete=False)
    exposures = outer_factors(vars(problem)["exposure"], problem.shape)
    assert exposures is not None
    return FactoredModel(
        counts, exposures, problem.lam or 0.0, AXES[problem.effects or "both"], problem.ridge or 0.0
    )


@dataclass(frozen=True, eq=False)
class Rates(Deferred):
    """The rates of a point on factors."""

    point: Factors

    @property
    def shape(self) -> Shape:
        """The shape of the matrix."""
        return len(self.point.U), len(self.point.V)

    def build(self) -> Array:
        """Return the dense matrix."""
        left, right = self.point.as_product()
        logs = left @ right.T
        return np.exp(logs, out=logs)


@dataclass(frozen=True, eq=False)
class Interaction(Deferred):
    """The interaction of a point on factors, with any ``labels``."""

    point: Factors
    labels: Labels

    @property
    def shape(self) -> Shape:
        """The shape of the matrix."""
        return len(self.point.U), len(self.point.V)

    def build(self) -> Array | pd.DataFrame:
        """Return the dense matrix."""
        Z = self.point.U @ self.point.V.T
        if not self.labels:
            return Z
        return pd.DataFrame(Z, *self.labels)


@dataclass(frozen=True, eq=False)
class Residuals(Deferred):
    """The dual point ``scale (y - mu)`` at the observed entries, where ``point`` gives ``mu``."""

    problem: ProblemData
    point: Factors
    scale: float

    @property
    def shape(self) -> Shape:
        """The shape of the matrix."""
        return self.problem.shape

    def build(self) -> Array:
        """Return the dense matrix."""
        residuals = self.problem.counts - self.problem.exposure * Rates(self.point).build()
        return self.scale * np.where(self.problem.mask, residuals, 0.0)
