"""Threads: one for BLAS where more would get in each other's way, several for sparse products."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import Any

import scipy.linalg  # noqa: F401  # Loads SciPy's own BLAS, so that the controller finds it.
from threadpoolctl import ThreadpoolController

from pmc_cvx.base.arrays import Shape

_THREADED_FROM = 200  # The shorter side from which a decomposition gains from threads.

_MOST_THREADS = 8  # Sparse products are limited by memory traffic.

Counts = list[tuple[Any, int]]
"""Libraries, each with a number of threads."""

_lock = threading.Lock()
_original: Counts = []
_holders = 0


@lru_cache(maxsize=1)
def _libraries(modules: int) -> list[Any]:
    """Search again only when the number of ``modules`` has changed, as each can bring a BLAS."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _present(per_thread: bool) -> Counts:
    """Return the libraries whose limit is for one thread, or those whose limit is for all."""
    return [
        (each, each.get_num_threads())
        for each in _libraries(len(sys.modules))
        if _limits_one_thread(each) == per_thread
    ]


def _limits_one_thread(library: Any) -> bool:
    """Whether threadpoolctl sets the library's limit for the calling thread alone."""
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"


def _limit_this_thread() -> None:
    _set([(library, 1) for library, _ in _present(per_thread=True)])


def _set(counts: Counts) -> None:
    for library, count in counts:
        library.set_num_threads(count)


def _set_for_all(counts: Counts) -> None:
    """Set from a passing thread, as threadpoolctl heeds only the first that asks, until it ends."""
    helper = threading.Thread(target=_set, args=(counts,))
    helper.start()
    helper.join()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, until the last of any overlapping holders leaves."""
    global _holders
    with _lock:
        own = _present(per_thread=True)
        _set([(library, 1) for library, _ in own])
        if _holders == 0:
            _original[:] = _present(per_thread=False)
            _set_for_all([(library, 1) for library, _ in _original])
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _set(own)
            _holders -= 1
            if _holders == 0:
                _set_for_all(_original)


def threads_for(shape: Shape) -> AbstractContextManager[None]:
    """Return the thread limit that suits the size of the matrix."""
    if min(shape) < _THREADED_FROM:
        return one_blas_thread()
    return nullcontext()


_alone: ContextVar[bool] = ContextVar("alone", default=True)


@contextmanager
def as_one_of_many() -> Iterator[None]:
    """Use one thread for everything, as a task does that runs beside others."""
    token = _alone.set(False)
    try:
        with one_blas_thread():
            yield
    finally:
        _alone.reset(token)


@cache
def cores() -> int:
    """Return the number of cores, or ``OMP_NUM_THREADS`` if that is less."""
    from joblib import cpu_count

    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(
        min(cpu_count(), _MOST_THREADS, int(limit) if limit.isdecimal() else _MOST_THREADS), 1
    )


def threads_for_shares(shares: float) -> int:
    """Return one thread for each whole share of work, and at most `cores`."""
    return 1 if shares < 2 else min(int(shares), cores())


def in_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Map ``function`` over ``items``. It should release the GIL, as SciPy's products do."""
    if len(items) == 1 or not _alone.get():
        return [function(each) for each in items]
    others = [_pool(os.getpid()).submit(function, each) for each in items[1:]]
    return [function(items[0]), *(each.result() for each in others)]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the threads of one process. A forked child does not inherit its parent's."""
    return ThreadPoolExecutor(max(cores() - 1, 1), initializer=_limit_this_thread)
