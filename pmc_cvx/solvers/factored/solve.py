"""Alternate changes of rank and Newton steps, and ask for the proof once it is likely to hold."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import EPS, TINY, Array
from pmc_cvx.base.limits import check_memory, check_shorter_side
from pmc_cvx.base.shards import Shards
from pmc_cvx.base.threads import one_blas_thread
from pmc_cvx.check.certificate import Certificate, strict_gap
from pmc_cvx.check.factored.bound import FactoredProof, objective_at
from pmc_cvx.check.factored.statement import FactoredModel, Factors
from pmc_cvx.inputs.factored import Rates
from pmc_cvx.model.design import Design
from pmc_cvx.search.factored import prove_factors
from pmc_cvx.solvers.factored.newton import Iterate, newton_step
from pmc_cvx.solvers.factored.rank import RankSearch
from pmc_cvx.solvers.run import Run

MAX_ITER = 300

_CG_ITERATIONS = 80
_CG_AFTER_GROWTH = 4  # New directions are rough, so an accurate step would be wasted on them.
# The fraction by which a singular value must exceed lam to join the factors.
_FIRST_MARGIN = 0.03
_LAST_MARGIN = 1e-6
_SPARE_VECTORS = 12  # That a failed proof hands to the search for the rank.
# The estimate of the gap is high by about this, and a proof costs less than a late Newton step.
_FIRST_PROOF = 100.0
_PATIENCE = 3  # Proofs in a row that gain nothing.
_GAIN = 0.9  # A gap that falls to this fraction has gained something.
_PRIOR_COUNT = 0.5  # It gives a row or a column of zeros a finite effect at the start.
_BYTES_PER_PAIR = 12  # For each row or column, and each pair of directions.
_NEGLIGIBLE = 1e-3  # A singular value of a warm start, over the largest.
_MOST_IN_START = 200  # Its rank.
_NULL_STEPS = 8  # Of Newton's method, and then of the power method, in `lam_range`.


@dataclass(frozen=True)
class Settings:
    """What only this solver takes. A rank above ``most_rank`` ends it early, with no proof."""

    max_iter: int = MAX_ITER
    most_rank: float = np.inf
    client: Any = None
    transposed: bool = False


def solve(
    model: FactoredModel, run: Run, settings: Settings, start: Factors | None = None
) -> FactoredProof | Factors:
    """Return the best proof, or the bare point if its rank has passed ``settings.most_rank``."""
    check_size(model)
    if model.shape[0] >= model.shape[1]:
        return _solve_tall(model, run, settings, start)
    if start is not None:
        start = start.transposed()
    settings = replace(settings, transposed=True)
    return _solve_tall(model.transposed(), run, settings, start).transposed()


def start_at(model: FactoredModel, rates: Array) -> Factors:
    """Return the factors of a dense warm start, without its negligible singular values."""
    design = Design(model.shape, model.axes, intercept=bool(model.axes))
    parts = design.parts(np.log(rates))
    left, values, right = np.linalg.svd(parts.interaction, full_matrices=False)
    kept = np.flatnonzero(values > _NEGLIGIBLE * max(values[0], _NEGLIGIBLE))[:_MOST_IN_START]
    roots = np.sqrt(values[kept])
    U = left[:, kept] * roots
    V = right[kept].T * roots
    return Factors(parts.intercept, parts.rows, parts.columns, U, V)


def check_size(model: FactoredModel) -> None:
    """Refuse a problem whose proof would be too large."""
    check_shorter_side(model.shape, "The table")
    remedy = "Use fewer rows or columns, whichever there are fewer of."
    check_memory(8.0 * min(model.shape) ** 2, "The Gram matrix of the proof", remedy)


def certify_factors(
    model: FactoredModel, point: Factors, dual: Factors | None = None
) -> FactoredProof:
    """Prove what can be proved of a point, with no iteration."""
    check_size(model)
    if model.shape[0] >= model.shape[1]:
        return prove_factors(model, Shards(model.counts), point, dual=dual)
    turned = certify_factors(model.transposed(), point.transposed(), dual and dual.transposed())
    return turned.transposed()


def lam_range(model: FactoredModel) -> tuple[float, float]:
    """Estimate the spectral norms of the residual at the null model, and of Poisson noise there.

    The first is zero if it is too large for single precision.
    """
    signal = 0.0
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        here = Iterate(model, Shards(model.counts), _null_start(model))
        for _ in range(_NULL_STEPS):
            here = newton_step(here, model.total, _CG_ITERATIONS, lambda: False)[0]
        signal = np.nan_to_num(RankSearch(model.shape[1]).leading(here, steps=_NULL_STEPS)[1][0])
    margins = (model.counts.stored.sum(axis=axis).max() for axis in (0, 1))
    return float(signal), float(sum(map(np.sqrt, margins)))


def _solve_tall(
    model: FactoredModel, run: Run, settings: Settings, start: Factors | None
) -> FactoredProof | Factors:
    """Do `solve` for a model with at least as many rows as columns."""
    shards = Shards(model.counts, settings.client)
    search = RankSearch(model.shape[1])
    here = Iterate(model, shards, (start or _null_start(model)).balanced(model.axes))
    constant = objective_at(model, shards, here.point) - here.value  # The passes leave it out.
    if not np.isfinite(constant):
        if start is not None:
            return _solve_tall(model, run, settings, None)
        return prove_factors(model, shards, here.point.balanced(model.axes))
    best: FactoredProof | None = None
    best_gap = np.inf
    progress = 1.0  # The last step's relative decrease.
    worth_proving = _FIRST_PROOF * run.tol
    fruitless = 0
    for iteration in range(1, settings.max_iter + 1):
        objective = max(here.value + constant, TINY)
        margin = float(np.clip(progress**0.5, min(_LAST_MARGIN, run.tol), _FIRST_MARGIN))
        try:
            # BLAS's waiting threads would take the cores from the passes.
            with one_blas_thread(), np.errstate(all="ignore"):
                here, added = search.adjusted(here, margin)
                if here.point.rank > settings.most_rank:
                    return here.point
                _check_rank(model, here.point.rank)
                most = _CG_AFTER_GROWTH if added else _CG_ITERATIONS
                here, decrease = newton_step(here, objective, most, run.out_of_time)
                progress = abs(decrease) / objective
                # The next step of Newton's method gains about a hundredth of the last.
                likely_gap = _first_order_loss(here) / objective + progress / 100
            if settings.transposed:
                upright = here.point.transposed()
            else:
                upright = here.point
            run.offer(iteration, Rates(upright).build)
            last = iteration == settings.max_iter or run.out_of_time()
        except np.linalg.LinAlgError:  # The means are too large for single precision.
            likely_gap = np.inf
            last = True
        if last or (not added and (likely_gap <= worth_proving or progress <= 4 * EPS)):
            point = here.point.balanced(model.axes)
            proof = prove_factors(model, shards, point, point.rank + _SPARE_VECTORS)
            gap = strict_gap(model.total, proof.certificate)
            fruitless = 0 if gap < _GAIN * best_gap else fruitless + 1
            if best is None or gap <= best_gap:
                best = proof
                best_gap = gap
            last = last or best_gap <= run.tol or fruitless >= _PATIENCE
            search.probes = _beyond_the_factors(proof)
            worth_proving = min(worth_proving, likely_gap / 3)
        if best is None:
            run.append(iteration, Certificate(here.value + constant, 0.0, 0.0, True))
            run.update_bar(iteration, np.inf)
        else:
            run.append(iteration, best.certificate)
            run.update_bar(iteration, best.certificate.gap)
        if last:
            break
    assert best is not None
    return best


def _check_rank(model: FactoredModel, rank: int) -> None:
    needed = _BYTES_PER_PAIR * sum(model.shape) * rank**2
    check_memory(needed, "The next step", "Use a larger lam, which gives a lower rank.")


def _null_start(model: FactoredModel) -> Factors:
    """Return effects that roughly match the margins, and no interaction."""
    counts = model.counts
    d1, d2 = model.shape
    pattern = None if counts.complete else counts.pattern()
    weights = [each.copy() for each in model.exposures]
    effects = [np.zeros(d1), np.zeros(d2)]
    for axis in model.axes:
        other = weights[1 - axis]
        if pattern is None:
            reach = other.sum()
        else:
            reach = (pattern if axis == 0 else pattern.T) @ other
        expected = weights[axis] * reach
        observed = counts.stored.sum(axis=1 - axis)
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
