"""Run SCS or Clarabel on the conic program, until the monitor is satisfied."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pmc_cvx.conic.backends import Round, clarabel_rounds, scs_rounds
from pmc_cvx.conic.feasible_set import check_added_feasible
from pmc_cvx.conic.grouping import FOR_CLARABEL, FOR_SCS
from pmc_cvx.conic.program import Program
from pmc_cvx.conic.scaling import WEIGHT_CAP, units_for
from pmc_cvx.errors import SolverError
from pmc_cvx.inputs.checks import number
from pmc_cvx.solvers.monitor import GapMonitor, covers_added
from pmc_cvx.solvers.newton.turns import Turns

_SUSPICIOUS_ITERATIONS = 3000  # After these, look for a contradiction among added constraints.
_MOST_RESCALINGS = 3  # For a better guess at a ball's multiplier.
_FIRST_SCS_ATTEMPT = 10_000  # Iterations.
_CLARABEL_ATTEMPT = 200  # Iterations. It needs a few dozen, unless it stalls.
# A solver has converged if its own residual is below both: this fraction of tol, and this number.
_CONVERGED = 1e-3
_CONVERGED_AT_MOST = 1e-9


class _Attempt(NamedTuple):
    """One scaling of the program, with the iterations and the settings that it gets."""

    weight_cap: float
    iterations: int
    settings: dict[str, Any]


def solve_scs(monitor: GapMonitor, max_iter: int = 100_000, **settings: Any) -> None:
    """Solve with SCS. ``settings`` are SCS's own."""
    max_iter = settings.pop("max_iters", max_iter)
    # SCS runs in rounds, so the monitor keeps its clock. To SCS, zero means no limit.
    if (seconds := settings.pop("time_limit_secs", 0)) not in (0, np.inf):
        monitor.limit_time(number(seconds, "time_limit_secs"))
    # SCS's own equilibration upsets the plain program's scaling, but shortens the slow tail that
    # added inequalities bring.
    first = {"normalize": monitor.model.added is not None} | settings
    attempts = [
        _Attempt(WEIGHT_CAP, _FIRST_SCS_ATTEMPT, first),
        _Attempt(np.inf, max_iter, {"normalize": True} | settings),
    ]
    _solve(monitor, _rounds(monitor, scs_rounds, attempts, max_iter), max_iter)


def solve_clarabel(monitor: GapMonitor, max_iter: int = 600, **settings: Any) -> None:
    """Solve with Clarabel. ``settings`` are Clarabel's own."""
    attempts = [_Attempt(cap, _CLARABEL_ATTEMPT, settings) for cap in (WEIGHT_CAP, np.inf, 1.0)]
    _solve(monitor, _rounds(monitor, clarabel_rounds, attempts, max_iter), max_iter)


def _rounds(
    monitor: GapMonitor,
    backend: Callable[..., Iterator[Round]],
    attempts: list[_Attempt],
    max_iter: int,
) -> Iterator[tuple[Program, Round]]:
    """Run each attempt in turn: a program that stalls under one scaling seldom does under two.

    SCS begins its first attempt again, a few times, if it finds a much better scale for a ball.
    """
    by_scs = backend is scs_rounds
    grouping = FOR_SCS if by_scs else FOR_CLARABEL
    rescalings = _MOST_RESCALINGS if by_scs else 0
    multiplier = None
    known = monitor.start
    done = 0
    waiting = list(attempts)
    while waiting and done < max_iter:
        attempt = waiting.pop(0)
        units = units_for(monitor.model, attempt.weight_cap, multiplier)
        program = Program(monitor.model, units, grouping)
        start = program.start(*known) if known and by_scs else None
        length = min(attempt.iterations, max_iter - done)
        before = done
        known = monitor.start
        for state in backend(
            program.problem, length, monitor.seconds_left, attempt.settings, start
        ):
            done = before + state.iterations
            yield program, replace(state, iterations=done)
            if rescalings and state.has_point and (better := program.better_multiplier()):
                multiplier = better
                known = (program.candidate(), program.dual())
                rescalings -= 1
                waiting.insert(0, attempt)
                break
        else:
            multiplier = None
            rescalings = 0


def _solve(monitor: GapMonitor, rounds: Iterator[tuple[Program, Round]], max_iter: int) -> None:
    """Submit each round's point. If none is certified, look for the cause."""
    model = monitor.model
    any_point = False
    unchecked = model.added is not None
    turns = Turns(monitor)
    for program, last in rounds:
        _submit(program, last, monitor, turns)
        any_point |= last.has_point
        if monitor.finished or monitor.unprovable:
            break
        if unchecked and (last.iterations >= _SUSPICIOUS_ITERATIONS or not last.has_point):
            check_added_feasible(model, monitor.seconds_left)
            unchecked = False
    if monitor.finished:
        return
    if unchecked:
        check_added_feasible(model, monitor.seconds_left)
    if model.added is not None and last.unbounded:
        raise SolverError(
            "The solver reports, with no proof, that with the added cost the objective falls "
            "without limit. Bound it, or rescale it."
        )
    if not any_point and last.iterations < max_iter:
        if model.added:
            other = "the other conic solver"
        else:
            other = 'solver="admm"'
        raise SolverError(f"The solver failed with the status {last.status!r}. Try {other}.")


def _submit(program: Program, state: Round, monitor: GapMonitor, turns: Turns) -> None:
    """Hand the solver's point, if it has one, to the monitor."""
    if not state.has_point:
        monitor.update_dual(None)
    else:
        candidate = program.candidate()
        primal = monitor.update_primal(candidate)
        bound = monitor.update_dual(program.dual())
        converged = state.residual <= min(_CONVERGED * monitor.tol, _CONVERGED_AT_MOST)
        if monitor.model.added and (converged or state.ended or turns.due(state.iterations)):
            turns.take(state.iterations, candidate, program.dual())
        covered = covers_added(bound) or (monitor.bound is not None and covers_added(monitor.bound))
        monitor.unprovable = converged and primal.feasible and not covered
    monitor.record(state.iterations)
