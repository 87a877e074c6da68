"""What the gap says of ``D = (X* - X) / scale`` through the loss, the bounds and the total."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmc_cvx.base.arrays import EPS, TINY, Array, norm
from pmc_cvx.check.distance.measured import Measured, product_error
from pmc_cvx.check.fit import Fit, SampledFit
from pmc_cvx.check.lower import Relaxation


@dataclass(frozen=True, eq=False)
class Seminorm:
    """A quadratic form in ``D``, which is at most 1 in each of its parts.

    With ``a`` and ``b`` the changes in any effects, the parts are::

        loss and ridge:  measured(D) + sum(entries * D^2) + ridge (|a|^2 + |b|^2)
        bounds:          sum(bounds * D^2)
        total:           total * sum(scale * D)^2

    In completion each count has an entry of its own, so its weight is in ``entries``, and
    ``measured`` is None. A weight may be infinite, until it is `capped`.
    """

    scale: Array
    measured: Measured | None
    entries: Array
    ridge: float
    bounds: Array
    total: float

    @cached_property
    def diagonal(self) -> Array:
        """The weight of each entry's own square; shape (d1, d2)."""
        return self.entries + self.bounds

    @property
    def limit(self) -> float:
        """The most that the seminorm, the root of the sum of the parts, can be."""
        parts = [True, bool(self.bounds.any()), self.total > 0]  # Each is at most one.
        return float(np.sqrt(parts.count(True)))

    @property
    def operator_norm(self) -> float:
        """Bound the largest eigenvalue of the form, without the ridge."""
        largest = float(self.diagonal.max()) + self.total * norm(self.scale) ** 2
        if self.measured is None:
            return largest
        return largest + self.measured.norm**2

    def capped(self, most: float) -> "Seminorm":
        """Lower the weights until no part has an eigenvalue much above ``most``."""
        entries = np.minimum(self.entries, most)
        return replace(
            self,
            measured=None if self.measured is None else self.measured.capped(np.sqrt(most)),
            entries=entries,
            ridge=min(self.ridge, most * max(self.scale.shape)),
            bounds=np.minimum(self.bounds, most - entries),
            total=min(self.total, most / norm(self.scale) ** 2),
        )


def seminorm_at(X: Array, relaxed: Relaxation, of_total: float, gap: float) -> Seminorm:
    """Return the weights for a feasible ``X`` that is within ``gap`` of ``relaxed``'s minimum.

    The Bregman distance of the loss and the ridge, from ``X`` to ``X*``, is at most the gap. So
    is each matrix's distance from the bounds, weighted by the reduced costs ``R``::

        sum_k curvature_k (t*_k - t_k)^2 / 2 + ridge (|a|^2 + |b|^2) / 2 <= gap
        ||R * (X* - X)||_F <= <R, |X* - X|> <= 2 gap
    """
    statement = relaxed.statement
    data = statement.data
    box = statement.box
    scale = np.broadcast_to(statement.penalty.scale, statement.shape)
    gain = 1.0 if data.gain is None else data.gain
    weights = _least_curvature(data, X, gap) * gain**2 / (2 * gap)
    if isinstance(data, SampledFit):
        measured = None
        entries = data.operator.adjoint(weights) * scale**2
    else:
        measured = Measured(data.operator, scale, np.sqrt(weights), np.zeros(weights.size))
        entries = np.zeros(statement.shape)
    reduced_costs = _reduced_costs(relaxed, 0.0 if box.total is None else of_total)
    bounds = np.where(box.lower == box.upper, np.inf, (reduced_costs * scale / (2 * gap)) ** 2)
    total = 0.0
    if box.total is not None:
        miss = abs(float(X.sum()) - box.total) + X.size * EPS * box.total
        total = 1 / max(miss**2, TINY)
    ridge = statement.penalty.design.ridge / (2 * gap)
    return Seminorm(scale, measured, entries, ridge, bounds, total)


def _reduced_costs(relaxed: Relaxation, of_total: float) -> Array:
    """Return the multipliers ``R >= 0`` of the bounds; shape (d1, d2).

    For one corner ``B`` of the box, the relaxation is at least its minimum plus ``<R, |X - B|>``.
    """
    slope = relaxed.slope + of_total
    if relaxed.w is not None:  # The bound may have used an operator with other rounding errors.
        return np.maximum(np.abs(slope) - 2 * relaxed.statement.data.noise_of_adjoint(relaxed.w), 0)
    best = relaxed.minimiser(of_total)
    slope = slope + relaxed.statement.data.gradient(best)
    bound = np.where(slope > 0, relaxed.box.lower, relaxed.box.upper)
    return np.where((best == bound) & np.isfinite(slope), np.abs(slope), 0.0)


def _least_curvature(data: Fit, X: Array, gap: float) -> Array:
    """Bound each term's second derivative from below, between ``X`` and any optimal matrix.

    The second derivative must be monotone, so that it is least at an end of the interval.
    """
    loss = data.loss
    measured = data.operator.apply(X)
    error = product_error(data.operator, X, measured)
    least = np.full(measured.shape, np.inf)
    for end in (measured - error, measured + error):
        means = loss.mean(data.times_gain(end))
        for extreme in loss.optimal_means(means, gap):
            least = np.minimum(least, loss.curvature(loss.predictor(extreme)))
    return np.where(np.isfinite(least), least, 0.0)
