"""Keep BLAS to one thread where more would only get in each other's way."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache

import scipy.linalg  # noqa: F401  # Loads SciPy's own BLAS, so that the controller finds it.
from threadpoolctl import ThreadpoolController

from pmc_cvx.base.arrays import Shape

_THREADED_FROM = 200  # The shorter side from which a decomposition gains from threads.

_controller = cache(ThreadpoolController)
_lock, _limit = threading.Lock(), ExitStack()
_holders = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread. The limit is process-wide, so the last holder lifts it."""
    global _holders
    with _lock:
        if _holders == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.close()


def threads_for(shape: Shape) -> AbstractContextManager[None]:
    """Return the thread limit that suits the size of the matrix."""
    return one_blas_thread() if min(shape) < _THREADED_FROM else nullcontext()
