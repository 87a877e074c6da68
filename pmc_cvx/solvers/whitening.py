"""Recovery's measurements in units of their standard deviation."""

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.model.data_term import DataTerm
from pmc_cvx.model.losses import IdentityPoisson
from pmc_cvx.model.protocols import Proximal

_OUTLIER = 100.0  # The largest count over the median, from which the means are estimated.
_EM_STEPS = 10
# A mean over its count, from which the count is no guide to the curvature.
_FAR_ABOVE = 4.0
_FAR_BELOW = 0.5


class Whitened:
    """``B``: the rows whose loss is curved, each divided by its predictor's standard deviation.

    The loss then has a curvature near one in each ``u = B X``, so one step size suits them all.
    The other rows are zero counts with a linear loss, whose gradient is ``linear``. With a
    ``scale``, ``B`` and ``linear`` act on ``X / scale``.
    """

    def __init__(self, data: DataTerm, scale: Array | None = None) -> None:
        self.scale = None if scale is None else scale.ravel()
        loss = data.loss
        self._operator = data.operator
        self._m = data.counts.size
        at = np.nan_to_num(loss.predictor(_effective_counts(data)), posinf=0, neginf=0)
        curved = loss.curvature(at) > 0
        self.rows = np.flatnonzero(curved)
        self.deviation = loss.information(at)[self.rows] ** -0.5
        gain = 1.0 if data.gain is None else data.gain[self.rows]
        self.weights = gain / self.deviation
        self._linear_multipliers = np.where(curved, 0.0, loss.recession_slope)
        self.linear = self._scaled(data.adjoint(self._linear_multipliers).ravel())
        self._loss = loss.laid_out(lambda values: values[self.rows])
        self._weights = {np.dtype(float): self.weights}

    def proximal(self, dtype: type) -> Proximal:
        """Return the loss's proximal operator in ``u``."""
        return self._loss.proximal(self.deviation, 0.0, -np.inf, np.inf, dtype)

    def curvature(self, u: Array) -> Array:
        """Return the loss's second derivative in each ``u``."""
        return self._loss.curvature(self.deviation * u) * self.deviation**2

    def multipliers(self, of_copy: Array) -> Array:
        """Turn the multipliers of ``u`` into those of all the predictors; shape (m,)."""
        multipliers = self._linear_multipliers.copy()
        multipliers[self.rows] = of_copy / self.deviation
        return multipliers

    def apply(self, flat: Array) -> Array:
        """Return ``B X``, in the precision of ``flat``."""
        measured = self._operator.apply(self._scaled(flat).reshape(self._operator.shape))
        if self.rows.size != self._m:
            measured = measured.take(self.rows)
        return np.multiply(self._in_precision(flat), measured, dtype=flat.dtype)

    def adjoint(self, values: Array) -> Array:
        """Return ``B' u``, flat."""
        full = weighted = self._in_precision(values) * values
        if self.rows.size < self._m:
            full = np.zeros(self._m, values.dtype)
            full[self.rows] = weighted
        return self._scaled(self._operator.adjoint(full).ravel().astype(values.dtype, copy=False))

    def _scaled(self, flat: Array) -> Array:
        if self.scale is None:
            return flat
        return np.multiply(self.scale, flat, dtype=flat.dtype)

    def _in_precision(self, like: Array) -> Array:
        if like.dtype not in self._weights:
            self._weights[like.dtype] = self.weights.astype(like.dtype)
        return self._weights[like.dtype]


def _effective_counts(data: DataTerm) -> Array:
    """Return the counts, but where an outlier keeps the means far from them.

    The loss has the curvature ``y / mu^2``, which is ``1 / y`` where the mean matches the count.
    No image explains a hot pixel. Its own mean stays far below its count, so it gets ``mu^2 / y``.
    Those of its neighbours go far above theirs, and they get ``mu``. A few steps of
    maximum-likelihood expectation maximisation (MLEM) estimate the means.
    """
    counts = np.where(data.counts > 0, data.counts, 1.0)
    additive = isinstance(data.loss, IdentityPoisson)
    if not additive or counts.max() < _OUTLIER * np.median(counts):
        return counts
    X = np.full(data.operator.shape, data.constant_fit)
    with np.errstate(all="ignore"):
        for _ in range(_EM_STEPS):
            X = X * np.nan_to_num(1 - data.gradient(X) / data.sensitivity).clip(0.0)
        means = data.means(X)
    means = np.where(np.isfinite(means) & (means > 0), means, counts)
    counts = np.where(means > _FAR_ABOVE * counts, means, counts)
    return np.where(means < _FAR_BELOW * counts, means**2 / counts, counts)
