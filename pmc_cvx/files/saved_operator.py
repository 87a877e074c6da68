"""A structured operator as the variables of a file, which docs/formats.md describes."""

import numpy as np
from scipy import sparse

from pmc_cvx import operators
from pmc_cvx.errors import InputError
from pmc_cvx.files.containers import Variables, as_text
from pmc_cvx.inputs.checks import choice, matrix_shape
from pmc_cvx.inputs.operator import fitted
from pmc_cvx.model.operators.by_column import ByColumn
from pmc_cvx.model.operators.convolution import Convolution
from pmc_cvx.model.operators.separable import Separable
from pmc_cvx.model.operators.stack import Stack
from pmc_cvx.model.operators.structured import StructuredOperator

OPERATOR_NAMES = ("operator_left", "operator_right", "operator_frames", "operator_kernel")
_KINDS = ("by_column", "convolution", "separable", "stack")


def pack_operator(operator: StructuredOperator, prefix: str = "operator_") -> Variables:
    """Return the variables whose names start with ``prefix``."""
    packed: Variables
    if isinstance(operator, Separable):
        packed = {"kind": "separable", "left": operator.left, "right": operator.right}
    elif isinstance(operator, ByColumn):
        dense = isinstance(operator.frames, np.ndarray)
        stacked = np.vstack(operator.frames) if dense else sparse.vstack(operator.frames, "csr")
        packed = {"kind": "by_column", "frames": stacked}
    elif isinstance(operator, Stack):
        packed = {"kind": "stack", "outputs": np.array([x.output_shape for x in operator.frames])}
        for t, frame in enumerate(operator.frames):
            packed |= pack_operator(frame, f"{t}_")
    else:
        assert isinstance(operator, Convolution)
        packed = {"kind": "convolution", "kernel": operator.kernel, "boundary": operator.boundary}
    return {prefix + name: value for name, value in packed.items()}


def unpack_operator(
    found: Variables, output_shape: tuple[int, ...], prefix: str = "operator_"
) -> StructuredOperator:
    """Undo `pack_operator`, with the checks that a user's operator gets."""
    kind = choice(as_text(found[f"{prefix}kind"]), f"{prefix}kind", _KINDS)
    if kind == "separable":
        return operators.separable(found.get(f"{prefix}left"), found.get(f"{prefix}right"))
    rows, columns = output_shape
    if kind == "convolution":
        name = f"{prefix}boundary"
        boundary = choice(as_text(found.get(name, "zero")), name, ("zero", "wrap", "reflect"))
        return operators.convolution(found[f"{prefix}kernel"], (rows, columns), boundary)
    if kind == "stack":
        outputs = map(matrix_shape, found[f"{prefix}outputs"].reshape(-1, 2))
        return operators.by_column(
            fitted(unpack_operator(found, shape, f"{prefix}{t}_"), shape, None)
            for t, shape in enumerate(outputs)
        )
    stacked = found[f"{prefix}frames"]
    if stacked.shape[0] != rows * columns:
        raise InputError(f"{prefix}frames must have {rows} rows for each of the {columns} frames.")
    stacked = stacked.tocsr() if sparse.issparse(stacked) else stacked
    return operators.by_column(stacked[t * rows : (t + 1) * rows] for t in range(columns))
