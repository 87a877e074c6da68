"""The passes over the counts that the proof on factors makes, with the residual ``G = y - mu``.

The Gram matrix and all that is linear in ``G`` come from one pass. Another could round ``mu``
differently. Beside a count of 1e12 that changes ``G`` by more than ``lam``, and the point whose
norm was checked would not be the one in the bound.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from pmc_cvx.base.arrays import TINY, Array, sum_down
from pmc_cvx.base.shards import Block, Shard
from pmc_cvx.check.losses import kl

_GRAM_ENTRIES = 1_000_000  # In a block. The rank-k update is fast only with a few hundred rows.
_SPARSE_GRAM = 0.02  # The density below which a sparse product is the faster.
_GRAM_COLUMNS = 256  # Of the Gram matrix, that one sparse product makes.


@dataclass(eq=False)
class ResidualSums:
    """Sums over the observed entries of some rows, with the log-rates ``eta``.

    Attributes
    ----------
    gram : ndarray, shape (d2, d2)
        ``G' G``, in the upper triangle.
    rows : list of ndarray
        ``G 1``, block by block.
    columns : ndarray, shape (d2,)
        ``G' 1``.
    fit : float
        ``sum kl(y, mu)``, rounded down.
    slope : float
        ``<G, eta>``, rounded down.
    magnitude : float
        ``sum |G|``.
    """

    gram: Array
    rows: list[Array]
    columns: Array
    fit: float = 0.0
    slope: float = 0.0
    magnitude: float = 0.0

    def __add__(self, other: "ResidualSums") -> "ResidualSums":
        return ResidualSums(**{name: own + vars(other)[name] for name, own in vars(self).items()})


def add_residuals(
    shard: Shard,
    L: Array,
    row_exposure: Array,
    R: Array,
    column_exposure: Array,
    sums: ResidualSums | None,
) -> ResidualSums:
    """Add a shard's rows to ``sums``, in place. The log-rates are ``L @ R.T``."""
    if sums is None:
        sums = ResidualSums(np.zeros((len(R), len(R)), order="F"), [], np.zeros(len(R)))
    density = shard.counts.nnz / (len(L) * len(R))
    # A block of stored entries has a quarter of the entries that it is asked for.
    if shard.complete:
        entries = _GRAM_ENTRIES
    else:
        entries = int(4 * _GRAM_ENTRIES * density)
    is_sparse = not shard.complete and density < _SPARSE_GRAM
    kept = []
    for block in shard.blocks() if is_sparse else shard.blocks(entries):
        eta = block.product(L, R)
        G = _add_block(sums, block, eta, block_means(block, eta, row_exposure, column_exposure))
        if is_sparse:
            kept.append(G)
        else:
            dense = G if shard.complete else G.toarray()
            sums.gram = linalg.blas.dsyrk(1.0, dense.T, 1.0, sums.gram, overwrite_c=True)
    if is_sparse:
        _add_sparse_gram(sums.gram, sparse.vstack(kept, "csr"))
    return sums


def loss_from_scaling(
    shard: Shard, L: Array, row_exposure: Array, R: Array, column_exposure: Array, c: float
) -> float:
    """Return ``sum kl(q, mu)``, where ``q = c mu + (1 - c) y``, rounded up."""
    total = 0.0
    for block in shard.blocks():
        means = block_means(block, block.product(L, R), row_exposure, column_exposure).ravel()
        mu = np.maximum(means[block.stored], TINY)
        total -= sum_down(-kl(c * mu + (1 - c) * block.counts.data, mu))
        means[block.stored] = 0.0
        total -= sum_down(-kl(np.array([c]), np.ones(1)) * means.sum())  # There q = c mu.
    return total


def block_means(block: Block, eta: Array, row_exposure: Array, column_exposure: Array) -> Array:
    """Return ``e exp(eta)``. In this order, ``log(mu / e)`` is ``eta`` to a few times ``eps``."""
    means = np.exp(eta)
    means *= block.product(row_exposure[:, None], column_exposure[:, None])
    return means


def _add_block(sums: ResidualSums, block: Block, eta: Array, means: Array) -> Any:
    """Add a block to all but the Gram matrix, and return its ``G``. It overwrites the arrays."""
    stored = block.stored
    y = block.counts.data
    mu = np.maximum(means.ravel()[stored], TINY)
    G = np.negative(means, out=means)
    G.ravel()[stored] = 0.0
    at_zeros = -float(G.sum())  # With no count, both kl(y, mu) and |G| are mu.
    G.ravel()[stored] = y - mu
    sums.fit += sum_down(kl(y, mu)) + sum_down(at_zeros)
    sums.magnitude += float(np.abs(y - mu).sum()) + at_zeros
    sums.slope += sum_down(np.multiply(G, eta, out=eta))
    matrix = block.matrix(G)
    sums.rows.append(matrix.sum(axis=1))
    sums.columns += matrix.sum(axis=0)
    return matrix


def _add_sparse_gram(gram: Array, G: sparse.csr_array) -> None:
    columns = G.tocsc()
    for start in range(0, len(gram), _GRAM_COLUMNS):
        part = slice(start, start + _GRAM_COLUMNS)
        gram[:, part] += (columns[:, part].T @ G).toarray().T
