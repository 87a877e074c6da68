"""Each operator as the stages of a proof, from its definition. Any other is refused."""

from typing import Any

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Shape
from pmc_cvx.check.exact.rationals import Json, encoded
from pmc_cvx.errors import InputError

PLACES = ("rows", "columns", "down", "right")


def refuse(what: str) -> InputError:
    """Return the error for what the exact proof does not cover."""
    return InputError(f"verify does not cover {what}. The floating-point certificate does.")


def stage(
    height: int, rows: Any, columns: Any, entries: Any, down: Any = 0, right: Any = 0
) -> Json:
    """Return the sum of a sparse matrix's copies, each shifted ``down`` and ``right``."""
    places = (np.ravel(x).tolist() for x in (rows, columns, down, right))
    pattern = dict(zip(PLACES, places, strict=True), entries=encoded(entries))
    return {"height": int(height), "patterns": [pattern]}


def matrix_stage(matrix: Any) -> Json:
    """Return a dense or a sparse matrix as it is."""
    M = sparse.coo_array(matrix)
    return stage(M.shape[0], M.row, M.col, M.data)


def stages(operator: Any, shape: Shape, order: Any = "C") -> list[Json]:
    """Return the map from ``X`` to the counts' array. Both are flat, row by row."""
    if operator is None:
        return []
    if isinstance(operator, np.ndarray) or sparse.issparse(operator):
        M, cells = sparse.coo_array(operator), np.arange(shape[0] * shape[1])
        return [stage(M.shape[0], M.row, cells.reshape(shape).ravel(order)[M.col], M.data)]
    if type(operator).__name__ in _STRUCTURED and not hasattr(operator, "matvec"):
        return _STRUCTURED[type(operator).__name__](operator)
    raise refuse("a LinearOperator, whose entries are known only through rounded products")


def _separable(operator: Any) -> list[Json]:
    """``left`` acts on each column, and then ``right`` on each row."""
    (height, width), found = operator.shape, []
    if operator.left is not None:
        M, columns = sparse.coo_array(operator.left), np.arange(width)
        height = M.shape[0]
        found.append(stage(height * width, M.row * width, M.col * width, M.data, columns, columns))
    if operator.right is not None:
        M, rows = sparse.coo_array(operator.right), np.arange(height)
        down = rows * M.shape[0]
        found.append(stage(height * M.shape[0], M.row, M.col, M.data, down, rows * width))
    return found


def _convolution(operator: Any) -> list[Json]:
    """Pad the image, and slide the flipped kernel over it."""
    (d1, d2), kernel = operator.shape, operator.kernel
    mode: Any = {"zero": "constant", "wrap": "wrap", "reflect": "symmetric"}[operator.boundary]
    # Each pixel of the padded image is numbered from 1 by the pixel that it copies, or is 0.
    margins = [((k - 1) // 2, k // 2) for k in kernel.shape]
    numbers = np.pad(np.arange(1, d1 * d2 + 1).reshape(d1, d2), margins, mode)
    places = np.arange(numbers.size).reshape(numbers.shape)
    taps = sparse.coo_array(kernel[::-1, ::-1])
    window = places[taps.row, taps.col]
    return [
        stage(numbers.size, 0, 0, 1, places[numbers > 0], numbers[numbers > 0] - 1),
        stage(d1 * d2, 0 * window, window, taps.data, np.arange(d1 * d2), places[:d1, :d2]),
    ]


def _on_columns(frames: list[list[Json]], height: int) -> list[Json]:
    """Apply the stages of frame ``t`` to column ``t``. The identity follows a shorter list."""
    found, n = [], len(frames)
    for k in range(max(map(len, frames))):
        identity = stage(height, 0, 0, 1, np.arange(height), np.arange(height))
        own = [frame[k] if k < len(frame) else identity for frame in frames]
        patterns = [
            pattern | {x: [n * i + t * (x in PLACES[2:]) for i in pattern[x]] for x in PLACES}
            for t, each in enumerate(own)
            for pattern in each["patterns"]
        ]
        found.append({"height": n * max(each["height"] for each in own), "patterns": patterns})
    return found


_STRUCTURED = {
    "Separable": _separable,
    "Convolution": _convolution,
    "ByColumn": lambda A: _on_columns([[matrix_stage(x)] for x in A.frames], A.output_shape[0]),
    "Stack": lambda A: _on_columns([stages(x, x.shape) for x in A.frames], A.output_shape[0]),
}
