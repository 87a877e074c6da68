"""Fit new rows against fixed columns: one ridge-penalised Poisson regression for each."""

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.model.design import FULL_STEP_BELOW

_MAX_NEWTON_STEPS = 200
_NEWTON_TOL = 1e-9  # In log-rates.
_ENTRIES_AT_ONCE = 2_000_000


def fit_rows(counts: Array, offsets: Array, loadings: Array, penalties: Array) -> Array:
    """Return the rates ``exp(offsets + loadings @ u)`` of each row; shape (n, d2).

    Each ``u`` minimises the row's loss plus ``sum(penalties u^2) / 2``. That is the model's own
    objective, as ``lam ||U V'||_* = lam (||U||^2 + ||V||^2) / 2`` for balanced factors.

    Parameters
    ----------
    counts : ndarray, shape (n, d2)
        NaN is missing.
    offsets, loadings, penalties : ndarray, shapes (d2,), (d2, k) and (k,)
    """
    parts = np.array_split(counts, len(counts) * loadings.size // _ENTRIES_AT_ONCE + 1)
    return np.concatenate([_newton(each, offsets, loadings, penalties) for each in parts])


def _newton(counts: Array, offsets: Array, loadings: Array, penalties: Array) -> Array:
    seen = ~np.isnan(counts)
    y = np.nan_to_num(counts)
    u = np.zeros((len(counts), penalties.size))
    active = np.arange(len(counts))  # Each row stops on its own, so no row affects another.
    for _ in range(_MAX_NEWTON_STEPS):
        means = np.exp(np.where(seen[active], offsets + u[active] @ loadings.T, -np.inf))
        gradient = (means - y[active]) @ loadings + penalties * u[active]
        hessian = (loadings.T * means[:, None]) @ loadings + np.diag(penalties)
        direction = np.linalg.solve(hessian, -gradient[:, :, None])[:, :, 0]
        # The step of `damped_newton_step`, for each row.
        r = np.abs(direction @ loadings.T).max(axis=1)
        step = np.where(r < FULL_STEP_BELOW, 1.0, np.log1p(r) / np.maximum(r, FULL_STEP_BELOW))
        u[active] += step[:, None] * direction
        active = active[r > _NEWTON_TOL]
        if active.size == 0:
            break
    return np.exp(offsets + u @ loadings.T)
