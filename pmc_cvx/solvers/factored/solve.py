"""Alternate changes of rank and Newton steps, and ask for the proof once it is likely to hold."""

import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import EPS, TINY, Array
from pmc_cvx.base.limits import check_memory, check_shorter_side
from pmc_cvx.base.observer import Observer, Watch
from pmc_cvx.base.threads import one_blas_thread
from pmc_cvx.inputs.factored import Rates
from pmc_cvx.model.factored.model import FactoredModel, Factors
from pmc_cvx.model.factored.shards import Shards
from pmc_cvx.proof.certificate import Certificate, strict_gap_for
from pmc_cvx.proof.factored import FactoredProof, objective_at, prove
from pmc_cvx.proof.referee import Record
from pmc_cvx.solvers.factored.newton import Iterate, newton_step
from pmc_cvx.solvers.factored.rank import RankSearch

_CG_AFTER_GROWTH, _CG_ITERATIONS = 4, 80
_MARGINS = (1e-6, 0.03)  # By which a singular value must exceed lam: at the end, and at the start.
_SPARE_VECTORS = 12  # That a failed proof hands to the search for the rank.
# The estimate of the gap is high by about this, and a proof costs less than a late Newton step.
_FIRST_PROOF = 100.0
_PATIENCE = 3  # Proofs in a row that gain nothing.
_PRIOR_COUNT = 0.5
_BYTES_PER_PAIR = 12  # For each row or column, and each pair of directions.


@dataclass
class Run:
    """The settings of one solve, and its history. ``most_rank`` ends it early, with no proof."""

    tol: float
    max_iter: int = 300
    time_limit: float = np.inf
    most_rank: float = np.inf
    client: Any = None
    watch: Watch | None = None
    observer: Observer | None = None
    transposed: bool = False
    history: list[Record] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)

    @property
    def seconds(self) -> float:
        """The time used so far."""
        return time.perf_counter() - self.started

    def out_of_time(self) -> bool:
        """Whether the time is up."""
        if self.observer is not None and self.observer.seconds_left() <= 0:
            return True
        return self.seconds >= self.time_limit

    def show(self, iteration: int, point: Factors) -> None:
        """Offer an iterate to the observer, if there is one."""
        if self.observer is not None:
            upright = point.transposed() if self.transposed else point
            self.started += self.observer.see(iteration, Rates(upright).build)


def solve(model: FactoredModel, run: Run, start: Factors | None = None) -> FactoredProof | Factors:
    """Return the best proof, or the bare point if its rank has passed ``run.most_rank``."""
    check_size(model)
    if model.shape[0] >= model.shape[1]:
        return _solve_tall(model, run, start)
    run.transposed = True
    result = _solve_tall(model.transposed(), run, start and start.transposed())
    return result.transposed()


def check_size(model: FactoredModel) -> None:
    """Refuse a problem whose proof would be too large."""
    check_shorter_side(model.shape, "The table")
    remedy = "Use fewer rows or columns, whichever there are fewer of."
    check_memory(8.0 * min(model.shape) ** 2, "The Gram matrix of the proof", remedy)


def certify_factors(model: FactoredModel, point: Factors) -> FactoredProof:
    """Prove what can be proved of a point, with no iteration."""
    check_size(model)
    if model.shape[0] >= model.shape[1]:
        return prove(model, Shards(model.counts), point)
    tall = model.transposed()
    return prove(tall, Shards(tall.counts), point.transposed()).transposed()


def lam_range(model: FactoredModel) -> tuple[float, float]:
    """Estimate the spectral norms of the residual at the null model, and of Poisson noise there.

    The first is zero if it is too large for single precision.
    """
    signal = 0.0
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        here = Iterate(model, Shards(model.counts), _null_start(model))
        for _ in range(8):
            here = newton_step(here, model.total, _CG_ITERATIONS, lambda: False)[0]
        signal = np.nan_to_num(RankSearch(model.shape[1]).leading(here, steps=8)[1][0])
    margins = (model.counts.stored.sum(axis=axis).max() for axis in (0, 1))
    return float(signal), float(sum(map(np.sqrt, margins)))


def _solve_tall(model: FactoredModel, run: Run, start: Factors | None) -> FactoredProof | Factors:
    shards, search = Shards(model.counts, run.client), RankSearch(model.shape[1])
    here = Iterate(model, shards, (start or _null_start(model)).balanced(model.axes))
    constant = objective_at(model, shards, here.point) - here.value
    if not np.isfinite(constant):
        return _solve_tall(model, run, None) if start else prove(model, shards, here.point)
    best: FactoredProof | None = None
    progress, wanted, fruitless = 1.0, _FIRST_PROOF * run.tol, 0
    for iteration in range(1, run.max_iter + 1):
        objective = max(here.value + constant, TINY)
        margin = float(np.clip(progress**0.5, min(_MARGINS[0], run.tol), _MARGINS[1]))
        try:
            # BLAS's waiting threads would take the cores from the passes.
            with one_blas_thread(), np.errstate(all="ignore"):
                here, added = search.adjusted(here, margin)
                if here.point.rank > run.most_rank:
                    return here.point
                _check_rank(model, here.point.rank)
                most = _CG_AFTER_GROWTH if added else _CG_ITERATIONS
                here, decrease = newton_step(here, objective, most, run.out_of_time)
                progress = abs(decrease) / objective
                likely_gap = _first_order_loss(here) / objective + progress / 100
            run.show(iteration, here.point)
            last = iteration == run.max_iter or run.out_of_time()
        except np.linalg.LinAlgError:  # The means are too large for single precision.
            likely_gap = np.inf
            last = True
        if last or (not added and (likely_gap <= wanted or progress <= 4 * EPS)):
            proof = prove(model, shards, here.point, here.point.rank + _SPARE_VECTORS)
            gaps = [
                strict_gap_for(model.total, x.certificate) if x else np.inf for x in (proof, best)
            ]
            best = proof if best is None or gaps[0] <= gaps[1] else best
            fruitless = 0 if gaps[0] < 0.9 * gaps[1] else fruitless + 1
            last = last or min(gaps) <= run.tol or fruitless >= _PATIENCE
            search.probes, wanted = _beyond_the_factors(proof), min(wanted, likely_gap / 3)
        shown = best.certificate if best else Certificate(here.value + constant, 0.0, 0.0, True)
        run.history.append(
            Record(iteration, run.seconds, shown.objective, shown.lower_bound, shown.gap)
        )
        if run.watch is not None:
            run.watch(iteration, shown.gap if best else np.inf)
        if last:
            break
    assert best is not None
    return best


def _check_rank(model: FactoredModel, rank: int) -> None:
    needed = _BYTES_PER_PAIR * sum(model.shape) * rank**2
    check_memory(needed, "The next step", "Use a larger lam, which gives a lower rank.")


def _null_start(model: FactoredModel) -> Factors:
    """Return effects that roughly match the margins, and no interaction."""
    counts, (d1, d2) = model.counts, model.shape
    pattern = None if counts.complete else counts.pattern()
    weights, effects = [each.copy() for each in model.exposures], [np.zeros(d1), np.zeros(d2)]
    for axis in model.axes:
        other = weights[1 - axis]
        reach = other.sum() if pattern is None else (pattern if axis == 0 else pattern.T) @ other
        expected, observed = weights[axis] * reach, counts.stored.sum(axis=1 - axis)
        level = max(observed.sum(), _PRIOR_COUNT) / expected.sum()
        effects[axis] = np.log(
            level * (observed + _PRIOR_COUNT) / (level * expected + _PRIOR_COUNT)
        )
        weights[axis] *= np.exp(effects[axis])
    return Factors(0.0, effects[0], effects[1], np.empty((d1, 0)), np.empty((d2, 0)))


def _first_order_loss(here: Iterate) -> float:
    """Return ``||lam I - U' G V||_2 ||Z||_*``, which scaling ``G`` would cost the dual bound."""
    values = here.point.values
    if values.size == 0:
        return 0.0
    block = (
        here.point.U.T
        @ here.split(here.gradient)[0][:, :-1]
        / np.sqrt(np.outer(values, values) + TINY)
    )
    return float(np.linalg.norm((block + block.T) / 2, 2) * values.sum())


def _beyond_the_factors(proof: FactoredProof) -> Array:
    """Return the proof's singular vectors, with those first that the factors do not span."""
    spanned = np.linalg.norm(np.linalg.qr(proof.point.V)[0].T @ proof.directions, axis=0)
    return proof.directions[:, np.argsort(spanned > 0.5, kind="stable")]
