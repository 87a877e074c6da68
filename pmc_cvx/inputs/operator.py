"""Check a recovery problem's operator."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from pmc_cvx.base.arrays import Array, Shape, norm, read_only
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice, matrix_shape, refuse
from pmc_cvx.inputs.containers import unpacked
from pmc_cvx.inputs.labelled import Labelled
from pmc_cvx.inputs.tables import to_array, without_rounding
from pmc_cvx.model.operators.by_column import ByColumn
from pmc_cvx.model.operators.matrix import MatrixOperator
from pmc_cvx.model.operators.separable import Separable
from pmc_cvx.model.operators.stack import Stack
from pmc_cvx.model.operators.structured import StructuredOperator

STRUCTURED_HINT = (
    "For two factors use pmc_cvx.operators.separable(A, B), and for one matrix in each frame use "
    "pmc_cvx.operators.by_column(matrices)."
)
_RULE = "an operator's entries must be finite and at least 0"
_PROBED_ENTRIES = 1_000_000
_LEAST_PROBES = 16


def unpacked_operator(operator: Any, shape: Any) -> Labelled:
    """Return a plain operator with its labels. One that is code has none."""
    if hasattr(operator, "matvec"):
        return Labelled(operator)
    _refuse_sequence(operator, shape)
    if isinstance(operator, Labelled):
        return operator
    return unpacked(operator, "operator", "zero")


def to_operator(given: Labelled, shape: Any, order: Any) -> MatrixOperator:
    """Return a checked private copy of a plain operator, flattened to shape (m, d1 d2)."""
    operator = given.values
    order = choice(order, "order", ("C", "F"))
    if shape is None and order == "C" and len(getattr(operator, "dims", ())) == 2:
        shape = operator.dims  # PyLops.
    shape = None if shape is None else matrix_shape(shape)
    if sparse.issparse(operator):
        _check_shape(operator.shape, shape)
        return MatrixOperator(_sparse_rows(operator, "operator"), shape, order)
    if hasattr(operator, "matvec"):
        _check_shape(operator.shape, shape)
        wrapped = aslinearoperator(operator)
        if hasattr(operator, "dimsd"):
            wrapped.dims = getattr(operator, "dims", ())
            wrapped.dimsd = operator.dimsd
        _refuse_scrambling(tuple(getattr(operator, "dims", ())), shape, order)
        operator = MatrixOperator(wrapped, shape, order)
        _probe(operator)
        return operator

    rows = to_array(operator, "operator")
    refuse(~((rows >= 0) & (rows < np.inf)), rows, "operator", _RULE)
    if rows.ndim in (3, 4) and rows.size and shape in (None, rows.shape[-2:]):
        shape = rows.shape[-2:]
        masks = rows.reshape(-1, *shape)
        rows = masks.reshape((len(masks), -1), order=order)
    _check_shape(rows.shape, shape)
    return MatrixOperator(read_only(np.ascontiguousarray(rows)), shape, order)


def checked_factor(matrix: Any, name: str) -> Labelled:
    """Return a private copy of a dense or a sparse matrix that is part of a structured operator.

    It has a pair of labels, either of which may be None.
    """
    if hasattr(matrix, "matvec"):
        raise InputError(f"{name} is a LinearOperator, but must be a dense or a sparse matrix.")
    table = unpacked(matrix, name, "zero")
    if table.ndim != 2 or 0 in table.shape:
        fault = "is empty" if 0 in table.shape else "must be a matrix"
        raise InputError(f"{name} {fault}: it has shape {table.shape}.")
    if sparse.issparse(table.values):
        entries = _sparse_rows(table.values, f"{name} at ")
    else:
        entries = read_only(to_array(table, name))
        refuse(~((entries >= 0) & (entries < np.inf)), entries, f"{name} at ", _RULE)
    return Labelled(entries, table.labels or (None, None))


def fitted(operator: StructuredOperator, counts: tuple[int, ...], shape: Any) -> StructuredOperator:
    """Check the shapes of the counts and of the unknown, which settle the size of an identity."""
    if len(counts) != 2:
        raise InputError(f"counts has shape {counts}, but with this operator it must be a matrix.")
    names = ("the kernel's image has",) * 2
    if isinstance(operator, Separable):
        sides = [
            size if x is None else x.shape[1]
            for x, size in zip((operator.left, operator.right), counts, strict=True)
        ]
        if tuple(sides) != operator.sides:
            operator = replace(operator, sides=matrix_shape(sides))
        names = ("the left factor A gives", "the right factor B gives")
    elif isinstance(operator, ByColumn | Stack):
        names = ("the operator of each frame gives", "the frames give")
    for name, line, size, wanted in zip(
        names, ("rows", "columns"), counts, operator.output_shape, strict=True
    ):
        if size != wanted:
            if counts[::-1] == operator.output_shape:
                hint = " Is it transposed?"
            else:
                hint = ""
            raise InputError(f"counts has shape {counts}, but {name} {wanted} {line}.{hint}")
    if shape is not None and matrix_shape(shape) != operator.shape:
        raise InputError(
            f"shape is {shape}, but the operator takes {operator.shape}. Leave it out."
        )
    return operator


def _refuse_sequence(operator: Any, shape: Any) -> None:
    """Refuse a pair of factors or a list of frames, which masks of one shape cannot be."""
    if isinstance(operator, list | tuple) and any(
        x is None or getattr(x, "ndim", 0) == 2 for x in operator
    ):
        shapes = {None if x is None or sparse.issparse(x) else np.shape(x) for x in operator}
        if None in shapes or len(shapes) > 1 or (shape is not None and shapes != {tuple(shape)}):
            raise InputError(
                f"operator is a {type(operator).__name__} of matrices. {STRUCTURED_HINT}"
            )


def _refuse_scrambling(dims: tuple[int, ...], shape: Shape, order: str) -> None:
    """Require the matrix to be an unfolding of the array that a PyLops operator takes."""
    slower = shape[0] if order == "C" else shape[1]
    transposed = dims == shape and order == "F" and min(shape) > 1  # Only this shows if square.
    if len(dims) > 1 and (transposed or slower not in np.cumprod([1, *dims])):
        raise InputError(
            f"The operator's dims are {dims}, but shape={shape} with order={order!r} lays the "
            "entries out in another way, which would scramble the matrix. Check shape and order. "
            "If you mean them, pass scipy.sparse.linalg.aslinearoperator(operator)."
        )


def _check_shape(found: tuple[int, ...], shape: Shape | None) -> None:
    if len(found) == 2 and shape is None:
        raise InputError("A flat operator needs shape=(d1, d2), the shape of the unknown matrix.")
    if shape is None or len(found) != 2 or found[1] != shape[0] * shape[1]:
        given = "" if shape is None else f", with shape=(d1, d2)={shape}"
        raise InputError(
            f"operator has shape {found}, but must be (m, d1, d2), (m1, m2, d1, d2) or "
            f"(m, d1*d2){given}."
        )


def _sparse_rows(operator: Any, name: str) -> Any:
    if operator.dtype.kind not in "biuf":
        raise InputError(
            f"{name.removesuffix(' at ')} must hold real numbers, not {operator.dtype}."
        )
    rows = sparse.csr_array(operator.astype(float))
    if max(rows.nnz, *rows.shape) < 2**31:  # Shorter indices make products faster.
        rows.indices = rows.indices.astype(np.int32)
        rows.indptr = rows.indptr.astype(np.int32)
    rows.sum_duplicates()
    without_rounding(rows.data, operator.dtype)
    wrong = np.flatnonzero(~((rows.data >= 0) & (rows.data < np.inf)))
    if wrong.size:
        row = np.searchsorted(rows.indptr, wrong[0], side="right") - 1
        refuse(True, rows.data[wrong[0]], f"{name}[{row}, {rows.indices[wrong[0]]}]", _RULE)
    read_only(rows.data)
    return rows


def _probe(operator: MatrixOperator) -> None:
    """Test a matrix-free operator's adjoint, on which the certificate rests, and its signs.

    Every column of a small operator is checked. Of a large one, a sample and the column sums are.
    """
    rows: LinearOperator = operator.rows
    random = np.random.default_rng(0)
    m, n = rows.shape
    x = random.standard_normal(n)
    w = random.standard_normal(m)
    try:
        forward = rows.matvec(x)
        backward = rows.rmatvec(w)
    except NotImplementedError:
        raise InputError("operator needs an rmatvec, which applies its transpose.") from None
    if np.iscomplexobj(forward) or np.iscomplexobj(backward):
        raise InputError("operator must return real numbers. Take the real part of an FFT.")
    tolerance = max(1e-8, 10 * operator.product_error)
    if not abs(w @ forward - backward @ x) <= tolerance * (norm(forward) + norm(backward)):
        raise InputError(
            "operator's rmatvec is not the transpose of its matvec: "
            f"<w, A x> = {w @ forward:.10g}, but <A'w, x> = {backward @ x:.10g}."
        )
    for column in np.sort(random.permutation(n)[: max(_PROBED_ENTRIES // (m + n), _LEAST_PROBES)]):
        _check_signs(rows.matvec(np.eye(1, n, column)[0]), f"operator[{{}}, {column}]", operator)
    _check_signs(rows.rmatvec(np.ones(m)), "The sum of operator[:, {}]", operator)


def _check_signs(values: Array, name: str, operator: MatrixOperator) -> None:
    least = int(values.argmin())
    # An FFT rounds true zeros to either side.
    rounding = max(1e-10, operator.product_error) * np.abs(values).max()
    refuse(values[least] < -rounding, values[least], name.format(least), _RULE)
