"""A witness on factors: a dual point that is nearly orthogonal to all that is not penalised."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import TINY, Array, Indices
from pmc_cvx.base.shards import Shard, Shards, joined
from pmc_cvx.check.factored.bound import FactoredProof, check_factors, unpenalised_sums
from pmc_cvx.check.factored.residuals import block_means
from pmc_cvx.check.factored.statement import FactoredModel, Factors

_MAX_SCALINGS = 1000  # Of iterative proportional fitting. If they are too few, the bound is zero.
_BALANCED = 1e-15  # Of the total count.
_NO_COUNT = 1e-3  # The weight of a zero count, in the choice of entries that have room.


def prove_factors(
    model: FactoredModel,
    shards: Shards,
    point: Factors,
    vectors: int = 1,
    dual: Factors | None = None,
) -> FactoredProof:
    """Have ``point`` checked. The ``dual`` point is by default that point, refitted."""
    if dual is None:
        with np.errstate(all="ignore"):
            dual = _refitted(model, shards, point)
    return check_factors(model, shards, point, dual, _roomy_entries(model), vectors)


def _roomy_entries(model: FactoredModel) -> tuple[Indices, Indices]:
    """Choose large counts that reach all that is not penalised: a spanning forest, if need be."""
    stored = model.counts.stored
    d1, d2 = model.shape
    if not (model.axes and stored.nnz):
        return np.empty(0, int), np.empty(0, int)
    if model.ridge > 0:
        k = stored.data.argmax(keepdims=True)
        return np.searchsorted(stored.indptr, k, side="right") - 1, stored.indices[k]
    if len(model.axes) == 1:
        axis = model.axes[0]
        lines = np.flatnonzero(stored.sum(axis=1 - axis) > 0)
        others = np.ravel(stored.argmax(axis=1 - axis))[lines]
        return (lines, others) if axis == 0 else (others, lines)
    from scipy.sparse.csgraph import minimum_spanning_tree  # Slow to import.

    rows, columns = stored.tocoo().coords
    weights = stored.data + _NO_COUNT
    if model.counts.complete:  # The fullest row and column link blocks that share no count.
        i, j = (stored.sum(axis=1 - axis).argmax() for axis in (0, 1))
        rows = np.concatenate([rows, np.full(d2, i), np.arange(d1)])
        columns = np.concatenate([columns, np.arange(d2), np.full(d1, j)])
        weights = np.append(weights, np.full(d1 + d2, _NO_COUNT))
    weights = weights * (model.exposures[0][rows] * model.exposures[1][columns] > 0)
    edges = np.array([rows, columns + d1], np.int32)  # SciPy 1.15's tree takes no other type.
    graph = sparse.csr_array((-weights, tuple(edges)), (d1 + d2,) * 2)
    graph.eliminate_zeros()
    ends = np.sort(minimum_spanning_tree(graph).nonzero(), axis=0)
    return ends[0], ends[1] - d1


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
        if not np.abs(unpenalised_sums(model, sums)).max() > _BALANCED * counts[0].sum():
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


def margins(
    shard: Shard, L: Array, row_exposure: Array, R: Array, column_exposure: Array
) -> tuple[Array, Array]:
    """Return the sums of ``mu`` by row and by column."""
    rows = np.empty(len(L))
    columns = np.zeros(len(R))
    for block in shard.blocks():
        means = block.matrix(block_means(block, block.product(L, R), row_exposure, column_exposure))
        rows[block.rows] = means.sum(axis=1)
        columns += means.sum(axis=0)
    return rows, columns
