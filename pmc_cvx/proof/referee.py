"""The one evaluator through which every solver's candidates pass."""

import time
from typing import Any, NamedTuple

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.base.progress import Watch
from pmc_cvx.model.model import Auxiliary, Model
from pmc_cvx.proof.bound import Bound, Dual
from pmc_cvx.proof.certificate import Score, best_bound, relative_gap, score

Start = tuple[Array, Dual | None]
"""A matrix to start from, and perhaps a dual point."""


class Record(NamedTuple):
    """One line of a solver's history."""

    iteration: int
    seconds: float
    objective: float
    lower_bound: float
    gap: float


class Referee:
    """Repairs and scores candidates, keeps the best matrix and bound, and says when to stop.

    Attributes
    ----------
    start : (matrix, dual) or None
        A warm start for the solver.
    unprovable : bool
        Set by a conic solver that has converged although added terms leave no bound.
    constraint_duals : tuple
        Set by a conic solver to the multipliers of the added constraints.
    """

    def __init__(
        self,
        model: Model,
        tol: float,
        time_limit: float = np.inf,
        start: Start | None = None,
        watch: Watch | None = None,
    ) -> None:
        self.model, self.tol, self.start, self._watch = model, tol, start, watch
        self.unprovable = False
        self.constraint_duals: tuple[Any, ...] = ()
        self.best: Score | None = None
        self.bound: Bound | None = None
        self.history: list[Record] = []
        self._started = time.perf_counter()
        self._time_limit = time_limit

    @property
    def seconds(self) -> float:
        """The time used so far."""
        return time.perf_counter() - self._started

    def seconds_left(self) -> float:
        """Return the time until the limit; infinite if there is none."""
        return self._time_limit - self.seconds

    @property
    def gap(self) -> float:
        """The certified gap so far.

        Added constraints hold only to a tolerance, so the objective can dip below the bound.
        That is an error too, hence the absolute value.
        """
        if self.best is None or self.bound is None or not self.best.feasible:
            return np.inf
        return abs(relative_gap(self.best.objective, self.bound.value))

    @property
    def finished(self) -> bool:
        """Whether the gap is within the tolerance or the time is up."""
        return self.gap <= self.tol or self.seconds_left() <= 0

    def offer(
        self, matrix: Array, auxiliary: Auxiliary | None = None, *, overrule: bool = False
    ) -> Score:
        """Repair and score ``matrix``, and keep it if it is the best so far or on ``overrule``."""
        model = self.model
        if not np.isfinite(matrix).all():
            matrix = model.interior
        found = score(model, *model.repair(matrix), auxiliary)
        if found.objective == np.inf:  # Clipping left a positive count with a rate of zero.
            lifted = found.matrix + 1e-6 * (model.interior - found.matrix)
            found = score(model, *model.repair(lifted), auxiliary)
        if overrule or self.best is None or self._rank(found) <= self._rank(self.best):
            self.best = found
        return found

    def prove(self, dual: Dual | None) -> Bound:
        """Bound the optimum from ``dual``, or from the best matrix alone, and keep the best."""
        if self.best is None:
            self.offer(self.model.interior)
        assert self.best is not None
        if dual is not None and not np.isfinite(dual.matrix).all():
            dual = None
        found = best_bound(self.model, self.best, dual, enough=self.tol)
        if self.bound is None or found.value >= self.bound.value:
            self.bound = found
        return found

    def report(self, iteration: int) -> None:
        """Tell whoever is watching how far the solver is."""
        if self._watch is not None:
            self._watch(iteration, self.gap)

    def record(self, iteration: int) -> None:
        """Add the present state to the history."""
        assert self.best is not None
        bound = 0.0 if self.bound is None else self.bound.value
        now = self.best.certificate(bound)
        self.history.append(
            Record(iteration, self.seconds, now.objective, now.lower_bound, now.gap)
        )
        self.report(iteration)

    def _rank(self, found: Score) -> tuple[float, float]:
        """Order scores: feasible before infeasible, then by objective."""
        if not found.feasible:
            return (found.worst.relative, 0.0)
        # A lower objective may have been bought by a violation within the tolerance.
        return (
            0.0,
            found.objective + 1e3 * found.worst.relative * min(abs(found.objective), 1e300),
        )
