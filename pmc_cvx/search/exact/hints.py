"""Factors in floats, from which the checker bounds a norm or proves a matrix semidefinite."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import linalg

from pmc_cvx.base.arrays import Array
from pmc_cvx.check.cones import packing
from pmc_cvx.check.exact.on_flint import checker
from pmc_cvx.check.exact.rationals import Json

_BITS = 58  # Of a hint's largest entry.
_LEFT_OUT = 1e-14  # What dropping the least singular values may add to the nuclear norm.


def value_hint(term: Any, z: Any) -> Json:
    """Return the hint for the value of one of the checker's terms, at the point ``z``."""
    f = term.f
    if isinstance(f, checker.Penalty):
        if f.weight == 0:
            return {"left": _factor(np.zeros(f.height)), "right": _factor(np.zeros(_width(f)))}
        return _nuclear(_centred(f, term.argument(z)) / floats(f.scale).reshape(f.height, -1))
    return _packed(term.argument(z), len(f.w)) if _is_semidefinite(f) else None


def slope_hint(f: Any, y: Any) -> Json:
    """Return the hint for the conjugate of ``f`` at ``y``. A quadratic form needs its point too."""
    if isinstance(f, checker.Penalty):
        G = _centred(f, y) * floats(f.scale).reshape(f.height, -1)
        return _spectral(G if f.weight or f.is_ball else 0 * G)
    if isinstance(f, checker.Quadratic):
        return _semidefinite(floats(f.M).reshape(len(y), -1))
    return _packed(-y, len(f.w)) if _is_semidefinite(f) else None


def takes_hint(f: Any) -> bool:
    """Whether the conjugate of ``f`` needs one."""
    return isinstance(f, checker.Penalty | checker.Quadratic) or _is_semidefinite(f)


def floats(vector: Any) -> Array:
    """Round one of the checker's vectors."""
    with suppress(OverflowError):  # Unless its integers are too long, that is sooner.
        return np.array(vector.tops, dtype=float) / float(vector.over)
    return np.array([int(a.numerator) / int(a.denominator * vector.over) for a in vector.tops])


def _centred(penalty: Any, vector: Any) -> Array:
    """Take the means of its lines from a matrix, in floats."""
    flat = floats(vector)
    for line in (np.array(sums.patterns[0].rows) for sums in penalty.lines):
        flat -= (np.bincount(line, flat) / np.bincount(line))[line]
    return flat.reshape(penalty.height, -1)


def _width(penalty: Any) -> int:
    return len(penalty.scale) // penalty.height


def _is_semidefinite(f: Any) -> bool:
    return getattr(f, "kind", "") == "semidefinite"


def _factor(values: Array, size: float | None = None) -> Json:
    """Round to integers over a power of two, finely enough for entries of this ``size``."""
    power = max(_BITS - int(np.frexp(size or np.abs(values).max() or 2.0**_BITS)[1]), 0)
    return {"values": list(map(int, np.rint(np.ldexp(values.ravel(), power)))), "over": 2**power}


def _nuclear(Z: Array) -> Json:
    U, values, Vt = np.linalg.svd(Z, full_matrices=False)
    tail = np.append(values, 0.0)[::-1]
    excess = (np.sqrt(values.size * np.cumsum(tail**2)) - np.cumsum(tail))[::-1]
    rank = max(int(np.argmax(excess <= _LEFT_OUT * values.sum())), 1)
    roots = np.sqrt(values[:rank])
    return {"left": _factor(U[:, :rank] * roots), "right": _factor(Vt[:rank].T * roots)}


def _spectral(G: Array) -> Json:
    """Return a triangular ``L`` that makes ``G G' + L L'`` a multiple of the identity."""
    G = G if G.shape[0] <= G.shape[1] else G.T
    if not G.any():
        return _factor(np.zeros(len(G)))
    squares, vectors = np.linalg.eigh(G @ G.T)
    root = linalg.qr((vectors * np.sqrt(squares[-1] - squares)).T, mode="r")[0]
    return _factor(root.T, squares[-1] ** 0.5)


def _packed(s: Any, height: int) -> Json:
    rows = floats(s).reshape(height, -1)
    index, weights = packing(rows.shape[1])
    return [_semidefinite(2**0.5 * weights * row[index]) for row in rows]


def _semidefinite(M: Array) -> Json:
    """Scale ``M`` to a unit diagonal, and factor all but half of its least eigenvalue."""
    roots = np.sqrt(M.diagonal().clip(0.0))
    used = roots > 0
    values, vectors = np.linalg.eigh(M[used][:, used] / roots[used] / roots[used, None])
    L = np.zeros(M.shape)
    L[used, : values.size] = vectors * np.sqrt((values - values[:1] / 2).clip(0.0))
    v = 1 / np.where(used, roots, 1.0)
    least = roots[used].min() if used.any() else None
    return {"factor": _factor(L * roots[:, None], least), "scaling": _factor(v, v.min())}
