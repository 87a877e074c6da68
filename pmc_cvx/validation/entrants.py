"""What a caller may hand in to be judged, and the names that it gets."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from typing import Any, TypeAlias

import numpy as np

from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice
from pmc_cvx.inputs.kinds import Table
from pmc_cvx.problem import Problem
from pmc_cvx.solution import Solution
from pmc_cvx.solvers.registry import NAMES, solver_name

Answer: TypeAlias = Table | Solution
Iterate: TypeAlias = Answer | Callable[[], Table]
Result: TypeAlias = Iterate | Iterator[Iterate] | None
SolverFunction: TypeAlias = Callable[[Problem], Result] | Callable[[Problem, Any], Result]
Entrant: TypeAlias = Answer | SolverFunction
"""A matrix, a solution, a solver, or the name of one of ours."""


def by_name(candidates: Any, argument: str) -> dict[str, Any]:
    """Name a dict, a list or one of the candidates, which the caller knows as ``argument``."""
    if isinstance(candidates, Mapping):
        named = dict(candidates)
    else:
        several = isinstance(candidates, list | tuple) and not _is_nested_matrix(candidates)
        named = {}
        for index, each in enumerate(candidates if several else [candidates]):
            if isinstance(each, str):
                name = each
            else:
                name = getattr(each, "__name__", "matrix")
            if isinstance(each, Solution):
                name = each.solver
            named[f"{name} {index}" if name in named else name] = each
    if not named:
        raise InputError(f"{argument} is empty. Give a solver's name or a function.")
    for each in named.values():
        if isinstance(each, str):
            choice(solver_name(each), "A solver's name", NAMES)
    return {name: solver_name(each) for name, each in named.items()}


def _is_nested_matrix(items: list[Any] | tuple[Any, ...]) -> bool:
    first = items[0] if items else None
    return (
        isinstance(first, list | tuple | np.ndarray) and len(first) > 0 and np.ndim(first[0]) == 0
    )


def takes_callback(solver: Any) -> bool:
    """Whether a solver has a parameter named ``callback``, which a `partial` has not filled."""
    try:
        parameters = inspect.signature(solver).parameters
    except (TypeError, ValueError):  # Compiled code may have no signature.
        return False
    return "callback" in parameters and getattr(solver, "keywords", {}).get("callback") is None


def snapshot(iterate: object) -> object:
    """Return a copy, since a solver may go on working in the array that it has handed over."""
    return iterate if isinstance(iterate, Solution) or callable(iterate) else deepcopy(iterate)


def formed(iterate: object) -> object:
    """Return the matrix that a solver has handed over, which may be a function that forms it."""
    matrix = iterate() if callable(iterate) else iterate
    if isinstance(matrix, tuple | list) and any(getattr(x, "ndim", 0) == 2 for x in matrix):
        raise InputError(
            f"The solver gave a {type(matrix).__name__} of {len(matrix)} items. Give the matrix "
            "alone or, for factors, a function that forms it, such as lambda: left @ right.T."
        )
    return matrix
