"""Structured operators for `pmc_cvx.recovery`. None of them forms a Kronecker product.

With these the counts are a matrix, of the shape of the operator's output. An operator can be called
on a matrix, and its method ``transpose`` applies its adjoint.
"""

import math
from collections.abc import Iterable
from typing import Any

from scipy import sparse

from pmc_cvx.base.arrays import Shape, read_only
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice, matrix_shape
from pmc_cvx.inputs.containers import unpacked
from pmc_cvx.inputs.kinds import Table
from pmc_cvx.inputs.labelled import has_labels
from pmc_cvx.inputs.operator import checked_factor
from pmc_cvx.inputs.operator_labels import by_column_of, separable_of
from pmc_cvx.inputs.tables import to_array
from pmc_cvx.model.operators.by_column import ByColumn
from pmc_cvx.model.operators.convolution import Boundary, Convolution
from pmc_cvx.model.operators.separable import Separable
from pmc_cvx.model.operators.stack import Stack
from pmc_cvx.model.operators.structured import StructuredOperator

__all__ = ["by_column", "convolution", "separable"]


def separable(A: Table | None, B: Table | None) -> Separable:
    """Return the operator ``X -> A @ X @ B.T``.

    In dynamic tomography ``A`` is the projector, each column of ``X`` is a frame, and ``B`` is
    None.

    Parameters
    ----------
    A : array_like or sparse matrix of shape (m1, d1), or None
        Nonnegative. None is the identity. If it has labels, its rows are matched to those of the
        counts, and its columns label the rows of the answer.
    B : array_like or sparse matrix of shape (m2, d2), or None
        The same, for the columns.

    Returns
    -------
    operator
        From shape (d1, d2) to shape (m1, m2). It keeps the factors as ``left`` and ``right``.

    Examples
    --------
    >>> sums = pmc.operators.separable([[1, 1]], None)
    >>> sums(np.array([[1.0, 2.0], [3.0, 4.0]]))
    array([[4., 6.]])
    """
    if A is None:
        left = None
    else:
        left = checked_factor(A, "The left factor A")
    if B is None:
        right = None
    else:
        right = checked_factor(B, "The right factor B")
    d1, d2 = (0 if each is None else each.shape[1] for each in (left, right))
    return separable_of(left, right, (d1, d2))


def by_column(operators: Iterable[Table] | Table) -> ByColumn | Stack:
    """Return the operator whose output has ``operators[t] @ X[:, t]`` as its column ``t``.

    Parameters
    ----------
    operators : sequence of matrices of shape (m, d1), or of structured operators
        One for each of the ``d2`` frames. A matrix is nonnegative, dense or sparse, and labelled or
        not, as in `separable`. A structured operator takes its column as an image of ``d1`` pixels,
        filled row by row, and its ``m`` measurements are read row by row.

    Returns
    -------
    operator
        From shape (d1, d2) to shape (m, d2). It keeps the operators as ``frames``.

    Examples
    --------
    >>> first_then_second = pmc.operators.by_column([[[1, 0]], [[0, 1]]])
    >>> first_then_second(np.array([[1.0, 2.0], [3.0, 4.0]]))
    array([[1., 4.]])
    >>> blurs = [pmc.operators.convolution(np.ones((k, k)), (8, 8)) for k in (3, 5)]
    >>> pmc.operators.by_column(blurs).shape
    (64, 2)
    """
    if sparse.issparse(operators) or not isinstance(operators, Iterable):
        raise InputError(
            "by_column takes a list with one matrix for each frame. For the same matrix in each, "
            "use separable(A, None)."
        )
    times = None
    if getattr(operators, "ndim", 0) == 3 and (labels := unpacked(operators, "operators").labels):
        times = labels[0]
    given: list[Any] = list(operators)
    if any(isinstance(each, StructuredOperator) for each in given):
        return _stack(given)
    frames = [checked_factor(each, f"The operator of frame {t}") for t, each in enumerate(given)]
    if not frames:
        raise InputError("by_column got no frame. Give one matrix for each column of the unknown.")
    for t, frame in enumerate(frames):
        if frame.shape != frames[0].shape:
            raise InputError(
                f"The operator of frame {t} has shape {frame.shape}, but that of frame 0 has shape "
                f"{frames[0].shape}. Pad a shorter one with rows of zeros, whose counts are NaN."
            )
    return by_column_of(frames, times)


def _stack(given: list[Table]) -> Stack:
    frames = [_as_frame(each, f"The operator of frame {t}") for t, each in enumerate(given)]
    sizes = [(math.prod(each.output_shape), math.prod(each.shape)) for each in frames]
    for t, (m, pixels) in enumerate(sizes):
        if (m, pixels) != sizes[0]:
            raise InputError(
                f"The operator of frame {t} takes {pixels} pixels to {m} measurements, but that of "
                f"frame 0 takes {sizes[0][1]} to {sizes[0][0]}."
            )
    return Stack(tuple(frames))


def _as_frame(given: Table, name: str) -> StructuredOperator:
    """Return a structured operator as it is, and a matrix as one that takes a single column."""
    if not isinstance(given, StructuredOperator):
        matrix = checked_factor(given, name)
        if any(map(has_labels, matrix.labels)):
            raise InputError(f"{name} has labels, which are not matched beside structured frames.")
        return separable_of(matrix, None, (matrix.shape[1], 1))
    if 0 in given.shape:
        raise InputError(
            f"{name} has None for a factor, so the shape of its image is unknown. Give an identity "
            "matrix there, such as scipy.sparse.eye_array(n)."
        )
    return given


def convolution(kernel: Table, shape: Shape, boundary: Boundary = "zero") -> Convolution:
    """Return the operator that convolves an image with a kernel, as `scipy.ndimage.convolve` does.

    Parameters
    ----------
    kernel : array_like, shape (k1, k2)
        The point spread function: nonnegative, and centred at ``(k1 // 2, k2 // 2)``.
    shape : (d1, d2)
        The shape of the image, and of the counts.
    boundary : {"zero", "wrap", "reflect"}
        How the image goes on beyond its edges: SciPy's modes "constant", "wrap" and "reflect".

    Returns
    -------
    operator
        It keeps ``kernel`` and ``boundary``.

    Examples
    --------
    >>> blur = pmc.operators.convolution([[1, 2, 1]], (1, 4))
    >>> blur(np.array([[0.0, 1.0, 0.0, 0.0]]))
    array([[1., 2., 1., 0.]])
    """
    weights = read_only(to_array(checked_factor(kernel, "The kernel"), "The kernel"))
    if not weights.any():
        raise InputError("The kernel is empty: it has no positive entry, so nothing is measured.")
    return Convolution(
        weights, matrix_shape(shape), choice(boundary, "boundary", ("zero", "wrap", "reflect"))
    )
