"""Tell titles, labels and records from counts. Where the file leaves that open, ask."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.base.limits import check_cells
from pmc_cvx.errors import InputError
from pmc_cvx.files.reader.cells import Rows
from pmc_cvx.files.reader.numbers import Numbers

_HEADER = "Is the first row a header or counts? Say header=True or header=False."
_INDEX = "Is the first column labels or counts? Say index=True or index=False."
_LONG = "Are the three columns records of row, column and count? Say long=True or long=False."


def rectangle(rows: Rows, missing: Collection[str]) -> tuple[Any, Any]:
    """Drop the title lines, and return the line numbers and the cells of what is left."""
    filled = [row for row in rows.values() if any(row)]
    if not filled:
        raise InputError("The file holds no counts.")
    width = Counter(map(len, filled[::-1])).most_common(1)[0][0]
    lines, table = list(rows), list(rows.values())
    first = _title_lines(table, width, missing)
    lines, table = lines[first:], table[first:]
    if len(table[0]) == width - 1 and _is_text(table[0], missing).all():
        table[0] = ["", *table[0]]  # R leaves out the corner.
    for line, row in zip(lines, table, strict=True):
        if any(row) and (len(row) < width or any(row[width:])):
            raise InputError(
                f"Line {line} has {len(row)} cells, but most have {width}. Mend it, set the "
                "separator with sep=, or pass over lines at the top with skip_rows=."
            )
    check_cells((len(table), width), "The table")
    cells = np.array([row[:width] if any(row) else [""] * width for row in table], dtype=object)
    return np.array(lines), cells


def is_long(cells: Any, numbers: Numbers) -> bool:
    """Whether the table lists records, and is not a grid that is three columns wide."""
    used = (cells != "").any(axis=0)
    if used.sum() != 3 or not used[:3].all():
        return False
    body = (cells != "").any(axis=1)
    body[0] = not numbers.text[0, 2]
    names = " ".join(cells[0, :2]).casefold()
    if re.fullmatch(r"row\S* col\S*|i j", names) or (
        body.any() and numbers.text[body, 1].mean() > 0.5
    ):
        return True
    rows, columns = cells[body, 0], cells[body, 1]
    repeats = max(len(set(rows)), len(set(columns))) <= 0.7 * rows.size
    paired = len(set(zip(rows, columns, strict=True))) >= 0.8 * rows.size
    if rows.size and repeats and paired and not numbers.missing[body, :2].any():
        raise InputError(_LONG)
    return False


def find_labels(
    cells: Any, numbers: Numbers, header: bool | None, index: bool | None
) -> tuple[bool, bool]:
    """Return whether the first row, and the first column, hold labels."""
    rows = np.flatnonzero((cells != "").any(axis=1))[1:]
    columns = np.flatnonzero((cells[:, 1:] != "").any(axis=0)) + 1
    corner, named = cells[0, 0], bool(numbers.text[0, 0])
    if not (rows.size and columns.size) and numbers.text[0].all():
        return True, False
    inner = numbers.guess[np.ix_(rows, columns)]
    top = _Edge(numbers, (0, columns), inner[:1].ravel())
    side = _Edge(numbers, (rows, 0), inner[:, :1].ravel())
    header = top.by_words(corner, named, _HEADER) if header is None else header
    index = side.by_words(corner, named, _INDEX) if index is None else index
    if header is None and index is None:
        return (_both_numeric(top, side, corner, named),) * 2
    if header is None:
        return _numeric_header(top, corner, named, bool(index)), bool(index)
    return header, _numeric_index(side, cells[0], header) if index is None else index


class _Edge:
    """The first row or column, without the corner, and the line of cells next to it."""

    def __init__(self, numbers: Numbers, part: Any, neighbour: Array) -> None:
        self.values, self._text = numbers.guess[part], numbers.text[part]
        self._missing = numbers.missing[part]
        corner = numbers.guess[0, 0]
        whole = self.values if np.isnan(corner) else np.append(corner, self.values)
        self.is_run = _is_run(whole) and not (
            neighbour.size > 1 and (np.diff(neighbour) == 1).all()
        )
        self.counts_from_zero = np.array_equal(self.values, np.arange(self.values.size))

    def by_words(self, corner: str, named: bool, question: str) -> bool | None:
        """Return whether words make it labels, or None if it has only numbers."""
        words = self._text.sum()
        if words == 0:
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
    if (named or not corner) and (counted or (top.is_run and side.is_run)):
        return True
    if named or top.is_run or side.is_run or (not corner and (top.rises(5) or side.rises(5))):
        raise InputError(f"{_HEADER} {_INDEX}")
    return False


def _numeric_header(top: _Edge, corner: str, named: bool, index: bool) -> bool:
    if index and not corner:
        return True
    if top.is_run or (top.rises(2) if index else named):
        raise InputError(_HEADER)
    return False


def _numeric_index(side: _Edge, first_row: Any, header: bool) -> bool:
    if not header:
        if side.is_run:
            raise InputError(_INDEX)
        return False
    if not first_row[0]:
        return True
    if len({_style(label) for label in first_row if label}) == 1:
        return False
    distinct = np.unique(side.values[~np.isnan(side.values)]).size == side.values.size
    if distinct and not side.is_run:
        raise InputError(_INDEX)
    return side.is_run


def _title_lines(table: list[list[str]], width: int, missing: Collection[str]) -> int:
    """Count the lines of text above the table: not of its width, or with one cell filled."""
    count = 0
    for row in table[:-1]:
        words = _is_text(row, missing)
        short_header = len(row) == width - 1 > 1 and words.all()
        if short_header and not _has_header(table[count + 1 :], missing):
            break
        if any(row) and not (width > 1 and words[0] and (len(row) != width or not any(row[1:]))):
            break
        count += 1
    titled, labelled = any(map(any, table[:count])), _is_text(table[-1], missing)[0]
    if _has_header(table[count:], missing) or (titled and not labelled):
        return count
    # Above labelled rows with no header, only a line with no separator is surely a title.
    return next((k for k in range(count) if len(table[k]) > 1), count)


def _has_header(table: list[list[str]], missing: Collection[str]) -> bool:
    first = next((row for row in table if any(row)), [""])
    return bool(_is_text(first, missing)[1:].any()) or (
        not first[0] and all(first[1:]) and bool(_is_text(table[-1], missing)[0])
    )


def _is_text(row: list[str], missing: Collection[str]) -> Any:
    return Numbers(np.array(row, dtype=object), missing).text


def _is_run(values: Array) -> bool:
    """Whether the values count up evenly, as hours or years do and counts seldom would."""
    steps = np.diff(values)
    even = values.size >= 2 and steps[0] > 0 and bool((steps == steps[0]).all())
    if not even or values.size >= 5:
        return even
    return steps[0] == 1 and (values[0] >= 1900 or (values[0] == 0 and values.size >= 3))


def _style(label: str) -> str:
    """Reduce a label to its pattern, so that x1, x2 and x3, or A, B and C, are all alike."""
    return re.sub(r"\d+", "0", label) if len(label) > 1 else "a"
