"""Run one solver once, and score its iterates while its clock is stopped."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from pmc_cvx.base.observer import observed_by
from pmc_cvx.errors import InputError, PmcError
from pmc_cvx.problem import Problem
from pmc_cvx.solution import Solution, rule_of
from pmc_cvx.solve import solve_quietly
from pmc_cvx.solvers.auto import Request
from pmc_cvx.solvers.registry import SOLVERS
from pmc_cvx.validation.entrants import SolverFunction, snapshot
from pmc_cvx.validation.reference import Reference

_RERUN_RATIO = 2 / 3  # Of the iterations of one rerun to those of the last.


class Point(NamedTuple):
    """A scored iterate. ``gap`` is what a tolerance applies to. It is infinite if infeasible."""

    iteration: int
    seconds: float
    suboptimality: float
    distance: float
    violation: float
    gap: float


class Trace(NamedTuple):
    """The scored iterates of one run, why it failed if it did, and its rule if it is PMLSVT."""

    points: tuple[Point, ...]
    failure: str = ""
    rule: str = ""

    def seconds_to(self, tol: float) -> float:
        """Return the time of the first scored iterate that is feasible and within ``tol``."""
        reached = [each.seconds for each in self.points if each.gap <= tol]
        if reached and not self.failure:
            return reached[0]
        return math.inf

    @property
    def least_gap(self) -> float:
        """How near the optimum a feasible iterate came."""
        return min((each.gap for each in self.points), default=math.inf)


class Recorder:
    """The solver's clock, and the schedule of scoring. It implements `Observer`.

    After iteration ``k``, the next to be scored is ``max(sqrt(k), k / 10)`` later. So scoring is a
    falling share of the work, and from ``k = 100`` a time is late by at most a tenth.
    """

    def __init__(self, reference: Reference, tol: float, time_limit: float) -> None:
        self.problem: Problem = reference.solution.problem
        self.stops_at_tol = True
        self.time_limit = time_limit
        self._reference = reference
        self._tol = tol
        self.begin()
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        """The time that the solver has used."""
        return time.perf_counter() - self._started

    @property
    def finished(self) -> bool:
        """Whether the solver is to stop, as its last scored iterate is within the tolerance."""
        return self.stops_at_tol and bool(self.points) and self.points[-1].gap <= self._tol

    def begin(self) -> None:
        """Forget the iterates so far. The clock runs on."""
        self.points: list[Point] = []
        self.last_seen = 0  # As the solver numbers it.
        self._earlier = 0  # The iterations of the solvers that "auto" ran before this one.
        self._seen_at = 0.0
        self._due = 1

    def seconds_left(self) -> float:
        """Return how long the solver may go on."""
        if self.finished:
            return 0.0
        return self.time_limit - self.seconds

    def see(self, iteration: int, iterate: Callable[[], object]) -> float:
        """Score the iterate if its turn has come, and return the seconds that this took."""
        self._seen_at = self.seconds
        if iteration < self.last_seen:
            self._earlier += self.last_seen
        self.last_seen = iteration
        if self._earlier + iteration >= self._due and not self.finished:
            self._score(iterate())
        return self.rewind(self._seen_at)

    def rewind(self, seconds: float) -> float:
        """Put the clock back to ``seconds``, and return by how much."""
        spent = self.seconds - seconds
        self._started += spent
        return spent

    def score_last(self, iterate: object, seconds: float | None = None) -> None:
        """Score the solver's last word, which by default dates from when it was last seen."""
        if seconds is not None:
            self._seen_at = seconds
        if self.points and self.points[-1].iteration == self._iteration:
            self.points.pop()
        self._score(iterate)

    @property
    def _iteration(self) -> int:
        return max(self._earlier + self.last_seen, 1)

    def _score(self, iterate: object) -> None:
        k = self._iteration
        score = self._reference.score(iterate, self._tol)
        figures = (score.suboptimality, score.distance, score.certificate.violation, score.gap)
        self.points.append(Point(k, self._seen_at, *map(float, figures)))
        self._due = k + max(math.isqrt(k), k // 10)


def trace(
    reference: Reference, solver: str | SolverFunction, tol: float, time_limit: float
) -> Trace:
    """Run ``solver`` until it ends, reaches ``tol`` or has used ``time_limit``."""
    if isinstance(solver, str) and solver in SOLVERS:
        SOLVERS[solver].load({})  # Importing it is no part of its time.
    recorder = Recorder(reference, tol, time_limit)
    rule = rule_of(solver)
    try:
        if isinstance(solver, str):
            _run_ours(recorder, Request(solver, tol))
            points = _with_reruns(recorder.points, reference, solver, tol, time_limit)
            return Trace(points, "", rule)
        rule = rule_of(_run_function(recorder, solver))
    except (Exception, SystemExit) as error:  # The other runs survive anything but Ctrl-C.
        return Trace(tuple(recorder.points), f"{type(error).__name__}: {error}", rule)
    return Trace(tuple(recorder.points), "", rule)


def _run_ours(recorder: Recorder, request: Request) -> None:
    with observed_by(recorder):
        solution = solve_quietly(recorder.problem, request)
    if not recorder.finished:
        recorder.score_last(solution)


def _run_function(recorder: Recorder, solver: SolverFunction) -> object:
    """Return what a user's function does. If that is one of our solves, its iterates count."""
    recorder.stops_at_tol = False  # The solve may be only one step of the function.
    try:
        with observed_by(recorder):
            result = solver(recorder.problem)
    except BaseException:
        recorder.begin()
        raise
    seconds = recorder.seconds
    if not _is_observed(result, recorder):
        recorder.begin()
    if isinstance(result, Iterator):
        recorder.stops_at_tol = True
        _follow(recorder, result)
    else:
        recorder.score_last(result, seconds)
        # What it returns is its answer, whatever its solve had reached before.
        *earlier, last = recorder.points
        recorder.points = [each for each in earlier if each.gap >= last.gap] + [last]
    return result


def _is_observed(result: object, recorder: Recorder) -> bool:
    """Whether ``result`` is the solution of the solve that ``recorder`` saw last."""
    if not isinstance(result, Solution):
        return False
    return result.problem is recorder.problem and result.iterations == recorder.last_seen


def _follow(recorder: Recorder, iterates: Iterator[object]) -> None:
    """Copy each iterate, as any may prove to be the last."""
    last = None
    copying = 0.0
    for k, iterate in enumerate(iterates, start=1):
        seconds = recorder.seconds
        last = snapshot(iterate)
        copying += recorder.rewind(seconds)
        recorder.see(k, partial(_itself, last))
        # A solver that does next to nothing would never use up its own time.
        if recorder.seconds_left() <= 0 or copying >= recorder.time_limit:
            break
    if recorder.last_seen == 0:
        raise InputError("The solver yielded no iterate.")
    if not recorder.finished:
        recorder.score_last(last)


def _itself(value: object) -> object:
    return value


def _with_reruns(
    points: list[Point], reference: Reference, solver: str, tol: float, time_limit: float
) -> tuple[Point, ...]:
    """Fill in the start of a conic solver's curve, by running it again with fewer iterations.

    SCS shows no iterate in its first hundred, and Clarabel none before its last. The reruns share
    one more ``time_limit``. No iterate is dated after a later one.
    """
    deadline = time.perf_counter() + time_limit
    most = int(points[0].iteration * _RERUN_RATIO)
    while most >= 1 and time.perf_counter() < deadline:
        rerun = Recorder(reference, tol, time_limit)
        with suppress(PmcError):
            _run_ours(rerun, Request(solver, tol, most))
            point = rerun.points[-1]
            if point.iteration < points[0].iteration:
                points = [point._replace(seconds=min(point.seconds, points[0].seconds)), *points]
        most = int(most * _RERUN_RATIO)
    reached = [k for k, each in enumerate(points) if each.gap <= tol]
    return tuple(points[: reached[0] + 1] if reached else points)
