"""Keep SCS's warnings off standard output, where they would mix with the caller's own."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

_lock = threading.Lock()
_muted: set[int] = set()


class _Filter:
    """A stream that drops what the muted threads write, and is otherwise the one it wraps."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        if threading.get_ident() in _muted:
            return len(text)
        return self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def muted(wanted: bool = True) -> Iterator[None]:
    """Drop this thread's output, if that is ``wanted``. Other threads can still print."""
    with _lock:
        if not isinstance(sys.stdout, _Filter) and sys.stdout is not None:
            sys.stdout = _Filter(sys.stdout)
        if wanted:
            _muted.add(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _muted.discard(threading.get_ident())
            if not _muted and isinstance(sys.stdout, _Filter):
                sys.stdout = sys.stdout.stream
