"""The linear systems that keep the added terms' slacks equal to ``b - A z``."""

import numpy as np
import qdldl
from scipy import linalg, sparse

from pmc_cvx.base.arrays import Array, Mask, Sparse, norm
from pmc_cvx.base.limits import check_term

_LONGEST_ELIMINATED = 8  # Entries in a row. Eliminating it fills in their square.
_DENSE_WORK = 1e6  # Multiplications, up to which a dense factorisation is the faster.
_RANK_TOL = 1e-13  # Of the largest singular value.
_REDUNDANCY = 1e-12  # Keeps a sparse system regular when its rows depend on each other.
_QUICK = 3  # Iterations that are cheaper than a sparse factorisation.
_REFINEMENTS = 3  # They win back what that costs.


class KKTSolver:
    """Solves ``(diag(d) + P) z + A'y = u`` and ``A z - diag(e) y = v``, for positive ``d, e``.

    One side is eliminated first, whichever leaves the sparser matrix: ``z`` for a few long rows
    such as totals, and ``y`` for many short ones such as differences. Rows marked ``equality``,
    with a tiny ``e``, are never eliminated, as that would lose their multipliers' digits.
    """

    def __init__(self, P: Sparse, A: Sparse, equality: Mask, invertible: bool) -> None:
        lengths = np.diff(A.indptr)
        heights = np.bincount(A.indices, minlength=A.shape[1])
        self._short = ~equality & (lengths <= _LONGEST_ELIMINATED)
        by_rows = np.sum(lengths[self._short] ** 2) + 2 * lengths[~self._short].sum() + A.shape[1]
        self._by_columns = invertible and P.nnz == 0 and np.sum(heights**2) <= 1.5 * by_rows
        self._P = P
        self._A = A
        self._pattern = np.empty(0)
        self._factor: qdldl.Solver | None = None
        if not self._by_columns:
            check_term(by_rows, "The added terms' linear system")
            self._parts = A[self._short], A[~self._short]

    def factor(self, d: Array, e: Array, weight: float) -> None:
        """Factor the system, with ``weight * P`` for ``P``. The ordering is solved once."""
        self._d = d
        self._e = e
        A = self._A
        diagonal = sparse.diags_array
        if self._by_columns:
            matrix = A @ diagonal(1 / d) @ A.T + diagonal(e)
        else:
            short, kept = self._parts
            top = weight * self._P + diagonal(d) + short.T @ diagonal(1 / e[self._short]) @ short
            matrix = sparse.block_array([[top, kept.T], [None, diagonal(-e[~self._short])]])
        upper = sparse.csc_array(sparse.triu(matrix, format="csc"))
        upper.sort_indices()
        if self._factor is not None and np.array_equal(upper.indices, self._pattern):
            self._factor.update(upper, upper=True)
        elif upper.shape[0]:
            self._factor = qdldl.Solver(upper, upper=True)
            self._pattern = upper.indices

    def solve(self, u: Array, v: Array) -> tuple[Array, Array]:
        """Return ``z`` and ``y``."""
        if self._factor is None:
            return u / self._d, v
        if self._by_columns:
            y = self._factor.solve(self._A @ (u / self._d) - v)
            return (u - y @ self._A) / self._d, y
        short = self._parts[0]
        rows = self._short
        y = np.empty_like(v)
        solved = self._factor.solve(np.append(u + (v[rows] / self._e[rows]) @ short, v[~rows]))
        z = solved[: u.size]
        y[~rows] = solved[u.size :]
        y[rows] = (short @ z - v[rows]) / self._e[rows]
        return z, y


def least_norm(rows: Sparse, target: Array) -> Array:
    """Return the shortest ``x`` that brings ``rows @ x`` nearest to ``target``.

    Each row should have a length of about one.
    """
    m, n = rows.shape
    if m * n * min(m, n) <= _DENSE_WORK:  # It sees through nearly parallel rows.
        return linalg.lstsq(rows.toarray(), target, _RANK_TOL, lapack_driver="gelsy")[0]
    from scipy.sparse.linalg import lsqr  # Slow to import.

    x, _, _, left, *_ = lsqr(rows, target, atol=0.0, btol=_REDUNDANCY, iter_lim=_QUICK)
    if left <= _REDUNDANCY * norm(target):  # As for totals, whose rows are about orthogonal.
        return x
    system = KKTSolver(sparse.csr_array((n, n)), rows, np.ones(m, bool), invertible=True)
    system.factor(np.ones(n), np.full(m, _REDUNDANCY), 1.0)
    x = np.zeros(n)
    for _ in range(_REFINEMENTS):
        x = system.solve(x, target)[0]
    return x


def unit_rows(rows: Sparse, columns: Array | None = None) -> tuple[Sparse, Array]:
    """Scale the ``columns``, then each row to a length of one. Return the rows' factors too."""
    rows = sparse.csr_array(rows, copy=True)
    if columns is not None:
        rows.data *= columns[rows.indices]
    squares = sparse.csr_array((rows.data**2, rows.indices, rows.indptr), rows.shape)
    lengths = np.sqrt(squares @ np.ones(rows.shape[1]))
    factors = np.divide(1.0, lengths, out=np.zeros(lengths.size), where=lengths > 0)
    rows.data *= factors.repeat(np.diff(rows.indptr))
    return rows, factors
