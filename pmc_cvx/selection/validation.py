"""Choose ``lam`` by the Poisson deviance of held-out counts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array
from pmc_cvx.inputs.checks import number
from pmc_cvx.inputs.data import require_loss
from pmc_cvx.inputs.dense_work import check_room_to_solve
from pmc_cvx.inputs.kinds import Seed, Table
from pmc_cvx.problem import Problem, require_problem
from pmc_cvx.selection.grid import lam_grid
from pmc_cvx.selection.search import Search, split
from pmc_cvx.solution import Solution
from pmc_cvx.solvers.registry import SolverName
from pmc_cvx.solving.warnings import warn_about

_LOSSES = ("identity", "log", "transmission")  # Those that the Poisson deviance scores.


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

    Examples
    --------
    >>> rates = pmc.datasets.low_rank_rates((12, 10), rank=2)
    >>> counts = pmc.datasets.sample_counts(rates, observed=0.8)
    >>> result = pmc.cross_validate(pmc.completion(counts), [1.0, 0.1], extend=False)
    >>> result.one_se_lam >= result.best_lam
    True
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
        """Return the deviance and its standard error, by ``lam``.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> rates = pmc.datasets.low_rank_rates((12, 10), rank=2)
        >>> counts = pmc.datasets.sample_counts(rates, observed=0.8)
        >>> result = pmc.cross_validate(pmc.completion(counts), [1.0, 0.1], extend=False)
        >>> result.to_frame().shape
        (2, 2)
        """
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

    A fold that keeps the fraction ``f`` of the counts is solved at ``lam * sqrt(f)``, since the
    noise that the penalty has to silence grows as the root of the sample. A ``"margins"`` baseline
    is fitted to each fold's training counts alone. A predicted mean is scored as at least a
    thousandth of the null model's (the baseline, or a constant rate), so that one rate of zero
    cannot make the deviance infinite.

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

    Returns
    -------
    CrossValidation

    Examples
    --------
    >>> rates = pmc.datasets.low_rank_rates((12, 10), rank=2)
    >>> counts = pmc.datasets.sample_counts(rates, observed=0.8)
    >>> result = pmc.cross_validate(pmc.completion(counts), [1.0, 0.1], extend=False)
    >>> result.solution.lam == result.best_lam
    True
    """
    require_problem(problem)
    require_loss(problem, _LOSSES, "cross_validate")
    check_room_to_solve(problem, "cross_validate")
    tol, grid = number(tol, "tol", positive=True), lam_grid(problem.model, lams, n_lams)
    search = Search(problem, split(problem.mask, folds, seed), solver, n_jobs, progress)
    scores = search.extend(search.scan(grid)) if extend else search.scan(grid)
    mean, error = scores.mean, scores.deviances.std(axis=0, ddof=1) / np.sqrt(len(search.held_out))
    simplest = float(scores.lams[np.argmax(mean <= mean.min() + error[mean.argmin()])])
    solution = warn_about(search.refit(scores.best_lam, tol))
    return CrossValidation(scores.lams, mean, error, scores.best_lam, simplest, solution)
