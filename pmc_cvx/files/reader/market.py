"""Matrix Market files. SciPy's reader crashes on some, and misreads others in silence."""

import io
import re
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array
from pmc_cvx.base.limits import check_cells, check_sparse
from pmc_cvx.errors import InputError

_BANNER = re.compile(
    rb"\s*%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|(?:unsigned-)?integer|pattern)"
    rb"\s+(general|symmetric|hermitian)[^\S\n]*\n",
    re.IGNORECASE,
)
_SIZES = re.compile(rb"(?:[^\S\n]*+(?:%[^\n]*)?\n)*+([^\n]*)\n?")
_FORTRAN = bytes.maketrans(b"Dd", b"ee")


def read_market(data: bytes, duplicates: str | None) -> Any:
    """Return the dense or the sparse matrix."""
    if not (banner := _BANNER.match(data)):
        raise InputError(
            f"The first line, {data[:80].partition(bytes([10]))[0].decode(errors='replace')!r}, is "
            "not the Matrix Market banner of a real matrix that is general or symmetric."
        )
    layout, field, symmetry = (word.decode().lower() for word in banner.groups())
    sizes = _SIZES.match(data, banner.end())
    assert sizes is not None
    numbers = _numbers(sizes[1]).ravel()
    expected = 3 if layout == "coordinate" else 2  # Rows, columns and any stored entries.
    if numbers.size != expected or not _whole(numbers, 0, 1e18):
        raise InputError(f"The line of sizes is missing or damaged: {sizes[1].decode()!r:.60}.")
    rows, columns, *declared = map(int, numbers)
    if 0 in (rows, columns):
        raise InputError(f"The matrix is empty: it is {rows} x {columns}, so it holds no counts.")
    shape = (rows, columns)
    check_size = check_cells if layout == "array" else check_sparse
    check_size(shape, "The matrix")
    if (mirrored := symmetry != "general") and rows != columns:
        raise InputError(f"The matrix is said to be symmetric, but it is {rows} x {columns}.")
    if layout == "array":
        return _dense(data[sizes.end() :], shape, mirrored)
    entries = _numbers(data[sizes.end() :])
    return _sparse(entries, shape, declared[0], field, mirrored, duplicates)


def _numbers(text: bytes) -> Array:
    try:
        with warnings.catch_warnings(action="ignore"):  # It warns of an empty file.
            lines = io.BytesIO(text.translate(_FORTRAN))
            return np.loadtxt(lines, comments="%", ndmin=2, encoding="utf-8")
    except ValueError as error:
        cause = str(error).partition(";")[0].rstrip(".")
        raise InputError(f"The entries are truncated or damaged: {cause}.") from None


def _whole(values: Array, least: float, most: float) -> bool:
    return bool(((values >= least) & (values <= most) & (values == np.floor(values))).all())


def _require(found: int, expected: int) -> None:
    if found != expected:
        fault = "cut short" if found < expected else "too long"
        raise InputError(f"The file is {fault}: {expected:,} entries are expected, not {found:,}.")


def _dense(text: bytes, shape: tuple[int, int], mirrored: bool) -> Array:
    values = _numbers(re.sub(rb"%.*", b"", text).replace(b" ", b"\n").replace(b"\t", b"\n")).ravel()
    if not mirrored:
        _require(values.size, shape[0] * shape[1])
        return values.reshape(shape, order="F")
    _require(values.size, shape[0] * (shape[0] + 1) // 2)
    matrix = np.empty(shape)
    triangle = np.triu_indices(shape[0])
    matrix[triangle] = matrix.T[triangle] = values
    return matrix


def _sparse(
    entries: Array,
    shape: tuple[int, int],
    declared: int,
    field: str,
    mirrored: bool,
    duplicates: str | None,
) -> Any:
    _require(len(entries), declared)
    width = 2 if field == "pattern" else 3
    if declared and entries.shape[1] != width:
        raise InputError(f"Each entry has {entries.shape[1]} numbers, where {width} are expected.")
    entries = entries.reshape(-1, width)
    if not all(_whole(entries[:, k], 1, shape[k]) for k in (0, 1)):
        raise InputError(f"An entry is outside the {shape[0]} x {shape[1]} matrix, counted from 1.")
    rows, columns = entries[:, :2].T.astype(np.int64) - 1
    values = np.ones(declared) if field == "pattern" else entries[:, 2]
    if mirrored:
        off = rows != columns
        mirrored_rows = columns[off]
        columns = np.append(columns, rows[off])
        rows = np.append(rows, mirrored_rows)
        values = np.append(values, values[off])
    if duplicates is None and not np.diff(np.sort(rows * shape[1] + columns)).all():
        raise InputError(
            "The file has duplicate records of one row and column. Merge them, or add them up with "
            'duplicates="sum".'
        )
    return sparse.coo_array((values, (rows, columns)), shape)
