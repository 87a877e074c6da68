"""Choose the solvers for a model, and run them until the referee is satisfied."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pmc_cvx.base.progress import gap_bar
from pmc_cvx.base.threads import threads_for
from pmc_cvx.errors import InputError, SolverError, TooLargeError
from pmc_cvx.inputs.checks import choice, number, whole_number
from pmc_cvx.model.model import Model
from pmc_cvx.proof.referee import Referee, Start
from pmc_cvx.solvers.catalogue import NAMES, SOLVERS, SizeLimit

Plan = list[tuple[str, Callable[[Referee], None]]]
"""Solvers to run in turn, until one of them satisfies the referee."""

_SMALL = SizeLimit(150, 100_000)
_AUTO_SCS_ITERATIONS = 5000


@dataclass(frozen=True)
class Request:
    """The arguments of `Problem.solve`, but for the warm start."""

    solver: str = "auto"
    tol: float = 1e-6
    max_iter: int | None = None
    time_limit: float | None = None
    progress: bool = False
    allow_large: bool = False
    options: Mapping[str, object] = field(default_factory=dict)


def run(model: Model, request: Request, start: Start | None) -> tuple[Referee, str]:
    """Return the referee, and the name of the solver that ended the work."""
    tol, limit = number(request.tol, "tol", positive=True), request.time_limit
    seconds = np.inf if limit in (None, np.inf) else number(limit, "time_limit")
    *earlier, (last, finish) = _plan(model, request, warm=start is not None)
    with gap_bar(request.progress) as watch, threads_for(model.shape):
        referee = Referee(model, tol, seconds, start, watch)
        for name, solve in earlier:
            try:
                solve(referee)
            except SolverError:
                continue
            if referee.finished:
                return referee, name
        finish(referee)
    return referee, last


def _plan(model: Model, request: Request, warm: bool) -> Plan:
    name, options = choice(request.solver, "solver", NAMES), dict(request.options)
    if request.max_iter is not None:
        options["max_iter"] = whole_number(request.max_iter, "max_iter")
    if name == "auto":
        small = not warm and _SMALL.excess(model) is None
        name = "scs" if small or model.added is not None else "admm"
        if name == "scs" and model.added is None and not options:
            return [_step("scs", {"max_iter": _AUTO_SCS_ITERATIONS}), _step("admm", {})]
    solver, able = SOLVERS[name], "scs" if model.added else "admm"
    if reason := solver.declines(model):
        raise InputError(f'"{name}" cannot take this problem: {reason}. Use solver="{able}".')
    if solver.limit and not request.allow_large and (excess := solver.limit.excess(model)):
        raise TooLargeError(
            f'This problem would exhaust "{name}": {excess}. Use solver="admm", which has the '
            "same certificate, or pass allow_large=True to lift the limit."
        )
    return [_step(name, options)]


def _step(name: str, options: dict[str, object]) -> tuple[str, Callable[[Referee], None]]:
    return name, partial(SOLVERS[name].load(options), **options)
