"""Totals that were rounded one by one disagree. This states the problem that was meant."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import EPS, Array, Mask, Sparse, norm
from pmc_cvx.check.upper import FEASIBILITY_TOL
from pmc_cvx.linalg.kkt import KKTSolver, unit_rows
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.functions import Zero

_ROUNDS = 4  # Each takes off nearly all that is left.
_RIDGE = 1e-10  # It keeps the system regular.
_STIFF = 1e-3  # The size of a constant that may not move, over the least of the others.
_DEPENDENT = 1e-11  # What is left of a combination of rows that cancels, over its terms.


def reconciled(form: ConeForm, total: float | None) -> ConeForm:
    """Move the constants of dependent equalities, by the least that makes them agree.

    A zero and the ``total`` stay as they are. So does everything, unless each constant moves by at
    most `FEASIBILITY_TOL` of itself.
    """
    rows = np.flatnonzero(form.rows_of(Zero))
    E, b = form.A[rows], form.b[rows]
    movable = b != 0
    if total is not None:
        E = sparse.vstack([E, sparse.csr_array([np.arange(form.c.size) < form.cells])], "csr")
        b, movable = np.append(b, total), np.append(movable, False)
    if not movable.any():
        return form
    # An equality with a variable of its own agrees with any others.
    shared = abs(E) @ (np.bincount(E.indices, minlength=E.shape[1]) == 1) == 0
    if not movable[shared].any():
        return form
    shift = np.zeros(b.size)
    shift[shared] = _disagreement(E[shared], b[shared], movable[shared])
    if not shift.any() or np.any(np.abs(shift) > FEASIBILITY_TOL * np.abs(b)):
        return form
    agreed = form.b.copy()
    agreed[rows] -= shift[: rows.size]
    return replace(form, b=agreed)


def _disagreement(E: Sparse, b: Array, movable: Mask) -> Array:
    """Return the residual of ``E z = b`` in relative least squares, if no ``z`` can lessen it."""
    sizes = np.where(movable, np.abs(b), _STIFF * np.abs(b[movable]).min())
    columns = unit_rows((E / sizes[:, None]).T)[0]
    weighted = sparse.csr_array(columns.T)
    m, n = weighted.shape
    system = KKTSolver(sparse.csr_array((n, n)), weighted, np.ones(m, bool), invertible=True)
    system.factor(np.ones(n), np.full(m, _RIDGE), 1.0)
    residual = b / sizes
    shift = np.zeros(b.size)
    for _ in range(_ROUNDS):
        for _ in range(_ROUNDS):
            residual = residual - weighted @ system.solve(np.zeros(n), residual)[0]
        for _ in range(_ROUNDS):  # The multipliers are the same residual, with less rounding.
            residual = -_RIDGE * system.solve(np.zeros(n), residual)[1]
        largest = np.abs(residual[movable]).max()
        if largest <= 2 * EPS or np.abs(columns @ residual).max() > _DEPENDENT * norm(residual):
            break
        shift += np.where(movable, residual * sizes, 0.0)
        residual = (b - shift) / sizes
    return shift
