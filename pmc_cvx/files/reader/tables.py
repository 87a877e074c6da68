"""A table's way through the stages."""

from pathlib import Path

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Indices, Mask
from pmc_cvx.errors import InputError
from pmc_cvx.files.reader import frames
from pmc_cvx.files.reader.cells import Cells
from pmc_cvx.files.reader.extent import find_table
from pmc_cvx.files.reader.layout import (
    field_order,
    find_labels,
    is_numbered,
    record_fields,
)
from pmc_cvx.files.reader.options import Notes, Options
from pmc_cvx.files.reader.parquet import parquet_cells
from pmc_cvx.files.reader.screening import DROP_OR_KEEP
from pmc_cvx.files.reader.source import format_of, read_text
from pmc_cvx.files.reader.text import text_rows
from pmc_cvx.files.reader.text_columns import (
    are_distinct,
    are_identifiers,
    code_columns,
    is_remarks,
    label_columns,
    text_columns,
)
from pmc_cvx.files.reader.workbook import sheet_rows
from pmc_cvx.inputs.suspects import Suspect, are_years, style

TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat")
SUFFIXES = (*TEXT, ".xlsx", ".parquet")

_ROWS_SEEN = 200


def read_cells(path: Path, options: Options, notes: Notes) -> tuple[Cells, Options]:
    """Return the table's cells, and the options with what the file says of itself."""
    if format_of(path) == ".parquet":
        return parquet_cells(path, options, notes)
    if format_of(path) == ".xlsx":
        return find_table(sheet_rows(path, options, notes), options, notes, margin=True), options
    rows = text_rows(read_text(path, options.encoding), options, notes)
    return find_table(rows, options, notes), options


def to_frame(cells: Cells, options: Options, notes: Notes) -> pd.DataFrame:
    """Drop what is listed, find the layout, and read the numbers."""
    cells = _without_empty_margin(cells, options, notes)
    labels = cells.codes[:, 0]
    cells = _without_columns(cells, options, notes)
    fields = options.long
    if fields is True or (fields is None and options.index is None):
        first = int(is_numbered(cells) and cells.filled(1).sum() == 4)
        if fields and cells.columns.size < 3:
            raise InputError("long=True needs three columns: row, column and count.")
        found = field_order(cells, first) if fields else record_fields(cells)
        fields = found and (cells.columns[list(found)] - 1).tolist()
    if fields and not isinstance(fields, bool):
        notes.layout = "records"
        return frames.records(cells, fields, options, notes)
    notes.layout = "grid"
    kept = np.ones(len(labels), bool)
    for label in options.drop:
        named = cells.words.spelling == label
        found_rows = (named[labels] | named[cells.codes[:, 0]]) & cells.filled(0)
        found_rows[0] &= not _is_header(cells, options) and label not in notes.dropped
        if found_rows.any():
            notes.drop("row", label)
            kept &= ~found_rows
    if not (kept & cells.filled(0)).any():
        raise InputError("drop= leaves no counts.")
    return _grid(cells.take(kept), options, notes)


def _grid(cells: Cells, options: Options, notes: Notes) -> pd.DataFrame:
    """Put the columns that name the rows in front, leave out other text, and read the rest."""
    is_text = text_columns(cells)
    index = options.index
    if index is None and options.stored_levels:
        index = True
    if options.stored_levels < 2 and (not is_text[1:].any() or is_text.all()):
        return frames.grid(cells, *find_labels(cells, options.header, index), options, notes)
    names = _naming_columns(cells, is_text, options, index)
    is_count = ~is_text
    if is_text[0]:
        is_count[0] = index is False
    else:
        is_count[0] = not (names[:1] == 1).any() or index is False
    is_count[names] = False
    counts = np.flatnonzero(is_count)
    codes = [cells.spelt(0, k) for k in code_columns(cells, is_text) if k > 0 and is_count[k]]
    Suspect("column", codes, "codes of records").refuse(
        options.keep, f"{DROP_OR_KEEP} Or see long=."
    )
    for k in np.setdiff1d(np.arange(is_text.size), [*names, *counts]):
        notes.skipped.append(
            f"column {cells.columns[k]} {cells.spelt(0, k)!r}, which is not counts"
        )
    plain = cells.take(columns=np.append(names[-1:], counts))
    header, index = find_labels(plain, options.header, True if names.size else index)
    cells = cells.take(columns=np.append(names, counts))
    return frames.grid(cells, header, names.size or index, options, notes)


def _naming_columns(cells: Cells, is_text: Mask, options: Options, index: bool | None) -> Indices:
    """Return the columns that name the rows. There are none if that is left to `find_labels`."""
    if options.stored_levels > 1:
        return np.arange(options.stored_levels)
    if is_text[1] and not is_text[0] and index is not False and is_numbered(cells):
        return label_columns(cells, 1, is_text)
    if index or (is_text[0] and index is None):
        return label_columns(cells, 0, is_text)
    if index is False or not _starts_with_identifiers(cells, is_text):
        for k in (np.flatnonzero(is_text[2:]) + 2).tolist():
            names = label_columns(cells, k, is_text)
            if not is_remarks(cells, k) and are_distinct(cells.codes[1:, names]):
                return names
    return np.arange(0)


def _starts_with_identifiers(cells: Cells, is_text: Mask) -> bool:
    """Whether a first column of numbers may name the rows. One headed like the rest does not."""
    if not cells.codes[0, 0]:
        return bool(cells.codes[1:, 0].all())
    words = cells.words
    headers = cells.codes[0, ~is_text]
    are_labels = words.text[headers].all() or are_years(words.guess[headers])
    if are_labels and headers.size > 1 and len(set(map(style, words.spelling[headers]))) == 1:
        return False
    numbers = cells.words.guess[cells.codes[1:][:_ROWS_SEEN]]
    return are_identifiers(numbers[:, 0], numbers[:, 1:])


def _without_empty_margin(cells: Cells, options: Options, notes: Notes) -> Cells:
    """Pass over headed columns with nothing in them, in front of the first column of words."""
    if options.long or options.index is False or options.header is False or len(cells.codes) < 2:
        return cells
    if cells.codes[1:, 0].any() or cells.spelt(0, 0) in (*options.drop, *options.keep):
        return cells
    first = int(np.argmax(cells.codes[1:].any(axis=0)))
    if not (first and text_columns(cells)[first:-1][:1].any()):
        return cells
    for k in range(first):
        notes.skipped.append(f"column {cells.columns[k]} {cells.spelt(0, k)!r}, which is empty")
    return cells.take(columns=slice(first, None))


def _is_header(cells: Cells, options: Options) -> bool:
    """Whether the first row is known to be labels before the layout is guessed."""
    if options.header is not None:
        return options.header
    return bool(cells.words.text[cells.codes[0, 1:]].any() or not cells.codes[0, 0])


def _without_columns(cells: Cells, options: Options, notes: Notes) -> Cells:
    """Drop the listed columns. In a first row that may be counts, a row's label comes first."""
    if not options.drop or options.header is False:
        return cells
    names = cells.spelt(0, slice(None))
    kept = np.ones(cells.columns.size, bool)
    if _is_header(cells, options):
        sides = set()
    else:
        sides = set(cells.spelt(slice(None), 0))
    for label in options.drop:
        found = names == label
        found[0] &= bool(label) or not np.any(cells.filled(0)[1:] & (cells.codes[1:, 0] == 0))
        if label not in sides and found.any():
            notes.drop("column", label)
            kept &= ~found
    if not kept.any():
        raise InputError("drop= leaves no counts.")
    return cells.take(columns=kept)
