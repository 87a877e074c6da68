"""Write a table, atomically, so that a spreadsheet never runs one of its labels."""

import csv
import io
import re
import unicodedata
from contextlib import suppress
from typing import IO, Any

import numpy as np
import pandas as pd

from pmc_cvx.errors import InputError
from pmc_cvx.files.disk import PathName, suffix_of, writing
from pmc_cvx.files.escaping import escape, is_escaped
from pmc_cvx.inputs.labelled import has_labels

SUFFIXES = (".csv", ".tsv", ".xlsx", ".npy")

_SHEET_LIMITS = (1_048_575, 16_383)
_MOST_EXACT = 10**15  # A spreadsheet keeps 15 digits of a number.
# A workbook spells these as _xHHHH_, and so too the underscore of a text that looks like that.
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_table(frame: pd.DataFrame, path: PathName) -> None:
    """Write ``frame`` with its labels. An axis that is only numbered from 0 has none."""
    suffix = suffix_of(path, SUFFIXES)
    index, header = (has_labels(axis) for axis in frame.axes)
    with writing(path) as file:
        if suffix == ".npy":
            np.save(file, frame.to_numpy())
        elif suffix == ".xlsx":
            _write_workbook(frame, file, header, index)
        else:
            _write_text(frame, file, "," if suffix == ".csv" else "\t", header, index)


def _escaped(label: Any) -> Any:
    if not isinstance(label, str):
        return label
    return escape(label)


def _write_text(frame: pd.DataFrame, file: IO[bytes], sep: str, header: bool, index: bool) -> None:
    safe = frame.rename(index=_escaped, columns=_escaped).rename_axis(
        index=[_escaped(name) for name in frame.index.names],
        columns=[_escaped(name) for name in frame.columns.names],
    )
    # Minimal quoting leaves a carriage return bare, and a spreadsheet starts a new row there.
    levels = [axis.get_level_values(k) for axis in frame.axes for k in range(axis.nlevels)]
    breaks = any("\r" in str(label) for level in levels for label in (level.name, *level))
    quoting = csv.QUOTE_NONNUMERIC if breaks else csv.QUOTE_MINIMAL
    safe.to_csv(file, sep=sep, header=header, index=index, quoting=quoting)


def _write_workbook(frame: pd.DataFrame, file: IO[bytes], header: bool, index: bool) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import WriteOnlyCell

    if any(size > limit for size, limit in zip(frame.shape, _SHEET_LIMITS, strict=True)):
        raise InputError(f"A worksheet cannot hold the shape {frame.shape}. Write a .csv file.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("rates")

    def cell(label: Any) -> Any:
        if label is None or (isinstance(label, int) and abs(label) < _MOST_EXACT):
            return label
        text = str(label)
        if is_escaped(text) or text != unicodedata.normalize("NFC", text.strip()):
            text = escape(text)
        made = WriteOnlyCell(sheet, _NOT_IN_XML.sub(lambda x: f"_x{ord(x[0]):04X}_", text))
        made.data_type = "s"  # Text, even if it starts with "=".
        return made

    # A failed write leaves openpyxl's streams open, and they would complain when collected.
    packed = io.BytesIO()
    several = frame.index.nlevels > 1
    try:
        if header:
            sheet.append(list(map(cell, [*frame.index.names * index, *frame.columns])))
        for label, values in zip(frame.index, frame.to_numpy(), strict=True):
            parts = label if several else [label]
            head = list(map(cell, parts)) if index else []
            sheet.append(head + values.tolist())
        book.save(packed)
    finally:
        with suppress(Exception):
            sheet.close()
    file.write(packed.getbuffer())
