"""The readers of counts and of candidate answers."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Shape
from pmc_cvx.errors import InputError
from pmc_cvx.files.disk import PathName, reading, suffix_of
from pmc_cvx.files.reader import arrays
from pmc_cvx.files.reader.cells import sheet_rows, text_rows
from pmc_cvx.files.reader.layout import find_labels, is_long, rectangle
from pmc_cvx.files.reader.table import Table, without_totals
from pmc_cvx.inputs.checks import choice, nonnegative, whole_number
from pmc_cvx.inputs.kinds import Absent

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", *arrays.SUFFIXES)


def read_counts(
    path: PathName,
    *,
    header: bool | None = None,
    index: bool | None = None,
    long: bool | Sequence[str | int] | None = None,
    absent: Absent | None = None,
    duplicates: Literal["sum"] | None = None,
    blank: Literal["skip", "missing"] | None = None,
    totals: Literal["drop", "keep"] | None = None,
    missing: Collection[str] = (),
    decimal: Literal[".", ","] | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    skip_rows: int = 0,
    sheet: str | None = None,
    variable: str | None = None,
) -> pd.DataFrame:
    """Read counts from CSV, TSV, xlsx, ``.npy``, ``.mat`` or Matrix Market; NaN is unobserved.

    No option is needed unless the file is ambiguous, and then the error names the one to set.

    Parameters
    ----------
    path : path
    header, index : bool, optional
        Whether the first row, and the first column, hold labels.
    long : bool or (row, column, count), optional
        Whether each line is one record, or the names or positions (from 0) of its three fields.
    absent : {"zero", "missing"}, optional
        What an entry with no record means. Long tables default to "missing". Sparse files need it.
    duplicates : {"sum"}, optional
        Add up the records of one entry, instead of refusing them.
    blank : {"skip", "missing"}, optional
        What an unlabelled row or column of empty cells is.
    totals : {"drop", "keep"}, optional
        What to do with a row or a column that is labelled as a total.
    missing : collection of str
        More spellings of unobserved, such as "-999".
    decimal, sep, encoding : str, optional
    skip_rows : int
        Lines to pass over at the top. A title needs none.
    sheet, variable : str, optional
        Which worksheet, or which matrix in a ``.mat`` file.
    """
    for name, value, allowed in (
        ("absent", absent, ("zero", "missing")),
        ("duplicates", duplicates, ("sum",)),
        ("blank", blank, ("skip", "missing")),
        ("totals", totals, ("drop", "keep")),
        ("decimal", decimal, (".", ",")),
    ):
        if value is not None:
            choice(value, name, allowed)
    if not (long is None or isinstance(long, bool) or np.shape(long) == (3,)):
        raise InputError(f"long must be True, False or (row, column, count), not {long!r:.60}.")
    missing = [missing] if isinstance(missing, str | int | float) else list(missing)
    binary = suffix_of(path, SUFFIXES) in arrays.SUFFIXES
    with reading(path, "a table of counts") as file:
        if binary:
            if long or header or index or missing or skip_rows:
                raise InputError(f"{path} is read as a plain matrix, with no options for tables.")
            matrix = arrays.read_array(file, variable, absent)
            return pd.DataFrame(nonnegative(matrix, file.name, ~np.isnan(matrix)))
        table = _table(file, sep, encoding, sheet, decimal, missing, skip_rows)
        if long is None and index is None:
            long = is_long(table.cells, table.numbers)
        if long:
            frame = table.records((0, 1, 2) if long is True else long, header, duplicates, absent)
        else:
            frame = table.grid(*find_labels(table.cells, table.numbers, header, index), blank)
        return without_totals(frame, totals)


def read_candidate(path: PathName, shape: Shape, variable: str | None = None) -> pd.DataFrame:
    """Read a solver's answer. Its known ``shape`` settles whether there are labels."""
    binary = suffix_of(path, SUFFIXES) in arrays.SUFFIXES
    with reading(path, "a matrix") as file:
        if binary:
            frame = pd.DataFrame(arrays.read_array(file, variable, "zero"))
            frame.attrs["variable"] = variable
            return frame
        table = _table(file, None, None, None, None, ["inf", "-inf"], 0)
        # A program wrote it, with no thousands separators. Only a semicolon leaves the mark open.
        table = replace(table, signed=True, decimal=None if table.sep == ";" else ".")
        filled = table.cells != ""
        found = (int(filled.any(axis=1).sum()), int(filled.any(axis=0).sum()))
        header, index = (size == wanted + 1 for size, wanted in zip(found, shape, strict=True))
        return table.grid(header, index, "skip")


def _table(
    file: Path,
    sep: str | None,
    encoding: str | None,
    sheet: str | None,
    decimal: str | None,
    missing: Collection[str],
    skip_rows: int,
) -> Table:
    skip_rows = whole_number(skip_rows, "skip_rows", least=0)
    if file.suffix.lower() == ".xlsx":
        rows, sep = sheet_rows(file, sheet, decimal), "\t"
    else:
        rows, sep = text_rows(file, sep, encoding)
    rows = {line: row for line, row in rows.items() if line > skip_rows}
    return Table(*rectangle(rows, missing), sep, decimal, missing)
