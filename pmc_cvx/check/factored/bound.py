"""The certificate for a point on factors, in blocks of rows. It trusts nothing about the point.

It is the bound of ``../lower.py`` at ``c G``. Here ``G = y - mu``, ``mu`` are the means of a second
point, and ``c = min(1, lam / ||centred G||_2)``::

    optimum >= D(c) - c^2 (||G 1||^2 + ||G' 1||^2) / (2 ridge)
    D(c)     = sum_k min_t {kl(y_k, e_k exp(t)) + c G_k t}

The spectral norm comes from the largest eigenvalue of the whole Gram matrix on the shorter side, by
a direct method: an estimate would be no proof.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from pmc_cvx.base.arrays import EPS, TINY, Array, Indices, norm, sum_down
from pmc_cvx.base.interrupts import interruptible
from pmc_cvx.base.shards import Shard, Shards
from pmc_cvx.check.certificate import Certificate, check_consistent
from pmc_cvx.check.design import connected_lines
from pmc_cvx.check.factored.residuals import ResidualSums, add_residuals, loss_from_scaling
from pmc_cvx.check.factored.statement import FactoredModel, Factors
from pmc_cvx.check.losses import MOST_LOG, kl

_ROUNDING_OF_SUMS = 4 * EPS  # Times |G|, in its sums by row and by column.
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


def check_factors(
    model: FactoredModel,
    shards: Shards,
    point: Factors,
    dual: Factors,
    entries: tuple[Indices, Indices],
    vectors: int = 1,
) -> FactoredProof:
    """Bound the optimum from both sides. ``model`` has at least as many rows as columns.

    ``dual`` gives ``mu``. What rounding leaves of ``G`` along the unpenalised parameters is
    cancelled at the ``entries``. The result has so many singular ``vectors``.

    Raises
    ------
    SolverError
        If the bound is above the point's objective, so that the proof is wrong.
    """
    objective = objective_at(model, shards, point.balanced(model.axes))
    unproved = FactoredProof(point, objective, 0.0, point, 0.0, np.empty((model.shape[1], 0)))
    if objective == np.inf or not _largest_log_rate(dual) < MOST_LOG:
        return unproved
    L, R = dual.as_product()
    sums = shards.accumulate(add_residuals, (L, model.exposures[0]), R, model.exposures[1])
    if not np.isfinite(sums.gram.trace()):
        return unproved
    by_axis = [np.concatenate(sums.rows), sums.columns]
    rounding = _ROUNDING_OF_SUMS * sums.magnitude
    move = float(np.abs(unpenalised_sums(model, by_axis)).sum()) + rounding * bool(model.axes)
    size, directions = _spectral_norm(model, sums.gram, sums.columns, vectors)
    c = min(1.0, model.lam / (size + move * entries[0].size ** 0.5 or TINY))
    value = _sum_of_minima(model, shards, dual, sums, c)
    value -= _cost_of_move(model, dual, entries, move, c)
    if model.ridge > 0 and model.axes:
        effects = norm(np.concatenate([by_axis[axis] for axis in model.axes])) + 2 * (
            move + rounding
        )
        value += sum_down(-((c * effects) ** 2) / (2 * model.ridge))
    check_consistent(value - objective, objective, model.total)
    return FactoredProof(
        point, objective, min(value, objective) if value > 0 else 0.0, dual, c, directions
    )


def _cost_of_move(
    model: FactoredModel, dual: Factors, entries: tuple[Indices, Indices], move: float, c: float
) -> float:
    """Bound what ``D(c)`` loses if ``G`` moves by ``move`` at each of the ``entries``.

    If those reach every unpenalised parameter, then such a move cancels any sums whose magnitudes
    add up to it: along a spanning tree, each entry takes on what lies beyond it. A term's slope in
    ``G`` is its best log-rate.
    """
    if move == 0:
        return 0.0
    i, j = entries
    if not _reaches_all(model, i, j):
        return np.inf
    exposure = model.exposures[0][i] * model.exposures[1][j]
    means = c * exposure * dual.rates(i, j) + (1 - c) * model.counts.stored[i, j]
    if not np.all(means > 2 * c * move):
        return np.inf
    return c * move * float(np.sum(np.abs(np.log(means / exposure)) + 1))


def _reaches_all(model: FactoredModel, i: Indices, j: Indices) -> bool:
    """Whether these entries are observed, and link the lines as all the observed ones do."""
    counts = model.counts
    if i.size == 0 or not (counts.complete or counts.pattern()[i, j].all()):
        return False
    if model.ridge > 0:
        return True
    measured = model.measured_lines()
    if len(model.axes) == 1:
        return bool(np.isin(np.flatnonzero(measured[model.axes[0]]), (i, j)[model.axes[0]]).all())
    blocks = connected_lines(sparse.csr_array((np.ones(i.size), (i, j)), model.shape))
    if counts.complete:
        return np.unique(blocks[np.concatenate(measured)]).size == 1
    rows, columns = counts.stored.tocoo().coords
    apart = blocks[rows] != blocks[model.shape[0] + columns]
    return not np.any(apart & measured[0][rows] & measured[1][columns])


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


def unpenalised_sums(model: FactoredModel, sums: list[Array]) -> Array:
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
