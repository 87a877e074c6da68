"""Simulators. ``seed`` is anything that ``numpy.random.default_rng`` takes."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from pmc_cvx.base.arrays import Array, Mask, Shape
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import (
    generator,
    matrix_shape,
    nonnegative,
    number,
    probability,
    whole_number,
)
from pmc_cvx.inputs.containers import unpacked
from pmc_cvx.inputs.kinds import Seed, Table
from pmc_cvx.inputs.labelled import Labels
from pmc_cvx.inputs.operator import to_operator, unpacked_operator
from pmc_cvx.inputs.operator_labels import labels_of_columns
from pmc_cvx.inputs.tables import broadcast, to_array
from pmc_cvx.model.operators.structured import StructuredOperator


def low_rank_rates(shape: Shape, rank: int, mean: float = 20.0, *, seed: Seed = 0) -> Array:
    """Return a positive matrix with the given mean: a product of two Gamma(2) factors.

    Parameters
    ----------
    shape : (d1, d2)
    rank : int
    mean : float
    seed : int or numpy.random.Generator

    Returns
    -------
    ndarray, shape (d1, d2)

    Examples
    --------
    >>> int(np.linalg.matrix_rank(pmc.datasets.low_rank_rates((6, 5), rank=2)))
    2
    """
    d1, d2 = matrix_shape(shape)
    rank = whole_number(rank, "rank")
    random = generator(seed)
    rates = random.gamma(2.0, size=(d1, rank)) @ random.gamma(2.0, size=(rank, d2))
    return rates * (number(mean, "mean") / rates.mean())


def bernoulli_mask(shape: Shape, observed: float, *, seed: Seed = 0) -> Mask:
    """Return a mask in which each entry is True with probability ``observed``.

    Parameters
    ----------
    shape : (d1, d2)
    observed : float
        The probability that an entry is observed.
    seed : int or numpy.random.Generator

    Returns
    -------
    ndarray of bool, shape (d1, d2)

    Examples
    --------
    >>> pmc.datasets.bernoulli_mask((1, 2), 1.0)
    array([[ True,  True]])
    """
    draws = generator(seed).random(matrix_shape(shape))
    return draws < probability(observed, "observed")


def sample_counts(
    rates: Table,
    observed: float = 1.0,
    *,
    exposure: Table = 1.0,
    background: Table = 0.0,
    seed: Seed = 0,
) -> Array:
    """Draw ``Poisson(exposure * rates + background)``, and hide entries at random as NaN.

    Each entry is kept with probability ``observed``.

    Parameters
    ----------
    rates : array_like, shape (d1, d2)
    observed : float
        The probability that an entry is observed.
    exposure : float or array_like
        It multiplies the rates.
    background : float or array_like
        It is added to the means.
    seed : int or numpy.random.Generator

    Returns
    -------
    ndarray, shape (d1, d2)

    Examples
    --------
    >>> pmc.datasets.sample_counts(np.zeros((1, 3)))
    array([[0., 0., 0.]])
    """
    random = generator(seed)
    table = unpacked(rates, "rates")
    counts = _draw(_rates(table), exposure, background, table.labels, random)
    return np.where(bernoulli_mask(counts.shape, observed, seed=random), counts, np.nan)


def sensing_operator(m: int, shape: Shape, p: float = 0.5, *, seed: Seed = 0) -> Array:
    """Return the paper's ``m`` masks; shape (m, d1, d2).

    Each entry is 0 with probability ``p`` and ``1 / m`` otherwise, so no flux is created.

    Parameters
    ----------
    m : int
    shape : (d1, d2)
    p : float
        The probability that an entry of a mask is zero.
    seed : int or numpy.random.Generator

    Returns
    -------
    ndarray, shape (m, d1, d2)

    Examples
    --------
    >>> np.unique(pmc.datasets.sensing_operator(4, (5, 5)))
    array([0.  , 0.25])
    """
    m = whole_number(m, "m")
    draws = generator(seed).random((m, *matrix_shape(shape)))
    return (draws >= probability(p, "p")) / m


def sample_measurements(
    rates: Table,
    operator: Table,
    *,
    order: Literal["C", "F"] = "C",
    exposure: Table = 1.0,
    background: Table = 0.0,
    seed: Seed = 0,
) -> Array:
    """Draw ``Poisson(exposure * A(rates) + background)``, in the shape of the operator's output.

    Parameters
    ----------
    rates : array_like, shape (d1, d2)
    operator : operator
        As in `pmc_cvx.recovery`.
    order : {"C", "F"}
        The same.
    exposure : float or array_like
        It multiplies the rates.
    background : float or array_like
        It is added to the means.
    seed : int or numpy.random.Generator

    Returns
    -------
    ndarray

    Examples
    --------
    >>> pmc.datasets.sample_measurements(np.ones((2, 2)), np.ones((3, 2, 2))).shape
    (3,)
    """
    table = replace(unpacked(rates, "rates"), origin="other")
    matrix = _rates(table)
    if not isinstance(operator, StructuredOperator):
        given = unpacked_operator(operator, matrix.shape)
        flat = to_operator(given, matrix.shape, order)
        signal = flat.apply(_rates(table, labels_of_columns(given, flat.shape, flat.order)))
        signal = signal.reshape(given.shape[:2] if given.ndim == 4 else -1)
    elif all(side in (0, size) for side, size in zip(operator.shape, matrix.shape, strict=True)):
        signal = operator(_rates(table, operator.labels[2:]))
    else:
        raise InputError(f"rates has shape {matrix.shape}, but operator takes {operator.shape}.")
    return _draw(np.maximum(signal, 0.0), exposure, background, (), generator(seed))


def _rates(rates: Any, labels: Labels = ()) -> Array:
    matrix = to_array(rates, "rates", labels)
    matrix_shape(matrix.shape)
    return nonnegative(matrix, "rates")


def _draw(signal: Array, exposure: Any, background: Any, labels: Labels, random: Any) -> Array:
    gain = nonnegative(broadcast(exposure, "exposure", signal.shape, labels), "exposure")
    offset = nonnegative(broadcast(background, "background", signal.shape, labels), "background")
    return random.poisson(gain * signal + offset).astype(float)
