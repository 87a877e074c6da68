"""Rows and columns that are sums of the others, wherever they stand."""

import re

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array
from pmc_cvx.errors import InputError
from pmc_cvx.files.reader.options import Notes, Options
from pmc_cvx.inputs.labelled import LINES
from pmc_cvx.inputs.sparse import is_sparse

_TOTAL = re.compile(r"(?i)(grand |row |column )?(totals?|sum|summe|gesamt):?")
_LIKE_A_TOTAL = re.compile(r"(?i)(all|both|overall|insgesamt)\b.*|.*\btotals?\b.*")
_ROUNDED = 0.05  # By how much a published total may miss the sum of its published parts.
_CHANCE = 1e-4  # Below this, equal sums are no accident.


def without_totals(frame: pd.DataFrame, options: Options, notes: Notes) -> pd.DataFrame:
    """Drop totals if asked to, and refuse them unless they are to be kept."""
    if options.totals == "keep":
        return frame
    for find in (_labelled_totals, _sums):
        for axis, line in enumerate(LINES):
            labels = frame.axes[axis]
            totals = [k for k in find(frame, axis) if not {*_texts(labels[k])} & {*options.keep}]
            if totals and options.totals is None:
                raise InputError(
                    f"The {line} {labels[totals[0]]!r} looks like a total, not like counts. "
                    'Say totals="drop" or totals="keep".'
                )
            for k in totals:
                notes.drop(line, labels[k])
            if totals:
                frame = frame.take(np.delete(np.arange(len(labels)), totals), axis=axis)
    return frame


def _texts(label: object) -> list[str]:
    parts = label if isinstance(label, tuple) else (label,)
    return [part for part in parts if isinstance(part, str)]


def _labelled_totals(frame: pd.DataFrame, axis: int) -> list[int]:
    labels = frame.axes[axis].tolist()
    return [k for k, label in enumerate(labels) if any(map(_TOTAL.fullmatch, _texts(label)))]


def _sums(frame: pd.DataFrame, axis: int) -> list[int]:
    """Find the line that is the sum of the others. Only the one with the largest sum can be."""
    if frame.shape[axis] < 3 or frame.shape[1 - axis] < 2 or is_sparse(frame):
        return []
    lines = frame.to_numpy().T if axis else frame.to_numpy()
    k = int(np.argmax(np.sum(lines, axis=1, where=lines > 0)))
    texts = _texts(frame.axes[axis][k])
    if texts and _is_sum(lines, k, any(map(_LIKE_A_TOTAL.fullmatch, texts))):
        return [k]
    return []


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
