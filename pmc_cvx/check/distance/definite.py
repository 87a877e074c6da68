"""Inequalities between symmetric matrices, proved by Cholesky's method."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pmc_cvx.base.arrays import EPS, Array

_DENSE_EIGENVALUES = 200  # The side up to which the guess comes from all the eigenvalues.
_LANCZOS_TOL = 1e-2  # A rough guess will do, as a Cholesky factorisation then proves it.
_LANCZOS_VECTORS = 10
_MARGINS = (1.05, 2.0, 8.0)  # The guess is multiplied by each in turn.


@dataclass(frozen=True, eq=False)
class Rounded:
    """A symmetric matrix that is within ``error`` of ``computed``, in the spectral norm."""

    computed: Array
    error: float


class Definite:
    """A matrix ``M`` that may be positive definite, to compare others with."""

    def __init__(self, matrix: Rounded) -> None:
        self._matrix = matrix
        self._factor = _cholesky(matrix.computed.copy())

    def ratio(self, other: Rounded | None = None) -> float:
        """Return an ``r`` with ``other <= r M`` in the semidefinite order, or infinity.

        ``other`` is semidefinite. By default it is the identity, so that ``1 / r`` is at most the
        least eigenvalue of ``M``. Lanczos's method guesses ``r``, and a factorisation proves it.
        """
        if self._factor is None:
            return np.inf
        guess = _largest_ratio(self._factor, other)
        for margin in _MARGINS:
            r = margin * guess
            difference = r * self._matrix.computed
            error = r * self._matrix.error + 2 * EPS * float(np.trace(difference))
            if other is None:
                difference[np.diag_indices_from(difference)] -= 1
            else:
                difference -= other.computed
                error += other.error
            if is_definite(Rounded(difference, error)):
                return r
        return np.inf


def is_definite(matrix: Rounded) -> bool:
    """Prove that ``matrix`` is positive definite. Its entries are overwritten.

    If Cholesky's method succeeds in floating point on ``A``, of side ``n``, then it has factored
    ``A + E`` with ``||E||_2 <= (n + 1) eps trace(A)``. So that much is subtracted first.

    References
    ----------
    Rump (2006), Verification of positive definiteness, BIT 46(2).
    """
    A = matrix.computed
    shift = matrix.error + (len(A) + 2) * EPS * float(np.abs(A.diagonal()).sum())
    A[np.diag_indices_from(A)] -= shift
    return _cholesky(A) is not None


def _cholesky(A: Array) -> Array | None:
    """Overwrite ``A`` with the upper triangular ``R`` of ``A = R'R``, or return None."""
    factor, failed = linalg.lapack.dpotrf(A.T, overwrite_a=True)
    if failed or not np.isfinite(factor.diagonal()).all():
        return None
    return factor


def _largest_ratio(R: Array, other: Rounded | None) -> float:
    """Estimate the largest eigenvalue of ``inverse(R') other inverse(R)``."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    def apply(x: Array) -> Array:
        x = linalg.solve_triangular(R, x, check_finite=False)
        if other is not None:
            x = other.computed @ x
        return linalg.solve_triangular(R, x, trans="T", check_finite=False)

    start = np.random.default_rng(0).standard_normal(len(R))
    try:
        if len(R) <= _DENSE_EIGENVALUES:
            return float(np.linalg.eigvalsh(apply(np.eye(len(R))))[-1])
        product = LinearOperator(R.shape, apply, dtype=float)
        return float(eigsh(product, 1, v0=start, ncv=_LANCZOS_VECTORS, tol=_LANCZOS_TOL)[0][0])
    except (ArpackError, np.linalg.LinAlgError):
        return np.inf
