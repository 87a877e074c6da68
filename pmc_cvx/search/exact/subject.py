"""A problem as the search for an exact witness needs it."""

from functools import cached_property
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Mask
from pmc_cvx.check.exact.on_flint import checker
from pmc_cvx.check.exact.rationals import Exact, decoded, encoded, rationals
from pmc_cvx.check.exact.statement import bounds, statement_of
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.model import Model


class Subject:
    """The user's ``problem``, its ``statement`` for a proof, and the checker's reading of that.

    Attributes
    ----------
    seen : ndarray of bool
        Where the flat array of counts was observed.
    sign : int
        What turns a slope in the measurement into one in the checker's loss.
    """

    def __init__(self, problem: Any) -> None:
        self.problem = problem
        self.model: Model = problem.model
        self.statement = statement_of(problem)
        self.checked = checker.Problem(self.statement)
        self.seen: Mask = problem.mask.ravel()
        self.is_recovery = problem.operator is not None
        self.sign = -1 if problem.link == "transmission" else 1
        self.bounds = list(bounds(problem))

    @property
    def form(self) -> ConeForm:
        """The added terms, with their totals as they were given."""
        return self.problem.terms.form

    @cached_property
    def counts(self) -> Exact:
        """The observed counts."""
        return rationals(self.problem.counts.ravel()[self.seen])

    @cached_property
    def exposure(self) -> Exact:
        """The exposure of each of those."""
        problem = self.problem
        return rationals(np.broadcast_to(problem.exposure, problem.mask.shape)[problem.mask])

    @cached_property
    def covariates(self) -> list[Exact]:
        """Each covariate, flat."""
        return [rationals(each.ravel()) for each in self.problem.filled_covariates]

    def slope_of_fit(self, w: Exact) -> Exact:
        """Return the slope in ``X`` that comes of a slope ``w`` at each count."""
        y = checker.vector(encoded(w * self.sign), w.size)
        return decoded(self.checked.terms[-1].slope_in_z(y))[: self.checked.cells]
