"""Any container, as a new array of floats in the order of the counts."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pmc_cvx.base.arrays import Array
from pmc_cvx.base.deferred import Deferred
from pmc_cvx.base.limits import check_cells
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice
from pmc_cvx.inputs.containers import unpacked
from pmc_cvx.inputs.labelled import Labels, aligned

_ROUNDING_UNITS = 16  # In the last place of the largest entry.


def to_array(
    value: Any, name: str, labels: Labels = (), absent: str | None = "zero", signed: bool = False
) -> Array:
    """Copy ``value`` into a new array of floats, with NaN for whatever is missing.

    A labelled value is put in the order of ``labels``. ``absent`` is the meaning of the entries
    that a sparse matrix does not store, if it does not know that itself. Unless the values are
    ``signed``, those that are negative only by rounding become zero.
    """
    table = aligned(unpacked(value, name), name, labels)
    if isinstance(table.values, Deferred):
        values = table.values.value
    else:
        values = table.values
    if sparse.issparse(values):
        array = _from_sparse(values, name, table.absent or absent)
    else:
        array = _from_dense(values, name)
    if signed:
        return array
    return without_rounding(array, values.dtype)


def without_rounding(entries: Array, dtype: Any) -> Array:
    """Set to zero, in place, the negative entries that are only rounding, as an FFT leaves."""
    negative = entries < 0
    if negative.any() and dtype.kind not in "iu":
        unit = float(np.finfo(np.float32 if dtype == np.float32 else float).eps)
        largest = np.max(entries, where=np.isfinite(entries), initial=0.0) or 1.0
        is_code = entries == np.round(entries)  # As -1 is, however large the others are.
        entries[negative & ~is_code & (entries >= -_ROUNDING_UNITS * unit * largest)] = 0.0
    return entries


def broadcast(
    value: Any, name: str, shape: tuple[int, ...], labels: Labels, signed: bool = False
) -> Array | float:
    """Return a float, or an array of exactly ``shape``."""
    array = to_array(value, name, labels, signed=signed)
    if array.ndim == 0:
        return float(array)
    if len(shape) == 1 and array.shape in {(shape[0], 1), (1, shape[0])}:
        array = array.ravel()
    if array.ndim == 1 and shape == (array.size, array.size):
        refuse_either_axis(name, array)
    try:
        if array.shape == shape:
            return array
        return np.broadcast_to(array, shape).copy()
    except ValueError:
        if len(shape) == 2:
            hint = f" For one value per row use shape ({shape[0]}, 1)."
        else:
            hint = ""
        raise InputError(
            f"{name} has shape {array.shape}, which does not broadcast to {shape}.{hint}"
        ) from None


def refuse_either_axis(name: str, vector: Array) -> None:
    """Refuse a flat vector for a square matrix, unless the axis makes no difference."""
    if np.unique(vector).size > 1:
        raise InputError(
            f"{name} is a flat vector and the matrix is square, so it could be for the rows or for "
            f"the columns. Give it the shape ({vector.size}, 1) for the rows, or "
            f"(1, {vector.size}) for the columns."
        )


def _from_dense(cells: Any, name: str) -> Array:
    hidden = np.ma.getmaskarray(cells)
    data = np.ma.getdata(cells)
    if cells.dtype.kind in "OUS":
        return _from_objects(np.where(hidden, np.nan, np.asarray(data, dtype=object)), name)
    if cells.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {cells.dtype}.")
    array = np.array(data, dtype=float, order="C")
    array[hidden] = np.nan
    return array


def _from_sparse(value: Any, name: str, absent: str | None) -> Array:
    if absent is None:
        raise InputError(
            f"{name} is sparse, so say what an entry that it does not store means: "
            'absent="zero" for a count of 0, or absent="missing" for unobserved.'
        )
    check_cells(value.shape, name)
    stored = value.tocoo()
    array = np.full(
        value.shape, np.nan if choice(absent, "absent", ("zero", "missing")) == "missing" else 0.0
    )
    array[stored.coords] = 0.0
    np.add.at(array, stored.coords, _from_dense(stored.data, name))  # SciPy sums repeated entries.
    return array


def _from_objects(cells: Any, name: str) -> Array:
    cells = np.where(pd.isna(cells), np.nan, cells)
    try:
        return cells.astype(float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        for position, cell in np.ndenumerate(cells):
            try:
                float(cell)
            except (TypeError, ValueError, OverflowError):
                where = list(position) or ""
                raise InputError(f"{name}{where} is {cell!r:.60}, which is not a number.") from None
        raise InputError(f"{name} must hold real numbers: {error}") from None
