"""Choose ``lam`` by the Poisson deviance of held-out counts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array, Mask
from pmc_cvx.base.parallel import run_tasks
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import generator, number, whole_number
from pmc_cvx.inputs.kinds import Seed, Table
from pmc_cvx.model.poisson import kl
from pmc_cvx.problem import Problem, require_problem
from pmc_cvx.selection.grid import lam_grid
from pmc_cvx.selection.paths import follow, solve_at, warn_if_short
from pmc_cvx.solution import Solution, Status, warn_about
from pmc_cvx.solvers.catalogue import SolverName

Adjust = Callable[[Problem], Problem]

_FOLD_TOL = 1e-3  # The deviance settles long before the objective is certified to 1e-6.
_FLOOR = 1e-3
_EXTENSION, _MAX_EXTENSIONS = 3, 6
_FLAT = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The held-out error at each ``lam``, and the solution at the best.

    Attributes
    ----------
    lams : ndarray, shape (n,)
        In decreasing order, and on the scale of the whole sample.
    deviance, standard_error : ndarray, shape (n,)
        The mean held-out Poisson deviance, and its standard error over the folds.
    best_lam : float
    one_se_lam : float
        The largest ``lam`` whose deviance is within one standard error of the best.
    solution : Solution
        Fitted to all the counts at ``best_lam``.
    """

    lams: Array
    deviance: Array
    standard_error: Array
    best_lam: float
    one_se_lam: float
    solution: Solution

    def __repr__(self) -> str:
        chosen = f"best_lam={self.best_lam:.6g}, one_se_lam={self.one_se_lam:.6g}"
        return f"{self.to_frame().to_string()}\n{chosen}"

    def to_frame(self) -> pd.DataFrame:
        """Return the deviance and its standard error, by ``lam``."""
        columns = {"deviance": self.deviance, "standard_error": self.standard_error}
        return pd.DataFrame(columns, pd.Index(self.lams, name="lam"))


def cross_validate(
    problem: Problem,
    lams: Table | None = None,
    *,
    n_lams: int = 10,
    folds: int = 5,
    seed: Seed = 0,
    extend: bool = True,
    solver: SolverName = "auto",
    tol: float = 1e-6,
    n_jobs: int | None = None,
    progress: bool = False,
) -> CrossValidation:
    """Choose ``lam`` by holding out each of ``folds`` random parts of the counts in turn.

    A fold that keeps the share ``f`` of the counts is solved at ``lam * sqrt(f)``, since the noise
    that the penalty has to silence grows as the root of the sample. A ``"margins"`` baseline is
    fitted to each fold's training counts alone. A predicted mean is scored as at least a
    thousandth of the plain guess, so that one rate of zero cannot make the deviance infinite.

    Parameters
    ----------
    problem, lams, n_lams, solver, n_jobs, progress
        As in `path`.
    folds : int
    seed : int or numpy.random.Generator
    extend : bool
        Extend the grid while the best value sits at an end and the deviance still falls.
    tol : float
        The certified gap of the refitted solution. The folds are solved to 1e-3.
    """
    require_problem(problem)
    search = Search(problem, folds, seed, solver, n_jobs, progress)
    found = search.run(lam_grid(problem.model, lams, n_lams), extend, tol)
    warn_about(found.solution)
    return found


class Search:
    """The folds of one problem. ``adjust`` is applied to each, and to the whole, before solving."""

    def __init__(
        self,
        problem: Problem,
        folds: int,
        seed: Any,
        solver: str,
        n_jobs: int | None,
        progress: bool,
        adjust: Adjust | None = None,
    ) -> None:
        self._problem, self._solver, self._adjust = problem, solver, adjust
        self._n_jobs, self._progress = n_jobs, progress
        self._held_out = _split(problem.mask, whole_number(folds, "folds", least=2), seed)

    def run(self, lams: Array, extend: bool, tol: float) -> CrossValidation:
        """Score ``lams``, extend them if need be, and refit at the best."""
        tol, scores = number(tol, "tol", positive=True), self._scores(lams)
        for _ in range(_MAX_EXTENSIONS if extend else 0):
            if (more := _beyond(lams, scores.mean(axis=0))).size == 0:
                break
            lams, scores = np.append(lams, more), np.hstack([scores, self._scores(more)])
            order = np.argsort(-lams)
            lams, scores = lams[order], scores[:, order]
        mean, error = scores.mean(axis=0), scores.std(axis=0, ddof=1) / np.sqrt(len(scores))
        best = int(mean.argmin())
        simplest = int(np.argmax(mean <= mean[best] + error[best]))
        whole = self._adjust(self._problem) if self._adjust else self._problem
        solution = solve_at(whole, float(lams[best]), self._solver, tol)
        return CrossValidation(
            lams, mean, error, float(lams[best]), float(lams[simplest]), solution
        )

    def _scores(self, lams: Array) -> Array:
        """Return the held-out deviances; shape (folds, lams)."""
        shared = (lams, self._solver, self._adjust)
        tasks = [(self._problem, held_out, *shared) for held_out in self._held_out]
        results = list(run_tasks(_score_fold, tasks, self._n_jobs, self._progress, "folds"))
        warn_if_short([status for _, statuses in results for status in statuses], _FOLD_TOL)
        return np.array([deviances for deviances, _ in results])


def _split(observed: Mask, folds: int, seed: Any) -> list[Mask]:
    positions = np.flatnonzero(observed)
    if positions.size < folds:
        raise InputError(f"folds is {folds}, but only {positions.size} counts are observed.")
    fold_of = np.full(observed.shape, -1)
    fold_of.flat[generator(seed).permutation(positions)] = np.arange(positions.size) % folds
    return [fold_of == fold for fold in range(folds)]


def _score_fold(
    problem: Problem, held_out: Mask, lams: Array, solver: str, adjust: Adjust | None
) -> tuple[list[float], list[Status]]:
    training = problem.replace(counts=np.where(held_out, np.nan, problem.counts))
    training = adjust(training) if adjust else training
    share = training.mask.sum() / problem.mask.sum()
    solutions = follow(training, lams * np.sqrt(share), solver, _FOLD_TOL)

    fit = problem.model.fit
    test = held_out[problem.mask] if problem.operator is None else held_out
    floor = _FLOOR * fit.means(training.model.interior)[test] * (problem.link == "identity")
    means = [np.maximum(fit.means(fit.unknown(each.matrix))[test], floor) for each in solutions]
    deviances = [2 * float(kl(fit.counts[test], each).mean()) for each in means]
    return deviances, [each.status for each in solutions]


def _beyond(lams: Array, deviance: Array) -> Array:
    """Return more values, in decreasing order, past an end where the deviance is still falling."""
    best = int(deviance.argmin())
    if lams.size > 1 and best in (0, lams.size - 1):
        inner = 1 if best == 0 else best - 1
        if deviance[inner] - deviance[best] > _FLAT * deviance[best]:
            ratio = lams[best] / lams[inner]
            ratio = max(ratio, 1.5) if best == 0 else min(ratio, 1 / 1.5)
            return np.sort(lams[best] * ratio ** np.arange(1, _EXTENSION + 1))[::-1]
    return np.empty(0)
