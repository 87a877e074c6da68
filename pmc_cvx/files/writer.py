"""Write a table, atomically, so that a spreadsheet never runs one of its labels."""

import re
from typing import IO, Any

import numpy as np
import pandas as pd

from pmc_cvx.errors import InputError
from pmc_cvx.files.disk import PathName, suffix_of, writing

SUFFIXES = (".csv", ".tsv", ".xlsx", ".npy")

_SHEET_LIMITS = (1_048_575, 16_383)
_MOST_EXACT = 10**15  # A spreadsheet keeps 15 digits of a number.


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
            safe = frame.rename(index=_defused, columns=_defused)
            safe = safe.rename_axis(index=[_defused(name) for name in frame.index.names])
            safe.to_csv(file, sep="," if suffix == ".csv" else "\t", header=header, index=index)


def has_labels(axis: pd.Index) -> bool:
    """Whether ``axis`` is more than pandas' default numbering."""
    return not (isinstance(axis, pd.RangeIndex) and (axis.start, axis.step) == (0, 1))


def _defused(label: Any) -> Any:
    return f"'{label}" if isinstance(label, str) and re.match(r"\s*[=+@-]", label) else label


def _write_workbook(frame: pd.DataFrame, file: IO[bytes], header: bool, index: bool) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if any(size > limit for size, limit in zip(frame.shape, _SHEET_LIMITS, strict=True)):
        raise InputError(f"A worksheet cannot hold the shape {frame.shape}. Write a .csv file.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("rates")

    def cell(label: Any) -> Any:
        if label is None or (isinstance(label, int) and abs(label) < _MOST_EXACT):
            return label
        made = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(label)))
        made.data_type = "s"  # Text, even if it starts with "=".
        return made

    if header:
        sheet.append([cell(label) for label in [frame.index.name] * index + list(frame.columns)])
    for label, values in zip(frame.index, frame.to_numpy(), strict=True):
        sheet.append([cell(label)] * index + values.tolist())
    book.save(file)
