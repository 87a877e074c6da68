"""Refuse added terms that hold the counts, as no fold would hold those out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from pmc_cvx.base.arrays import Array, Mask
from pmc_cvx.errors import InputError
from pmc_cvx.problem import Problem

_RUN = 8  # Counts in a row that chance does not repeat, if they vary.
_SHARE = 0.02  # Of all such runs.


def refuse_leaks(problem: Problem, what: str) -> None:
    """Raise an `InputError` if a term holds the counts, part of them, or a function of them."""
    terms: Any = problem.terms
    if terms is None:
        return
    constants, seen = list(terms.constants()), problem.mask
    with np.errstate(all="ignore"):
        tables = (problem.counts, problem.counts / problem.exposure)
    aligned = [x for constant in constants for x in _aligned(constant, seen)]
    pool = _runs(np.concatenate([each.ravel() for each in constants]))[1]
    for table in tables:
        if any(_is_monotone(x, table[seen]) for x in aligned) or _has_runs(pool, table):
            raise InputError(
                f"An added term holds the counts, or a function of them. {what} cannot hold them "
                "out of that term, so each fit would see the counts that it is scored on. Build "
                "the term from other data, or build the problem for each fold yourself."
            )


def _aligned(constant: Array, seen: Mask) -> Iterator[Array]:
    """Yield the constant at the observed counts, in each order that it could have."""
    places = np.arange(seen.size)
    for order in (places.reshape(seen.shape), places.reshape(seen.shape[::-1]).T):
        if constant.size == seen.size:
            yield constant.ravel()[order[seen]]
        elif constant.size == seen.sum():
            yield constant.ravel()[np.argsort(np.argsort(order[seen]))]


def _is_monotone(values: Array, counts: Array) -> bool:
    """Whether ``values`` rise or fall with the counts alone, and tell most of them apart."""
    order = np.argsort(counts)
    steps, rises = np.diff(values[order]), np.diff(counts[order]) > 0
    if counts.size < _RUN or steps[~rises].any() or not (np.all(steps >= 0) or np.all(steps <= 0)):
        return False
    return bool(2 * np.count_nonzero(steps) > np.count_nonzero(rises))


def _has_runs(pool: Any, table: Array) -> bool:
    """Whether runs of the positive counts recur in the ``pool`` of the constants' hashes."""
    for runs, hashes in (_runs(each.ravel()) for each in (table, table.T)):
        varied = hashes[np.count_nonzero(np.diff(np.sort(runs)), axis=1) >= _RUN / 2]
        found = np.isin(varied, pool, kind="sort")  # NumPy 2.0's table overflows on hashes.
        if found.sum() > _SHARE * varied.size + (varied.size > _RUN):
            return True
    return False


def _runs(values: Array) -> tuple[Array, Any]:
    """Return each run of consecutive positive values, and a hash of it."""
    positive = values[values > 0].astype(float)
    if positive.size < _RUN:
        return np.empty((0, _RUN)), np.empty(0, np.uint64)
    weights = np.random.default_rng(0).integers(2**63, size=_RUN, dtype=np.uint64)
    hashes = sliding_window_view(pd.util.hash_array(positive), _RUN) @ weights
    return sliding_window_view(positive, _RUN), hashes
