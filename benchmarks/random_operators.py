"""Random structured operators, each beside its matrix, which NumPy and SciPy work out."""

import numpy as np
from scipy import ndimage, sparse

import pmc_cvx as pmc

MODES = {"zero": "constant", "wrap": "wrap", "reflect": "reflect"}


def random_operator(random, shape, stack=False):
    """Return an operator, its matrix on ``X.ravel()``, and the shape of its output."""
    draw = _stack if stack else random.choice([_separable, _by_column, _convolution])
    operator, apply = draw(random, shape)
    outputs = [apply(unit.reshape(shape)) for unit in np.eye(shape[0] * shape[1])]
    return operator, np.array([each.ravel() for each in outputs]).T, outputs[0].shape


def _weights(random, shape):
    """Draw nonnegative weights with many zeros. One in four sets spans six decades."""
    weights = random.random(shape) * (random.random(shape) < 0.6)
    weights.flat[random.integers(weights.size)] = 1.0
    return weights * 10 ** random.uniform(-6, 0, shape) if random.random() < 0.25 else weights


def _separable(random, shape):
    A, B = (_weights(random, (random.integers(1, side + 3), side)) for side in shape)
    if random.random() < 0.4:
        return pmc.operators.separable(sparse.csr_array(A), None), lambda X: A @ X
    return pmc.operators.separable(A, B), lambda X: A @ X @ B.T


def _by_column(random, shape):
    rows = random.integers(1, shape[0] + 3)
    frames = np.array([_weights(random, (rows, shape[0])) for _ in range(shape[1])])
    given = frames if random.random() < 0.5 else [sparse.csr_array(each) for each in frames]
    return pmc.operators.by_column(given), lambda X: np.einsum("tmi,it->mt", frames, X)


def _convolution(random, shape):
    kernel = _weights(random, random.integers(1, np.minimum(shape, 5) + 1))
    kernel[kernel.shape[0] // 2, kernel.shape[1] // 2] += random.choice([0, 1.0])
    boundary = random.choice(list(MODES)).item()
    operator = pmc.operators.convolution(kernel, shape, boundary)
    return operator, lambda X: ndimage.convolve(X, kernel, mode=MODES[boundary])


def _stack(random, shape):
    """Blur each column as an image, of two rows if it can be."""
    image = (2, shape[0] // 2) if shape[0] % 2 == 0 else (1, shape[0])
    blurs, functions = zip(*(_convolution(random, image) for _ in range(shape[1])), strict=True)

    def apply(X):
        columns = zip(functions, X.T, strict=True)
        return np.column_stack([blur(x.reshape(image)).ravel() for blur, x in columns])

    return pmc.operators.by_column(blurs), apply
