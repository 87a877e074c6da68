"""The cells of a Parquet file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pmc_cvx.base.limits import check_bytes, check_cells
from pmc_cvx.errors import InputError
from pmc_cvx.files.reader.cells import Cells, Vocabulary
from pmc_cvx.files.reader.options import Notes, Options, optional
from pmc_cvx.files.reader.workbook import as_text


def parquet_cells(path: Path, options: Options, notes: Notes) -> tuple[Cells, Options]:
    """Return the cells under the columns' names, with what the file says of its own layout."""
    frame = _frame(path)
    stored = frame.index.name is not None or not frame.index.equals(pd.RangeIndex(len(frame)))
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels * stored)]
    columns = [*levels, *(column for _, column in frame.items())]
    if not (columns and len(frame)):
        raise InputError("The file holds no counts.")
    vocabulary, codes = Vocabulary(), np.empty((len(columns), len(frame) + 1), np.int32).T
    for k, column in enumerate(columns):
        own, distinct = pd.factorize(column)
        words = [
            as_text(x, options.decimal or ".") for x in (column.name, *distinct.tolist(), None)
        ]
        known = vocabulary.encode(words, len(words))
        codes[0, k], codes[1:, k] = known[0], known[1:][own]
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
    return cells, replace(options, header=True, stored_index=stored)


def _frame(path: Path) -> pd.DataFrame:
    with optional("pyarrow.parquet", "parquet", "Parquet").ParquetFile(path) as file:
        about = file.metadata
        check_cells((about.num_rows, about.num_columns), str(path))
        size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        check_bytes(size, f"Unpacked, {path}")
        return file.read().to_pandas()
