"""The row-times-column Poisson fit, a baseline for the nuclear term to pull towards."""

import numpy as np

from pmc_cvx.base.arrays import TINY, Array
from pmc_cvx.model.data_term import DataTerm, SampledTerm

_PRIOR_COUNT = 0.5  # Jeffreys's prior for a Poisson mean.
_EM_STEPS = 15  # Through an operator. More would amplify the noise.
_FLOOR = 1e-2  # Of a factor's mean.
_MAX_ITER = 500
_TOL = 1e-10  # The relative change in a factor.


def fit_margins(fit: DataTerm) -> Array:
    """Fit ``E[i, j] = rate * row[i] * column[j]`` to the counts."""
    if isinstance(fit, SampledTerm):
        return _of_entries(fit)
    return _through_operator(fit)


def _through_operator(fit: DataTerm) -> Array:
    """Take a few steps of expectation maximisation on each factor in turn.

    Run to the end, it would amplify the noise, as it does for a whole image. A floor keeps a row or
    a column that seems empty within reach of the answer.
    """
    rows, columns = (np.ones(side) for side in fit.operator.shape)

    def credit() -> Array:
        """Return ``A'(exposure y / mu)``: the counts that each entry explains, over its rate."""
        means = fit.means(fit.constant_fit * np.outer(rows, columns))
        return fit.adjoint(np.divide(fit.counts, means, out=np.zeros_like(means), where=means > 0))

    def ratio(explained: Array, expected: Array) -> Array:
        return np.divide(
            explained.clip(0.0), expected, out=np.ones_like(expected), where=expected > 0
        )

    for _ in range(_EM_STEPS):
        columns = columns * ratio(rows @ credit(), rows @ fit.sensitivity)
        rows = rows * ratio(credit() @ columns, fit.sensitivity @ columns)
    if not (rows.any() and columns.any()):
        return np.full(fit.operator.shape, fit.constant_fit)
    return fit.constant_fit * np.outer(*(x + _FLOOR * x.mean() for x in (rows, columns)))


def _of_entries(fit: DataTerm) -> Array:
    """Fit the factors to the end, when each count has an entry of its own.

    Each factor is its row's or column's count over its expected count, with half a count added to
    both. So an empty row gets the factor 1, and a row of zeros a small positive one.
    """
    exposure = fit.constant_fit * fit.sensitivity
    rows = np.ones(exposure.shape[0])
    columns = np.ones(exposure.shape[1])
    signal = fit.operator.adjoint(fit.counts)
    background = fit.means(np.zeros(exposure.shape))
    for _ in range(_MAX_ITER):
        if background.any():  # Expectation-maximisation: share each count with the background.
            means = fit.means(fit.constant_fit * np.outer(rows, columns))
            signal = fit.operator.adjoint(fit.counts * (1 - background / (means + TINY)))
        before = rows
        rows = (signal.sum(axis=1) + _PRIOR_COUNT) / (exposure @ columns + _PRIOR_COUNT)
        columns = (signal.sum(axis=0) + _PRIOR_COUNT) / (rows @ exposure + _PRIOR_COUNT)
        trade = _best_trade(rows, columns)
        rows = rows * trade
        columns = columns / trade
        if np.abs(rows / before - 1).max() < _TOL:
            break
    return fit.constant_fit * np.outer(rows, columns)


def _best_trade(rows: Array, columns: Array) -> float:
    """Return the ``t`` for which ``rows * t`` and ``columns / t`` best suit the prior.

    The counts do not see ``t``, so the alternating updates would take thousands of steps on it.
    """
    excess = rows.size - columns.size
    root = np.sqrt(excess**2 + 4 * rows.sum() * columns.sum())
    return float((excess + root) / (2 * rows.sum()))
