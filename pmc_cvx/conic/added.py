"""The added terms' form as CVXPY constraints, rescaled to match the rest of the program."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from pmc_cvx.base.arrays import Array, Indices
from pmc_cvx.check.cones import packing
from pmc_cvx.conic.grouping import FOR_SCS, Grouping
from pmc_cvx.conic.nuclear import NuclearCanon, Start
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.functions import ProxFunction
from pmc_cvx.model.added.scaling import equilibrate

# SCS enforces a long row sooner. Chains of inequalities, such as monotone rows, need that.
_ROW_LENGTH = 20.0


@dataclass(frozen=True, eq=False)
class _Link:
    """A dual variable that holds ``weights * y[rows]``."""

    dual: cp.Variable
    rows: Indices
    weights: Array | float = 1.0


class AddedCanon:
    """The form for the matrix ``scale * flat``. Its ``cost`` is in the user's units."""

    def __init__(
        self,
        form: ConeForm,
        flat: cp.Expression,
        scale: Array | float,
        near: Array | None = None,
        grouping: Grouping = FOR_SCS,
    ) -> None:
        self._form, self._rows, self.columns = equilibrate(form, scale, _ROW_LENGTH, near)
        self._grouping = grouping
        form = self._form
        spare = form.c.size - form.cells
        self._own = [cp.Variable(spare, name="pmc_saved")] if spare else []
        self.scaled = cp.hstack([flat, *self._own]) if spare else flat
        self.cost = form.c @ self.scaled + form.offset
        if form.P.nnz:
            self.cost += cp.quad_form(self.scaled, cp.psd_wrap(form.P)) / 2
        self.constraints: list[cp.Constraint] = []
        self._links: list[_Link] = []
        self._starters: list[Callable[[Array, Array, float], Start]] = []
        for block, rows in form.split(np.arange(form.b.size)):
            getattr(self, f"_{block.kind}")(block, rows)

    def point(self) -> Array:
        """Read the form's variables, in the user's units, from the solved program."""
        return self.columns * self.scaled.value

    def multipliers(self, unit: float = 1.0, noise: float = 0.0) -> Array:
        """Read the form's multipliers, when the cost was divided by ``unit``.

        Those below the share ``noise`` of the largest are taken as zero.
        """
        y = np.zeros(self._form.b.size)
        for link in self._links:
            y[link.rows] = np.reshape(link.dual.value, link.rows.shape) / link.weights
        y[np.abs(y) < noise * np.abs(y).max(initial=0.0)] = 0.0
        return unit * self._rows.restore(y)

    def start(self, multipliers: Array, point: Array, unit: float) -> Start:
        """Undo `multipliers` and `point`."""
        y = self._rows.scale(multipliers / unit)
        scaled = point / self.columns
        start = dict.fromkeys(self._own, scaled[self._form.cells :])
        start |= {link.dual: link.weights * y[link.rows] for link in self._links}
        for starter in self._starters:
            start |= starter(self._form.b - self._form.A @ scaled, y, unit)
        return start

    def _slack(self, rows: Indices) -> cp.Expression:
        """Return ``b - A z`` at ``rows``, in their shape."""
        flat = rows.ravel()
        slack = self._form.b[flat] - self._form.A[flat] @ self.scaled
        return cp.reshape(slack, rows.shape, order="C")

    def _add(self, constraint: cp.Constraint, *rows: Indices, weights: Array | float = 1.0) -> None:
        """Add a constraint whose last dual variables are the multipliers of ``rows``."""
        self.constraints.append(constraint)
        duals = constraint.dual_variables[-len(rows) :]
        self._links += [_Link(*each, weights) for each in zip(duals, rows, strict=True)]

    def _zero(self, _: ProxFunction, rows: Indices) -> None:
        self._add(-self._slack(rows[:, 0]) == 0, rows[:, 0])

    def _nonnegative(self, _: ProxFunction, rows: Indices) -> None:
        self._add(self._slack(rows[:, 0]) >= 0, rows[:, 0])

    def _second_order(self, _: ProxFunction, rows: Indices) -> None:
        head = rows[:, 0]
        tail = rows[:, 1:]
        self._add(cp.SOC(self._slack(head), self._slack(tail), axis=1), head, tail)

    def _semidefinite(self, _: ProxFunction, rows: Indices) -> None:
        """Unpack each row of slacks into a symmetric matrix, which must be semidefinite."""
        index, weights = packing(rows.shape[1])
        for each in rows[:, index]:
            self._add(cp.multiply(weights, self._slack(each)) >> 0, each, weights=weights)

    def _exponential(self, _: ProxFunction, rows: Indices) -> None:
        self._add(cp.ExpCone(*map(self._slack, rows.T)), *rows.T)

    def _power(self, block: ProxFunction, rows: Indices) -> None:
        self._add(cp.PowCone3D(*map(self._slack, rows.T), block.weights), *rows.T)

    def _euclidean(self, block: ProxFunction, rows: Indices) -> None:
        """Add ``weights @ length``, with ``||slack|| <= length`` for each group."""
        length = cp.Variable(len(rows), name="pmc_length")
        self._add(cone := cp.SOC(length, self._slack(rows), axis=1), rows)
        self.cost += block.weights @ length
        self._starters.append(
            lambda slack, _, unit: {
                length: np.linalg.norm(slack[rows], axis=1),
                cone.dual_variables[0]: block.weights / unit,
            }
        )

    def _shortfall(self, block: ProxFunction, rows: Indices) -> None:
        """Add ``weights @ max(-slack, 0)``, through its epigraph."""
        epigraph = cp.Variable(len(rows), name="pmc_epigraph")
        rows = rows[:, 0]
        self._add(self._slack(rows) + epigraph >= 0, rows)
        self.constraints.append(epigraph >= 0)
        self.cost += block.weights @ epigraph
        self._starters.append(lambda slack, *_: {epigraph: np.maximum(-slack[rows], 0.0)})

    def _squares(self, block: ProxFunction, rows: Indices) -> None:
        """Add ``weights @ slack^2``, on a copy of the slack, so that the Hessian is diagonal."""
        copy = cp.Variable(len(rows), name="pmc_copy")
        rows = rows[:, 0]
        self._add(_ROW_LENGTH * copy - self._slack(rows) == 0, rows)
        self.cost += _ROW_LENGTH**2 * block.weights @ cp.square(copy)
        self._starters.append(lambda slack, *_: {copy: slack[rows] / _ROW_LENGTH})

    def _nuclear(self, block: ProxFunction, rows: Indices) -> None:
        """Add ``weight ||slack||_*``, in the cone form of the built-in term."""
        lifted = NuclearCanon(block.shape, self._grouping)
        weight = _ROW_LENGTH * block.weights[0]
        self._add(_ROW_LENGTH * lifted.corner - self._slack(rows) == 0, rows)
        self.constraints += lifted.constraints
        self.cost += weight * lifted.norm
        self._starters.append(
            lambda slack, y, unit: lifted.start(
                slack[rows] / _ROW_LENGTH, -_ROW_LENGTH * y[rows], weight / unit
            )
        )
