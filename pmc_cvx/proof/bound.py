"""The lower end: a bound on the optimum from any dual point.

For any ``G``, ``<G, Z> <= ||G||_2 ||Z||_*``. So ``<G, Z>`` is below the penalty when
``||G||_2 <= lam``, and ``<G, Z> - radius ||G||_2`` is below zero on the ball. Swapping the
nuclear term for that linear one leaves a relaxation that is solved exactly, entry by entry.
Nothing here trusts a solver: a poor dual point gives a weak bound, never a false one.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array, sum_down
from pmc_cvx.model.box import Box
from pmc_cvx.model.form import ConeForm
from pmc_cvx.model.log_model import LogModel
from pmc_cvx.model.model import Model
from pmc_cvx.model.spectral import spectral_norm
from pmc_cvx.proof.minorant import Minorant, Slopes, minorant


@dataclass(frozen=True, eq=False)
class Dual:
    """A dual point, in the user's units. ``numpy.asarray(dual)`` is ``dual.matrix``.

    Attributes
    ----------
    matrix : ndarray, shape (d1, d2)
        ``G``, a subgradient of the nuclear term.
    slopes : ndarray, shape (m,), optional
        In recovery, the multipliers ``w`` of the measurements: ``1 - y / mu`` at the optimum.
    added : tuple of two ndarrays, optional
        The multipliers of the added terms' conic form, and the point where its cost is linearised.
    auxiliary : ndarray, optional
        The answer's entries, then the added terms' own variables, so that `certify` has them.
    """

    matrix: Array
    slopes: Array | None = None
    added: tuple[Array, Array] | None = None
    auxiliary: Array | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.matrix, dtype=dtype, copy=copy)


@dataclass(frozen=True, eq=False)
class Bound:
    """A lower bound on the optimum, the dual point that proves it, and that point's ``||G||_2``.

    ``cut`` stood in for the added terms.
    """

    value: float
    dual: Dual
    multiplier: float
    cut: Minorant

    @property
    def covers_added(self) -> bool:
        """Whether the added terms are in the proof."""
        return self.cut.tight and self.value > -np.inf


def lower_bound(model: Model, dual: Dual, cut: Minorant, ceiling: float) -> Bound:
    """Scale ``dual`` into the dual feasible set and evaluate the dual function there.

    ``cut`` stands in for the added terms. Only matrices whose objective is at most ``ceiling``
    are searched, which makes infinite bounds finite. So the result is a true bound for any
    ``ceiling`` once it is capped by it, and the best choice is a feasible point's objective.
    """
    costs_nonnegative = model.added is None or model.added.nonnegative
    support = model.penalty.support(dual.matrix)
    # Shrinking every multiplier together keeps the slopes that cancelled at zero.
    cut_share = support.share if costs_nonnegative else 1.0
    slopes = None if dual.slopes is None else support.share * np.minimum(dual.slopes, 1.0)
    box = model.box if model.signed else search_box(model, cut, ceiling)
    tilt = support.slope if model.added is None else support.slope + cut_share * cut.slope
    value = model.fit.least(tilt, box, slopes)
    value += support.intercept + sum_down(cut_share * cut.intercept)
    value = -np.inf if np.isnan(value) else min(value, ceiling)
    if model.added is None:  # The terms' multipliers cannot be shrunk, so G has to stay with them.
        dual = replace(dual, matrix=support.share * dual.matrix, slopes=slopes)
    return Bound(value, dual, support.size, cut)


def _own_ceiling(model: Model, cut: Minorant, ceiling: float) -> float:
    """Bound ``fit + penalty`` wherever the whole objective is at most ``ceiling``.

    The added cost can be negative. Where the box is open, the cut's downward slope ``N`` takes
    back at most the share ``||N spread||_2 / lam`` of the penalty.
    """
    box, nuclear = model.box, model.penalty
    slope = np.broadcast_to(cut.slope, model.shape)
    endless = (slope < 0) & (box.upper == np.inf)
    corner = np.where(endless, nuclear.centre, np.where(slope < 0, box.upper, box.lower))
    pull = spectral_norm(slope * endless * nuclear.spread)
    if pull > 0 and pull >= nuclear.lam:
        return np.inf
    room = ceiling - cut.intercept - sum_down(slope * corner)
    return max(room, 0.0) / (1 - pull / (nuclear.lam or 1.0))


def search_box(model: Model, cut: Minorant, ceiling: float) -> Box:
    """Cut the box down to where the objective can be at most ``ceiling``."""
    if not (model.added is None or model.added.nonnegative):
        ceiling = _own_ceiling(model, cut, ceiling)
    box = model.box
    limits = model.fit.entry_limits(ceiling)
    np.minimum(limits, model.penalty.entry_limits(ceiling), out=limits)
    if box.total is not None:
        np.minimum(limits, box.total, out=limits)
    return replace(box, upper=limits.clip(box.lower, box.upper, out=limits))


def cut_for(model: Model, dual: Dual | None) -> Minorant | None:
    """Return an affine function below the added terms, or None if none is known."""
    if model.added is None:
        return Minorant()
    form = model.added.form
    given = added_guess(form, dual)
    found = None
    if model.penalty.absent and isinstance(model, LogModel):
        found = minorant(form, *given, _unseen_log_rates(model, dual))
    elif model.penalty.absent:
        found = minorant(form, *given, _open_entries(model, given[1][: form.cells]))
    found = found or minorant(form, *given)
    return found or (Minorant(tight=False) if model.added.nonnegative else None)


def added_guess(form: ConeForm, dual: Dual | None) -> tuple[Array, Array]:
    """Return the multipliers and the point in ``dual`` if they fit ``form``, and else zeros."""
    given = None if dual is None else dual.added
    if given is None or (given[0].shape, given[1].shape) != (form.b.shape, form.c.shape):
        return np.zeros_like(form.b), np.zeros_like(form.c)
    return given


def _open_entries(model: Model, point: Array) -> Slopes:
    """With no penalty, only the terms can hold an entry that no count and no bound does."""
    fit, box = model.fit, model.box
    endless = fit.linear & (box.upper == np.inf) & (box.total is None)
    inside = point.reshape(model.shape) > box.lower + 1e-3 * model.resolution.unit
    return Slopes(np.where(endless, -fit.sensitivity, -np.inf), endless & False, endless & inside)


def _unseen_log_rates(model: LogModel, dual: Dual | None) -> Slopes:
    """With no nuclear term, the terms have to cancel the effects' slope where nothing is seen."""
    G = model.penalty.without_interaction(np.zeros(model.shape) if dual is None else dual.matrix)
    endless = (model.box.lower == -np.inf) | (model.box.upper == np.inf)
    pinned = (model.fit.sensitivity == 0) & endless
    return Slopes(np.where(pinned, -G, -np.inf), pinned, pinned)
