"""Name the constraints that make a problem infeasible.

References
----------
Junker (2004), AAAI: QuickXplain, which finds an irreducible conflict by halving.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pmc_cvx.errors import InfeasibleError, PmcError
from pmc_cvx.model.added.stored import Key
from pmc_cvx.model.model import Model
from pmc_cvx.search.existence import check_feasible
from pmc_cvx.solvers.auto import Request, run

_SECONDS = 20.0  # For all the trials, beyond five times those of the solve.
_ITERATIONS = 500  # Of ADMM, on a problem on which a conic solver is slow.
_LARGE = 20_000  # Coefficients.
_ANY_GAP = 10.0  # So ADMM stops at its first feasible point.


@contextmanager
def naming_conflicts(model: Model) -> Iterator[None]:
    """Add the keys of a conflict to any `InfeasibleError`, and to its message."""
    started = time.perf_counter()
    try:
        yield
    except InfeasibleError as error:
        deadline = time.perf_counter() + _SECONDS + 5 * (time.perf_counter() - started)

        def left() -> float:
            return deadline - time.perf_counter()

        keys = _keys(model)
        found = _irreducible(
            [], _by_weight(model, keys, error), lambda x: _conflict(model, x, left)
        )
        if found and _conflict(model, [], left):  # The fault is in the data.
            found = []
        error.constraints = tuple(key for key in keys if key in found)
        if found and model.added:
            least = "None of them can be left out" if left() > 0 else "Fewer of them may do"
            names = ", ".join(map(repr, error.constraints))
            error.args = (f"{error} These constraints conflict: {names}. {least}.",)
        raise


def _keys(model: Model) -> list[Key]:
    box = model.box
    present = {
        "lower": np.any(box.lower > _floor(model)),
        "upper": np.any(box.upper < np.inf),
        "total": box.total is not None,
        "radius": model.penalty.radius is not None,
    }
    return [*(model.added.keys if model.added else ()), *filter(present.get, present)]


def _floor(model: Model) -> float:
    return 0.0 if model.link.nonnegative else -np.inf


def _by_weight(model: Model, keys: list[Key], error: InfeasibleError) -> list[Key]:
    """Put first the built-in constraints, then those with the largest multipliers in the proof."""
    if model.added is None or (ray := vars(error).pop("_ray", None)) is None:
        return keys
    sizes = [0.0 if y is None else np.abs(y).sum() for y in model.added.multipliers(ray)]
    weights = dict(zip(keys, sizes, strict=False))
    return sorted(keys, key=lambda key: -weights.get(key, np.inf))


def _irreducible(
    kept: list[Key], keys: list[Key], conflict: Callable[[list[Key]], bool]
) -> list[Key]:
    """Return the few of ``keys`` that conflict with ``kept``. All of them do, and none do not."""
    if len(keys) <= 1:
        return keys
    first, second = keys[: len(keys) // 2], keys[len(keys) // 2 :]
    late = [] if conflict(kept + first) else _irreducible(kept + first, second, conflict)
    if late and conflict(kept + late):
        return late
    return _irreducible(kept + late, first, conflict) + late


def _conflict(whole: Model, keys: list[Key], left: Callable[[], float]) -> bool:
    """Whether these constraints alone are proved to leave no matrix a finite objective."""
    absent: dict[str, Any] = {"lower": _floor(whole), "upper": np.inf, "total": None}
    box = replace(whole.box, **{name: x for name, x in absent.items() if name not in keys})
    penalty = whole.penalty if "radius" in keys else replace(whole.penalty, radius=None)
    if left() <= 0:
        return False
    model = replace(
        whole, box=box, penalty=penalty, added=whole.added and whole.added.keeping(keys)
    )
    with suppress(PmcError, np.linalg.LinAlgError):
        try:
            check_feasible(replace(model, added=None), (model.data.counts.size,))
            if model.added and model.form.A.nnz + model.form.cells > _LARGE:
                run(model, Request("admm", _ANY_GAP, _ITERATIONS, max(left(), 0.0)), None)
            elif model.added:
                model.added.check_feasible(model, left)
        except InfeasibleError:
            return True
    return False
