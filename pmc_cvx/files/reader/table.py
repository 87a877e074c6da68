"""Cells as a labelled matrix, from a grid or from records."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array
from pmc_cvx.base.limits import check_cells
from pmc_cvx.errors import InputError
from pmc_cvx.files.reader.numbers import Numbers
from pmc_cvx.inputs.checks import first_position

_TOTAL = r"(grand |row |column )?(totals?|sum|summe|gesamt):?"


@dataclass(frozen=True, eq=False)
class Table:
    """A rectangle of text, the line of the file that each row is on, and how to read numbers."""

    lines: Any
    cells: Any
    sep: str
    decimal: str | None
    missing: Collection[str]
    signed: bool = False

    @cached_property
    def numbers(self) -> Numbers:
        """What each cell could mean."""
        return Numbers(self.cells, self.missing)

    def grid(self, header: bool, index: bool, blank: str | None) -> pd.DataFrame:
        """Read one count from each cell."""
        filled = self.cells != ""
        rows = _kept(filled.any(axis=1), index, blank, "Line", self.lines)[int(header) :]
        numbers = 1 + np.arange(filled.shape[1])
        columns = _kept(filled.any(axis=0), header, blank, "Column", numbers)[int(index) :]
        if header and not filled[0, columns].all():
            unnamed = columns[~filled[0, columns]][0] + 1
            raise InputError(
                f"Column {unnamed} has no label on line {self.lines[0]}. If that line is not the "
                "header, pass over it with skip_rows=, or say header=False."
            )
        frame = pd.DataFrame(self._values(rows, columns))
        if header:
            frame.columns = _labels(self.cells[0, columns])
        if index:
            self._require_labels(rows, 0)
            frame.index = _labels(self.cells[rows, 0], self.cells[0, 0] if header else "")
        return frame

    def records(
        self, fields: Any, header: bool | None, duplicates: str | None, absent: str | None
    ) -> pd.DataFrame:
        """Read one count from each row. ``fields`` are names, or positions from 0."""
        if header is None:
            named = any(isinstance(each, str) for each in fields)
            header = named or bool(self.numbers.text[0, self._field(fields[2])])
        *keys, count = (self._field(each) for each in fields)
        if len({*keys, count}) < 3:
            raise InputError(f"long= needs three different columns, not {list(fields)}.")
        rows = np.flatnonzero((self.cells != "").any(axis=1))[int(header) :]
        values = self._values(rows, np.array([count]))[:, 0]
        (down, index), (across, columns) = (self._keys(rows, key, header) for key in keys)
        check_cells((len(index), len(columns)), "The grid of these records")
        flat = pd.Series(values, down * len(columns) + across)
        if duplicates is None and (again := flat.index.duplicated()).any():
            first, second = self.lines[rows[flat.index == flat.index[again][0]]][:2]
            raise InputError(
                f"Lines {first} and {second} are duplicate records of one row and column. "
                'Remove one, or add them up with duplicates="sum".'
            )
        # A sum with an unobserved part is unobserved.
        sums = np.bincount(flat.index, values, minlength=len(index) * len(columns))
        if absent != "zero":
            sums[np.bincount(flat.index, minlength=sums.size) == 0] = np.nan
        return pd.DataFrame(sums.reshape(len(index), -1), index, columns)

    def _values(self, rows: Any, columns: Any) -> Array:
        if not (rows.size and columns.size):
            raise InputError("The file holds labels, but no counts.")
        values, bad = self.numbers.read(np.ix_(rows, columns), self.decimal, self.sep)
        bad |= np.isinf(values) | ((values < 0) & (not self.signed))
        if bad.any():
            down, across = first_position(bad)
            row, column = rows[down], columns[across]
            raise InputError(
                f"Row {self.lines[row]}, column {column + 1} of the file holds "
                f"{self.cells[row, column]!r:.60}, which is not a count. Mend it, or list it in "
                "missing=. If it is a label, see header=, index=, long= and skip_rows=."
            )
        return values

    def _require_labels(self, rows: Any, column: int) -> None:
        if (lines := self.lines[rows[self.cells[rows, column] == ""]]).size:
            raise InputError(f"Row {lines[0]}, column {column + 1} of the file has no label.")

    def _field(self, field: Any) -> int:
        names = list(self.cells[0])
        if isinstance(field, str) and names.count(field) == 1:
            return names.index(field)
        if isinstance(field, int) and 0 <= field < len(names):
            return field
        raise InputError(f"long= names {field!r}, which must be just one of {names!r:.200}.")

    def _keys(self, rows: Any, column: int, header: bool) -> tuple[Any, pd.Index]:
        """Return codes and labels: sorted if they are numbers or ISO dates, else as they come."""
        self._require_labels(rows, column)
        codes, distinct = pd.factorize(self.cells[rows, column])
        labels = _labels(distinct, self.cells[0, column] if header else "")
        if all(re.fullmatch(r"-?\d+|\d{4}-\d\d.*", word) for word in distinct):
            labels, order = labels.sort_values(return_indexer=True)
            codes = np.argsort(order)[codes]
        return codes, labels


def without_totals(frame: pd.DataFrame, totals: str | None) -> pd.DataFrame:
    """Drop or refuse a row or a column that is labelled as the total of the others."""
    for axis, labels in enumerate(frame.axes if totals != "keep" else ()):
        found = [each for each in labels if re.fullmatch(_TOTAL, str(each).casefold())]
        if found and totals is None:
            raise InputError(
                f"The {('row', 'column')[axis]} {found[0]!r} looks like a total, not like counts. "
                'Say totals="drop" or totals="keep".'
            )
        frame = frame.drop(found, axis=axis) if found else frame
    return frame


def _kept(filled: Any, labelled: bool, blank: str | None, what: str, numbers: Any) -> Any:
    """Return the rows, or the columns, to read. Without labels a blank one can be either."""
    if blank is None and not labelled and not filled.all():
        raise InputError(
            f'{what} {numbers[~filled][0]} has only empty cells. Say blank="missing" if it is a '
            'part of the matrix where nothing was observed, or blank="skip" if it is not.'
        )
    return np.flatnonzero(filled | (blank == "missing" and not labelled))


def _labels(words: Any, name: str = "") -> pd.Index:
    """Make plain whole numbers integers. Drop the quote that keeps a formula from running."""
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", word) for word in words):
        return pd.Index(np.array(words, dtype=np.int64), name=name or None)
    return pd.Index([re.sub(r"^'(?=[=+@-])", "", word) for word in words], name=name or None)
