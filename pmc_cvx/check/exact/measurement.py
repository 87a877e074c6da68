"""Each operator in rationals, from its definition. One that is not listed here is refused."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pmc_cvx.check.exact.numbers import ZERO, Exact, rationals, times
from pmc_cvx.errors import InputError

Map = Callable[[Exact], Exact]


@dataclass(frozen=True)
class Measurement:
    """A linear map from ``X`` to an array shaped like the counts, and its transpose."""

    forward: Map
    backward: Map


def refuse(what: str) -> InputError:
    """Return the error for what the exact proof does not cover."""
    return InputError(f"verify does not cover {what}. The floating-point certificate does.")


def measurement(operator: Any, shape: tuple[int, int], order: Any) -> Measurement:
    """Return the exact form of a problem's ``operator``."""
    if operator is None:
        return Measurement(lambda X: X, lambda W: W)
    if isinstance(operator, np.ndarray) or sparse.issparse(operator):
        rows = sparse.csr_array(operator)
        return Measurement(
            lambda X: times(rows, X.ravel(order)),
            lambda w: times(rows.T, w).reshape(shape, order=order),
        )
    if type(operator).__name__ in _STRUCTURED and not hasattr(operator, "matvec"):
        return _STRUCTURED[type(operator).__name__](operator)
    raise refuse("a LinearOperator, whose entries are known only through rounded products")


def _separable(operator: Any) -> Measurement:
    def both(X: Exact, left: Any, right: Any) -> Exact:
        if left is not None:
            X = times(left, X)
        return X if right is None else times(right, X.T).T

    factors = operator.left, operator.right
    transposes = [None if each is None else each.T for each in factors]
    return Measurement(lambda X: both(X, *factors), lambda W: both(W, *transposes))


def _by_column(operator: Any) -> Measurement:
    frames = operator.frames
    return Measurement(
        lambda X: np.column_stack([times(A, x) for A, x in zip(frames, X.T, strict=True)]),
        lambda W: np.column_stack([times(A.T, w) for A, w in zip(frames, W.T, strict=True)]),
    )


def _convolution(operator: Any) -> Measurement:
    kernel = operator.kernel
    d1, d2 = operator.shape
    mode: Any = {"zero": "constant", "wrap": "wrap", "reflect": "symmetric"}[operator.boundary]
    # Each pixel of the padded image is numbered from 1 by the pixel that it copies, or is 0.
    margins = [((k - 1) // 2, k // 2) for k in kernel.shape]
    numbers = np.pad(np.arange(1, d1 * d2 + 1).reshape(d1, d2), margins, mode)
    flipped = kernel[::-1, ::-1]
    taps = [
        (rationals(flipped[a, b]), numbers[a : a + d1, b : b + d2]) for a, b in np.argwhere(flipped)
    ]

    def forward(X: Exact) -> Exact:
        pixels = np.append(ZERO, X)
        return sum(pixels[source] * weight for weight, source in taps)

    def backward(W: Exact) -> Exact:
        pixels = np.full(d1 * d2 + 1, ZERO, dtype=object)
        for weight, source in taps:
            np.add.at(pixels, source, W * weight)
        return pixels[1:].reshape(d1, d2)

    return Measurement(forward, backward)


def _stack(operator: Any) -> Measurement:
    frames = operator.frames
    parts = [measurement(frame, frame.shape, "C") for frame in frames]

    def forward(X: Exact) -> Exact:
        images = (x.reshape(frame.shape) for x, frame in zip(X.T, frames, strict=True))
        return np.column_stack([A.forward(x).ravel() for A, x in zip(parts, images, strict=True)])

    def backward(W: Exact) -> Exact:
        images = (w.reshape(frame.output_shape) for w, frame in zip(W.T, frames, strict=True))
        return np.column_stack([A.backward(w).ravel() for A, w in zip(parts, images, strict=True)])

    return Measurement(forward, backward)


_STRUCTURED = {
    "Separable": _separable,
    "ByColumn": _by_column,
    "Convolution": _convolution,
    "Stack": _stack,
}
