"""Passes over one shard of the counts. The means are ``mu = exp(L @ R.T)``.

Each pass returns what belongs to the shard's rows, and then its part of any sum over all rows. The
log-rates are linear in the row parameters ``[U, a]``, with the coefficients ``B = [V, 1]``, and in
the column parameters ``[V, b]``, with ``A = [U, 1]``.
"""

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.base.shards import Shard

_DAMPING = 1e-5  # Of a block's diagonal. It outweighs the rounding of single precision.


def gradient(shard: Shard, L: Array, A: Array, R: Array, B: Array) -> tuple[Array, ...]:
    """Return ``(mu - y) B``, ``(mu - y)' A``, and the loss ``sum(mu - y log mu)``."""
    by_row = -(shard.counts @ B)
    by_column = -(shard.counts.T @ A)
    loss = -np.vdot(shard.counts @ R, L)
    with np.errstate(all="ignore"):
        for block in shard.blocks():
            values = block.means(L, R)
            means = block.matrix(values)
            by_row[block.rows] += means @ B
            by_column += means.T @ A[block.rows]
            loss += values.sum()
    return by_row, by_column, np.asarray(loss)


def hessian(
    shard: Shard, L: Array, A: Array, dA: Array, R: Array, B: Array, dB: Array
) -> tuple[Array, Array]:
    """Return the loss's Hessian times the moves ``dA = [dU, da]`` and ``dB = [dV, db]``.

    The log-rates move by ``D = dA B' + A dB'``. So the row part is ``(mu * D) B + (mu - y) dV``.
    """
    left = np.hstack([dA, A])
    right = np.hstack([B, dB])
    dU = np.ascontiguousarray(dA[:, :-1])
    dV = np.ascontiguousarray(dB[:, :-1])
    by_row = np.empty(dA.shape)
    by_column = np.zeros(dB.shape)
    for block in shard.blocks():
        values = block.means(L, R)
        move = block.product(left, right)
        move *= values
        block.subtract_counts(values)
        residual = block.matrix(values)
        change = block.matrix(move)
        by_row[block.rows] = change @ B
        by_row[block.rows, :-1] += residual @ dV
        by_column += change.T @ A[block.rows]
        by_column[:, :-1] += residual.T @ dU[block.rows]
    return by_row, by_column


def diagonal_blocks(
    shard: Shard, L: Array, A: Array, R: Array, B: Array, ridge: Array
) -> tuple[Array, Array]:
    """Return ``inv(B' diag(mu_i) B + ridge)`` by row, and ``A' diag(mu_j) A``, packed."""
    i, j = np.triu_indices(A.shape[1])
    pairs = B[:, i] * B[:, j]
    inverses = np.empty((len(A), A.shape[1], A.shape[1]), A.dtype)
    by_column = np.zeros_like(pairs)
    for block in shard.blocks():
        means = block.matrix(block.means(L, R))
        own = A[block.rows]
        inverses[block.rows] = inverted(means @ pairs, ridge)
        by_column += means.T @ (own[:, i] * own[:, j])
    return inverses, by_column


def inverted(packed: Array, ridge: Array) -> Array:
    """Unpack upper triangles, add ``diag(ridge)`` to each, and invert them."""
    i, j = np.triu_indices(ridge.size)
    blocks = np.empty((len(packed), ridge.size, ridge.size))
    blocks[:, i, j] = blocks[:, j, i] = packed
    blocks *= 1 + _DAMPING * np.eye(ridge.size)
    return np.asarray(np.linalg.inv(blocks + np.diag(ridge)), float)


def times_residual(shard: Shard, L: Array, R: Array, Q: Array) -> tuple[Array]:
    """Return ``(y - mu) Q``."""
    means = [block.matrix(block.means(L, R)) @ Q for block in shard.blocks()]
    return (shard.counts @ Q - np.concatenate(means),)


def transposed_residual(shard: Shard, L: Array, Q: Array, R: Array) -> Array:
    """Return ``(y - mu)' Q``."""
    total = shard.counts.T @ Q
    for block in shard.blocks():
        total -= block.matrix(block.means(L, R)).T @ Q[block.rows]
    return total


def curvatures(shard: Shard, L: Array, U: Array, R: Array, V: Array) -> Array:
    """Return the loss's second derivative along each ``u v'``, which is ``(u^2)' mu (v^2)``."""
    total = np.zeros(U.shape[1])
    squares = V**2
    for block in shard.blocks():
        total += np.einsum(
            "ij,ij->j", block.matrix(block.means(L, R)) @ squares, U[block.rows] ** 2
        )
    return total
