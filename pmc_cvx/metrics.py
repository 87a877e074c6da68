"""Measures of error. Each takes the truth, or the counts, first. Labels are aligned."""

from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.check.losses import kl
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import nonnegative
from pmc_cvx.inputs.containers import unpacked
from pmc_cvx.inputs.kinds import Table
from pmc_cvx.inputs.tables import to_array

__all__ = [
    "deviance",
    "hellinger",
    "intensity_normalised_error",
    "mean_squared_error",
    "poisson_kl",
    "relative_squared_error",
    "squared_error",
]


def squared_error(truth: Table, estimate: Table) -> float:
    """Return the paper's ``R = ||truth - estimate||_F^2``.

    Parameters
    ----------
    truth : array_like
    estimate : array_like
        Of the same shape.

    Returns
    -------
    float

    Examples
    --------
    >>> pmc.metrics.squared_error([3, 1], [1, 1])
    4.0
    """
    return _error_and_truth(truth, estimate)[0]


def mean_squared_error(truth: Table, estimate: Table) -> float:
    """Return ``R / (d1 d2)``, which the completion bounds are about.

    Parameters
    ----------
    truth : array_like
    estimate : array_like
        Of the same shape.

    Returns
    -------
    float

    Examples
    --------
    >>> pmc.metrics.mean_squared_error([3, 1], [1, 1])
    2.0
    """
    error, p = _error_and_truth(truth, estimate)
    return error / p.size


def relative_squared_error(truth: Table, estimate: Table) -> float:
    """Return ``R / ||truth||_F^2``.

    Parameters
    ----------
    truth : array_like
    estimate : array_like
        Of the same shape.

    Returns
    -------
    float

    Examples
    --------
    >>> pmc.metrics.relative_squared_error([3, 1], [1, 1])
    0.4
    """
    error, p = _error_and_truth(truth, estimate)
    return _ratio(error, np.sum(p**2))


def intensity_normalised_error(truth: Table, estimate: Table) -> float:
    """Return ``R / I^2`` with ``I = sum(truth)``, which the recovery bound is about.

    Parameters
    ----------
    truth : array_like
    estimate : array_like
        Of the same shape.

    Returns
    -------
    float

    Examples
    --------
    >>> pmc.metrics.intensity_normalised_error([3, 1], [1, 1])
    0.25
    """
    error, p = _error_and_truth(truth, estimate)
    return _ratio(error, p.sum() ** 2)


def poisson_kl(truth: Table, estimate: Table) -> float:
    """Return the mean over the entries of ``p log(p / q) - p + q``.

    Parameters
    ----------
    truth : array_like
    estimate : array_like
        Of the same shape.

    Returns
    -------
    float

    Examples
    --------
    >>> pmc.metrics.poisson_kl([0, 2], [3, 2])
    1.5
    """
    return float(kl(*_pair(truth, estimate)).mean())


def hellinger(truth: Table, estimate: Table) -> float:
    """Return the paper's squared distance: the mean of ``2 - 2 exp(-(sqrt p - sqrt q)^2 / 2)``.

    Parameters
    ----------
    truth : array_like
    estimate : array_like
        Of the same shape.

    Returns
    -------
    float

    Examples
    --------
    >>> round(pmc.metrics.hellinger([1], [9]), 4)
    1.7293
    """
    p, q = _pair(truth, estimate)
    return float(-2 * np.expm1(-((np.sqrt(p) - np.sqrt(q)) ** 2) / 2).mean())


def deviance(counts: Table, means: Table) -> float:
    """Return the mean Poisson deviance, ``2 kl(y, mu)``, over the counts that are not NaN.

    Parameters
    ----------
    counts : array_like
    means : array_like
        Of the same shape.

    Returns
    -------
    float

    Examples
    --------
    >>> pmc.metrics.deviance([0, np.nan], [3, 5])
    6.0
    """
    return 2 * float(kl(*_pair(counts, means, ("counts", "means"))).mean())


def _error_and_truth(truth: Any, estimate: Any) -> tuple[float, Array]:
    """Return ``R``, and the entries of ``truth`` that it is over."""
    p, q = _pair(truth, estimate, signed=True)
    return float(np.sum((p - q) ** 2)), p


def _pair(
    first: Any, second: Any, names: tuple[str, str] = ("truth", "estimate"), signed: bool = False
) -> tuple[Array, Array]:
    """Return the entries of both wherever the first is not NaN."""
    first = unpacked(first, names[0])
    p = to_array(first, names[0])
    q = to_array(second, names[1], first.labels, signed=signed)
    if p.shape != q.shape:
        raise InputError(f"{names[0]} has shape {p.shape}, but {names[1]} has shape {q.shape}.")
    known = ~np.isnan(p)
    if not known.any():
        raise InputError(f"{names[0]} has no entry that is not NaN.")
    nonnegative(p, names[0], known)
    nonnegative(np.abs(q) if signed else q, names[1], known)
    return p[known], q[known]


def _ratio(error: float, size: Any) -> float:
    if size == 0:
        raise InputError("truth is zero, so no error can be relative to it. Use squared_error.")
    return error / float(size)
