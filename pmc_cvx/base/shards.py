"""Bands of the counts' rows, which threads or a cluster's workers go through in small blocks."""

import operator
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Sparse
from pmc_cvx.base.counts import StoredCounts
from pmc_cvx.base.threads import in_threads, one_blas_thread, threads_for_shares
from pmc_cvx.errors import InputError

BLOCK_ENTRIES = 250_000  # So few that a block stays in the cache.
_LEAST_ROWS = 32  # With fewer, BLAS is slow.
_ENTRIES_PER_THREAD = 250_000  # With fewer, waking a thread costs more than it saves.

Total = TypeVar("Total")


@dataclass(frozen=True, eq=False)
class Block:
    """A few ``rows`` of a shard. Their observed entries are all of them, or the stored ones.

    A quantity at the observed entries is an array of shape (rows, d2), or a vector.
    """

    rows: slice
    counts: Sparse
    complete: bool

    def product(self, L: Array, R: Array) -> Array:
        """Return ``L[rows] @ R.T`` at the observed entries."""
        if self.complete:
            return np.matmul(L[self.rows], R.T, order="C")
        left = L[self.rows].repeat(np.diff(self.counts.indptr), axis=0)
        return np.einsum("ij,ij->i", left, R.take(self.counts.indices, axis=0))

    def means(self, L: Array, R: Array) -> Array:
        """Return ``exp(L[rows] @ R.T)`` at the observed entries."""
        logs = self.product(L, R)
        with np.errstate(over="ignore", under="ignore"):
            return np.exp(logs, out=logs)

    def matrix(self, values: Array) -> Any:
        """Return a quantity as a dense or a sparse matrix, with zeros at the missing entries."""
        if self.complete:
            return values
        return sparse.csr_array(
            (values, self.counts.indices, self.counts.indptr), self.counts.shape
        )

    @property
    def stored(self) -> Any:
        """The index that picks the stored entries from a flattened quantity."""
        if not self.complete:
            return slice(None)
        row_starts = self.counts.shape[1] * np.arange(self.counts.shape[0])
        return row_starts.repeat(np.diff(self.counts.indptr)) + self.counts.indices

    def subtract_counts(self, values: Array) -> None:
        """Subtract the counts, in place, from a quantity that `product` or `means` returned."""
        counts = self.counts.data.astype(values.dtype, copy=False)
        if self.complete:
            np.subtract.at(values.ravel(), self.stored, counts)
        else:
            values -= counts


@dataclass(frozen=True, eq=False)
class Shard:
    """A band of rows of the counts."""

    counts: Sparse
    complete: bool

    def blocks(self, entries: int = BLOCK_ENTRIES) -> Iterator[Block]:
        """Yield the rows in blocks of about so many observed ``entries``."""
        height, width = self.counts.shape
        # A stored entry gathers a row of each factor, so it takes several times the room.
        if self.complete:
            observed = width
        else:
            observed = 4 * self.counts.nnz // max(height, 1) + 1
        step = max(entries // observed, _LEAST_ROWS)
        for start in range(0, height, step):
            rows = slice(start, min(start + step, height))
            yield Block(rows, band(self.counts, rows), self.complete)


def band(matrix: Sparse, rows: slice) -> Sparse:
    """Return some rows of a CSR matrix, sharing its memory."""
    starts = matrix.indptr[rows.start : rows.stop + 1]
    part = sparse.csr_array((len(starts) - 1, matrix.shape[1]))
    entries = slice(starts[0], starts[-1])
    part.data = matrix.data[entries]
    part.indices = matrix.indices[entries]
    part.indptr = starts - starts[0]
    return part


class Shards:
    """The counts, cut into one shard for each thread here, or for each thread of a Dask cluster.

    A shard is sent to its worker once. It is the result of a task, so Dask sends it again if that
    worker is lost.
    """

    def __init__(self, counts: StoredCounts, client: Any = None) -> None:
        self._client = client
        height = counts.shape[0]
        if client is None:
            threads = threads_for_shares(counts.observed / _ENTRIES_PER_THREAD)
            self._homes: list[Any] = [None] * threads
        else:
            self._homes = _worker_of_each_thread(client)
        self._homes = self._homes[:height]
        self.rows = [
            slice(*ends)
            for ends in pairwise(np.linspace(0, height, len(self._homes) + 1).astype(int).tolist())
        ]
        self._shards = [Shard(band(counts.stored, rows), counts.complete) for rows in self.rows]
        if client is not None:
            self._shards = [self._submit(k, _same, each) for k, each in enumerate(self._shards)]

    def map(self, function: Callable[..., Any], by_row: tuple[Any, ...], *shared: Any) -> list[Any]:
        """Return ``function(shard, *its rows of by_row, *shared)`` for each shard."""
        tasks = self._tasks(by_row, shared)
        if self._client is None:
            with one_blas_thread():
                return in_threads(lambda task: _quietly(function, *task), tasks)
        futures = [self._submit(k, _alone, function, *task) for k, task in enumerate(tasks)]
        return list(self._client.gather(futures))

    def accumulate(
        self, function: Callable[..., Total], by_row: tuple[Any, ...], *shared: Any
    ) -> Total:
        """Return the sum of what `map` would. ``function`` adds to its last argument, unless None.

        This process holds only one such sum. Here the shards take turns, and a cluster adds its
        results in pairs. No task there changes another's result, as Dask may run it again.
        """
        tasks = self._tasks(by_row, shared)
        if self._client is None:
            total: Any = None
            for task in tasks:
                total = _quietly(function, *task, total)
            return total
        futures = {k: self._submit(k, _alone, function, *x, None) for k, x in enumerate(tasks)}
        while len(futures) > 1:
            order = list(futures)
            for k, other in zip(order[::2], order[1::2], strict=False):
                futures[k] = self._submit(k, operator.add, futures[k], futures.pop(other))
        return self._client.gather(futures[0])

    def _tasks(self, by_row: tuple[Any, ...], shared: tuple[Any, ...]) -> list[tuple[Any, ...]]:
        return [
            (shard, *(x[rows] for x in by_row), *shared)
            for shard, rows in zip(self._shards, self.rows, strict=True)
        ]

    def _submit(self, shard: int, *task: Any) -> Any:
        home = {"workers": [self._homes[shard]], "allow_other_workers": True}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*task, pure=False, **home)


def _worker_of_each_thread(client: Any) -> list[str]:
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise InputError(f"client must be a dask.distributed.Client, not {client!r:.60}.")
    if getattr(client, "status", "running") != "running":
        raise InputError(f"client must be running, but it is {client.status}.")
    homes = [worker for worker, count in client.nthreads().items() for _ in range(count)]
    if not homes:
        raise InputError("client must have workers, but its cluster has none.")
    return homes


def joined(results: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    """Stack the first result of each shard, which is by row, and add up each of the others."""
    by_row, *others = zip(*results, strict=True)
    return np.concatenate(by_row), *(np.sum(each, axis=0) for each in others)


def _same(shard: Shard) -> Shard:
    return shard


def _alone(function: Callable[..., Any], *arguments: Any) -> Any:
    with one_blas_thread():
        return _quietly(function, *arguments)


def _quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    """Let a pass overflow in silence, in whichever thread it runs. Its caller tests the result."""
    with np.errstate(all="ignore"):
        return function(*arguments)
