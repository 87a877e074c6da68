"""Choose how to hold out counts, by testing whether their noise is Poisson.

Thinning deals any further noise to all the parts alike, where it passes for signal. ``lam`` then
comes out far too small. Holding out entries has no such fault, but it cannot score a count that
the others do not predict, such as a star's under a sharp blur.
"""

from typing import Any, Literal

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.base.counts import StoredCounts
from pmc_cvx.base.deferred import replace_fields
from pmc_cvx.base.limits import cells_fit
from pmc_cvx.builders import completion
from pmc_cvx.check.losses import kl
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice
from pmc_cvx.inputs.factored import factored_model
from pmc_cvx.problem import Problem
from pmc_cvx.selection.folds import folds_of, fractional_count
from pmc_cvx.selection.grid import lam_grid
from pmc_cvx.selection.paths import solve_at
from pmc_cvx.selection.search import FOLD_TOL, Search, fits_exactly
from pmc_cvx.solution import Solution
from pmc_cvx.solve import fits_densely

Split = Literal["auto", "entries", "thinning"]

_ABOVE_LEAST = 1.5  # Times the grid's least lam. Lower fits hide noise, and higher ones signal.
_LEAST_COUNTS = 10
_MOST_DRAWS = 3
_HARMLESS = 0.15  # The excess deviance that thinning bears.
_CHANCE = 4.0  # Over the root of the Poisson deviance, it is about 2.5 standard errors.
_FOLDS = 5
_UNPREDICTABLE = 10.0  # Held-out deviance over that of the noise.
_SIDE = 200  # Of the part of a large table that is tested.
_FEW_FOLDS = 3
_N_LAMS = 10
_LARGER = np.array([4, 2, 1.4, 1])  # The multiples of thinning's lam that entries score.
_WORSE = 0.02  # In the held-out deviance of every fold.
_LARGEST_MEAN = 1e18  # From which NumPy draws Poisson counts.


def chosen_split(problem: Problem, split: Any) -> str:
    """Return "entries" or "thinning", which ``split`` may already say."""
    if choice(split, "split", ("auto", "entries", "thinning")) != "auto":
        return str(split)
    is_completion = problem.kind == "completion"
    if is_completion and (problem.stored_counts is None or fits_densely(problem)):
        return "entries"
    if fractional_count(problem) is not None:
        return "entries"
    if is_completion:
        _refuse_overdispersed(problem)
        return "thinning"
    if problem.n_observed < _LEAST_COUNTS or fits_exactly(fit := _close_fit(problem)):
        return "thinning"  # There is no noise to be seen.
    dispersion = _dispersion(fit)
    return "entries" if dispersion > 1 and _predicts(fit, dispersion) else "thinning"


def _refuse_overdispersed(problem: Problem) -> None:
    """Refuse to thin a table that is too large to be dense, if that overfits its busiest part."""
    part = _busiest_part(problem)
    if part.n_observed >= _LEAST_COUNTS and _thinning_overfits(part):
        raise InputError(
            "These counts are overdispersed, so thinning would choose far too small a lam, and the "
            "table is too large to hold out entries. Cross-validate a part of it, or give a lam. "
            'To thin all the same, say split="thinning".'
        )


def _busiest_part(problem: Problem) -> Problem:
    """Return the rows and the columns with the most counts, as a small dense problem."""
    model = factored_model(problem)
    counts, exposures = model.counts, model.exposures
    side = next(side for side in range(_SIDE, 0, -1) if cells_fit((side, side)))
    rows, columns = (np.argsort(-counts.stored.sum(axis))[:side] for axis in (1, 0))
    part = StoredCounts(counts.stored[rows][:, columns], counts.complete).build()
    exposure = np.outer(exposures[0][rows], exposures[1][columns])
    return completion(part, link="log", effects=problem.effects, exposure=exposure)


def _thinning_overfits(problem: Problem) -> bool:
    """Whether held-out entries are clearly predicted worse at thinning's ``lam`` than above it."""
    thinned, hidden = (
        Search(problem, folds_of(problem, split, _FEW_FOLDS, seed=0), "auto", None, False)
        for split in ("thinning", "entries")
    )
    lam = thinned.descend(lam_grid(problem.model, None, _N_LAMS)).interpolated_lam()
    scores = hidden.scan(lam * _LARGER)
    losses = scores.deviances[:, -1] / scores.deviances[:, scores.mean.argmin()] - 1
    return bool(losses.min() > _WORSE)


def _close_fit(problem: Problem) -> Solution:
    """Fit below the level of the noise. Around the margins, the penalty biases the means least."""
    bare = replace_fields(problem, terms=None, radius=None, rank=None)
    if problem.link == "identity":
        bare = bare.replace(baseline="margins", scale=None)
    return solve_at(bare, _ABOVE_LEAST * lam_grid(bare.model, None, 2)[-1], "auto", FOLD_TOL)


def _dispersion(fit: Solution) -> float:
    """Return the deviance of ``fit`` over that of Poisson counts, or 1 unless it is clearly more.

    Those counts are drawn from the fit and fitted likewise, as in a parametric bootstrap, so no
    degrees of freedom have to be counted. Draws stop as soon as the answer is plain.
    """
    problem = fit.problem
    random = np.random.default_rng(0)
    observed = _deviance(fit)
    means = _means(fit).clip(0, _LARGEST_MEAN)
    deviances = []
    for draws in range(1, _MOST_DRAWS + 1):
        counts = np.full(problem.counts.shape, np.nan)
        counts[problem.mask] = random.poisson(means)
        drawn = solve_at(problem.replace(counts=counts), fit.lam or 0.0, "auto", FOLD_TOL, fit)
        deviances.append(_deviance(drawn))
        if not (poisson := float(np.mean(deviances))) > 0:
            return 1.0
        chance = _CHANCE / np.sqrt(poisson)
        excess = observed / poisson - 1 - max(_HARMLESS, chance)
        if abs(excess) > chance / draws:
            break
    return observed / poisson if excess > 0 else 1.0


def _predicts(fit: Solution, dispersion: float) -> bool:
    """Whether counts that are held out are missed by not much more than their noise."""
    problem = fit.problem
    deviances = []
    for fold in folds_of(problem, "entries", _FOLDS, seed=0):
        training, test = fold.divide(problem)
        deviances.append(test.deviance(solve_at(training, fit.lam or 0.0, "auto", FOLD_TOL)))
    return bool(np.mean(deviances) < _UNPREDICTABLE * dispersion)


def _means(fit: Solution) -> Array:
    """Return the fitted means of the counts that are observed."""
    model = fit.problem.model
    return model.data.means(model.link.unknown(fit.matrix))[fit.problem.mask.ravel()]


def _deviance(fit: Solution) -> float:
    problem = fit.problem
    return 2 * float(kl(problem.counts[problem.mask], _means(fit)).sum())
