"""Rows and columns that are sums of the others, wherever they stand."""

import re

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array

_TOTAL = re.compile(r"(?i)(grand |row |column )?(totals?|sum|summe|gesamt):?")
_LIKE_A_TOTAL = re.compile(r"(?i)(all|both|overall|insgesamt)\b.*|.*\btotals?\b.*")
_ROUNDED = 0.05  # By how much a published total may miss the sum of its published parts.
_CHANCE = 1e-4  # Below this, equal sums are no accident.


def texts(label: object) -> list[str]:
    """Return the levels of a label that are text."""
    parts = label if isinstance(label, tuple) else (label,)
    return [part for part in parts if isinstance(part, str)]


def labelled_totals(labels: pd.Index) -> list[int]:
    """Return the positions of the labels that say "total"."""
    return [k for k, x in enumerate(labels.tolist()) if any(map(_TOTAL.fullmatch, texts(x)))]


def summed_totals(frame: pd.DataFrame, axis: int) -> list[int]:
    """Find the line that is the sum of the others. Only the one with the largest sum can be."""
    if frame.shape[axis] < 3 or frame.shape[1 - axis] < 2:
        return []
    lines = frame.to_numpy().T if axis else frame.to_numpy()
    k = int(np.argmax(np.sum(lines, axis=1, where=lines > 0)))
    words = texts(frame.axes[axis][k])
    return [k] if words and _is_sum(lines, k, any(map(_LIKE_A_TOTAL.fullmatch, words))) else []


def _is_sum(lines: Array, k: int, named_so: bool) -> bool:
    """Whether line ``k`` is the sum of the others, or more where some of those are unobserved."""
    own = lines[k]
    positive = lines > 0
    rest = np.sum(lines, axis=0, where=positive) - own
    parts = np.count_nonzero(positive, axis=0) - positive[k]
    allowed = (_ROUNDED if named_so else 1e-12) * own
    equal = np.abs(own - rest) <= allowed
    unknown = np.isnan(lines).any(axis=0) & ~(own < rest - allowed)
    if not np.all(equal | unknown):
        return False
    if named_so:
        return bool(np.any(equal & (parts >= 2)))
    # A count of n meets a given value with a chance below 1 / sqrt(n).
    chance = np.prod(np.maximum(own[equal & (parts >= 2)], 1.0) ** -0.5)
    return bool(np.count_nonzero(equal & (parts >= 3)) >= 3 or chance < _CHANCE)
