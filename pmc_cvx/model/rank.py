"""The thin SVD of an answer, without the singular values that the solve cannot tell from zero.

A triplet ``(u, s, v)`` adds ``s (lam - u' G v)`` to the duality gap. So ``s`` is zero to the
accuracy of the solve if its whole penalty ``lam s`` is within the gap, or if ``u' G v`` is clearly
below ``lam``, when complementary slackness makes it zero, and its penalty is still small.

That says nothing where ``lam`` is next to zero, as in a ball that is not reached. So values are
left out only while the rest still multiply back to the matrix.
"""

import numpy as np

from pmc_cvx.base.arrays import Array, norm, read_only
from pmc_cvx.check.factored.statement import Factors

_BELOW_LAM = 1e-3  # Relative.
_ROUNDING_OF_SVD = 1e-12  # Of the largest value.
_ROUNDING_OF_ENTRIES = 1e-12  # What is left of a zero matrix, in units, for each row and column.
# The most that is left out, in Frobenius norm: a fraction of what stays, plus so many units.
_MOST_RELATIVE = 1e-3
_MOST_UNITS = 1e-4


def svd_of_matrix(
    Z: Array, G: Array, lam: float, gap: float, unit: float
) -> tuple[Array, Array, Array]:
    """Return ``left``, ``values`` and ``right``, given the dual point and the absolute gap.

    ``unit`` is a change in an entry of ``Z`` that would matter.
    """
    left, values, right = np.linalg.svd(Z, full_matrices=False)
    inactive = np.einsum("ij,ji->i", left.T @ G, right.T) < (1 - _BELOW_LAM) * lam
    return _thin(left, values, right.T, lam, np.where(inactive, gap / _BELOW_LAM, gap), unit)


def svd_of_factors(point: Factors, lam: float, gap: float) -> tuple[Array, Array, Array]:
    """Return the same for balanced factors."""
    roots = np.sqrt(np.where(point.values > 0, point.values, 1.0))
    return _thin(point.U / roots, point.values, point.V / roots, lam, gap, unit=1.0)


def _thin(
    left: Array, values: Array, right: Array, lam: float, gap: Array | float, unit: float
) -> tuple[Array, Array, Array]:
    """Keep each value with ``lam s > gap``, and as many more as the matrix needs."""
    certain = lam * values > gap
    tails = np.sqrt(np.cumsum(np.where(certain, 0.0, values)[::-1] ** 2))[::-1]
    needed = tails > _MOST_RELATIVE * norm(values[certain]) + _MOST_UNITS * unit
    rounding = max(
        _ROUNDING_OF_SVD * values.max(initial=0.0),
        _ROUNDING_OF_ENTRIES * unit * (len(left) + len(right)),
    )
    kept = np.flatnonzero((values > rounding) & (certain | needed | (lam == 0)))
    left = left[:, kept]
    values = values[kept]
    right = right[:, kept]
    # Each pair's sign is free. The largest entry of each right vector is made positive.
    signs = np.sign(right[np.abs(right).argmax(axis=0), np.arange(kept.size)])
    return read_only(left * signs), read_only(values), read_only(right * signs)
