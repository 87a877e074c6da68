"""The cone form of the nuclear norm."""

from typing import Any

import cvxpy as cp
import numpy as np

from pmc_cvx.base.arrays import TINY, Array, Shape
from pmc_cvx.conic.grouping import Grouping

Start = dict[cp.Variable, Any]
"""Values of variables, and of constraints' dual variables, from which SCS can start."""


class NuclearCanon:
    """``||Z||_*`` as the least value of ``norm`` under ``constraints``, where ``Z`` is ``corner``.

    For ``d1 <= d2``, cut the columns into ``n`` groups ``Z_k``. With ``c = sqrt(n)``::

        ||Z||_* = min (c tr W + sum_k tr T_k / c) / 2   subject to   [[W, Z_k], [Z_k', T_k]] >= 0

    This is exact: by the Schur complement ``T_k = Z_k' W^-1 Z_k`` at the minimum, whose traces sum
    to ``tr(Z' W^-1 Z)`` however the columns are grouped. Its size is linear in ``d2``, and ``c``
    gives ``W`` and ``T_k`` the same magnitude. A tall matrix is transposed.

    References
    ----------
    Recht, Fazel and Parrilo (2010), SIAM Review 52(3), for one group.
    """

    def __init__(self, shape: Shape, grouping: Grouping) -> None:
        widths = grouping.widths(shape)
        self._transposed = len(widths) > 1 and shape[0] > shape[1]
        self._d1 = d1 = shape[1] if self._transposed else shape[0]
        self._c = len(widths) ** 0.5
        self._ends = np.cumsum(widths)[:-1]
        if len(widths) == 1:  # One variable, which CVXPY compiles sooner.
            self._whole = cp.Variable((sum(shape),) * 2, symmetric=True, name="pmc_block")
            self.corner = self._whole[:d1, d1:]
            self.norm = cp.trace(self._whole) / 2
            self.constraints = [self._whole >> 0]
            return
        self._W = cp.Variable((d1, d1), symmetric=True, name="pmc_W")
        self._groups = [
            (cp.Variable((d1, w), name="pmc_Z"), cp.Variable((w, w), symmetric=True, name="pmc_V"))
            for w in widths
        ]
        self.constraints = [cp.bmat([[self._W, Z], [Z.T, T]]) >> 0 for Z, T in self._groups]
        traces = cp.sum(cp.hstack([cp.diag(T) for _, T in self._groups]))
        self.norm = (self._c * cp.trace(self._W) + traces / self._c) / 2
        wide = cp.hstack([Z for Z, _ in self._groups])
        self.corner = wide.T if self._transposed else wide

    def dual(self) -> Array:
        """Return ``G``: minus twice the corners of the semidefinite multipliers, side by side."""
        G = -2 * np.hstack([each.dual_value[: self._d1, self._d1 :] for each in self.constraints])
        return G.T if self._transposed else G

    def start(self, Z: Array, G: Array, weight: float) -> Start:
        """Return the blocks and multipliers, for a subgradient ``G`` of ``weight ||Z||_*``."""
        if self._transposed:
            Z = Z.T
            G = G.T
        c = self._c
        n = len(self.constraints)
        U, values, Vt = np.linalg.svd(Z, full_matrices=False)
        left = U * np.sqrt(values / c)
        right = Vt.T * np.sqrt(values * c)
        if n == 1:
            start = {self._whole: np.vstack([left, right]) @ np.vstack([left, right]).T}
        else:
            start = {self._W: left @ left.T}
            for (Z_k, T_k), part in zip(self._groups, np.split(right, self._ends), strict=True):
                start |= {Z_k: left @ part.T, T_k: part @ part.T}
        # The top left blocks must sum to c weight I, and each must be at least c G_k G_k' / weight.
        ratio = c / max(weight, TINY**0.5)
        spare = (c * weight * np.eye(self._d1) - ratio * G @ G.T) / n
        for each, G_k in zip(self.constraints, np.split(G, self._ends, axis=1), strict=True):
            corners = spare + ratio * G_k @ G_k.T, weight / c * np.eye(G_k.shape[1])
            start[each.dual_variables[0]] = np.block([[corners[0], -G_k], [-G_k.T, corners[1]]]) / 2
        return start
