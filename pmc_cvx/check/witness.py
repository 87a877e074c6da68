"""What a search proposes. Any values are valid: poor ones give a weak bound, or none."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array, Indices, Sparse
from pmc_cvx.base.deferred import OnDemand


@dataclass(frozen=True, eq=False)
class Candidate:
    """A matrix, with the added terms' own variables and the covariates' coefficients if known."""

    matrix: Array
    auxiliary: Array | None = None
    coefficients: Array | None = None


@dataclass(frozen=True, eq=False)
class Dual:
    """A dual point, in the user's units. ``numpy.asarray(dual)`` is ``dual.matrix``.

    Attributes
    ----------
    matrix : ndarray, shape (d1, d2)
        ``G``, a subgradient of the nuclear term.
    slopes : ndarray, shape (m,), optional
        In recovery, the multipliers ``w`` of the measurements: ``1 - y / mu`` at the optimum.
    added : tuple of two ndarrays, optional
        The multipliers of the added terms' conic form, and the point where its cost is linearised.
    auxiliary : ndarray, optional
        The answer's entries, then the added terms' own variables, so that `certify` has them.

    Examples
    --------
    >>> solution = pmc.completion([[5, 0], [0, 40]], lam=0.25).solve(tol=1e-10)
    >>> solution.dual.matrix.diagonal().round(3)  # y / x - 1, which is lam.
    array([0.25, 0.25])
    """

    matrix: OnDemand[Array] = OnDemand()  # noqa: RUF009
    slopes: Array | None = None
    added: tuple[Array, Array] | None = None
    auxiliary: Array | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.matrix, dtype=dtype, copy=copy)


@dataclass(frozen=True, eq=False)
class Correction:
    """How to cancel the slope that rounding leaves on the variables that have no bound.

    The multipliers and the point of `Dual.added` form one vector ``w``.

    Attributes
    ----------
    held : ndarray of int, shape (k,)
        The variables whose slope has to be exact.
    slopes : ndarray, shape (k,)
        What it is to be, at the entries of ``X``. At an auxiliary variable it must be zero.
    moves : sparse array, shape (w.size, k), optional
        Each column changes ``w`` so that one of those slopes rises by about one.
    lengths : ndarray, shape (k,), optional
        The most that is needed of each move.
    exact : ndarray of rationals, optional
        In place of the moves, a ``w`` that needs none.
    """

    held: Indices
    slopes: Array
    moves: Sparse = None
    lengths: Array | None = None
    exact: Any = None


@dataclass(frozen=True, eq=False)
class Witness:
    """A point for the upper bound, and a dual point with its hints for the lower.

    Attributes
    ----------
    cutoff : float
        Only matrices with a lower objective are considered, and the bound is capped there. A
        feasible point's objective is best.
    of_total : float
        The multiplier of the total.
    answer : ndarray, optional
        The matrix that is judged, if ``point`` is only a repaired copy of it.
    """

    point: Candidate
    dual: Dual
    cutoff: float
    of_total: float = 0.0
    correction: Correction | None = None
    answer: Array | None = None
