"""Structured operators for `pmc_cvx.recovery`. None of them forms a Kronecker product.

With these the counts are a matrix, of the shape of the operator's output. An operator can be called
on a matrix, and its method ``transpose`` applies its adjoint.
"""

from collections.abc import Iterable

from scipy import sparse

from pmc_cvx.base.arrays import Shape, read_only
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice, matrix_shape
from pmc_cvx.inputs.containers import unpacked
from pmc_cvx.inputs.kinds import Table
from pmc_cvx.inputs.operator import checked_factor
from pmc_cvx.inputs.operator_labels import by_column_of, separable_of
from pmc_cvx.inputs.tables import to_array
from pmc_cvx.model.operators.by_column import ByColumn
from pmc_cvx.model.operators.convolution import Boundary, Convolution
from pmc_cvx.model.operators.separable import Separable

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
    left = None if A is None else checked_factor(A, "The left factor A")
    right = None if B is None else checked_factor(B, "The right factor B")
    d1, d2 = (0 if each is None else each.shape[1] for each in (left, right))
    return separable_of(left, right, (d1, d2))


def by_column(operators: Iterable[Table] | Table) -> ByColumn:
    """Return the operator whose output has ``operators[t] @ X[:, t]`` as its column ``t``.

    Parameters
    ----------
    operators : sequence of array_like or sparse matrices, each of shape (m, d1)
        One nonnegative matrix for each of the ``d2`` frames, labelled or not, as in `separable`.

    Returns
    -------
    operator
        From shape (d1, d2) to shape (m, d2). It keeps the matrices as ``frames``.

    Examples
    --------
    >>> first_then_second = pmc.operators.by_column([[[1, 0]], [[0, 1]]])
    >>> first_then_second(np.array([[1.0, 2.0], [3.0, 4.0]]))
    array([[1., 4.]])
    """
    if sparse.issparse(operators) or not isinstance(operators, Iterable):
        raise InputError(
            "by_column takes a list with one matrix for each frame. For the same matrix in each, "
            "use separable(A, None)."
        )
    times = None
    if getattr(operators, "ndim", 0) == 3 and (labels := unpacked(operators, "operators").labels):
        times = labels[0]
    frames = [
        checked_factor(each, f"The operator of frame {t}") for t, each in enumerate(operators)
    ]
    if not frames:
        raise InputError("by_column got no frame. Give one matrix for each column of the unknown.")
    for t, frame in enumerate(frames):
        if frame.shape != frames[0].shape:
            raise InputError(
                f"The operator of frame {t} has shape {frame.shape}, but that of frame 0 has shape "
                f"{frames[0].shape}. Pad a shorter one with rows of zeros, whose counts are NaN."
            )
    return by_column_of(frames, times)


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
