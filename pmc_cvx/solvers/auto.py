"""Choose the solvers for a model, and run them until the monitor is satisfied."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pmc_cvx.base.observer import Observer, gap_bar
from pmc_cvx.base.threads import threads_for
from pmc_cvx.check.certificate import Proof
from pmc_cvx.check.upper import Evaluation
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.conic.grouping import FOR_CLARABEL, FOR_SCS
from pmc_cvx.errors import InputError, PmcError, SolverError, TooLargeError
from pmc_cvx.inputs.checks import choice, number, seconds_allowed, whole_number
from pmc_cvx.model.data_term import CompositeTerm
from pmc_cvx.model.model import Model
from pmc_cvx.model.operators.structured import StructuredOperator
from pmc_cvx.search.answers import as_given, described
from pmc_cvx.search.attempts import ATTEMPTS, POINTS, WHILE_SOLVING, Search
from pmc_cvx.solvers.monitor import GapMonitor, Start
from pmc_cvx.solvers.refinement import resume
from pmc_cvx.solvers.registry import NAMES, SOLVERS, SizeLimit, name_of_rule, solver_name

Plan = list[tuple[str, Callable[[GapMonitor], None]]]
"""Solvers to run in turn, until one of them satisfies the monitor."""

# The sizes up to which "auto" gives SCS, and Clarabel, a turn.
_SMALL = SizeLimit(FOR_SCS, 1, 150, 100_000)
_TINY = SizeLimit(FOR_CLARABEL, 2, 50, 100_000)
_SCS_FIRST = 150  # The largest d1 + d2 at which SCS has the first turn.
_CONIC_REACH = 1e-9  # The smallest gap that SCS reaches soon.
# Iterations, before another solver takes over.
_SHORT_TURN = 600
_TURN = 5000
_LONG_TURN = 20_000
_WORK_PER_ITERATION = 5e4  # Clarabel's cubed sides that take as long as one iteration of ADMM.
_REFINEMENTS = (("auto", 0.1), ("clarabel", 1e-3), ("auto", 0.01))  # With a share of the gap.


@dataclass(frozen=True)
class Request:
    """The arguments of `Problem.solve`, but for the warm start.

    With ``soonest``, "auto" gives SCS no first turn on a problem that ADMM solves sooner.
    """

    solver: str = "auto"
    tol: float = 1e-6
    max_iter: int | None = None
    time_limit: float | None = None
    progress: bool = False
    allow_large: bool = False
    options: Mapping[str, object] = field(default_factory=dict)
    soonest: bool = False


def run(
    model: Model, request: Request, start: Start | None, observer: Observer | None = None
) -> tuple[GapMonitor, str, Proof]:
    """Return the monitor, the name of the solver that ended the work, and the check's word."""
    tol = number(request.tol, "tol", positive=True)
    seconds = seconds_allowed(request.time_limit)
    plan = _plan(model, request, warm=start is not None)
    with gap_bar(request.progress) as watch, threads_for(model.shape):
        monitor = GapMonitor(model, tol, seconds, start, watch, observer)
        search = Search(model, tol, partial(resume, clock=monitor.seconds_left))
        monitor.search = search if model.added else None
        name = _follow(plan, monitor)
        # An observer has its own bound.
        return monitor, name, _conclude(monitor, search, SOLVERS[name].weak_dual and not observer)


def refined(
    model: Model, tol: float, seconds: float, start: tuple[Candidate, Dual]
) -> Iterator[tuple[Evaluation, Dual]]:
    """Yield answers well within ``tol``, by ever dearer means, for about so many ``seconds``."""
    deadline = time.perf_counter() + seconds

    def left() -> float:
        return deadline - time.perf_counter()

    if model.added and (found := resume(model, *start, tol / 10, 0, left)):
        yield found[0], found[1].dual
    for solver, share in _REFINEMENTS:
        if left() <= 0 or (solver == "clarabel" and _TINY.excess(model)):
            continue
        with suppress(PmcError):
            proof = run(model, Request(solver, share * tol, time_limit=left()), start)[2]
            yield proof.primal, proof.bound.scaled_dual


def _follow(plan: Plan, monitor: GapMonitor) -> str:
    """Run each solver in turn, until one has no need of the next, and return its name."""
    failure: Exception | None = None
    for name, solve in plan:
        try:
            if limit := SOLVERS[name].limit:
                limit.check_memory(monitor.model, name)
            solve(monitor)
        except (SolverError, TooLargeError, MemoryError, np.linalg.LinAlgError) as error:
            failure = error
            continue
        failure = None
        stalled = monitor.stalled and monitor.gap < _CONIC_REACH
        if monitor.finished or monitor.unprovable or stalled:
            break
        monitor.hand_over()
    reached = monitor.history and monitor.bound  # It still stands, if only the machine gave out.
    if failure is None or (reached and not isinstance(failure, SolverError)):
        return name
    if isinstance(failure, PmcError):
        raise failure
    if isinstance(failure, MemoryError):
        raise TooLargeError(f'"{name}" ran out of memory. Use a part of the data.') from failure
    raise SolverError(
        f'"{name}" failed in its linear algebra: {failure}. The numbers may span too many orders '
        "of magnitude. Rescale them, or try another solver."
    ) from failure


def _conclude(monitor: GapMonitor, search: Search, weak_dual: bool) -> Proof:
    """Have the best estimates checked. The history then claims no more than is proved."""
    model = monitor.model
    assert monitor.best is not None
    assert monitor.bound is not None
    if search.is_open:
        search.rough, search.guess = monitor.best, monitor.bound
        search.run(WHILE_SOLVING)
    assert search.primal is not None
    point = search.primal.candidate
    # The verdict is on what the user gets, so clip any log-rate that no rate can hold.
    if (clipped := model.link.representable(point.matrix)) is not point.matrix:
        search.rough = as_given(model, replace(point, matrix=clipped))
        search.primal = None
        search.run(POINTS)
    if weak_dual and not monitor.finished:
        with monitor.off_the_clock():
            search.run(ATTEMPTS[-1:])
    assert search.proof is not None
    proof = search.proof if search.proof.primal.feasible else described(search, search.rough)
    monitor.end_at(proof.certificate, backdated=weak_dual)
    return proof


def _plan(model: Model, request: Request, warm: bool) -> Plan:
    """Check the request against the model, and return the solvers to run."""
    name = choice(solver_name(request.solver), "solver", NAMES)
    options = dict(request.options)
    if name == "pmlsvt" and "rule" in options:
        name = name_of_rule(options.pop("rule"))
    if request.max_iter is not None:
        options["max_iter"] = whole_number(request.max_iter, "max_iter")
    if name == "auto":
        plain = request.soonest and model.added is None
        turns = _turns(model, warm or plain or request.tol < _CONIC_REACH)
        if not options:
            return [_turn(*each) for each in turns]
        if options.keys() <= {"max_iter"} or model.added is None:
            name = turns[0][0]
        else:
            name = "scs"
    solver = SOLVERS[name]
    if reason := solver.declines(model):
        raise InputError(f'"{name}" cannot take this problem: {reason}. Use solver="admm".')
    if solver.limit and not request.allow_large and (excess := solver.limit.excess(model)):
        raise TooLargeError(
            f'This problem would exhaust "{name}": {excess}. Use solver="admm", which has the '
            "same certificate, or pass allow_large=True to lift the limit."
        )
    return [_step(name, options)]


def _turns(model: Model, needs_admm: bool) -> list[tuple[str, int | None]]:
    """List what ``"auto"`` tries, with each one's iterations: the fastest, then the others."""
    if _SMALL.excess(model) or SOLVERS["scs"].declines(model):
        return [("admm", None)]
    turns: list[tuple[str, int | None]] = []
    if _suits_scs(model) and not needs_admm:
        turns.append(("scs", _TURN))
    if _TINY.excess(model) is None:
        turns += [("admm", _turn_before_clarabel(model)), ("clarabel", None)]
    if model.added:
        return [*turns, ("admm", _TURN), ("scs", None)]
    return [*turns, ("admm", None)]


def _suits_scs(model: Model) -> bool:
    if model.added:
        return any(block.kind in ("exponential", "power") for block in model.form.blocks)
    structured = isinstance(model.data.operator, StructuredOperator)
    return model.link.nonnegative and not structured and sum(model.shape) <= _SCS_FIRST


def _turn_before_clarabel(model: Model) -> int:
    """Return about as many ADMM iterations as Clarabel's whole solve would cost.

    So ADMM is never left for a solver that takes much longer than it has had. Clarabel factors a
    dense matrix for each semidefinite block, and one for all the entries if something links them.
    """
    if model.penalty.absent:
        sides = []
    else:
        sides = [*FOR_CLARABEL.block_sizes(model.shape)]
    if isinstance(model.data, CompositeTerm) or model.added:
        sides.append(model.shape[0] * model.shape[1])
    added_blocks = model.form.blocks if model.added else ()
    for block in added_blocks:
        if block.kind == "semidefinite":
            sides += [block.group] * block.shape[0]
        elif block.kind == "nuclear":
            sides += [*FOR_CLARABEL.block_sizes(block.shape)]
    work = sum(float(side) ** 3 for side in sides)
    return int(np.clip(work / _WORK_PER_ITERATION, _SHORT_TURN, _LONG_TURN))


def _turn(name: str, iterations: int | None) -> tuple[str, Callable[[GapMonitor], None]]:
    if iterations is None:
        return _step(name, {})
    return _step(name, {"max_iter": iterations})


def _step(name: str, options: dict[str, object]) -> tuple[str, Callable[[GapMonitor], None]]:
    return name, partial(SOLVERS[name].load(options), **options)
