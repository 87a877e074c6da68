"""Move a nearly feasible point onto linear inequalities, which ADMM is slow to meet."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array
from pmc_cvx.linalg.kkt import KKTSolver
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.functions import Nonnegative, Zero

_MAX_ROUNDS = 30
_REDUNDANCY = 1e-11  # Keeps the system regular when active rows depend on each other.
_BROKEN = 1e-10  # A row's violation, over the size of its terms, that is not rounding.
_MOST_FILL = 50  # Products for each coefficient.
_CHEAP = 1e5  # Products that cost nothing.


class Restoration:
    """Projects onto the active rows as equalities, and adds each row that this breaks."""

    def __init__(self, form: ConeForm) -> None:
        self._form = form
        self._equal = form.rows_of(Zero)
        self._unequal = form.rows_of(Nonnegative)

    @cached_property
    def useful(self) -> bool:
        """Whether there are inequalities, no curved cones, and a sparse system."""
        form = self._form
        if not self._unequal.any() or np.any(form.cone_rows & ~(self._equal | self._unequal)):
            return False
        A = form.A[form.cone_rows]
        return bool(np.sum(np.bincount(A.indices) ** 2.0) <= _MOST_FILL * A.nnz + _CHEAP)

    def __call__(self, point: Array, multipliers: Array) -> Array:
        """Return a feasible point, or the last try. ``multipliers`` say which rows are active."""
        A = self._form.A
        b = self._form.b
        slack = _BROKEN * (self._form.magnitudes @ np.abs(point))
        active = self._equal | (self._unequal & ((multipliers > 0) | (A @ point > b)))
        for _ in range(_MAX_ROUNDS):
            rows = A[active]
            system = KKTSolver(sparse.csr_array((point.size,) * 2), rows, active[active], True)
            system.factor(np.ones(point.size), np.full(rows.shape[0], _REDUNDANCY), 1.0)
            moved = system.solve(point, b[active])[0]
            if not (broken := self._unequal & ~active & (A @ moved > b + slack)).any():
                break
            active |= broken
        return moved
