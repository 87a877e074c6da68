"""Tell labels and records from counts. Where the file leaves that open, ask."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array, Mask
from pmc_cvx.errors import InputError
from pmc_cvx.files.reader.cells import Cells, Codes
from pmc_cvx.files.reader.text_columns import is_remarks, text_columns
from pmc_cvx.files.reader.words import Words
from pmc_cvx.inputs.suspects import are_years, style

_HEADER = "Is the first row a header or counts? Say header=True or header=False."
_INDEX = (
    "Is the first column labels or counts? Say index=True or index=False, or leave it out with "
    "drop=."
)
COUNT_WORDS = r"(?i)n|counts?|freq\w*|values?|abundance|number"
_COUNT = COUNT_WORDS + "|x|y"
_SURELY_PAIRED = 30  # So many records with no repeated pair are no accident.


def record_fields(cells: Cells) -> Sequence[int] | None:
    """Return the columns of row, column and count if the table lists records, and is no grid."""
    cells = cells.take(cells.filled(0))
    used = cells.filled(1)
    first = int(is_numbered(cells))
    if used.sum() < first + 3 or not used[: first + 3].all():
        return None
    fields = field_order(cells, first)
    is_text = text_columns(cells)
    more = [
        k for k in np.flatnonzero(used)[first + 3 :] if not (is_text[k] and is_remarks(cells, k))
    ]
    keys = cells.take(columns=np.array(fields))
    words = cells.words
    names = keys.spelt(0, slice(None))
    body = keys.codes[int(words.text[keys.codes[0, 2]]) :]
    # Under labels that never repeat, "5 p" is a count with a flag.
    flags = words.flagged[body[:, 1]].any() and pd.Index(body[:, 0]).is_unique
    wordy = (words.text & ~(words.flagged & flags))[body[:, 1]]
    named = re.fullmatch(r"row\S* col\S*|i j", " ".join(names[:2]).casefold())
    if not more and (named or (body.size and wordy.mean() > 0.5)):
        return fields
    if more and is_text[first : first + 2].all() and _is_series(cells, used & ~is_text, first):
        return None
    if body.size and _paired(body, words, names[2], surely=bool(first or more)):
        if not more and fields[2] != first + 2:  # The header says which is the count.
            return fields
        if not more:
            raise InputError(
                f"Are {'the last ' * first or 'the '}three columns records of row, column and "
                "count? Say long=True or long=False."
            )
    elif np.count_nonzero((used & ~is_text)[first:]) != 1 or not more:
        return None
    raise InputError(
        f"The first columns repeat as in records. Name the fields of row, column and count "
        f"with long=, among {cells.spelt(0, slice(None)).tolist()!r:.200}, or say long=False."
    )


def field_order(cells: Cells, first: int) -> list[int]:
    """Order three columns as row, column and count.

    The count is the only one with numbers, or else the only one named as a count, or else the last.
    """
    fields = [first, first + 1, first + 2]
    is_text = text_columns(cells.take(columns=slice(first, first + 3)))
    numeric = [k for k in fields if not is_text[k - first]]
    named = [k for k in numeric if re.fullmatch(COUNT_WORDS, cells.spelt(0, k))]
    if len(numeric) == 1 and is_text[2] and is_remarks(cells, fields[2]):
        return fields
    count = next((each[0] for each in (numeric, named) if len(each) == 1), fields[2])
    return [*(k for k in fields if k != count), count]


def _is_series(cells: Cells, numeric: Mask, first: int) -> bool:
    """Whether the columns of numbers are headed as in a grid: alike or many, and none a count."""
    names = cells.spelt(0, slice(first, None))[numeric[first:]]
    if len(names) < 2 or any(re.fullmatch(COUNT_WORDS, name) for name in names):
        return False
    return len(names) > 3 or len({style(name) for name in names}) == 1


def is_numbered(cells: Cells) -> bool:
    """Whether a column of row numbers stands before at least three more, as R and pandas write."""
    if cells.filled(1).sum() < 4 or len(cells.codes) < 2:
        return False
    numbers = cells.words.guess[cells.codes[1:, 0]]
    if re.fullmatch(r"|Unnamed: 0|X|\.\.\.1|index|rownames", cells.spelt(0, 0)):
        return bool(np.isfinite(numbers).all() and pd.Index(numbers).is_unique)
    return bool(numbers[0] in (0, 1, 2) and numbers.size > 3 and (np.diff(numbers) == 1).all())


def _paired(body: Codes, words: Words, last_name: str, surely: bool) -> bool:
    """Whether the first two columns repeat, but seldom together."""
    (rows, n), (columns, m) = ((c, len(d)) for c, d in map(pd.factorize, body[:, :2].T))
    if max(n, m) > 0.7 * len(body) or words.missing[body[:, :2]].any():
        return False
    pairs = pd.unique(rows * m + columns).size
    if not surely:
        return pairs >= 0.8 * len(body)
    grouped = any((np.diff(codes) >= 0).all() for codes in (rows, columns))
    large = len(body) >= _SURELY_PAIRED and pairs >= 0.3 * n * m
    orderly = grouped and (pairs == n * m or (pairs > 5 and pairs >= 0.7 * n * m))
    return pairs == len(body) and bool(orderly or large or re.fullmatch(_COUNT, last_name))


def find_labels(cells: Cells, header: bool | None, index: bool | None) -> tuple[bool, bool]:
    """Return whether the first row, and the first column, hold labels."""
    codes = cells.codes
    words = cells.words
    rows = np.flatnonzero(cells.filled(0))[1:]
    columns = np.flatnonzero(cells.filled(1)[1:]) + 1
    corner = cells.spelt(0, 0)
    named = bool(words.text[codes[0, 0]])
    if not (rows.size and columns.size) and words.text[codes[0]].all() and header is not False:
        return True, bool(index)
    top = _Edge(words, codes[0, 0], codes[0, columns], codes[np.ix_(rows[:1], columns)].ravel())
    side = _Edge(words, codes[0, 0], codes[rows, 0], codes[np.ix_(rows, columns[:1])].ravel())
    if header is None:
        header = top.by_words(corner, named, _HEADER)
    if index is None:
        index = side.by_words(corner, named, _INDEX)
    if header is None and index is None:
        return (_both_numeric(top, side, corner, named),) * 2
    if header is None:
        return _numeric_header(top, corner, named, bool(index)), bool(index)
    first_row = cells.spelt(0, slice(None))
    return header, _numeric_index(side, first_row, header) if index is None else index


class _Edge:
    """The first row or column, without the corner, and the line of cells next to it."""

    def __init__(self, words: Words, corner: int, codes: Codes, next_to_it: Codes) -> None:
        self.values = words.guess[codes]
        self._missing = words.missing[codes]
        self._text = words.text[codes]
        neighbour = words.guess[next_to_it]
        if np.isnan(words.guess[corner]):
            whole = self.values
        else:
            whole = np.append(words.guess[corner], self.values)
        self.is_run = _is_run(whole) and not (
            neighbour.size > 1 and (np.diff(neighbour) == 1).all()
        )
        steps = np.diff(self.values)
        ordered = bool((steps > 0).all() or (steps < 0).all())
        self.years = are_years(self.values) and ordered and not np.any(abs(neighbour - 1950) < 300)
        self.counts_from_zero = np.array_equal(self.values, np.arange(self.values.size))
        self._flags_alone = (
            bool((self._text == words.flagged[codes]).all()) and not self._text.all()
        )

    def by_words(self, corner: str, named: bool, question: str) -> bool | None:
        """Return whether words make it labels, or None if it has only numbers."""
        words = self._text.sum()
        if words == 0 or self._flags_alone:
            return None
        if (self._text | self._missing).all() and (words > 1 or named or not corner):
            return True
        if words > 1 and corner:
            raise InputError(question)
        return bool(words > 1)  # One word among numbers is a typo, to be reported as a bad cell.

    def rises(self, least: int) -> bool:
        """Whether there are ``least`` values or more, in increasing order."""
        return self.values.size >= least and bool((np.diff(self.values) > 0).all())


def _both_numeric(top: _Edge, side: _Edge, corner: str, named: bool) -> bool:
    """Whether two edges of numbers are both labels, as pandas writes them."""
    counted = top.counts_from_zero and side.counts_from_zero
    if (named and "\\" in corner) or (not corner and top.years and top.values.size > 2):
        return True
    if (named or not corner) and (counted or (top.is_run and side.is_run)):
        return True
    if named or top.is_run or side.is_run or (not corner and (top.rises(5) or side.rises(5))):
        raise InputError(f"{_HEADER} {_INDEX}")
    return False


def _numeric_header(top: _Edge, corner: str, named: bool, index: bool) -> bool:
    if index and (not corner or "\\" in corner or (top.years and top.values.size > 2)):
        return True
    if top.is_run or (index and top.years) or (top.rises(2) if index else named):
        raise InputError(_HEADER)
    return False


def _numeric_index(side: _Edge, first_row: Codes, header: bool) -> bool:
    if not header:
        if side.is_run:
            raise InputError(_INDEX)
        return False
    if not first_row[0]:
        return True
    if len({style(label) for label in first_row if label}) == 1:
        return False
    distinct = np.unique(side.values[~np.isnan(side.values)]).size == side.values.size
    if distinct and not side.is_run:
        raise InputError(_INDEX)
    return side.is_run


def _is_run(values: Array) -> bool:
    """Whether the values count up evenly, as hours or years do and counts seldom would."""
    steps = np.diff(values)
    even = values.size >= 2 and steps[0] > 0 and bool((steps == steps[0]).all())
    if not even or values.size >= 5:
        return even
    return steps[0] == 1 and (values[0] >= 1900 or (values[0] == 0 and values.size >= 3))
