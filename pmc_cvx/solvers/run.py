"""The clock and the history of one solve, which the dense solvers and the one on factors share."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from pmc_cvx.base.observer import Observer, Watch
from pmc_cvx.check.certificate import Certificate


class Record(NamedTuple):
    """The two bounds at one iteration."""

    iteration: int
    seconds: float
    objective: float
    lower_bound: float
    gap: float


class Run:
    """A solve that aims at the gap ``tol``. Time that an observer takes is not counted.

    Attributes
    ----------
    history : list of Record
        The two bounds at each check.
    """

    def __init__(
        self,
        tol: float,
        time_limit: float = np.inf,
        watch: Watch | None = None,
        observer: Observer | None = None,
    ) -> None:
        self.tol = tol
        self.history: list[Record] = []
        self._time_limit = time_limit
        self._watch = watch
        self._observer = observer
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        """The time used so far."""
        return time.perf_counter() - self._started

    def limit_time(self, seconds: float) -> None:
        """Stop after ``seconds`` in all, unless the limit is already shorter."""
        self._time_limit = min(self._time_limit, seconds)

    def seconds_left(self) -> float:
        """Return the time until the limit; infinite if there is none."""
        left = self._time_limit - self.seconds
        if self._observer is None:
            return left
        return min(left, self._observer.seconds_left())

    def out_of_time(self) -> bool:
        """Whether the time is up."""
        return self.seconds_left() <= 0

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """Leave the time of some work out of `seconds`."""
        paused = time.perf_counter()
        yield
        self._started += time.perf_counter() - paused

    def append(self, iteration: int, bounds: Certificate) -> None:
        """Add a line to the history."""
        record = Record(iteration, self.seconds, bounds.objective, bounds.lower_bound, bounds.gap)
        self.history.append(record)

    def end_at(self, proved: Certificate, backdated: bool) -> None:
        """End the history at what is ``proved``, and lower each earlier bound to its own.

        A ``backdated`` bound was found after the solver stopped, and holds for them all.
        """
        *earlier, last = self.history
        self.history = []
        for each in earlier:
            least = proved.lower_bound if backdated else min(each.lower_bound, proved.lower_bound)
            feasible = backdated or each.gap < np.inf
            gap = Certificate(each.objective, least, 0.0, feasible).gap
            self.history.append(each._replace(lower_bound=least, gap=gap))
        figures = (proved.objective, proved.lower_bound, proved.gap)
        self.history.append(Record(last.iteration, last.seconds, *figures))

    def update_bar(self, iteration: int, gap: float) -> None:
        """Update the progress bar, if there is one."""
        if self._watch is not None:
            self._watch(iteration, gap)

    def offer(self, iteration: int, iterate: Callable[[], object]) -> None:
        """Offer an iterate to the observer, if there is one. It is built only on request."""
        if self._observer is not None:
            self._started += self._observer.see(iteration, iterate)
