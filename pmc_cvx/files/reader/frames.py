"""Cells as a labelled matrix, from a grid or from records."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array, Mask
from pmc_cvx.base.limits import check_cells
from pmc_cvx.errors import InputError
from pmc_cvx.files.escaping import unescape
from pmc_cvx.files.reader.account import NO_RECORD
from pmc_cvx.files.reader.cells import Cells, Codes
from pmc_cvx.files.reader.options import Notes, Options
from pmc_cvx.files.reader.words import CENSORED, Words
from pmc_cvx.inputs.checks import first_position

_ENDS = r"(?i)(orig|from|source|src|start|home|export).* (dest|to|target|dst|end|work|import).*"
_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}")


def grid(cells: Cells, header: bool, index: int, options: Options, notes: Notes) -> pd.DataFrame:
    """Read one count from each cell. The first ``index`` columns hold labels."""
    top = int(header)
    left = int(index)
    rows = _kept(cells.filled(0), left > 0, options.blank, "Line", cells.lines)
    cells = cells.take(rows, _kept(cells.filled(1), header, options.blank, "Column", cells.columns))
    body = cells.take(slice(top, None), slice(left, None))
    names = cells.spelt(0, slice(left, None))
    if header and not all(names):
        raise InputError(
            f"Column {body.columns[names == ''][0]} has no label on line {cells.lines[0]}. If that "
            "line is not the header, pass over it with skip_rows=, or say header=False. To leave "
            'the column out, say drop="".'
        )
    sides = cells.take(slice(top, None), slice(left))
    labels = (sides.spelt(slice(None), 0) if left else None, names if header else None)
    frame = pd.DataFrame(_values(body, options, notes, labels), copy=False)
    notes.sources["values"] = f"{_span('line', body.lines)}, {_span('column', body.columns)}"
    if header:
        frame.columns = _labels(names)
        if cells.lines[0]:
            notes.sources["columns"] = f"line {cells.lines[0]}"
        else:
            notes.sources["columns"] = "their names"
    if left:
        _require_labels(sides)
        titles = cells.spelt(0, slice(left)) if header else [""] * left
        notes.sources["rows"] = " and ".join(map(_column, sides.columns, titles))
        levels = [_labels(sides.spelt(slice(None), k), titles[k]) for k in range(left)]
        if left == 1:
            frame.index = levels[0]
        else:
            frame.index = pd.MultiIndex.from_arrays(levels)
    return frame


def records(cells: Cells, fields: Sequence[Any], options: Options, notes: Notes) -> pd.DataFrame:
    """Read one count from each row. ``fields`` are names, or positions in the file from 0."""
    cells = cells.take(cells.filled(0))
    chosen = [_field(cells, each) for each in fields]
    header = options.header
    if len(set(chosen)) < 3:
        raise InputError(f"long= needs three different columns, not {list(fields)}.")
    if header is None:
        named = any(isinstance(each, str) for each in fields)
        header = named or bool((cells.words.text & ~cells.words.flagged)[cells.codes[0, chosen[2]]])
    if header:
        names = cells.spelt(0, slice(None))
    else:
        names = np.full(cells.columns.size, "")
    for k in np.setdiff1d(np.flatnonzero(cells.filled(1)), chosen):
        notes.skipped.append(f"column {cells.columns[k]} {names[k]}".strip())
    body = _without_dropped(cells.take(slice(int(header), None)), chosen[:2], options, notes)
    *keys, counts = (body.take(columns=slice(k, k + 1)) for k in chosen)
    for role, k in zip(("rows", "columns", "values"), chosen, strict=True):
        notes.sources[role] = _column(cells.columns[k], names[k])
    values = _values(counts, options, notes)[:, 0]
    (down, index), (across, columns) = _keys(keys, names[chosen[:2]])
    check_cells(shape := (len(index), len(columns)), "The grid of these records")
    flat = down * shape[1] + across
    uses = np.bincount(flat, minlength=shape[0] * shape[1])
    if options.duplicates is None and uses.max() > 1:
        first, second = body.lines[flat == flat[pd.Index(flat).duplicated()][0]][:2]
        raise InputError(
            f"Lines {first} and {second} are duplicate records of one row and column. "
            'Remove one, or add them up with duplicates="sum".'
        )
    sums = np.bincount(flat, values, uses.size)  # A sum with an unobserved part is unobserved.
    if repeated := np.count_nonzero(uses > 1):
        notes.choices.append(f"{repeated:,} entries as the sums of several records")
    unrecorded = np.count_nonzero(uses == 0)
    if options.absent != "zero":
        sums[uses == 0] = np.nan
        notes.count_missing(NO_RECORD, unrecorded)
    elif unrecorded:
        notes.choices.append(f"the {unrecorded:,} entries with no record as zero")
    return pd.DataFrame(sums.reshape(shape), index, columns, copy=False)


def _column(number: int, title: str) -> str:
    if title:
        return f"column {number} {title!r:.60}"
    return f"column {number}"


def _span(what: str, numbers: Codes) -> str:
    first = numbers.min()
    last = numbers.max()
    if first == last:
        return f"{what} {first}"
    return f"{what}s {first} to {last}"


def _values(body: Cells, options: Options, notes: Notes, labels: Any = (None, None)) -> Array:
    if body.codes.size == 0:
        raise InputError("The file holds labels, but no counts.")
    words = body.words
    uses = np.bincount(body.codes.ravel(), minlength=words.spelling.size)
    values = words.values(uses, options.decimal, body.sep)
    bad = ~(np.isfinite(values) | words.missing) | ((values < 0) & (not options.allow_negative))
    if uses[bad].any():
        raise InputError(_complaint(body, bad[body.codes], labels))
    if flagged := uses[words.flagged].sum():
        example = words.spelling[words.flagged & (uses > 0)][0]
        notes.skipped.append(f"the flags on {flagged:,} of the counts, as in {example!r}")
    for code in np.flatnonzero(words.missing & (uses > 0)):
        notes.count_missing(words.spelling[code], uses[code])
    # A comma, or a point before three digits, could have been read in another way.
    marked = np.flatnonzero(words.has_mark & (uses > 0) & ~words.missing)
    if marked.size:
        notes.choices.append(f"{words.spelling[marked[0]]!r} as {values[marked[0]]:.15g}")
    return values[body.codes]


def _complaint(body: Cells, bad: Mask, labels: Any) -> str:
    """Name the first cell that is not a count, and its line if that has no counts."""
    row, column = first_position(bad)
    found = f"Row {body.lines[row]}, column {body.columns[column]} of the file holds "
    found += f"{body.spelt(row, column)!r:.60}, which is not a count. "
    if CENSORED.fullmatch(body.spelt(row, column)):
        return (
            f"{found}A count that is withheld for being small is not missing at random: if it is "
            "listed in missing=, it will be estimated too high. It is usually better to write a "
            "middle value in its place, such as 2 for '<5'."
        )
    if labels[1] is not None and len(bad) > 1 and (wordy := bad.mean(axis=0) > 0.5)[column]:
        return f"{found}Leave out {labels[1][wordy].tolist()!r:.200} with drop=, or see long=."
    if labels[0] is not None and bad[row].mean() > 0.5:
        return (
            f"{found}Leave out the row {labels[0][row]!r:.60} with drop=, or see header=, "
            "skip_rows= and skip_footer=."
        )
    return (
        f"{found}Mend it, or list it in missing=. If it is a label or a note, see header=, index=, "
        "long=, drop=, skip_rows= and skip_footer=."
    )


def _without_dropped(body: Cells, keys: list[int], options: Options, notes: Notes) -> Cells:
    for label in options.drop:
        if (found := (body.words.spelling == label)[body.codes[:, keys]].any(axis=1)).any():
            notes.drop("records of", label)
            body = body.take(~found)
    return body


def _require_labels(column: Cells) -> None:
    if (lines := column.lines[~column.codes.any(axis=1)]).size:
        raise InputError(
            f"Row {lines[0]}, column {column.columns[0]} of the file has no label. If it is a "
            'second header or a total, leave it out with drop="".'
        )


def _field(cells: Cells, field: Any) -> int:
    names = cells.spelt(0, slice(None)).tolist()
    if isinstance(field, str) and names.count(field) == 1:
        return int(names.index(field))
    if isinstance(field, int | np.integer) and field + 1 in cells.columns:
        return int(cells.columns.tolist().index(field + 1))
    raise InputError(f"long= names {field!r}, which must be just one of {names!r:.200}.")


def _keys(keys: list[Cells], names: Any) -> list[tuple[Codes, pd.Index]]:
    """Return positions and labels: sorted if they are numbers or ISO dates, else as they come."""
    for key in keys:
        _require_labels(key)
    axes = [pd.unique(key.codes[:, 0]) for key in keys]
    spelling = keys[0].words.spelling
    if _same_places(axes, keys[0].words, " ".join(names)):
        axes = [pd.unique(np.concatenate(axes))] * 2
    found = []
    for key, distinct, name in zip(keys, axes, names, strict=True):
        labels = _labels(spelling[distinct], name)
        position = np.zeros(spelling.size, np.intp)
        if all(re.fullmatch(r"-?\d+|\d{4}-\d\d.*", word) for word in spelling[distinct]):
            labels, order = labels.sort_values(return_indexer=True)
            distinct = distinct[order]
        position[distinct] = np.arange(distinct.size)
        found.append((position[key.codes[:, 0]], labels))
    return found


def _same_places(axes: list[Codes], words: Words, names: str) -> bool:
    """Whether both keys draw on one set of labels, as flows do, so that they need one order."""
    shared = np.intersect1d(*axes)
    union = np.union1d(*axes)
    if shared.size and re.fullmatch(_ENDS, names):
        return True
    named = any(word[0].isalpha() for word in words.spelling[shared])  # Unlike numbers and dates.
    return shared.size == union.size or (named and 2 * shared.size >= union.size)


def _kept(filled: Mask, labelled: bool, blank: str | None, what: str, numbers: Codes) -> Mask:
    """Return the rows, or the columns, to read. Without labels a blank one can be either."""
    if blank is None and not labelled and not filled.all():
        raise InputError(
            f'{what} {numbers[~filled][0]} has only empty cells. Say blank="missing" if it is a '
            'part of the matrix where nothing was observed, or blank="skip" if it is not.'
        )
    return filled | (blank == "missing" and not labelled)


def _labels(words: Any, name: str = "") -> pd.Index:
    """Make plain whole numbers integers. Keep any other label as its text."""
    if all(map(_WHOLE.fullmatch, words)):
        return pd.Index(np.array(words, dtype=np.int64), name=name or None)
    return pd.Index(list(map(unescape, words)), name=unescape(name) or None)
