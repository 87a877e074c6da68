"""Keep BLAS to one thread where more would only get in each other's way."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  # Loads SciPy's own BLAS, so that the controller finds it.
from threadpoolctl import ThreadpoolController

from pmc_cvx.base.arrays import Shape

_THREADED_FROM = 200  # The shorter side from which a decomposition gains from threads.

_lock = threading.Lock()
_original: list[int] = []
_holders = 0


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set(counts: list[int]) -> None:
    for library, count in zip(_libraries(), counts, strict=True):
        library.set_num_threads(count)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, until the last of any overlapping holders leaves."""
    global _holders
    ones = [1] * len(_libraries())
    with _lock:
        if _holders == 0:
            _original[:] = [library.get_num_threads() for library in _libraries()]
        _holders += 1
        _set(ones)
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            _set(_original)
            if _holders:  # Some limits are for one thread. Setting from another renews the rest.
                (helper := threading.Thread(target=_set, args=(ones,))).start()
                helper.join()


def threads_for(shape: Shape) -> AbstractContextManager[None]:
    """Return the thread limit that suits the size of the matrix."""
    return one_blas_thread() if min(shape) < _THREADED_FROM else nullcontext()
