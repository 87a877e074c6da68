"""Keep sparse counts sparse, where the model is one that can be solved on factors."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pmc_cvx.base.arrays import Array, Shape, read_only
from pmc_cvx.base.counts import Repeated, StoredCounts
from pmc_cvx.base.limits import check_sparse
from pmc_cvx.errors import InfeasibleError, InputError
from pmc_cvx.inputs.checks import LARGEST, choice, nonnegative, refuse
from pmc_cvx.inputs.containers import unpacked
from pmc_cvx.inputs.labelled import Labelled, Labels
from pmc_cvx.inputs.tables import broadcast, refuse_either_axis, to_array, without_rounding


def stored_counts(table: Labelled) -> StoredCounts | None:
    """Return a checked private copy of sparse counts, or None if they are dense or unusual."""
    counts = table.values
    absent = table.absent
    if isinstance(counts, StoredCounts):
        return counts
    if not sparse.issparse(counts) or counts.ndim != 2 or 0 in counts.shape or absent is None:
        return None
    if counts.dtype.kind not in "biuf":
        return None
    check_sparse(counts.shape, "counts")
    stored = sparse.csr_array(counts.astype(float))
    stored.sum_duplicates()
    without_rounding(stored.data, counts.dtype)
    complete = choice(absent, "absent", ("zero", "missing")) == "zero"
    unknown = np.isnan(stored.data)
    if unknown.any():
        if complete:
            return None
        entries = stored.tocoo()
        stored = sparse.csr_array(
            (entries.data[~unknown], [x[~unknown] for x in entries.coords]), stored.shape
        )
    if (wrong := np.flatnonzero(~((stored.data >= 0) & (stored.data < LARGEST)))).size:
        row = np.searchsorted(stored.indptr, wrong[0], side="right") - 1
        name = f"counts[{row}, {stored.indices[wrong[0]]}]"
        refuse(True, stored.data[wrong[0]], name, "it must be finite and at least 0")
    read_only(stored.data)
    return StoredCounts(stored, complete)


def as_frame(counts: StoredCounts, labels: Labels) -> pd.DataFrame:
    """Return a DataFrame whose columns are sparse, with zero or NaN for what is not stored."""
    fill = 0.0 if counts.complete else np.nan
    frame = pd.DataFrame.sparse.from_spmatrix(counts.stored)
    dtype = pd.SparseDtype(float, fill)
    if frame.dtypes.iloc[0] != dtype:  # Which fill value pandas gives depends on its version.
        arrays = [column.array for _, column in frame.items()]
        refilled = [pd.arrays.SparseArray(x.sp_values, x.sp_index, dtype=dtype) for x in arrays]
        frame = pd.DataFrame(dict(enumerate(refilled)), copy=False)
    frame.index, frame.columns = labels or map(pd.RangeIndex, counts.shape)
    return frame


def is_sparse(frame: pd.DataFrame) -> bool:
    """Whether a DataFrame has columns, and all of them are sparse."""
    return frame.shape[1] > 0 and all(isinstance(x, pd.SparseDtype) for x in frame.dtypes)


def line_exposure(exposure: Any, shape: Shape, labels: Labels) -> Repeated | float | None:
    """Return an exposure that is a number, a column or a row, or None if it is a whole matrix."""
    if isinstance(exposure, Repeated):
        return exposure if exposure.shape == shape else None
    exposure = unpacked(exposure, "exposure")
    if exposure.ndim == 2 and min(exposure.shape) > 1:
        return None
    values = to_array(exposure, "exposure", labels)
    if values.ndim > 2 or not np.isfinite(values).all():
        return None
    if values.ndim == 1 and shape == (values.size,) * 2:
        refuse_either_axis("exposure", values)
    line = np.atleast_2d(nonnegative(values, "exposure"))
    if line.size == 1:
        return float(line.item())
    if line.shape not in {(shape[0], 1), (1, shape[1])}:
        broadcast(values, "exposure", shape, ())  # It names the fault.
    return Repeated(read_only(line), shape)


def outer_factors(exposure: Any, shape: Shape) -> tuple[Array, Array] | None:
    """Return a column and a row whose product is ``exposure``, if it is constant along an axis."""
    values = np.atleast_2d(exposure.line if isinstance(exposure, Repeated) else exposure)
    for axis in (0, 1):
        line = np.fmax.reduce(values, axis=1 - axis, keepdims=True)
        if np.all((values == line) | np.isnan(values)) and np.all((line >= 0) & (line < LARGEST)):
            own = np.broadcast_to(line.ravel(), shape[axis])
            ones = np.ones(shape[1 - axis])
            return (own, ones) if axis == 0 else (ones, own)
    return None


def check_minimum(
    counts: StoredCounts, exposures: tuple[Array, Array], axes: tuple[int, ...], ridge: float
) -> None:
    """Refuse counts with no finite objective, or whose fit improves for ever."""
    totals = [counts.stored.sum(axis=1 - axis) for axis in (0, 1)]
    for line, total, exposure in zip(("row", "column"), totals, exposures, strict=True):
        if (wrong := np.flatnonzero((total > 0) & (exposure == 0))).size:
            raise InfeasibleError(
                f"The exposure of {line} {wrong[0]} is zero, but it has a positive count."
            )
    if counts.observed == 0 or not all(each.any() for each in exposures):
        raise InputError("counts has no observed entry with a positive exposure.")
    if axes and not totals[0].any():
        cause = "every count is zero. Give a positive lower"
    else:
        cause = ""
    if not cause and ridge == 0 and (line := _separated(counts, exposures, totals, axes)):
        cause = f"ridge=0 separates the zero counts of {line} from the rest. Use a positive ridge"
    if cause:
        raise InputError(f"Under the log link these data have no minimum: {cause}.")


def _separated(
    counts: StoredCounts, exposures: tuple[Array, Array], totals: list[Array], axes: tuple[int, ...]
) -> str:
    """Name a row or a column whose unpenalised effect can fall for ever, if there is one."""
    entries = counts.stored.tocoo()
    measured = exposures[0][entries.row] * exposures[1][entries.col] > 0
    for axis in axes:
        seen = exposures[axis] > 0
        if not counts.complete:
            seen = np.bincount(entries.coords[axis][measured], minlength=seen.size) > 0
        if (empty := np.flatnonzero(seen & (totals[axis] == 0))).size:
            return f"{('row', 'column')[axis]} {empty[0]}"
    if counts.complete or len(axes) < 2:
        return ""
    # A positive count ties its row to its column, and a zero does so in one direction only.
    rows = entries.row[measured]
    columns = entries.col[measured] + counts.shape[0]
    positive = entries.data[measured] > 0
    ends = np.append(rows, columns[positive]), np.append(columns, rows[positive])
    graph = sparse.coo_array((np.ones(ends[0].size), ends), (sum(counts.shape),) * 2)
    component = connected_components(graph, connection="strong")[1]
    apart = np.flatnonzero(component[rows] != component[columns])
    return f"row {rows[apart[0]]}" if apart.size else ""
