"""The reader of counts."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from pmc_cvx.errors import InputError
from pmc_cvx.files.disk import PathName, reading, suffix_of
from pmc_cvx.files.reader import arrays, tables
from pmc_cvx.files.reader.account import account_of
from pmc_cvx.files.reader.options import Notes, Options
from pmc_cvx.files.reader.screening import (
    check_spelling,
    refuse_dashes,
    settled_suspects,
    without_totals,
)
from pmc_cvx.files.reader.source import format_of
from pmc_cvx.files.reader.tenx import is_tenx_folder
from pmc_cvx.inputs.checks import nonnegative
from pmc_cvx.inputs.kinds import Absent
from pmc_cvx.inputs.sparse import is_sparse

SUFFIXES = (*tables.SUFFIXES, *arrays.SUFFIXES)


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
    drop: Collection[str | int] = (),
    keep: Collection[str | int] = (),
    skip_footer: int | None = None,
) -> pd.DataFrame:
    """Read counts from text, xlsx, Parquet, NumPy, MATLAB, AnnData, 10x or Matrix Market files.

    NaN is unobserved. No option is needed unless the file is ambiguous, and then the error names
    the one to set. The frame's ``attrs`` say what was read, from where, what was taken as
    missing, and all that was skipped.

    Parameters
    ----------
    path : path
        Text may be compressed with gzip. With ``sep``, a file of any other suffix is text. A folder
        is read as 10x Genomics' matrix, features and barcodes.
    header, index : bool, optional
        Whether the first row, and the first column, hold labels.
    long : bool or (row, column, count), optional
        Whether each line is one record, or the names or positions (from 0) of its three fields.
    absent : {"zero", "missing"}, optional
        What an entry with no record means. Long tables default to "missing", and single-cell
        formats to "zero". Other sparse files need it.
    duplicates : {"sum"}, optional
        Add up the records of one entry, instead of refusing them.
    blank : {"skip", "missing"}, optional
        What an unlabelled row or column of empty cells is.
    totals : {"drop", "keep"}, optional
        What to do with a row or a column that is labelled as a total.
    missing : collection of str
        More spellings of unobserved, such as "-999".
    decimal, sep, encoding : str, optional
    skip_rows, skip_footer : int
        Lines to pass over at the top, and at the end. Titles and plain notes need neither.
    drop, keep : collection of str
        Labels of rows and columns to leave out, and of those that are counts although they look
        like annotation, tallies or another label.
    sheet, variable : str, optional
        Which worksheet, or which matrix, field or layer in a file of several.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import pandas as pd
    >>> pd.DataFrame({"May": [3, 0], "June": [None, 7]}, ["North", "South"]).to_csv("birds.csv")
    >>> pmc.read_counts("birds.csv").to_numpy()
    array([[ 3., nan],
           [ 0.,  7.]])
    """
    layout = {"header": header, "index": index, "long": long, "blank": blank, "totals": totals}
    entries = {"absent": absent, "duplicates": duplicates, "missing": missing, "decimal": decimal}
    source = {"sep": sep, "encoding": encoding, "sheet": sheet, "variable": variable}
    parts = {"skip_rows": skip_rows, "skip_footer": skip_footer, "drop": drop, "keep": keep}
    return read_with(path, Options.checked(**layout, **entries, **source, **parts))


def read_with(path: PathName, options: Options) -> pd.DataFrame:
    """Read a file of counts, with options that are already checked."""
    notes = Notes()
    binary = holds_arrays(path, any_suffix=bool(options.sep))
    with reading(path, "a table of counts", folder=binary) as file:
        if binary:
            frame = arrays.read_array(file, options, notes)
            if not is_sparse(frame):
                nonnegative(frame.to_numpy(), file.name, frame.notna().to_numpy())
        else:
            frame = tables.to_frame(*tables.read_cells(file, options, notes), notes)
        if unknown := [label for label in options.drop if label not in notes.dropped]:
            raise InputError(f"drop= names {unknown[0]!r}, which labels no row and no column.")
        frame = without_totals(frame, options, notes)
        if frame.size == 0:
            raise InputError("No counts are left.")
        kept = settled_suspects(frame, options, notes)
        check_spelling(frame, path, options, notes)
        refuse_dashes(frame, options, notes)
    frame.attrs = account_of(frame, notes) | ({"keep": kept} if kept else {})
    return frame


def holds_arrays(path: PathName, any_suffix: bool = False) -> bool:
    """Whether the name is that of a file of arrays, and not of a table. Others are refused."""
    if isinstance(path, str | Path) and is_tenx_folder(Path(path)):
        return True
    named = isinstance(path, str | Path) and any_suffix
    texts = tables.TEXT + arrays.TEXT
    packed = not named and suffix_of(path, (*SUFFIXES, ".gz")) == ".gz"
    if packed and format_of(Path(path)) not in texts:
        raise InputError(f"Before .gz, the name {path} must end in one of {', '.join(texts)}.")
    return format_of(Path(path)) in arrays.SUFFIXES
