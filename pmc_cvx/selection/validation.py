"""Choose ``lam`` by the Poisson deviance of held-out counts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array
from pmc_cvx.inputs.checks import number
from pmc_cvx.inputs.data import require_loss
from pmc_cvx.inputs.dense_work import check_room_to_solve
from pmc_cvx.inputs.kinds import Seed, Table
from pmc_cvx.problem import Problem, checked_problem
from pmc_cvx.selection.folds import folds_of
from pmc_cvx.selection.grid import lam_grid
from pmc_cvx.selection.paths import grid_for, solved_on_factors
from pmc_cvx.selection.search import Search
from pmc_cvx.selection.split import Split, chosen_split
from pmc_cvx.solution import Solution
from pmc_cvx.solve import handed_over
from pmc_cvx.solvers.registry import SolverName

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
    split : {"entries", "thinning"}
        How the counts were held out.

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
    split: str = "entries"

    def __repr__(self) -> str:
        chosen = f"best_lam={self.best_lam:.6g}, one_se_lam={self.one_se_lam:.6g}"
        chosen += f", split={self.split!r}"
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
    split: Split = "auto",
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
    or scale is fitted to each fold's training counts alone. A predicted mean is scored as at least
    a thousandth of the null model's (the baseline, or a constant rate), so that one rate of zero
    cannot make the deviance infinite. In thinning, that floor is at most 0.001 counts.

    Parameters
    ----------
    problem, lams, n_lams, solver, n_jobs, progress
        As in `path`.
    folds : int
    split : {"auto", "entries", "thinning"}
        "entries" holds out whole counts. "thinning" deals each count at random among the folds,
        and shares out the exposure and the background to match. It needs whole counts, and assumes
        that they are Poisson. "auto" thins a recovery, and a sparse table that is too large to be
        dense, if their counts are whole. It tests them for overdispersion first, and then holds out
        entries of the recovery, or refuses the table.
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
    problem = checked_problem(problem)
    require_loss(problem, _LOSSES, "cross_validate")
    tol = number(tol, "tol", positive=True)
    how = chosen_split(problem, split)
    on_factors = how == "thinning" and solved_on_factors(problem, solver)
    if not on_factors:
        check_room_to_solve(problem, "cross_validate")
    held_out = folds_of(problem, how, folds, seed)
    if on_factors:
        grid = grid_for(problem, lams, n_lams, "factored")
        search = Search(problem, held_out, "factored", n_jobs, progress)
        scores = search.creep(grid, 2 if lams is None else grid.size, extend)
    else:
        grid = lam_grid(problem.model, lams, n_lams)
        search = Search(problem, held_out, solver, n_jobs, progress)
        if extend:
            scores = search.extend(search.scan(grid))
        else:
            scores = search.scan(grid)
    mean = scores.mean
    error = scores.deviances.std(axis=0, ddof=1) / np.sqrt(len(held_out))
    simplest = float(scores.lams[np.argmax(mean <= mean.min() + error[mean.argmin()])])
    solution = handed_over(search.refit(scores.best_lam, tol))
    return CrossValidation(scores.lams, mean, error, scores.best_lam, simplest, solution, how)
