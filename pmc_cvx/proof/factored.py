"""The certificate for a point on factors, in blocks of rows. It trusts nothing about the point.

It is the bound of ``bound.py`` at ``c G``. Here ``G = y - mu``, ``mu`` are the point's means once
the unpenalised parameters are refitted, and ``c = min(1, lam / ||centred G||_2)``::

    optimum >= D(c) - c^2 (||G 1||^2 + ||G' 1||^2) / (2 ridge)
    D(c)     = sum_k min_t {kl(y_k, e_k exp(t)) + c G_k t}

The spectral norm comes from the largest eigenvalue of the whole Gram matrix on the shorter side, by
a direct method: an estimate would be no proof.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from pmc_cvx.base.arrays import EPS, TINY, Array, sum_down
from pmc_cvx.base.interrupts import interruptible
from pmc_cvx.model.factored.model import FactoredModel, Factors
from pmc_cvx.model.factored.shards import Shard, Shards, joined
from pmc_cvx.model.links import MOST_LOG
from pmc_cvx.model.losses.divergence import kl
from pmc_cvx.model.penalty import CANCELLED, PARAMETER_MARGIN, design_conjugate
from pmc_cvx.proof.certificate import Certificate, check_consistent
from pmc_cvx.proof.residuals import ResidualSums, add_residuals, loss_from_scaling, margins

_MAX_SCALINGS = 1000  # Of iterative proportional fitting. If they are too few, the bound is zero.
_BALANCED = 1e-2 * CANCELLED  # Of the total count.
_ROUNDING_OF_KL = 8 * EPS  # Times |y - mu|.


@dataclass(frozen=True, eq=False)
class FactoredProof:
    """The two bounds at ``point``. The dual point is ``scale (y - mu)`` at ``dual``.

    ``directions`` are the leading right singular vectors of the centred residual; shape (d2, k).
    """

    point: Factors
    objective: float
    lower_bound: float
    dual: Factors
    scale: float
    directions: Array

    @property
    def certificate(self) -> Certificate:
        """The two bounds. There is no constraint to violate."""
        return Certificate(self.objective, self.lower_bound, 0.0, True)

    def transposed(self) -> "FactoredProof":
        """Return the proof for the transposed problem."""
        return replace(self, point=self.point.transposed(), dual=self.dual.transposed())


def prove(model: FactoredModel, shards: Shards, point: Factors, vectors: int = 1) -> FactoredProof:
    """Bound the optimum from both sides. ``model`` has at least as many rows as columns.

    Raises
    ------
    SolverError
        If the bound is above the point's objective, so that the proof is wrong.
    """
    point = point.balanced(model.axes)
    objective = objective_at(model, shards, point)
    unproved = FactoredProof(point, objective, 0.0, point, 0.0, np.empty((model.shape[1], 0)))
    if objective == np.inf:
        return unproved
    dual = _refitted(model, shards, point)
    L, R = dual.as_product()
    sums = shards.accumulate(add_residuals, (L, model.exposures[0]), R, model.exposures[1])
    if not np.isfinite(sums.gram.trace()):
        return unproved
    size, directions = _spectral_norm(model, sums.gram, sums.columns, vectors)
    scale = min(1.0, model.lam / (size or TINY))
    value = _sum_of_minima(model, shards, dual, sums, scale)
    value -= _charge_for_effects(model, dual, sums, scale)
    check_consistent(value - objective, objective, model.total)
    bound = min(value, objective) if value > 0 else 0.0
    return FactoredProof(point, objective, bound, dual, scale, directions)


def objective_at(model: FactoredModel, shards: Shards, point: Factors) -> float:
    """Return the objective at balanced factors. It is infinite if floats may not hold a rate."""
    if not _largest_log_rate(point) < MOST_LOG:
        return np.inf
    L, R = model.log_means(point)
    objective = float(sum(shards.map(_divergence, (L,), R))) + model.penalty(point)
    return np.inf if np.isnan(objective) else objective


def _largest_effect(point: Factors) -> float:
    """Bound ``|m| + |a_i| + |b_j|``."""
    return float(abs(point.intercept) + np.abs(point.rows).max() + np.abs(point.columns).max())


def _largest_log_rate(point: Factors) -> float:
    """Bound the sum of the magnitudes of any log-rate's terms."""
    lengths = [np.linalg.norm(each, axis=1).max() for each in (point.U, point.V)]
    return _largest_effect(point) + float(lengths[0] * lengths[1])


def _divergence(shard: Shard, L: Array, R: Array) -> float:
    """Return ``sum kl(y, mu)`` over a shard, where ``mu = exp(L @ R.T)``."""
    total = 0.0
    for block in shard.blocks():
        means = block.means(L, R).ravel()
        stored = block.stored
        total += float(kl(block.counts.data, means[stored]).sum())
        means[stored] = 0.0
        total += float(means.sum())  # kl(0, mu) = mu.
    return total


def _refitted(model: FactoredModel, shards: Shards, point: Factors) -> Factors:
    """Rescale the means until ``y - mu`` is orthogonal to all that is not penalised.

    That is the intercept or, with no ridge, the effects, by iterative proportional fitting.
    """
    if not model.axes:
        return point
    counts = [model.counts.stored.sum(axis=1 - axis) for axis in (0, 1)]
    for turn in range(_MAX_SCALINGS):
        L, R = point.as_product()
        means = joined(shards.map(margins, (L, model.exposures[0]), R, model.exposures[1]))
        sums = [y - mu for y, mu in zip(counts, means, strict=True)]
        if not np.abs(_unpenalised(model, sums)).max() > _BALANCED * counts[0].sum():
            break
        if model.ridge > 0:
            shift = np.log(counts[0].sum() / means[0].sum())
            point = replace(point, intercept=point.intercept + shift)
            continue
        axis = model.axes[turn % len(model.axes)]
        shift = np.log(np.maximum(counts[axis], TINY) / np.maximum(means[axis], TINY))
        if axis == 0:
            point = replace(point, rows=point.rows + shift)
        else:
            point = replace(point, columns=point.columns + shift)
    return point


def _unpenalised(model: FactoredModel, sums: list[Array]) -> Array:
    """Return the products of ``G`` with the directions that cost nothing."""
    if model.axes and model.ridge > 0:
        return np.array([sums[0].sum()])
    return np.concatenate([[], *(sums[axis] for axis in model.axes)])


def _sum_of_minima(
    model: FactoredModel, shards: Shards, point: Factors, sums: ResidualSums, c: float
) -> float:
    """Bound ``D(c)`` from below, for ``0 <= c <= 1``.

    The minima are at the means ``q = c mu + (1 - c) y``. So, with the log-rates ``eta``::

        D(c) = c <G, eta> + sum kl(y, mu) - sum kl(q, mu)

    The last sum takes a second pass. If that moves ``log mu`` by ``delta``, a term moves by at most
    ``(1 - c) |G| delta``. By convexity the sum is also at most ``(1 - c) sum kl(y, mu)``.
    """
    fit = sums.fit - _ROUNDING_OF_KL * sums.magnitude
    L, R = point.as_product()
    by_row = (L, model.exposures[0])
    loss = sum(shards.map(loss_from_scaling, by_row, R, model.exposures[1], c))
    delta = _ROUNDING_OF_KL + EPS * L.shape[1] * _largest_log_rate(point)
    loss += (1 - c) * sums.magnitude * delta
    return sum_down(np.array([c * sums.slope, max(c * fit, fit - loss)]))


def _charge_for_effects(
    model: FactoredModel, point: Factors, sums: ResidualSums, c: float
) -> float:
    """Return `design_conjugate` at ``c G``, and what the rounding of its sums can hide."""
    if not model.axes:
        return 0.0
    by_axis = [c * np.concatenate(sums.rows), c * sums.columns]
    effects = np.concatenate([by_axis[axis] for axis in model.axes])
    largest = PARAMETER_MARGIN + _largest_effect(point)
    conjugate = design_conjugate(
        _unpenalised(model, by_axis), effects, model.ridge, model.total, largest
    )
    return conjugate + largest * EPS * c * sums.magnitude


def _spectral_norm(
    model: FactoredModel, gram: Array, column_sums: Array, vectors: int
) -> tuple[float, Array]:
    """Return the spectral norm of the centred residual, rounded up, and its leading vectors.

    Centring the columns takes ``s s' / d1`` from the Gram matrix, where ``s`` are their sums.
    Centring the rows projects it off the constant vector, on both sides.
    """
    d1, d2 = model.shape
    trace = float(gram.trace())
    if 1 in model.axes:
        gram = linalg.blas.dsyr(-1 / d1, column_sums, a=gram, overwrite_a=True)
    if 0 in model.axes:
        means = linalg.blas.dsymv(1 / d2, gram, np.ones(d2))
        gram = linalg.blas.dsyr2(
            -1.0, means - means.mean() / 2, np.ones(d2), a=gram, overwrite_a=True
        )
    wanted = {"subset_by_index": (max(d2 - vectors, 0), d2 - 1), "lower": False}
    squares, directions = interruptible(
        lambda: linalg.eigh(gram, overwrite_a=True, check_finite=False, **wanted)
    )
    # The worst rounding of y - mu, of the Gram matrix, of its centring, and of the eigenvalue.
    rounding = EPS * (d1 / 2 + 3 * d2 + 6) * trace
    return float(np.sqrt(max(squares[-1], 0.0) + rounding)), directions[:, ::-1]
