"""Let Ctrl-C through while compiled code runs."""

import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

_POLL_SECONDS = 0.005


def interruptible(work: Callable[[], Any], stop: Callable[[], None] | None = None) -> Any:
    """Run ``work`` in another thread. On Ctrl-C, ``stop`` it and wait, or else abandon it.

    While it sets up, SCS installs a signal handler of its own and then ignores what that hears.
    So Python's is put back again and again.
    """
    if threading.current_thread() is not threading.main_thread():
        return work()
    handler = signal.getsignal(signal.SIGINT)
    running = Future[Any]()

    def run() -> None:
        try:
            running.set_result(work())
        except BaseException as error:
            running.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    try:
        while not wait([running], _POLL_SECONDS).done:
            if handler is not None:
                signal.signal(signal.SIGINT, handler)
    except BaseException:
        if stop is not None:
            stop()
            wait([running])
        raise
    return running.result()
