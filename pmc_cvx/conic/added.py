"""The user's terms, rescaled to match the rest of the program."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pmc_cvx.base.arrays import Array
from pmc_cvx.model.cones import ConeForm

_Cone = tuple[Any, list[Any], Array | float]

# SCS enforces a long row sooner. Chains of inequalities, such as monotone rows, need that.
_ROW_LENGTH = 20.0


class AddedBlock:
    """A `ConeForm` as CVXPY constraints, in which every cone and variable is of order one.

    The matrix is ``scale * flat``. The units in which the user wrote the terms have no effect.
    """

    def __init__(self, form: ConeForm, flat: cp.Expression, scale: float) -> None:
        self._form = form
        self._rows, self.columns = _equilibrate(form, scale)
        spare = form.c.size - form.cells
        self.scaled = cp.hstack([flat, cp.Variable(spare)]) if spare else flat
        columns = sparse.diags_array(self.columns)
        self._A = sparse.csr_array(sparse.diags_array(self._rows) @ form.A @ columns)
        self.cost = (form.c * self.columns) @ self.scaled + form.offset
        if form.P.nnz:
            self.cost += cp.quad_form(self.scaled, cp.psd_wrap(columns @ form.P @ columns)) / 2
        self._cones = self._rebuild()
        self.constraints = [constraint for constraint, _, _ in self._cones]

    def point(self) -> Array:
        """Read the form's variables, in the user's units, from the solved program."""
        return self.columns * self.scaled.value

    def dual(self, unit: float) -> tuple[Array, Array]:
        """Return the form's multipliers and its point, when the cost was divided by ``unit``."""
        multipliers = np.zeros(self._rows.size)
        for constraint, rows, weights in self._cones:
            for variable, part in zip(constraint.dual_variables, rows, strict=True):
                multipliers[part] = np.reshape(variable.value, part.shape) / weights
        return unit * self._rows * multipliers, self.point()

    def _slack(self, rows: Any) -> cp.Expression:
        """Return ``b - A z`` at ``rows``, in their shape."""
        flat = rows.ravel()
        slack = (self._rows * self._form.b)[flat] - self._A[flat] @ self.scaled
        return cp.reshape(slack, rows.shape, order="C")

    def _rebuild(self) -> list[_Cone]:
        """Return each constraint, the rows of its arguments, and the weights on those rows."""
        cones, slack = self._form.cones, self._slack
        built: list[_Cone] = []
        if (rows := np.arange(cones.zero)).size:
            built.append((-slack(rows) == 0, [rows], 1.0))
        if (rows := cones.zero + np.arange(cones.nonnegative)).size:
            built.append((slack(rows) >= 0, [rows], 1.0))
        for rows in cones.second_order_rows():
            head, tail = rows[:, 0], rows[:, 1:]
            built.append((cp.SOC(slack(head), slack(tail), axis=1), [head, tail], 1.0))
        for rows, weights in cones.semidefinite_rows():
            built.append((cp.multiply(weights, slack(rows)) >> 0, [rows], weights))
        exponential, power = np.split(cones.triple_rows(), [cones.exponential])
        if exponential.size:
            built.append((cp.ExpCone(*map(slack, exponential.T)), list(exponential.T), 1.0))
        if power.size:
            alpha = np.array(cones.power)
            built.append((cp.PowCone3D(*map(slack, power.T), alpha), list(power.T), 1.0))
        return built


def _equilibrate(form: ConeForm, scale: float) -> tuple[Array, Array]:
    """Return a factor for each row, shared within a cone, and one for each variable.

    The matrix keeps ``scale``. The other variables get the factors that bring the entries of
    ``A`` nearest to one in the logarithm (Curtis and Reid), and then the rows get one length.
    """
    A, sizes = sparse.coo_array(form.A), form.cones.sizes
    A.eliminate_zeros()
    columns = np.full(form.c.size, scale)
    if A.nnz == 0:
        return np.ones(form.b.size), columns
    if columns.size > form.cells:
        entry, cone = np.arange(A.nnz), np.repeat(np.arange(sizes.size), sizes)[A.row]
        by_cone = sparse.csr_array((np.ones(A.nnz), (entry, cone)), shape=(A.nnz, sizes.size))
        by_column = sparse.csr_array((np.ones(A.nnz), (entry, A.col)), shape=(A.nnz, columns.size))
        system = sparse.hstack([by_cone, by_column[:, form.cells :]])
        logs = lsqr(system, -np.log(scale * np.abs(A.data)), iter_lim=500)[0]
        columns[form.cells :] *= np.exp(logs[sizes.size :])
    lengths = np.sqrt(np.bincount(A.row, (A.data * columns[A.col]) ** 2, minlength=form.b.size))
    longest = np.maximum.reduceat(lengths, form.cones.starts)
    return _ROW_LENGTH / np.repeat(np.where(longest > 0, longest, 1.0), sizes), columns
