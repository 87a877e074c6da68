"""Find entries of an answer that the data do not determine."""

from typing import Any

import numpy as np

from pmc_cvx.check.certificate import Bound
from pmc_cvx.check.upper import Evaluation
from pmc_cvx.model.added.functions import Nonnegative
from pmc_cvx.model.model import Model

_SHOWN = 5  # Empty rows or columns that a note names.
_INSIDE = 0.99  # Of the radius.
_WORTHLESS = 1e-6  # The ball's multiplier times its radius, over the objective.


def undetermined(model: Model, primal: Evaluation, bound: Bound, solved: bool) -> tuple[str, ...]:
    """Return one sentence for each reason why the data leave some entries open."""
    seen = model.data.sensitivity > 0
    notes = empty_lines(np.any(seen, axis=1), np.any(seen, axis=0))
    slack = solved and _ball_is_slack(model, primal, bound)
    radius = model.penalty.radius
    fully_measured = seen.all() and np.count_nonzero(model.data.exposure) >= seen.size
    if fully_measured:
        if slack and model.added is None:
            notes.append(
                f"The ball is slack at radius={radius:.6g}, so nothing is shrunk: the answer only "
                "fits the counts, and is not of low rank. Use a smaller radius, or lam."
            )
    elif model.penalty.absent and left_open(model):
        notes.append(
            "There is no nuclear term, so the optimum is not unique and the data do not determine "
            "what was not measured. Give lam or radius, or let cross_validate choose."
        )
    elif slack:
        notes.append(
            f"The ball is slack at radius={radius:.6g}, so the optimum is not unique "
            "and the data do not determine what was not measured. Use a smaller radius, or lam."
        )
    return tuple(notes)


def left_open(model: Model) -> int:
    """Count entries that only a nuclear term could set: no count, bound or added term does.

    An added inequality on one entry alone is only a bound, so it sets nothing.
    """
    free = np.broadcast_to(model.box.lower != model.box.upper, model.shape).ravel()
    if model.added is not None:
        form = model.form
        is_bound = form.rows_of(Nonnegative) & (np.diff(form.A.indptr) <= 1)
        tied = (~is_bound) @ form.magnitudes + np.abs(form.c) + np.diff(form.P.indptr)
        free = free & (tied[: form.cells] == 0)
    unseen = np.count_nonzero(free & (model.data.sensitivity.ravel() == 0))
    return int(max(unseen, np.count_nonzero(free) - np.count_nonzero(model.data.exposure)))


def empty_lines(rows: Any, columns: Any) -> list[str]:
    """Return a sentence for the rows, and one for the columns, that are False in these masks."""
    notes = []
    for seen, line in ((rows, "row"), (columns, "column")):
        empty = np.flatnonzero(~seen)
        if empty.size == 0:
            continue
        lines = line if empty.size == 1 else f"{line}s"
        listed = first_few(empty.tolist(), _SHOWN)
        notes.append(
            f"Nothing is observed in {lines} {listed}, so the data do not determine the entries of "
            f"an empty {line}: the model alone sets them."
        )
    return notes


def first_few(items: list[Any], most: int) -> str:
    """List at most ``most`` items for a note, with dots for any more."""
    listed = ", ".join(map(str, items[:most]))
    return listed if len(items) <= most else f"{listed}, ..."


def _ball_is_slack(model: Model, primal: Evaluation, bound: Bound) -> bool:
    """Whether a near-optimal matrix is strictly inside the ball, or the ball costs nothing."""
    radius = model.penalty.radius
    if not radius:
        return False
    worth = bound.relaxed.dual_norm * radius / max(1.0, abs(primal.objective))
    return primal.norm < _INSIDE * radius or worth <= _WORTHLESS
