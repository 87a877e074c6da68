"""Run one solver once, and score its iterates while its clock is stopped."""

import math
import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from pmc_cvx.base.observer import observed_by
from pmc_cvx.base.threads import one_blas_thread, threads_for
from pmc_cvx.errors import InputError
from pmc_cvx.problem import Problem
from pmc_cvx.solution import Solution, rule_of
from pmc_cvx.solve import solve_quietly
from pmc_cvx.solvers.auto import Request
from pmc_cvx.solvers.registry import SOLVERS
from pmc_cvx.validation.entrants import SolverFunction, formed, snapshot, takes_callback
from pmc_cvx.validation.reference import Reference, Score

CLOCKS: dict[str, Callable[[], float]] = {
    "wall": lambda: time.perf_counter(),
    "cpu": lambda: time.process_time() + sum(os.times()[2:4]),  # With any finished children.
}
PASSED = "was stopped once it passed"
OUT_OF_TIME = "ran out of time"

_RERUN_RATIO = 2 / 3  # Of the iterations of one rerun to those of the last.
_WARM_UP = 3  # Iterations. The first may be only the start.


class Point(NamedTuple):
    """A scored iterate. ``gap`` is what a tolerance applies to. It is infinite if infeasible.

    ``fastest`` and ``slowest`` are the times at which any repeats came as near.
    """

    iteration: int
    seconds: float
    suboptimality: float
    distance: float
    violation: float
    gap: float
    fastest: float = math.nan
    slowest: float = math.nan


class Trace(NamedTuple):
    """The scored iterates of one run, and its rule if it is PMLSVT.

    ``failure`` is the error that ended it. ``stopped`` says what else ended it early.
    """

    points: tuple[Point, ...]
    failure: str = ""
    rule: str = ""
    stopped: str = ""
    time_limit: float = math.inf
    projected: bool = False

    def first_within(self, tol: float) -> Point | None:
        """Return the first scored iterate that is feasible, within ``tol``, and in time."""
        counted = () if self.failure else self.points
        return next((x for x in counted if x.gap <= tol and not x.seconds > self.time_limit), None)

    def cost_to(self, tol: float, field: str = "seconds") -> float:
        """Return that iterate's time or number, or infinity."""
        return getattr(self.first_within(tol), field, math.inf)


@dataclass(frozen=True)
class Rules:
    """How a run is scored, timed and stopped. ``most`` iterates may be yielded or called back."""

    tol: float
    time_limit: float = math.inf
    project: bool = False
    clock: str = "wall"
    most: float = math.inf


class Stop(BaseException):
    """Ends a solver from within its callback. No ``except Exception`` of its own catches it."""


class Recorder:
    """The solver's clock, and the schedule of scoring. It implements `Observer`.

    After iteration ``k``, the next to be scored is ``max(sqrt(k), k / 10)`` later. So scoring is a
    falling share of the work, and from ``k = 100`` a time is late by at most a tenth.

    Attributes
    ----------
    score : Score
        That of the last point.
    ours : bool
        Whether the answer is one of our solvers', for this very problem.
    """

    def __init__(self, reference: Reference, rules: Rules, warming: bool = False) -> None:
        self.problem: Problem = reference.solution.problem
        self.rules = rules
        self.failure = self.rule = self.stopped = ""
        self.ours = False
        self.score: Score
        self._reference, self._warming = reference, warming
        self._stops_at_tol = True
        self._last: object = None
        self._copying = 0.0
        self._clock = CLOCKS[rules.clock]
        self.begin()
        self._started = self._clock()

    @property
    def seconds(self) -> float:
        """The time that the solver has used."""
        return self._clock() - self._started

    @property
    def trace(self) -> Trace:
        """What has been recorded."""
        ending = (self.stopped, self.rules.time_limit, self.rules.project)
        return Trace(tuple(self.points), self.failure, self.rule, *ending)

    @property
    def passed(self) -> bool:
        """Whether the last scored iterate is within the tolerance."""
        return bool(self.points) and self.points[-1].gap <= self.rules.tol

    def begin(self) -> None:
        """Forget the iterates so far. The clock runs on."""
        self.points: list[Point] = []
        self._numbered = 0  # The last iterate, as the solver numbers it.
        self._earlier = 0  # The iterations of the solvers that "auto" ran before this one.
        self._seen_at = 0.0
        self._due = 1

    def seconds_left(self) -> float:
        """Return how long the solver may go on."""
        return 0.0 if self._stops_at_tol and self.passed else self.rules.time_limit - self.seconds

    def see(self, iteration: int, iterate: Callable[[], object]) -> float:
        """Score the iterate if its turn has come, and return the wall time that this took."""
        paused, self._seen_at = time.perf_counter(), self.seconds
        self._earlier += self._numbered if iteration < self._numbered else 0
        self._numbered = iteration
        if self._warming and iteration >= _WARM_UP:
            raise Stop
        if self._iteration >= self._due and not (self._stops_at_tol and self.passed):
            self._record(iterate, self.rules.tol)
        self._started += self.seconds - self._seen_at
        return time.perf_counter() - paused

    def run(self, solver: str | SolverFunction, max_iter: int | None = None) -> "Recorder":
        """Run ``solver`` until it ends, passes or is out of time."""
        self.rule = rule_of(solver)
        try:
            if isinstance(solver, str):
                self._run_ours(solver, max_iter)
            else:
                self._run_function(solver)
        except Stop:
            pass
        except (Exception, SystemExit) as error:  # The other runs survive anything but Ctrl-C.
            self.failure = f"{type(error).__name__}: {error}"
        if self.points and self.points[-1].seconds > self.rules.time_limit:
            self.stopped = OUT_OF_TIME
        return self

    def _run_ours(self, name: str, max_iter: int | None) -> None:
        if name in SOLVERS:
            SOLVERS[name].load({})
            self._started = self._clock()  # Importing it is no part of its time.
        with observed_by(self):  # Its own gap divides by its objective, so ask for a little more.
            solution = solve_quietly(self.problem, Request(name, 0.9 * self.rules.tol, max_iter))
        if self.passed:
            self.stopped = "" if solution.status == "optimal" else PASSED
        else:
            self._conclude(solution)

    def _run_function(self, solver: Any) -> None:
        """If the function returns one of our solutions, the iterates of that solve count."""
        if takes_callback(solver):
            result = solver(self.problem, callback=self._take)
        else:
            result = self._observing(solver)
        if isinstance(result, Iterator):
            for iterate in result:
                self._take(iterate)
            if self._last is None:
                raise InputError("The solver yielded no iterate.")
        elif result is not None or self._last is None:
            self._seen_at = self.seconds
            self._conclude(result)
            # What it returns is its answer, whatever it had reached before.
            *earlier, last = self.points
            self.points = [each for each in earlier if each.gap >= last.gap] + [last]
            return
        self._score_last()

    def _observing(self, solver: Any) -> object:
        self._stops_at_tol = False  # The solve may be only one step of the function.
        result = None
        try:
            with observed_by(self):
                result = solver(self.problem)
        finally:
            self._stops_at_tol = True
            is_ours = isinstance(result, Solution) and result.problem is self.problem
            if not (is_ours and getattr(result, "iterations", 0) == self._numbered):
                self.begin()
        return result

    def _take(self, iterate: object) -> None:
        """Take an iterate that is yielded or called back. Copy it, as it may prove the last."""
        if not self.stopped:
            seconds = self.seconds
            self._last = snapshot(iterate)
            self._copying += (spent := self.seconds - seconds)
            self._started += spent
            self.see(self._numbered + 1, partial(formed, self._last))
            # A solver that does next to nothing would never use up its own time.
            if max(self.seconds, self._copying) >= self.rules.time_limit and not self.passed:
                self.stopped = OUT_OF_TIME
            elif self._numbered >= self.rules.most:
                self.stopped = f"was stopped at iterate {self._numbered:,}"
            if self.stopped:
                self._score_last()
            self.stopped = PASSED if self.passed else self.stopped
        if self.stopped:
            raise Stop

    def _score_last(self) -> None:
        if not (self.points and self.points[-1].iteration == self._iteration):
            self._record(partial(formed, self._last), self.rules.tol)

    def _conclude(self, result: object) -> None:
        """Score a solver's last word, and note why one of ours stopped short."""
        out_of_time = self.seconds >= self.rules.time_limit
        if self.points and self.points[-1].iteration == self._iteration:
            self.points.pop()
        self._record(partial(formed, result), math.inf)
        if isinstance(result, Solution):
            self.ours, self.rule = result.problem is self.problem, rule_of(result)
            if self.ours and not self.passed:
                own = f"tol of {result.tol:g}" if result.status == "optimal" else "rule or limit"
                self.stopped = OUT_OF_TIME if out_of_time else f"stopped at its own {own}"

    @property
    def _iteration(self) -> int:
        return max(self._earlier + self._numbered, 1)

    def _record(self, iterate: Callable[[], object], checked_below: float) -> None:
        # Threads of BLAS that are left spinning would be charged to the solver.
        with one_blas_thread() if self.rules.clock == "cpu" else threads_for(self.problem.shape):
            self.score = self._reference.score(iterate(), checked_below, self.rules.project)
        k = self._iteration
        self.points.append(point_of(self.score, k, self._seen_at))
        self._due = k + max(math.isqrt(k), k // 10)


def point_of(score: Score, iteration: int, seconds: float) -> Point:
    """Keep the figures of a score."""
    figures = (score.suboptimality, score.distance, score.violation, score.gap)
    return Point(iteration, seconds, *map(float, figures))


def warm_up(reference: Reference, solver: str | SolverFunction, rules: Rules) -> None:
    """Run a few iterations, so that an import or a compilation is on no clock."""
    with warnings.catch_warnings(action="ignore"):
        Recorder(reference, replace(rules, project=False), warming=True).run(solver, _WARM_UP)


def trace(reference: Reference, solver: str | SolverFunction, rules: Rules) -> Trace:
    """Return one run. For a conic solver, fill in the start of its curve by shorter runs.

    SCS shows no iterate in its first hundred, and Clarabel none before its last. The reruns share
    one more ``time_limit``. No iterate is dated after a later one.
    """
    whole = Recorder(reference, rules).run(solver).trace
    if whole.failure or not isinstance(solver, str):
        return whole
    points, deadline = whole.points, time.perf_counter() + rules.time_limit
    most = int(points[0].iteration * _RERUN_RATIO)
    while most >= 1 and time.perf_counter() < deadline:
        with suppress(IndexError):  # A rerun that fails adds nothing.
            point = Recorder(reference, rules).run(solver, most).points[-1]
            if point.iteration < points[0].iteration:
                points = (point._replace(seconds=min(point.seconds, points[0].seconds)), *points)
        most = int(most * _RERUN_RATIO)
    reached = [k for k, each in enumerate(points) if each.gap <= rules.tol]
    return whole._replace(points=points[: reached[0] + 1] if reached else points)
