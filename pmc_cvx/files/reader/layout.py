"""Tell titles, labels and records from counts. Where the file leaves that open, ask."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from pmc_cvx.arrays import Array
from pmc_cvx.errors import InputError
from pmc_cvx.files.reader.cells import Rows
from pmc_cvx.files.reader.numbers import Numbers
from pmc_cvx.limits import check_cells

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
    body = np.flatnonzero((cells != "").any(axis=1))[1:]
    used = np.flatnonzero((cells[:, 1:] != "").any(axis=0)) + 1
    if not body.size and numbers.text[0].all():
        return True, False
    corner, named = cells[0, 0], bool(numbers.text[0, 0])
    top, side = numbers.guess[0, used], numbers.guess[body, 0]
    if header is None:
        header = _by_text(numbers.text[0, used], numbers.missing[0, used], not corner, _HEADER)
    if index is None:
        index = _by_text(numbers.text[body, 0], numbers.missing[body, 0], not corner, _INDEX)
    across = _is_run(top) and not _is_run(numbers.guess[body[:1]][:, used].ravel())
    down = _is_run(side) and not _is_run(numbers.guess[body][:, used[:1]].ravel())

    if header is None and index is None:
        if not used.size:
            return named, False
        counted = [np.array_equal(each, np.arange(each.size)) for each in (top, side)]
        if (named or not corner) and (all(counted) or (across and down)):
            return True, True
        sorted_labels = not corner and (_rises(top) or _rises(side))
        if named or sorted_labels or across or down:
            raise InputError(f"{_HEADER} {_INDEX}")
    elif header is None and index:
        if corner and (across or _rises(top, least=2)):
            raise InputError(_HEADER)
        header = not corner
    elif header is None and (named or across):
        raise InputError(_HEADER)
    elif index is None and header:
        alike = len({_style(label) for label in cells[0] if label}) == 1
        distinct = np.unique(side[~np.isnan(side)]).size == side.size
        index = not corner or (down and not alike)
        if not index and distinct and not alike:
            raise InputError(_INDEX)
    elif index is None and down:
        raise InputError(_INDEX)
    return bool(header), bool(index)


def _title_lines(table: list[list[str]], width: int, missing: Collection[str]) -> int:
    """Count the lines of text above the table: too short for it, or with one cell filled."""
    count = 0
    for row in table[:-1]:
        words = _is_text(row, missing)
        if (
            len(row) == width - 1 > 1
            and words.all()
            and not _has_header(table[count + 1 :], missing)
        ):
            break
        if any(row) and not (width > 1 and words[0] and (len(row) != width or not any(row[1:]))):
            break
        count += 1
    titled, labelled = any(map(any, table[:count])), _is_text(table[-1], missing)[0]
    if _has_header(table[count:], missing) or (titled and not labelled):
        return count
    # Above labelled rows with no header, a line with one cell may be a row with no counts.
    return next((k for k in range(count) if len(table[k]) == width), count)


def _has_header(table: list[list[str]], missing: Collection[str]) -> bool:
    first = next((row for row in table if any(row)), [""])
    return bool(_is_text(first, missing)[1:].any()) or (
        not first[0] and all(first[1:]) and bool(_is_text(table[-1], missing)[0])
    )


def _is_text(row: list[str], missing: Collection[str]) -> Any:
    return Numbers(np.array(row, dtype=object), missing).text


def _by_text(text: Any, missing: Any, empty_corner: bool, question: str) -> bool | None:
    """Return True for a line of words, and None for one of numbers. A mixture may hold a typo."""
    if not text.any():
        return None
    if (empty_corner and text.sum() > 1) or (text | missing).all():
        return True
    if text.sum() > 1:
        raise InputError(question)
    return False  # The one word is then reported as a bad cell.


def _is_run(values: Array) -> bool:
    """Whether the values count up evenly, as hours or years do and counts seldom would."""
    steps = np.diff(values)
    even = values.size >= 2 and steps[0] > 0 and bool((steps == steps[0]).all())
    return even and (values.size >= 5 or (steps[0] == 1 and values[0] >= 1900))


def _rises(values: Array, least: int = 5) -> bool:
    return values.size >= least and bool((np.diff(values) > 0).all())


def _style(label: str) -> str:
    """Reduce a label to its pattern, so that x1, x2 and x3, or A, B and C, are all alike."""
    return re.sub(r"\d+", "0", label) if len(label) > 1 else "a"
