"""The cells of a Parquet file."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from pmc_cvx.base.limits import check_bytes, check_cells
from pmc_cvx.errors import InputError
from pmc_cvx.files.escaping import escape, is_escaped
from pmc_cvx.files.reader.cells import Cells, Vocabulary
from pmc_cvx.files.reader.options import Notes, Options, optional
from pmc_cvx.files.reader.text_columns import are_identifiers
from pmc_cvx.files.reader.words import Words
from pmc_cvx.files.reader.workbook import as_text
from pmc_cvx.inputs.suspects import are_years, style


def parquet_cells(path: Path, options: Options, notes: Notes) -> tuple[Cells, Options]:
    """Return the cells under the columns' names, with what the file says of its own layout."""
    frame = _frame(path)
    stored = frame.index.name is not None or not frame.index.equals(pd.RangeIndex(len(frame)))
    if stored and _are_row_numbers(frame, options.index):
        stored = False
        notes.skipped.append("the stored row numbers")
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels * stored)]
    columns = [*levels, *(column for _, column in frame.items())]
    if not (columns and len(frame)):
        raise InputError("The file holds no counts.")
    vocabulary = Vocabulary()
    codes = np.empty((len(columns), len(frame) + 1), np.int32).T
    for k, column in enumerate(columns):
        own, distinct = pd.factorize(column)
        words = [_word(x, options) for x in (column.name, *distinct.tolist(), None)]
        known = vocabulary.encode(words, len(words))
        codes[0, k] = known[0]
        codes[1:, k] = known[1:][own]
    codes, spelt = vocabulary.finish(codes, options.missing)
    lines = np.arange(len(codes))
    kept = (lines == 0) | (
        (options.skip_rows < lines) & (lines <= len(frame) - (options.skip_footer or 0))
    )
    if not kept.all():
        notes.skipped.append(f"{np.count_nonzero(~kept)} rows, by skip_rows and skip_footer")
    cells = Cells(codes, lines, 1 + np.arange(len(columns)), spelt, "\t").take(kept)
    if options.long is None and (len(levels), frame.shape[1]) == (2, 1):
        options = replace(options, long=True)
    return cells, replace(options, header=True, stored_levels=len(levels))


def _word(cell: Any, options: Options) -> str:
    """Spell a cell. Spaces around a label belong to it, as this format has no padding."""
    word = as_text(cell, options.decimal or ".")
    if not isinstance(cell, str) or word in (*options.drop, *options.keep):
        return word
    changed = is_escaped(word) or word != normalize("NFC", word.strip())
    if changed and Words([word.strip()], options.missing).text[0]:
        return escape(word)
    return word


def _are_row_numbers(frame: pd.DataFrame, index: bool | None) -> bool:
    """Whether the stored index is only what filtering or sorting left of pandas' row numbers.

    That takes whole numbers with no name, and a first column that can name the rows instead.
    """
    numbers = frame.index
    if numbers.name is not None or numbers.dtype.kind not in "iu" or frame.shape[1] < 2:
        return False
    first = pd.to_numeric(frame.iloc[:, 0].astype(str), errors="coerce").to_numpy(float)
    if index is False or (np.isnan(first).any() and frame.iloc[:, 0].dtype.kind not in "iuf"):
        return True
    if are_years(numbers.to_numpy()) or len({style(str(name)) for name in frame.columns}) == 1:
        return False
    counted_from_zero = numbers.min() < len(frame) and list(numbers) != [*range(1, len(frame) + 1)]
    if index and counted_from_zero and pd.Index(first).is_unique:
        return True
    return are_identifiers(first, frame.iloc[:, 1:].select_dtypes("number").to_numpy(float))


def _frame(path: Path) -> pd.DataFrame:
    with optional("pyarrow.parquet", "parquet", "Parquet").ParquetFile(path) as file:
        about = file.metadata
        check_cells((about.num_rows, about.num_columns), str(path))
        size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        check_bytes(size, f"Unpacked, {path}")
        return file.read().to_pandas()
