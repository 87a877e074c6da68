"""The solvers by name: what each can take, and what ``"auto"`` chooses."""

import inspect
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from pmc_cvx.errors import InputError, SolverError, TooLargeError
from pmc_cvx.inputs.checks import choice
from pmc_cvx.model.model import Model
from pmc_cvx.model.referee import Referee
from pmc_cvx.threads import threads_for

Plan = list[tuple[str, Callable[[Referee], None]]]
"""Solvers to run in turn, until one of them satisfies the referee."""

_HOMES = {
    "scs": ("conic.solve", "solve_scs"),
    "clarabel": ("conic.solve", "solve_clarabel"),
    "admm": ("iterative.admm", "solve"),
    "pmlsvt": ("iterative.pmlsvt", "solve"),
    "pg": ("iterative.gradient", "solve_pg"),
    "apg": ("iterative.gradient", "solve_apg"),
}
NAMES = tuple(_HOMES)

# The largest d1 + d2, which is the side of the semidefinite block, and the most operator entries.
_CONIC_LIMITS = {"auto": (150, 100_000), "clarabel": (90, 2_000_000), "scs": (1200, 20_000_000)}
_AUTO_SCS_ITERATIONS = 5000


def plan(model: Model, solver: str, options: dict[str, Any], allow_large: bool, warm: bool) -> Plan:
    """Choose the solvers, check that they can take ``model`` and ``options``, and load them."""
    if choice(solver, "solver", ("auto", *NAMES)) == "auto":
        small = not warm and _excess(model, "auto") is None
        solver = "scs" if small or model.added is not None else "admm"
        if solver == "scs" and model.added is None and not options:
            return [_load("scs", {"max_iter": _AUTO_SCS_ITERATIONS}), _load("admm", {})]
    if reason := objection(model, solver):
        able = "scs" if model.added is not None else "admm"
        raise InputError(f'"{solver}" cannot take this problem: {reason}. Use solver="{able}".')
    if solver in _CONIC_LIMITS and not allow_large and (excess := _excess(model, solver)):
        other = 'solver="admm", which has the same certificate'
        if model.added is not None:
            other = 'solver="scs"' if solver == "clarabel" else '"admm" without the added terms'
        raise TooLargeError(
            f'This problem would exhaust "{solver}": {excess}. Use {other}, '
            "or pass allow_large=True to lift the limit."
        )
    return [_load(solver, options)]


def run(steps: Plan, referee: Referee) -> str:
    """Carry out a plan, and return the name of the solver that ended it."""
    with threads_for(referee.model):
        for name, solve in steps[:-1]:
            try:
                solve(referee)
            except SolverError:
                continue
            if referee.finished:
                return name
        name, solve = steps[-1]
        solve(referee)
    return name


def objection(model: Model, solver: str) -> str | None:
    """Say why ``solver`` cannot honour some part of ``model``, or return None if it can."""
    if solver in _CONIC_LIMITS:
        return None
    if model.added is not None:
        return "it cannot honour the terms from subject_to or plus"
    if solver == "admm":
        return None
    if model.nuclear.baseline is not None:
        return "the paper's algorithms have no baseline"
    if solver != "pmlsvt":
        constrained = model.nuclear.radius is not None
        return None if constrained else "it solves the constrained form, so it needs radius or rank"
    if model.nuclear.radius is not None:
        return "it solves the penalised form, so it needs lam"
    if model.is_completion and model.box.total is not None:
        return "in completion it has no step that keeps a total"
    return None


def _excess(model: Model, solver: str) -> str | None:
    """Say which of a conic solver's limits ``model`` is past, if any."""
    side, entries = _CONIC_LIMITS[solver]
    if sum(model.shape) > side:
        return f"d1 + d2 is {sum(model.shape):,} and the limit is {side:,}"
    if model.fit.operator.entries > entries:
        return (
            f"the operator has {model.fit.operator.entries:,} entries and the limit is {entries:,}"
        )
    return None


def _load(solver: str, options: dict[str, Any]) -> tuple[str, Callable[[Referee], None]]:
    module, name = _HOMES[solver]
    function = getattr(import_module(f"pmc_cvx.{module}"), name)
    known = list(inspect.signature(function).parameters)[1:]
    if "settings" not in known and (unknown := sorted(options.keys() - known)):
        raise InputError(f'"{solver}" has no option {unknown[0]}. It takes {", ".join(known)}.')
    return solver, partial(function, **options)
