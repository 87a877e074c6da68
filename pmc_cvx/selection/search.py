"""Score values of ``lam`` on held-out counts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmc_cvx.base.arrays import Array, Mask
from pmc_cvx.base.deferred import replace_fields
from pmc_cvx.base.parallel import run_tasks
from pmc_cvx.check.witness import Dual
from pmc_cvx.problem import Problem
from pmc_cvx.selection.folds import Fold
from pmc_cvx.selection.paths import follow, solve_at, warn_if_short
from pmc_cvx.solution import Solution, Status, point_of

FOLD_TOL = 1e-3  # The deviance settles long before the objective is certified to 1e-6.
_EXTENSION = 3  # The lams that each extension of the grid adds.
_MAX_EXTENSIONS = 6
_FLAT = 1e-4  # A relative fall in the deviance that does not count.
_FIRST_STAGE = 3  # The largest lams, which are always scored.
_SMALL_STEP = 1.1  # The ratio of one lam to the next, past the grid on factors.
_NEAR = 2.0  # Between exact fits, the solves' own errors can change the deviance by this factor.


@dataclass(frozen=True, eq=False)
class Scores:
    """The held-out ``deviances``, of shape (folds, n), at ``n`` decreasing ``lams``.

    ``exact`` is true where the folds are thinned, and each fit reproduces its counts so closely
    that the loss is below the tolerance of the solve. A smaller ``lam`` then changes little.
    """

    lams: Array
    deviances: Array
    exact: Mask

    @property
    def mean(self) -> Array:
        """The mean over the folds."""
        return self.deviances.mean(axis=0)

    @property
    def best_lam(self) -> float:
        """The value with the least mean."""
        return float(self.lams[self.mean.argmin()])

    @property
    def ends_exact(self) -> bool:
        """Whether the deviance falls until the counts are fitted exactly."""
        return bool(self.exact[self.mean.argmin()] and self.mean[-1] <= _NEAR * self.mean.min())

    def interpolated_lam(self) -> float:
        """Return the minimum of the parabola in ``log(lam)`` through the three best values."""
        best = int(self.mean.argmin())
        if not 0 < best < self.lams.size - 1:
            return self.best_lam
        near = slice(best - 1, best + 2)
        logs = np.log(self.lams[near] / self.best_lam)
        if not np.isfinite(self.mean[near]).all():
            return self.best_lam
        curvature, slope, _ = np.polyfit(logs, self.mean[near], 2)
        if curvature > 0:
            shift = np.clip(-slope / (2 * curvature), logs[2], logs[0])
        else:
            shift = 0.0
        return float(self.best_lam * np.exp(shift))

    def __add__(self, other: "Scores") -> "Scores":
        lams = np.append(self.lams, other.lams)
        order = np.argsort(-lams)
        deviances = np.hstack([self.deviances, other.deviances])
        return Scores(lams[order], deviances[:, order], np.append(self.exact, other.exact)[order])


@dataclass(frozen=True, eq=False)
class Search:
    """The folds of one problem. ``adjust`` is applied to each, and to the whole, before solving."""

    problem: Problem
    folds: Sequence[Fold]
    solver: str
    n_jobs: int | None
    progress: bool
    adjust: Callable[[Problem], Problem] | None = None

    def scan(self, lams: Array) -> Scores:
        """Score every value."""
        return self._stage(lams)[0]

    def sweep(self, problems: Sequence[Problem], lams: Array) -> list[Scores]:
        """Score every value for each problem, down and up in turn, so that each start is near."""
        found: list[Scores] = []
        starts: Sequence[Solution | None] = ()
        for k, problem in enumerate(problems):
            turn = slice(None, None, (-1) ** k)
            scores, starts = Search._stage(replace(self, problem=problem), lams[turn], starts)
            found.append(Scores(lams, scores.deviances[:, turn], scores.exact[turn]))
        return found

    def descend(self, lams: Array) -> Scores:
        """Score values until the deviance has clearly risen. The smallest cost the most."""
        scores, starts = self._stage(lams[:_FIRST_STAGE])
        for k in range(_FIRST_STAGE, lams.size + _EXTENSION * _MAX_EXTENSIONS):
            below = lams[k : k + 1] if k < lams.size else _beyond(scores)[:1]
            if _has_risen(scores.mean) or scores.ends_exact or not np.any(below < scores.lams[-1]):
                break
            more, starts = self._stage(below, starts)
            scores += more
        return scores

    def extend(self, scores: Scores) -> Scores:
        """Go on past an end of the grid while the deviance still falls there."""
        for _ in range(_MAX_EXTENSIONS):
            if (more := _beyond(scores)).size == 0:
                break
            scores += self.scan(more)
        return scores

    def creep(self, lams: Array, required: int, extend: bool) -> Scores:
        """Score the first ``required`` values, and go on down until the deviance rises.

        On factors the rank soars below the best value, so past the grid the steps are small.
        """
        scores, starts = self._stage(lams[:required])
        for k in range(required, lams.size):
            if scores.mean[-1] > (1 + _FLAT) * scores.mean.min():
                return scores
            more, starts = self._stage(lams[k : k + 1], starts)
            scores += more
        if not extend:
            return scores
        for _ in range(_EXTENSION * _MAX_EXTENSIONS):
            if not np.any(_beyond(scores) < scores.lams[-1]):
                break
            more, starts = self._stage(scores.lams[-1:] / _SMALL_STEP, starts)
            scores += more
        return scores

    def refit(self, lam: float, tol: float) -> Solution:
        """Solve with all the counts."""
        whole = self.adjust(self.problem) if self.adjust else self.problem
        return solve_at(whole, lam, self.solver, tol)

    def _stage(
        self, lams: Array, starts: Sequence[Solution | None] = ()
    ) -> tuple[Scores, Sequence[Solution | None]]:
        """Score ``lams`` on each fold, from its own start if ``starts`` are given."""
        starts = starts or [None] * len(self.folds)
        shared = replace(self, folds=())
        tasks = [(shared, lams, *each) for each in zip(self.folds, starts, strict=True)]
        results = run_tasks(_score_fold, tasks, self.n_jobs, self.progress, "folds")
        deviances, exact, statuses, ends = zip(*results, strict=True)
        warn_if_short([status for fold in statuses for status in fold], FOLD_TOL)
        # A worker's copy of the problem would have to be compiled before it could be sent again.
        starts = [replace_fields(each, problem=self.problem) for each in ends]
        return Scores(lams, np.array(deviances), np.all(exact, axis=0)), starts


def _score_fold(
    search: Search, lams: Array, fold: Fold, start: Solution | None
) -> tuple[list[float], list[bool], list[Status], Solution]:
    """Return the deviances, which fits are exact, the statuses, and the last solution."""
    training, test = fold.divide(search.problem)
    if search.adjust:
        training = search.adjust(training)
    deviances = []
    exact = []
    statuses = []
    for solution in follow(training, lams * np.sqrt(test.kept), search.solver, FOLD_TOL, start):
        deviances.append(test.deviance(solution))
        exact.append(test.share < 1 and fits_exactly(solution))
        statuses.append(solution.status)
    # Without its own problem, the solution no longer holds the fold's arrays.
    if point_of(solution) is None:
        dual = solution.dual
    else:
        dual = Dual(np.empty((0, 0)))
    last = replace_fields(solution, problem=search.problem, dual=dual)
    return deviances, exact, statuses, last


def fits_exactly(solution: Solution) -> bool:
    """Whether the loss is lost in the tolerance to which folds are solved."""
    penalty = solution.equivalent_lam * solution.equivalent_radius
    return 0 <= solution.objective - penalty < FOLD_TOL * solution.objective


def _has_risen(deviance: Array) -> bool:
    """Whether it has risen by much or, twice or after a clear fall, by a little."""
    excess = deviance[-1] / (deviance.min() or 1.0) - 1
    rises = np.diff(deviance[-3:]) > 0
    settled = rises.all() or deviance.min() < 0.9 * deviance[0]
    return bool(rises[-1] and excess > (0.002 if settled else 0.02))


def _beyond(scores: Scores) -> Array:
    """Return more values, in decreasing order, past an end where the deviance is still falling."""
    lams = scores.lams
    deviance = scores.mean
    best = int(deviance.argmin())
    if lams.size > 1 and lams[-1] > 0 and best in (0, lams.size - 1) and not scores.ends_exact:
        inner = 1 if best == 0 else best - 1
        if deviance[inner] - deviance[best] > _FLAT * deviance[best]:
            ratio = lams[best] / lams[inner]
            ratio = max(ratio, 1.5) if best == 0 else min(ratio, 1 / 1.5)
            return np.sort(lams[best] * ratio ** np.arange(1, _EXTENSION + 1))[::-1]
    return np.empty(0)
