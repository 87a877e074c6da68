"""The whole problem as a CVXPY program, and the way back to the user's units."""

from typing import Any

import cvxpy as cp

from pmc_cvx.base.arrays import Array
from pmc_cvx.conic.added import AddedBlock
from pmc_cvx.conic.blocks import WEIGHT_CAP, FitBlock, MatrixBlock
from pmc_cvx.conic.terms import Terms
from pmc_cvx.model.model import Model
from pmc_cvx.proof.bound import Dual


class Program:
    """The exact program, with its cost divided by ``unit`` so that its duals are of order one."""

    def __init__(self, model: Model, cap: float) -> None:
        self._model, self._matrix = model, MatrixBlock(model)
        self._fit = FitBlock(model, self._matrix, cap)
        self.added = (
            AddedBlock(model.added.form, self._matrix.flat, self._matrix.scale)
            if model.added
            else None
        )
        blocks: list[Any] = [self._matrix, self._fit, *([self.added] if self.added else [])]
        self.unit = self._matrix.unit
        cost = sum(block.cost for block in blocks) / self.unit
        constraints = [each for block in blocks for each in block.constraints]
        self.problem = cp.Problem(cp.Minimize(cost), constraints)

    def matrix(self) -> Array:
        """Read the matrix from the solved program."""
        return self._matrix.scale * self._matrix.scaled.value

    def dual(self) -> Dual:
        """Read the dual point from the solved program."""
        slopes = None if self._model.fit.entrywise else self._fit.slopes(self.unit)
        added = self.added.dual(self.unit) if self.added else None
        return Dual(self.unit * self._matrix.dual(), slopes, added)


def hand_over(model: Model) -> tuple[cp.Problem, cp.Expression]:
    """Return the program with its cost in the user's units, and the added terms as written."""
    matrix = MatrixBlock(model)
    fit, rates = FitBlock(model, matrix, WEIGHT_CAP), matrix.scale * matrix.scaled
    cost, constraints = matrix.cost + fit.cost, matrix.constraints + fit.constraints
    if isinstance(model.added, Terms):
        added_cost, added_constraints = model.added.at(rates)
        cost, constraints = cost + added_cost, constraints + added_constraints
    return cp.Problem(cp.Minimize(cost), constraints), rates
