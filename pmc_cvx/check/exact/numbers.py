"""Arrays of rationals and of balls, and bounds on their norms."""

import math
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq
from scipy import sparse

Exact = Any
"""An array of objects: ``fmpq``, which is a rational, or ``arb``, which is a ball."""

balls: Any = np.frompyfunc(arb, 1, 1)
ZERO: Exact = fmpq(0)
INFINITY = arb(math.inf)
PRODUCTS_AT_ONCE = 200_000


def rationals(values: Any) -> Exact:
    """Return finite floats as the rationals that they are."""
    distinct, where = np.unique(np.asarray(values, dtype=float), return_inverse=True)
    converted = np.array([fmpq(*x.as_integer_ratio()) for x in distinct.tolist()], dtype=object)
    return converted[where.reshape(np.shape(values))]


def times(matrix: Any, values: Exact) -> Exact:
    """Multiply a vector, or a matrix, from the left by a dense or a sparse matrix of floats."""
    rows = sparse.csr_array(matrix)
    result = np.full((rows.shape[0], *values.shape[1:]), ZERO, dtype=object)
    height = max(PRODUCTS_AT_ONCE * len(result) // max(rows.nnz * values[:1].size, 1), 1)
    for start in range(0, len(result), height):
        band = rows[start : start + height]
        if (filled := np.flatnonzero(np.diff(band.indptr))).size:
            products = (rationals(band.data) * values[band.indices].T).T
            result[start + filled] = np.add.reduceat(products, band.indptr[filled])
    return result


def total(terms: Any) -> arb:
    """Add up as balls. Rationals with unlike denominators would grow without end."""
    return sum(map(arb, np.ravel(terms)), arb(0))


def centred(matrix: Exact, axes: tuple[int, ...]) -> tuple[Exact, Exact]:
    """Remove the mean of each row (axis 0) or column (axis 1). Return the rest and the effects."""
    effects = []
    for axis in axes:
        means = matrix.sum(axis=1 - axis, keepdims=True) / matrix.shape[1 - axis]
        matrix = matrix - means
        effects += list(means.ravel() - means.sum() / means.size)
    return matrix, np.array(effects, dtype=object)


def nuclear_bound(Z: Exact) -> arb:
    """``||Z||_* <= (||L||_F^2 + ||R||_F^2) / 2 + sqrt(d) ||Z - L R||_F``, for any L and R."""
    left, values, right = np.linalg.svd(Z.astype(float), full_matrices=False)
    L, R = (arb_mat(x.tolist()) for x in (left * values**0.5, right * values[:, None] ** 0.5))
    rest = arb(min(Z.shape)).sqrt() * _frobenius(arb_mat(Z.tolist()) - L * R)
    return ((_frobenius(L) ** 2 + _frobenius(R) ** 2) / 2 + rest).upper()


def spectral_bound(G: Exact) -> arb:
    """``||G||_2^2 <= s + ||s I - G G' - L L'||_F``, for any s and L."""
    wide = G if G.shape[0] <= G.shape[1] else G.T
    near = wide.astype(float)
    squares, vectors = np.linalg.eigh(near @ near.T)
    s = squares[-1]
    W = arb_mat(wide.tolist())
    L, shift = (
        arb_mat(x.tolist()) for x in (vectors * (s - squares) ** 0.5, s * np.eye(len(wide)))
    )
    rest = _frobenius(shift - W * W.transpose() - L * L.transpose())
    return (arb(float(s)) + rest).upper().sqrt().upper()


def is_semidefinite(M: Exact) -> bool:
    """Prove ``M >= 0``. But for rows of zeros, that succeeds only if it is definite.

    Scale its diagonal to about one. Then no eigenvalue is below ``s - ||M - s I - L L'||_F``,
    for any s and L.
    """
    used = ~np.all(M == 0, axis=1)
    M = M[used][:, used]
    diagonal = M.diagonal().astype(float)
    if not (used.any() and np.all(diagonal > 0)):
        return not used.any()
    scale = balls(diagonal**-0.5)
    M = M * np.outer(scale, scale)
    if not np.isfinite(near := M.astype(float)).all():
        return False
    values, vectors = np.linalg.eigh(near)
    s = values[0]
    L = arb_mat((vectors * (values - s) ** 0.5).tolist())
    shift = arb_mat((s * np.eye(len(M))).tolist())
    return bool(_frobenius(arb_mat(M.tolist()) - shift - L * L.transpose()) <= float(s))


def round_up(ball: arb) -> float:
    """Return a float that is at least every number in the ball."""
    if not ball.is_finite():
        return math.inf
    near = float(ball.upper())
    if arb(near) >= ball:
        return near
    return math.nextafter(near, math.inf)


def _frobenius(matrix: arb_mat) -> arb:
    return sum((x * x for x in matrix.entries()), arb(0)).upper().sqrt().upper()
