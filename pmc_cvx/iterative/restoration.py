"""Move a nearly feasible point onto linear inequalities, which ADMM is slow to meet."""

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array
from pmc_cvx.iterative.saddle import Saddle
from pmc_cvx.model.blocks import Nonnegative, Zero
from pmc_cvx.model.form import ConeForm

_MAX_ROUNDS = 30
_REDUNDANCY = 1e-11  # Keeps the system regular when active rows depend on each other.
_ROUNDING = 1e-10
_MOST_FILL = 50  # Products for each coefficient.


class Restoration:
    """Projects onto the active rows as equalities, and adds each row that this breaks."""

    def __init__(self, form: ConeForm) -> None:
        kinds = np.zeros(form.b.size, np.int8)
        for block, part in form.split(kinds):
            part[:] = isinstance(block, Zero) + 2 * isinstance(block, Nonnegative)
        self._form, self._equal, self._unequal = form, kinds == 1, kinds == 2

    @property
    def useful(self) -> bool:
        """Whether there are inequalities, no curved cones, and a sparse system."""
        form = self._form
        if not self._unequal.any() or np.any(form.cone_rows > (self._equal | self._unequal)):
            return False
        A = form.A[form.cone_rows]
        return bool(np.sum(np.bincount(A.indices) ** 2.0) <= _MOST_FILL * A.nnz + 1e5)

    def __call__(self, point: Array, multipliers: Array) -> Array:
        """Return a feasible point, or the last try. ``multipliers`` say which rows are active."""
        A, b = self._form.A, self._form.b
        slack = _ROUNDING * (self._form.magnitudes @ np.abs(point))
        active = self._equal | (self._unequal & ((multipliers > 0) | (A @ point > b)))
        for _ in range(_MAX_ROUNDS):
            rows = A[active]
            system = Saddle(sparse.csr_array((point.size,) * 2), rows, active[active], True)
            system.factor(np.ones(point.size), np.full(rows.shape[0], _REDUNDANCY), 1.0)
            moved = system.solve(point, b[active])[0]
            if not (broken := self._unequal & ~active & (A @ moved > b + slack)).any():
                break
            active |= broken
        return moved
