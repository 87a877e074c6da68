"""What the gap says of ``Z`` through the nuclear norm, and the subspace that this leaves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmc_cvx.base.arrays import EPS, Array, Indices, norm


@dataclass(frozen=True, eq=False)
class Face:
    """The matrices ``U C V'`` with ``C`` symmetric, for ``k`` leading singular vectors of ``G``.

    Let ``s`` be the singular values, with ``s[0] <= level``. If ``level ||Z||_* - <G, Z> <= gap``,
    then some ``C`` has::

        ||Z - U C V'||_F^2 <= 4 ||Z||_2 t + 2 t^2,    where t = gap / slack
        sum_ab deficit_a C_ab^2 <= ||Z||_2 gap

    The coordinates of ``C`` are its upper triangle, times ``sqrt(2)`` off the diagonal, so that
    they have its Frobenius norm.

    Attributes
    ----------
    U, V : ndarray, shapes (d1, k) and (d2, k)
    level : float
    deficits : ndarray, shape (k,)
        ``level - s[:k]``.
    slack : float
        ``level - s[k]``.
    rounding : float
        ``U``, ``V`` and ``G / level`` are this near, in the spectral norm, to an exact SVD.
    """

    U: Array
    V: Array
    level: float
    deficits: Array
    slack: float
    rounding: float

    @classmethod
    def of(cls, G: Array, lam: float, k: int) -> "Face":
        """Decompose ``G``, whose norm is about ``lam`` or less, and measure the error in that."""
        U, s, Vt = np.linalg.svd(G, full_matrices=False)
        identity = np.eye(s.size)
        rounding = norm(U.T @ U - identity) + norm(Vt @ Vt.T - identity)
        rounding += norm(G / lam - (U * (s / lam)) @ Vt) + sum(G.shape) * EPS
        level = max(lam * (1 - rounding), s[0])
        following = s[k] if k < s.size else 0.0
        return cls(U[:, :k], Vt[:k].T, level, level - s[:k], level - following, rounding)

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return self._pairs[0].size

    @cached_property
    def mean_deficits(self) -> Array:
        """The weight of each coordinate's square in ``sum_ab deficit_a C_ab^2``."""
        a, b = self._pairs
        return (self.deficits[a] + self.deficits[b]) / 2

    @property
    def squared_leverages(self) -> Array:
        """Bound ``(U C V')_ij^2`` for ``||C||_F <= 1``; shape (d1, d2)."""
        return np.outer((self.U**2).sum(axis=1), (self.V**2).sum(axis=1))

    def basis(self, coordinate: int) -> Array:
        """Return the matrix for which one coordinate is 1 and the others are 0."""
        a, b = (each[coordinate] for each in self._pairs)
        return self._normalisers[coordinate] * self.U[:, [a, b]] @ self.V[:, [b, a]].T

    def coordinates(self, Z: Array) -> Array:
        """Return the inner product of ``Z`` with each `basis` matrix."""
        C = self.U.T @ Z @ self.V
        return self._normalisers * (C + C.T)[self._pairs]

    def remainder(self, Z: Array) -> Array:
        """Return what is left of ``Z`` without the matrix that has its `coordinates`."""
        C = self.U.T @ Z @ self.V
        return Z - self.U @ ((C + C.T) / 2) @ self.V.T

    def gram(self, weights: Array, out: Array) -> None:
        """Write the matrix of the form ``sum(weights * (U C V')^2)`` in the coordinates of ``C``.

        All its entries come from one product, ``T[ac, bd] = sum_ij w_ij U_ia U_ic V_jb V_jd``.
        With ``S = T + T'``, the entry for ``ab`` and ``cd`` is ``S[ac, bd] + S[ad, bc]``, times
        their normalisers.
        """
        first, second = self._pairs
        k = self.U.shape[1]
        index = np.zeros((k, k), int)
        index[first, second] = np.arange(self.size)
        index[second, first] = np.arange(self.size)
        of_rows = self.U[:, first] * self.U[:, second]
        of_columns = self.V[:, first] * self.V[:, second]
        T = np.linalg.multi_dot([of_rows.T, weights, of_columns])
        for a in range(k):
            S = T[index[a]] + T[:, index[a]].T  # By c and bd.
            terms = S[:, index[a:]].swapaxes(0, 1)  # By b, c and d.
            rows = index[a, a:]
            block = terms[:, first, second] + terms[:, second, first]
            out[rows] = block * self._normalisers[rows, None] * self._normalisers

    @cached_property
    def _pairs(self) -> tuple[Indices, Indices]:
        return np.triu_indices(self.U.shape[1])

    @cached_property
    def _normalisers(self) -> Array:
        """What makes ``u_a v_b' + u_b v_a'`` a unit matrix."""
        a, b = self._pairs
        return np.where(a == b, 0.5, np.sqrt(0.5))
