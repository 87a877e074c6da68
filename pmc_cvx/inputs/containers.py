"""The one way in: any container becomes `Labelled` values, by its own library's conversion.

No optional library is imported until one of its objects comes. Each container is known by what its
class has.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pmc_cvx.base.deferred import Deferred
from pmc_cvx.base.limits import check_cells
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.labelled import Labelled, permutation
from pmc_cvx.inputs.single_cell import AnnDataLabels
from pmc_cvx.inputs.suspects import are_years

_ENCODING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}  # As in netCDF files.


def unpacked(value: Any, name: str, absent: str | None = None) -> Labelled:
    """Return what ``value`` holds.

    It is a number, nested lists, or an object from NumPy, SciPy, pandas, xarray, Arrow, polars,
    AnnData or Dask. ``absent`` overrides what it says itself of the entries that it does not store.
    """
    value = _in_memory(value, name)
    if isinstance(value, Labelled):
        table = value
    elif isinstance(value, pd.DataFrame | pd.Series):
        table = _from_pandas(value, name, absent)
    elif is_anndata(value):
        table = _from_anndata(value, name)
    elif _has(value, "coords", "dims"):
        table = _from_xarray(value, name)
    elif _is_columnar(value):
        table = _from_columns(as_pandas(value), name)
    elif sparse.issparse(value) or isinstance(value, Deferred):
        table = Labelled(value)
    else:
        table = _from_labelled_items(value, name) or Labelled(_masked_array(value, name))
    return replace(table, absent=absent or table.absent)


def is_anndata(value: Any) -> bool:
    """Whether ``value`` is an AnnData object, or its ``raw``."""
    return _has(value, "X", "var_names")


def as_pandas(value: Any) -> Any:
    """Return a table of Arrow or polars as a DataFrame, and anything else as it is."""
    if not _is_columnar(value):
        return value
    if _has(value, "collect"):
        value = value.collect()
    try:
        return value.to_pandas()
    except ImportError:  # For that, polars needs pyarrow.
        return pd.DataFrame(value.to_dict(as_series=False))


def _has(value: Any, *attributes: str) -> bool:
    return all(hasattr(type(value), each) for each in attributes)


def _is_columnar(value: Any) -> bool:
    return _has(value, "schema") and (_has(value, "to_pandas") or _has(value, "collect"))


def _in_memory(value: Any, name: str) -> Any:
    """Compute a Dask collection, and read a sparse matrix that AnnData has left on disk."""
    if _has(value, "compute", "dask"):
        if isinstance(getattr(value, "_meta", None), np.ndarray) and np.isfinite(value.size):
            check_cells(value.shape, name)
        return value.compute()
    if not _has(value, "to_memory", "group"):
        return value
    return value.to_memory()


def _masked_array(value: Any, name: str) -> Any:
    if getattr(value, "ndim", 0) > 0:
        check_cells(value.shape, name)
    try:
        cells = np.ma.asarray(value)
    except ValueError:
        raise InputError(f"{name} is ragged: its rows must all have the same length.") from None
    if cells.dtype.kind == "U" and not isinstance(value, np.ndarray):
        return np.ma.asarray(value, dtype=object)  # Among words, NumPy would spell out a NaN.
    return cells


def _from_labelled_items(items: Any, name: str) -> Labelled | None:
    """Stack a list of pandas or xarray objects that all have the same labels, in any order."""
    if not (isinstance(items, list | tuple) and items):
        return None
    if not all(_has(each, "axes") or _has(each, "coords") for each in items):
        return None
    first, *others = (unpacked(each, name) for each in items)
    stack = [first.values]
    for table in others:
        orders = list(map(permutation, table.labels, first.labels))
        if table.shape != first.shape or any(order is None for order in orders):
            return None
        for axis, order in enumerate(orders):
            table = table.take(order, axis)
        stack.append(table.values)
    if any(map(sparse.issparse, stack)):
        return None
    return Labelled(np.ma.stack(stack), (None, *first.labels))


def _from_anndata(cells: Any, name: str) -> Labelled:
    """Take an AnnData object, or its ``raw``. What it does not store is zero."""
    matrix = cells.X
    if matrix is None:
        raise InputError(f"{name} has no X. Pass one of its layers.")
    labels = AnnDataLabels((cells.obs_names, cells.var_names))
    return Labelled(unpacked(matrix, name).values, labels, "zero")


def _from_xarray(array: Any, name: str) -> Labelled:
    if _has(array, "data_vars"):
        raise InputError(f"{name} is a Dataset. Pass one of its variables, {list(array)}.")
    if _ENCODING & array.attrs.keys():
        import xarray

        encoded = array.drop_encoding().to_dataset(name="encoded")
        array = xarray.decode_cf(encoded, decode_times=False, decode_timedelta=False)["encoded"]
    labels = (array.get_index(dimension) for dimension in array.dims)
    named = [
        axis if axis.nlevels > 1 else axis.rename(dimension)
        for axis, dimension in zip(labels, array.dims, strict=True)
    ]
    return Labelled(unpacked(array.data, name).values, tuple(named))


def _from_columns(frame: pd.DataFrame, name: str) -> Labelled:
    """Take a table with no index. Its columns that hold no number, or years, label the rows."""
    words = [label for label, column in frame.items() if _holds_labels(column)]
    if 0 < len(words) < frame.shape[1]:
        frame = frame.set_index(words)
    if isinstance(frame.index, pd.RangeIndex):
        rows = None
    else:
        rows = frame.index
    return Labelled(_from_pandas(frame, name, None).values, (rows, frame.columns))


def _holds_labels(column: pd.Series) -> bool:
    if column.dtype.kind in "iuf":
        return str(column.name).lower() == "year" and are_years(column.to_numpy(float))
    if column.dtype.kind != "O":
        return column.dtype.kind == "M"
    known = column.dropna().astype(str)
    return len(known) > 0 and bool(pd.to_numeric(known, errors="coerce").isna().all())


def _from_pandas(table: pd.DataFrame | pd.Series, name: str, absent: str | None) -> Labelled:
    labels = tuple(table.axes)
    if table.ndim == 2:
        meanings = set(map(_meaning_of_fill, set(table.dtypes)))
        if meanings - {None} and (absent or len(meanings) == 1):
            return Labelled(_stored_entries(table), labels, absent or meanings.pop(), "pandas")
    check_cells(table.shape, name)
    return Labelled(table.to_numpy(), labels, origin="pandas")


def _meaning_of_fill(dtype: Any) -> str | None:
    """Return what a sparse column of numbers leaves out, or None for any other column."""
    if not isinstance(dtype, pd.SparseDtype) or dtype.subtype.kind not in "biuf":
        return None
    if pd.isna(dtype.fill_value):
        return "missing"
    return "zero" if dtype.fill_value == 0 else None


def _stored_entries(frame: pd.DataFrame) -> Any:
    """Return the entries that are stored. Unlike pandas' own conversion, it takes any fill."""
    rows = []
    values = []
    for _, column in frame.items():
        if _meaning_of_fill(column.dtype):
            rows.append(column.array.sp_index.to_int_index().indices)
            values.append(column.array.sp_values)
        else:
            rows.append(np.arange(len(column)))
            values.append(column.to_numpy(float, na_value=np.nan))
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csc_array((np.concatenate(values), np.concatenate(rows), starts), frame.shape)
