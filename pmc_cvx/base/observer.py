"""Ways to watch a solver: a progress bar, and an observer of its iterates for a benchmark."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from typing import Protocol

Watch = Callable[[int, float], None]
"""Is told the iteration and the certified gap."""


@contextmanager
def gap_bar(shown: bool) -> Iterator[Watch | None]:
    """Yield a function that shows the iteration and the certified gap, or None if not shown."""
    if not shown:
        yield None
        return
    from tqdm.auto import tqdm

    with tqdm(desc="solving") as bar:

        def watch(iteration: int, gap: float) -> None:
            bar.set_postfix_str(f"gap {gap:.1e}" if gap < inf else "no gap yet", refresh=False)
            bar.update(iteration - bar.n)

        yield watch


class Observer(Protocol):
    """Is shown the iterates of each solve of one problem, and can end that solve."""

    @property
    def problem(self) -> object:
        """The problem whose solves it wants to see."""

    def begin(self) -> None:
        """Note that a solve begins."""

    def see(self, iteration: int, iterate: Callable[[], object]) -> float:
        """Perhaps ask for the iterate. Return the seconds that this took, which are not counted."""

    def seconds_left(self) -> float:
        """Return how long the solver may go on."""


_CURRENT: ContextVar[Observer | None] = ContextVar("observer", default=None)


@contextmanager
def observed_by(observer: Observer) -> Iterator[None]:
    """Make ``observer`` the one that `observer_of` finds, in this thread alone."""
    token = _CURRENT.set(observer)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def observer_of(problem: object) -> Observer | None:
    """Return the observer of this very problem, if there is one."""
    observer = _CURRENT.get()
    if observer is not None and observer.problem is problem:
        return observer
    return None
