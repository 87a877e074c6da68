"""Arrays of rationals, and the form in which a proof holds them."""

from typing import Any

import numpy as np
from flint import fmpq
from scipy import sparse

Exact = Any
"""An array of ``fmpq`` objects."""

Json = Any
ZERO: Exact = fmpq(0)
PRODUCTS_AT_ONCE = 200_000
_SPARE = 2**64  # Times a typical denominator. A number that needs more is written as a ratio.
_LONGEST = 2**1200  # Of a typical denominator. No float has a longer one.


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


def encoded(values: Any) -> Json:
    """Write floats or rationals exactly, as a vector of a proof."""
    flat = np.ravel(values)
    where: Any = slice(None)
    if flat.dtype == object:
        ratios = [(int(x.p), int(x.q)) for x in flat]
    else:
        distinct, where = np.unique(flat.astype(float), return_inverse=True)
        ratios = [x.as_integer_ratio() for x in distinct.tolist()]
    bottoms = sorted(q for p, q in ratios if p and q < _LONGEST) or [1]
    typical = bottoms[len(bottoms) // 2]
    over = max(q for q in set(bottoms) if q % typical == 0 and _SPARE % (q // typical) == 0)
    tops = [str(fmpq(p * over, q)) if over % q else p * (over // q) for p, q in ratios]
    if len(tops) == 1:
        return {"values": tops[0], "over": over}
    return {"values": np.array(tops, dtype=object)[where].tolist(), "over": over}


def decoded(vector: Any) -> Exact:
    """Return one of the checker's vectors as an array."""
    return np.array(vector.tops, dtype=object) * fmpq(1, vector.over)
