"""Rows of cells, and a rectangle of them. A cell is its word's code, so it takes four bytes."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, count
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Mask
from pmc_cvx.base.limits import check_cells
from pmc_cvx.files.escaping import is_escaped
from pmc_cvx.files.reader.words import Words

Codes = Any
"""An array of integers."""


class Vocabulary:
    """Gives each distinct cell a code."""

    def __init__(self) -> None:
        self._codes = defaultdict(count(1).__next__, {"": 0})

    def encode(self, cells: Iterable[str], size: int) -> Codes:
        """Return the codes of ``size`` cells."""
        return np.fromiter(map(self._codes.__getitem__, cells), np.int32, size)

    def finish(self, codes: Codes, missing: Sequence[str]) -> tuple[Codes, Words]:
        """Trim the words, and merge those that are then the same, however accents are coded."""
        raw = list(self._codes)
        trimmed = [word if is_escaped(word) else word.strip().strip("\x00") for word in raw]
        composed = [word if is_escaped(word) else normalize("NFC", word) for word in trimmed]
        if composed == raw:
            return codes, Words(raw, missing)
        merged = pd.factorize(np.array(composed, dtype=object))[0].astype(np.int32)
        firsts = np.unique(merged, return_index=True)[1].tolist()
        return merged[codes], Words([trimmed[k] for k in firsts], missing)


@dataclass(frozen=True, eq=False)
class Rows:
    """The cells of all the rows, end to end, with each row's length and its line in the file."""

    codes: Codes
    lengths: Codes
    lines: Codes
    words: Words
    sep: str = "\t"

    @classmethod
    def of(cls, batches: Iterable[list[list[str]]], missing: Sequence[str]) -> "Rows":
        """Encode batches of rows, and number them from 1."""
        vocabulary = Vocabulary()
        codes = []
        lengths = []
        size = 0
        for batch in chain([[]], batches):
            lengths.append(np.fromiter(map(len, batch), np.int32, len(batch)))
            codes.append(vocabulary.encode(chain.from_iterable(batch), int(lengths[-1].sum())))
            check_cells([size := size + codes[-1].size], "The start of the table")
        flat, words = vocabulary.finish(np.concatenate(codes), missing)
        joined = np.concatenate(lengths)
        return cls(flat, joined, np.arange(1, joined.size + 1, dtype=np.int32), words)

    def __len__(self) -> int:
        return int(self.lengths.size)

    def __getitem__(self, row: int | np.intp) -> Codes:
        return self.codes[self.starts[row] :][: self.lengths[row]]

    @cached_property
    def starts(self) -> Codes:
        """Where each row begins among the codes."""
        return np.cumsum(self.lengths) - self.lengths

    def having(self, wanted: Mask) -> Mask:
        """Return which rows have one of the ``wanted`` words."""
        found = np.logical_or.reduceat(np.append(wanted[self.codes], False), self.starts)
        return found & (self.lengths > 0)

    def take(self, kept: Mask) -> "Rows":
        """Return some of the rows."""
        if kept.all():
            return self
        codes = self.codes[kept.repeat(self.lengths)]
        return replace(self, codes=codes, lengths=self.lengths[kept], lines=self.lines[kept])

    @cached_property
    def extents(self) -> Codes:
        """Each row's length without the empty cells at its end."""
        extents = self.lengths.copy()
        open_rows = np.flatnonzero(self.lengths)
        while open_rows.size:
            open_rows = open_rows[self.codes[self.starts[open_rows] + extents[open_rows] - 1] == 0]
            extents[open_rows] -= 1
            open_rows = open_rows[extents[open_rows] > 0]
        return extents

    def trimmed(self, width: int) -> "Rows":
        """Cut the rows that have only empty cells beyond ``width`` down to it."""
        lengths = np.where(self.extents <= width, np.minimum(self.lengths, width), self.lengths)
        runs = np.column_stack([lengths, self.lengths - lengths]).ravel()
        kept = np.tile([True, False], len(self)).repeat(runs)
        return replace(self, codes=self.codes[kept], lengths=lengths)

    def text(self, row: int | np.intp) -> str:
        """Return a row much as it was written."""
        return self.sep.join(filter(None, self.words.spelling[self[row]]))


@dataclass(frozen=True, eq=False)
class Cells:
    """A rectangle of codes, with the line and the column of the file that each is in."""

    codes: Codes
    lines: Codes
    columns: Codes
    words: Words
    sep: str

    def take(self, rows: Any = slice(None), columns: Any = slice(None)) -> "Cells":
        """Return a part of the rectangle."""
        rows = _as_slice(rows)
        columns = _as_slice(columns)
        codes = self.codes[rows][:, columns]
        return replace(self, codes=codes, lines=self.lines[rows], columns=self.columns[columns])

    def filled(self, axis: int) -> Mask:
        """Return which rows (axis 0), or which columns (axis 1), have anything in them."""
        first = self.codes.take(0, 1 - axis) != 0
        if first.all():
            return first
        return self.codes.any(axis=1 - axis)

    def spelt(self, row: Any, column: Any) -> Any:
        """Return the text of some cells."""
        return self.words.spelling[self.codes[row, column]]


def _as_slice(chosen: Any) -> Any:
    """Turn a mask that is true on one stretch into a slice, which copies nothing."""
    if isinstance(chosen, np.ndarray) and chosen.dtype == bool and chosen.any():
        stretch = slice(first := int(chosen.argmax()), first + np.count_nonzero(chosen))
        return stretch if chosen[stretch].all() else chosen
    return chosen
