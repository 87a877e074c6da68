"""Let Ctrl-C through while a solver's compiled code runs."""

import signal
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

_POLL_SECONDS = 0.005


def interruptible(work: Callable[[], Any], stop: Callable[[], None] = lambda: None) -> Any:
    """Run ``work`` in another thread. On Ctrl-C, call ``stop`` and wait for it to end.

    While it sets up, SCS installs a signal handler of its own and then ignores what that hears.
    So Python's is put back again and again.
    """
    if threading.current_thread() is not threading.main_thread():
        return work()
    handler = signal.getsignal(signal.SIGINT)
    with ThreadPoolExecutor(1) as pool:
        try:
            running = pool.submit(work)
            while not wait([running], _POLL_SECONDS).done:
                if handler is not None:
                    signal.signal(signal.SIGINT, handler)
        except BaseException:
            stop()
            raise
    return running.result()
