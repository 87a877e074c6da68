"""A matrix from a file of arrays."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pmc_cvx.base.limits import cells_fit, check_sparse
from pmc_cvx.errors import InputError
from pmc_cvx.files.containers import is_hdf, read_mat, read_npy, read_npz
from pmc_cvx.files.reader.account import NO_RECORD
from pmc_cvx.files.reader.hdf import read_anndata, read_matlab
from pmc_cvx.files.reader.market import read_market
from pmc_cvx.files.reader.options import Notes, Options
from pmc_cvx.files.reader.source import format_of, read_text
from pmc_cvx.files.reader.tenx import read_tenx_file, read_tenx_folder
from pmc_cvx.inputs.containers import unpacked
from pmc_cvx.inputs.labelled import LINES, Labelled
from pmc_cvx.inputs.single_cell import is_fractional, refuse_normalised
from pmc_cvx.inputs.sparse import as_frame, stored_counts
from pmc_cvx.inputs.tables import to_array

TEXT = (".mtx", ".mm")
SUFFIXES = (".npy", ".npz", ".mat", ".h5ad", ".h5", *TEXT)


def read_array(path: Path, options: Options, notes: Notes) -> pd.DataFrame:
    """Return the one matrix in the file, or the one that is named."""
    if options.long or options.header or options.index or options.skip_rows or options.skip_footer:
        raise InputError(f"{path} is read as a plain matrix, with no options for tables.")
    table = unpacked(_contents(path, options, notes), path.name, options.absent)
    if table.ndim != 2 or 0 in table.shape:
        raise InputError(f"{path} holds an array of shape {table.shape}, which is not a matrix.")
    if sparse.issparse(table.values):
        check_sparse(table.shape, str(path))
    unnamed = options.variable is None and not options.allow_negative
    if format_of(path) == ".h5ad" and unnamed and is_fractional(table.values):
        refuse_normalised("X", [], 'say variable="X"')
    table = _with_codes_missing(_without_dropped(table, options, notes), options, notes)
    if sparse.issparse(table.values):
        _note_absent(table, notes)
        if (options.keep_sparse or not cells_fit(table.shape)) and (stored := stored_counts(table)):
            return as_frame(stored, table.labels)
    matrix = to_array(table, path.name, absent=None, signed=options.allow_negative)
    return pd.DataFrame(matrix, *table.labels, copy=False)


def _without_dropped(table: Labelled, options: Options, notes: Notes) -> Labelled:
    if options.drop and not table.labels:
        table = replace(table, labels=tuple(map(pd.RangeIndex, table.shape)))
    for axis, line in enumerate(LINES if options.drop else ()):
        names = table.labels[axis].astype(str)
        for label in names.intersection(options.drop):
            notes.drop(line, label)
        if names.isin(options.drop).any():
            table = table.take(np.flatnonzero(~names.isin(options.drop)), axis)
            notes.sources.setdefault(f"{line}s", "their positions")
    return table


def _with_codes_missing(table: Labelled, options: Options, notes: Notes) -> Labelled:
    """Count what is NaN, and turn each code in ``missing`` into NaN."""
    values = table.values
    if sparse.issparse(values):
        values = sparse.csr_array(values)
    entries = values.data if sparse.issparse(values) else values
    if entries.dtype.kind not in "biuf":
        return table
    notes.count_missing("NaN", np.count_nonzero(entries != entries))
    codes = pd.to_numeric(list(options.missing), errors="coerce")
    for spelling, code in zip(options.missing, codes, strict=True):
        if (found := entries == code).any():
            notes.count_missing(spelling, np.count_nonzero(found))
            entries = np.where(found, np.nan, entries)
    if not sparse.issparse(values):
        return replace(table, values=entries)
    values.data = entries
    absent = "missing" if table.absent and 0 in codes else table.absent
    return replace(table, values=values, absent=absent)


def _note_absent(table: Labelled, notes: Notes) -> None:
    unstored = table.shape[0] * table.shape[1] - table.values.nnz
    if table.absent == "missing":
        notes.count_missing(NO_RECORD, unstored)
    elif unstored:
        notes.choices.append(f"the {unstored:,} entries with no record as zero")


def _contents(path: Path, options: Options, notes: Notes) -> Any:
    suffix = format_of(path)
    if path.is_dir():
        return read_tenx_folder(path, options, notes)
    if suffix == ".h5":
        return read_tenx_file(path, options.variable, notes)
    if suffix == ".h5ad":
        return read_anndata(path, options.variable, notes)
    if suffix in TEXT:
        return read_market(read_text(path, options.encoding), options.duplicates)
    if suffix == ".npy":
        with path.open("rb") as file:
            return read_npy(file, str(path))
    if suffix == ".mat" and is_hdf(path):
        if "format_version" in (variables := read_matlab(path)) and options.variable is None:
            raise InputError(
                f"{path} is a problem in MATLAB's HDF5 format. Save it again with -v7."
            )
    else:
        variables = (read_mat if suffix == ".mat" else read_npz)(path)
    if suffix == ".npz" and {"format", "shape", "data"} <= variables.keys():
        return _scipy_sparse(path, variables["shape"])
    return _choose(dict(_numeric(variables, "")), options.variable, notes)


def _scipy_sparse(path: Path, shape: Any) -> Any:
    check_sparse(shape.tolist(), str(path))
    matrix = sparse.load_npz(path)
    if hasattr(matrix, "check_format"):  # An index that is out of range would crash SciPy.
        matrix.check_format()
    return matrix


def _numeric(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield the arrays of numbers, with a MATLAB struct's fields as ``name.field``."""
    for name, value in variables.items():
        if value is None:
            continue
        if value.dtype.kind in "biufc":
            yield prefix + name, value
        elif value.dtype.names and value.dtype.hasobject and value.size == 1:
            fields = {field: value[field].item() for field in value.dtype.names}
            yield from _numeric(fields, f"{prefix}{name}.")


def _choose(arrays: dict[str, Any], name: str | None, notes: Notes) -> Any:
    """Take the one plausible array: by its name, a field's or a struct's, or by its shape."""
    large = [key for key, each in arrays.items() if np.prod(each.shape) > 1]
    named = [key for key in arrays if name is None or f".{name}." in f".{key}."]
    matrices = [key for key in named if sum(side > 1 for side in arrays[key].shape) > 1]
    plain = [key for key in matrices if "." not in key]
    tiers = ([key for key in named if key == name], plain, matrices, set(large) & set(named), named)
    if len(chosen := next(filter(None, tiers), [])) != 1:
        raise InputError(f"The file has the matrices {large}. Choose one with variable=.")
    (notes.part,) = chosen
    notes.skipped += [f"the variable {key!r}" for key in arrays if key != notes.part]
    matrix = arrays[notes.part]
    if sparse.issparse(matrix) and matrix.format == "csc":
        matrix.check_format()
    return matrix
