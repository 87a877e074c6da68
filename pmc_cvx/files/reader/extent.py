"""Where the table is: below any titles, and above any notes.

Every line of a table must have one width: that of most lines with numbers, less any empty cells at
their ends that the header has no label for. A header, or a line of counts, of another width is an
error and never a title.
"""

import re

import numpy as np

from pmc_cvx.base.arrays import Mask
from pmc_cvx.base.limits import check_cells
from pmc_cvx.errors import InputError
from pmc_cvx.files.reader.cells import Cells, Codes, Rows
from pmc_cvx.files.reader.options import Notes, Options
from pmc_cvx.inputs.suspects import are_years, style

_MARKED = re.compile(
    r"[#%*\u2020\u00a9]|//|[-_=]{3}|[(\[]?\w{1,2}[)\]]\s"
    r"|(provisional|preliminary|copyright|last updated|generated|exported|downloaded)\s"
    r"|(data |foot)?(notes?|sources?|quelle|fuente|fonte|key|legend)\s*(:|$)",
    re.IGNORECASE,
)
_LABELS_SEEN = 1000


def find_table(rows: Rows, options: Options, notes: Notes, margin: bool = False) -> Cells:
    """Return the rectangle. A ``margin`` of empty columns around it is no part of it."""
    filled = rows.having(rows.words.spelling != "")
    if not filled.any():
        raise InputError("The file holds no counts.")
    numeric = rows.having(~np.isnan(rows.words.guess))
    width = _commonest(rows.lengths[numeric if numeric.any() else filled])
    if (narrower := _header_width(rows, width, filled, numeric)) < width:
        rows = rows.trimmed(narrower)
        width = narrower
    if options.skip_footer is not None:
        end = len(rows)
    else:
        end = _end(rows, width, numeric)
    kept = np.zeros(len(rows), bool)
    kept[_start(rows, end, width, options.header) : end] = True
    for row in np.flatnonzero(kept & (rows.lengths < width))[1:]:
        kept[row] = not (rows.lengths[row] == 1 and rows.text(row).startswith("#"))
    for row in np.flatnonzero(~kept):
        notes.skip_line(rows.lines[row], rows.text(row))
    if not (filled & kept).any():
        raise InputError("The file holds no counts.")
    cells = _rectangle(rows.take(kept), width)
    if margin:
        used = np.flatnonzero(cells.filled(1))
        return cells.take(columns=slice(used[0], used[-1] + 1))
    return cells


def _commonest(lengths: Codes) -> int:
    """Of several that are as common, return the last."""
    counts = np.bincount(lengths)
    return int(lengths[np.flatnonzero((counts == counts.max())[lengths])[-1]])


def _header_width(rows: Rows, width: int, filled: Mask, numeric: Mask) -> int:
    """Return the width without the empty cells that separators at the ends of lines make."""
    lines = np.flatnonzero(numeric & (rows.lengths == width))
    if lines.size == 0 or (used := int(rows.extents[lines].max())) == width:
        return width
    text = rows.words.text
    above = np.flatnonzero(filled[: lines[0]])
    above = above[rows.extents[above] >= max(used - 1, 2)]
    if above.size == 0:
        return width
    header = rows[above[-1]][: rows.extents[above[-1]]]
    # R writes no corner. So labels that are all alike may all be those of columns of counts.
    alike = len({style(label) for label in rows.words.spelling[header]}) == 1
    corner = alike and text[rows[lines[0]][0]] and rows.lengths[above[-1]] == width - 1
    labelled = header.size + 1 if corner else header.size
    return min(max(used, labelled), width)


def _rectangle(rows: Rows, width: int) -> Cells:
    check_cells((len(rows), width), "The table")
    columns = 1 + np.arange(width)
    if (rows.lengths == width).all():
        return Cells(rows.codes.reshape(-1, width), rows.lines, columns, rows.words, rows.sep)
    codes = np.zeros((len(rows), width), np.int32)
    whole = rows.lengths == width
    codes[whole] = rows.take(whole).codes.reshape(-1, width)
    for row in np.flatnonzero(~whole):
        own = rows[row]
        if row == 0 and own.size == width - 1 and _is_header(rows, own, len(rows), corner=False):
            codes[0, 1:] = own  # R leaves out the corner.
        elif own.any() and (own.size < width or own[width:].any()):
            raise InputError(
                f"Line {rows.lines[row]} has {own.size} cells, but most have {width}. Mend it, set "
                "the separator with sep=, or pass over lines with skip_rows= or skip_footer=."
            )
        elif own.any():
            codes[row] = own[:width]
    return Cells(codes, rows.lines, columns, rows.words, rows.sep)


def _start(rows: Rows, end: int, width: int, header: bool | None) -> int:
    """Count the lines of text above the table: not of its width, or with one cell filled."""

    def headed(first: int) -> bool:
        row = next((rows[k] for k in range(first, end) if rows[k].any()), None)
        return row is not None and _is_header(rows, row, end, corner=True)

    text = rows.words.text
    count = 0
    while count < end - 1:
        row = rows[count]
        if row.size == width - 1 > 1 and text[row].all():
            alike = np.array_equal(text[rows[count + 1]], text[rows[end - 1]])
            if alike or not headed(count + 1):  # R's header, with no corner.
                break
        alone = np.count_nonzero(row) == 1 and (row[0] or width > 2)
        numbers = np.count_nonzero(~np.isnan(rows.words.guess[row]))
        other = row[0] and row.size != width and (numbers < 2 or text[row[1:]].any())
        title = text[row[row != 0][:1]].all() and (alone or other)
        if row.any() and not (width > 1 and title):
            break
        count += 1
    titled = any(rows[k].any() for k in range(count))
    apart = count > 0 and rows.lines[count] > rows.lines[count - 1] + 1
    apart |= count > 0 and not rows[count - 1].any()
    rising = width > 3 and bool((np.diff(rows.words.guess[rows[count][1:]]) == 1).all())
    if count and header is not False and not (apart or rising or headed(count)):
        above = rows[count - 1]
        labels = above.size > 1 and above[1:].all() and not _MARKED.match(rows.text(count - 1))
        if labels and text[above[1:]].all() and (header or above.size > width):
            return count - 1
    if header or headed(count) or (titled and (apart or rising or not text[rows[end - 1][0]])):
        return count
    # Above labelled rows with no header, only a line with no separator is surely a title.
    return next((k for k in range(count) if rows.lengths[k] > 1), count)


def _is_header(rows: Rows, row: Codes, end: int, corner: bool) -> bool:
    """Whether a row is surely labels, with or without a cell above the rows' own."""
    # Each column of the rows' labels may have a blank corner above it.
    corners = max(int(np.argmax(row != 0)), 1) if corner else 0
    words = rows.words
    labels = row[corners:]
    labelled = bool(words.text[rows[end - 1][0]])
    if labelled and labels.size > 2 and are_years(words.guess[labels]):
        return True
    if not corner:
        return bool(words.text[labels].all())
    above_labels = labelled and not row[0] and words.text[rows[end - 1][:corners]].all()
    return bool(words.text[labels].any() or (above_labels and labels.all()))


def _end(rows: Rows, width: int, numeric: Mask) -> int:
    """Return how many rows come before the notes."""
    last = next((k for k in range(len(rows))[::-1] if _holds_counts(rows, k, width)), None)
    if last is None or not numeric.any():
        return len(rows)
    above = [rows[k] for k in range(max(last - _LABELS_SEEN, 0), last + 1)]
    longest = max(len(rows.words.spelling[row[0]].split()) for row in above)
    spaced = last > 1 and (not above[-2].any() or rows.lines[last] > rows.lines[last - 1] + 1)
    for row in (k for k in range(last + 1, len(rows)) if rows[k].any()):
        apart = rows.lines[row] > rows.lines[last] + 1 and not spaced
        if _is_note(rows, row, width, apart, longest):
            return last + 1
        last = row
    return len(rows)


def _holds_counts(rows: Rows, row: int, width: int) -> bool:
    """Whether a row has a number, or a word for unobserved, where only a count would be."""
    own = rows[row]
    words = rows.words
    counts = (own != 0) & (~words.text[own] | words.flagged[own])
    text = words.text[own]
    if own.size != width and _MARKED.match(rows.text(row)):
        return False
    if counts[0] and not counts[1:].any() and text[1:].any():  # A numbered footnote.
        return False
    return bool(
        counts.any()
        and not (text[1:].any() and (own.size < width or _MARKED.match(rows.text(row))))
    )


def _is_note(rows: Rows, row: int, width: int, apart: bool, longest: int) -> bool:
    """Tell a note from the label of a row with no counts, or from a row that was cut short."""
    text = rows.text(row)
    own = rows[row]
    extra = len(text.split()) - longest
    sentence = extra > 3 or (extra > 0 and (text.endswith(".") or ": " in text))
    if _MARKED.match(text) or sentence:
        return True
    if own.size != width or own[1:].any():
        return apart or (own.size != width and (extra > 0 or row + 1 < len(rows)))
    if apart and extra > 0:
        return True
    if apart or extra > 2:
        raise InputError(
            f"Line {rows.lines[row]}, {text!r:.60}, may be a note or a row with no counts. Say how "
            "many lines at the end are notes with skip_footer=, which may be 0."
        )
    return False
