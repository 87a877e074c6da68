"""Two ways to hold out part of the counts: whole entries, or a random share of every count."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Mask
from pmc_cvx.base.counts import Repeated, StoredCounts
from pmc_cvx.base.shards import Shards
from pmc_cvx.check.factored.bound import objective_at
from pmc_cvx.check.losses import kl
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import generator, whole_number
from pmc_cvx.inputs.factored import factored_model
from pmc_cvx.inputs.tables import to_array
from pmc_cvx.problem import Problem
from pmc_cvx.search.existence import leverage
from pmc_cvx.solution import Solution, point_of

_FLOOR = 1e-3  # The least predicted mean, over the null model's.
_LARGEST_WHOLE = 2.0**53  # Above it every float is whole, whether or not it was counted.


class Fold(Protocol):
    """A part of the counts to hold out."""

    def divide(self, problem: Problem) -> tuple[Problem, "Test"]:
        """Return the problem without that part, and the part itself."""


@dataclass(frozen=True, eq=False)
class Test:
    """Held-out ``counts``, whose means are ``share`` times those of the whole ``problem``.

    They are at the measurements ``where``. ``kept`` is the share of the sample that is left.
    """

    problem: Problem
    counts: Array | StoredCounts
    where: Mask | slice
    share: float
    kept: float

    def deviance(self, solution: Solution) -> float:
        """Return the mean Poisson deviance of the means that ``solution`` predicts."""
        counts = self.counts
        if isinstance(counts, StoredCounts):
            if point_of(solution) is not None:
                return self._on_factors(counts, solution)
            counts = counts.build()[self.problem.mask]
        fit = self.problem.model.data
        means = fit.means(self.problem.model.link.unknown(solution.matrix))[self.where]
        if self.problem.link == "identity":
            null = fit.means(solution.problem.model.initial_point)[self.where]
            if self.share < 1:  # The rest of each count was seen, so a small mean can be right.
                null = np.minimum(null, 1.0)
            means = np.maximum(means, _FLOOR * null)
        return 2 * float(kl(counts, self.share * means).mean())

    def _on_factors(self, counts: StoredCounts, solution: Solution) -> float:
        whole = factored_model(self.problem)
        point = point_of(solution)
        assert point is not None
        exposures = (self.share * whole.exposures[0], whole.exposures[1])
        loss = replace(whole, counts=counts, exposures=exposures, lam=0.0, ridge=0.0)
        return 2 * objective_at(loss, Shards(counts), point) / counts.observed


@dataclass(frozen=True, eq=False)
class Entries:
    """The counts at some entries, or of some measurements. It implements `Fold`."""

    held_out: Mask

    def divide(self, problem: Problem) -> tuple[Problem, Test]:
        """Hide the counts."""
        training, held_out = training_problem(problem, self.held_out)
        where = _by_measurement(problem, held_out)
        kept = training.n_observed / problem.n_observed
        return training, Test(problem, problem.model.data.counts[where], where, 1.0, kept)


@dataclass(frozen=True, eq=False)
class Thinned:
    """One of ``folds`` parts, when each photon is dealt to a part at random. It implements `Fold`.

    If the counts are Poisson, the parts are independent, with ``1 / folds`` of their means. Each
    is drawn again from the ``seed`` when it is needed, so that only one is ever in memory.

    References
    ----------
    Neufeld, Dharamshi, Gao and Witten (2024), Data thinning for convolution-closed distributions,
    Journal of Machine Learning Research 25(57).
    """

    index: int
    folds: int
    seed: int

    def divide(self, problem: Problem) -> tuple[Problem, Test]:
        """Take the part out of each count, and lower the exposure and the background to match."""
        share = 1 / self.folds
        kept = 1 - share
        counts = _observed(problem)
        part = self._part(counts)
        exposure = vars(problem)["exposure"]
        if isinstance(exposure, Repeated):
            exposure = exposure.line
        try:
            training = problem.replace(
                counts=_like_counts(problem, counts - part),
                exposure=kept * exposure,
                background=kept * problem.background,
            )
        except InputError as error:
            raise InputError(f"With one fold's counts held out: {error}") from error
        held_out = _like_counts(problem, part)
        if isinstance(held_out, StoredCounts):
            return training, Test(problem, held_out, slice(None), share, kept)
        return training, Test(problem, part, _by_measurement(problem, problem.mask), share, kept)

    def _part(self, counts: Array) -> Array:
        random = np.random.default_rng(self.seed)
        left = counts.astype(np.int64)
        for earlier in range(self.index + 1):
            part = random.binomial(left, 1 / (self.folds - earlier))
            left -= part
        return part.astype(float)


def folds_of(problem: Problem, split: str, folds: Any, seed: Any) -> list[Fold]:
    """Return the folds for ``split``, which is "entries" or "thinning"."""
    if split == "entries":
        return list(map(Entries, split_entries(problem.mask, folds, seed)))
    folds = whole_number(folds, "folds", least=2)
    if (example := fractional_count(problem)) is not None:
        raise InputError(
            f'split="thinning" deals out whole counts, but one is {example:.10g}. Give the raw '
            'counts, with any normalisation as the exposure, or use split="entries".'
        )
    common = int(generator(seed).integers(2**63))
    return [Thinned(index, folds, common) for index in range(folds)]


def given_folds(problem: Problem, numbers: Any) -> list[Fold]:
    """Return a fold for each number. A count whose number is negative or NaN is never held out."""
    numbers = to_array(numbers, "folds", problem.labels, signed=True)
    if numbers.shape != problem.counts.shape:
        raise InputError(
            f"folds has shape {numbers.shape}, but the counts have {problem.counts.shape}."
        )
    numbers = np.where(problem.mask & (numbers >= 0), numbers, np.nan)
    distinct = np.unique(numbers[numbers >= 0])
    if distinct.size < 2 or np.any(distinct % 1 != 0):
        raise InputError(
            "folds must put the observed counts in two or more folds, by whole numbers."
        )
    return [Entries(numbers == each) for each in distinct]


def fractional_count(problem: Problem) -> float | None:
    """Return an observed count that is not a whole number, if there is one."""
    counts = _observed(problem)
    wrong = counts[(counts != np.round(counts)) | (counts > _LARGEST_WHOLE)]
    return float(wrong[0]) if wrong.size else None


def split_entries(observed: Mask, folds: int, seed: Any) -> list[Mask]:
    """Return the counts that each fold holds out."""
    positions = np.flatnonzero(observed)
    if positions.size < (folds := whole_number(folds, "folds", least=2)):
        raise InputError(f"folds is {folds}, but only {positions.size} counts are observed.")
    fold_of = np.full(observed.shape, -1)
    fold_of.flat[generator(seed).permutation(positions)] = np.arange(positions.size) % folds
    return [fold_of == fold for fold in range(folds)]


def training_problem(problem: Problem, held_out: Mask) -> tuple[Problem, Mask]:
    """Return the problem without a fold's counts, and the counts that it could do without.

    Under the log link, a count that alone determines a parameter, such as that of a dummy for one
    day, stays in. Nothing else could predict it, so it says nothing about ``lam``.
    """
    held_out = held_out.copy()
    returned = 1.0
    while True:
        try:
            return problem.replace(counts=np.where(held_out, np.nan, problem.counts)), held_out
        except InputError as error:
            if problem.link != "log" or np.count_nonzero(held_out) <= 1:
                raise InputError(f"With one fold's counts held out: {error}") from error
        order = np.argsort(-np.where(held_out, leverage(problem.model, held_out), -1), axis=None)
        held_out.flat[order[: min(int(returned), np.count_nonzero(held_out) - 1)]] = False
        returned *= 1.5


def _observed(problem: Problem) -> Array:
    """Return the counts that are observed or, if they are kept sparse, those that are stored."""
    if problem.stored_counts is None:
        return problem.counts[problem.mask]
    return np.asarray(problem.stored_counts.stored.data)


def _like_counts(problem: Problem, values: Array) -> Array | StoredCounts:
    """Undo `_observed`."""
    if problem.stored_counts is None:
        counts = np.full(problem.counts.shape, np.nan)
        counts[problem.mask] = values
        return counts
    pattern = problem.stored_counts.stored
    stored = sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)
    return replace(problem.stored_counts, stored=stored)


def _by_measurement(problem: Problem, chosen: Mask) -> Mask:
    """Lay out a mask on the counts as the data term does its measurements."""
    if problem.operator is None:
        return chosen[problem.mask]
    return chosen.ravel()
