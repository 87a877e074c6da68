"""The whole problem as a CVXPY program, and the way back to the user's units."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from pmc_cvx.conic.added import AddedCanon
from pmc_cvx.conic.grouping import FOR_SCS, Grouping
from pmc_cvx.conic.losses import LOSS_CANONS, WEIGHT_CAP, LossCanon, why_no_cone_form
from pmc_cvx.conic.matrix import MatrixCanon
from pmc_cvx.conic.nuclear import Start
from pmc_cvx.conic.predictor import PredictorCanon
from pmc_cvx.errors import InputError
from pmc_cvx.linalg.spectral import spectral_norm
from pmc_cvx.model.model import Candidate, Model
from pmc_cvx.proof.bound import Dual, added_multipliers

_MISSCALED = 20.0  # The factor from which a guess at the multiplier slows SCS down.


class Program:
    """The exact program, with its cost divided by ``unit`` so that its duals are of order one."""

    def __init__(
        self, model: Model, cap: float, grouping: Grouping, multiplier: float | None = None
    ) -> None:
        self._model = model
        self._matrix, self._predictor, self._loss = _built_in(model, cap, grouping, multiplier)
        flat = self._matrix.flat
        self._added = model.added and AddedCanon(
            model.added.form,
            flat,
            self._matrix.scale,
            model.matching_counts(model.initial_point),
            grouping,
        )
        self._unit, cost = self._matrix.unit, self._matrix.cost + self._loss.cost
        constraints = (
            self._matrix.constraints + self._predictor.constraints + self._loss.constraints
        )
        if self._added:
            cost, constraints = cost + self._added.cost, constraints + self._added.constraints
        self.problem = cp.Problem(cp.Minimize(cost / self._unit), constraints)

    def candidate(self) -> Candidate:
        """Read the answer from the solved program."""
        candidate = self._matrix.candidate()
        if not self._added:
            return candidate
        return replace(candidate, auxiliary=self._added.point()[candidate.matrix.size :])

    def dual(self) -> Dual:
        """Read the dual point from the solved program."""
        slopes = self._predictor.multipliers(self._unit, self._loss.linear_slope)
        added = (self._added.multipliers(self._unit), self._added.point()) if self._added else None
        return Dual(self._matrix.dual(), slopes, added)

    def better_multiplier(self) -> float | None:
        """Return the ball's multiplier so far, if the program is scaled for a much smaller one.

        A penalty's multiplier is ``lam``. A ball's is known only once the solver is under way.
        """
        penalty = self._model.penalty
        if not penalty.radius:
            return None
        found = spectral_norm(penalty.design.centre(self._matrix.dual()))
        return found if _MISSCALED * self._matrix.multiplier < found < np.inf else None

    def start(self, candidate: Candidate, dual: Dual | None) -> Start:
        """Undo `candidate` and `dual`."""
        G = np.zeros(self._model.shape) if dual is None else dual.matrix
        start = self._matrix.start(candidate, G) | self._loss.start(
            self._model.data.predictor(candidate.matrix)
        )
        if self._added and self._model.added:
            multipliers, point = added_multipliers(self._model.added.form, dual)
            point = np.append(candidate.matrix, point[candidate.matrix.size :])
            start |= self._added.start(multipliers, point, self._unit)
        return start


def hand_over(model: Model) -> tuple[cp.Problem, cp.Expression]:
    """Return the program with its cost in the user's units, and the added terms as written."""
    if reason := why_no_cone_form(model):
        raise InputError(f"There is no CVXPY program for this problem: {reason}.")
    matrix, predictor, loss = _built_in(model, WEIGHT_CAP, FOR_SCS)
    cost = matrix.cost + loss.cost
    constraints = matrix.constraints + predictor.constraints + loss.constraints
    if model.added is not None:
        added_cost, added_constraints = model.added.at(matrix.flat, matrix.scale)
        cost, constraints = cost + added_cost, constraints + added_constraints
    return cp.Problem(cp.Minimize(cost), constraints), matrix.scale * matrix.scaled


def _built_in(
    model: Model, cap: float, grouping: Grouping, multiplier: float | None = None
) -> tuple[MatrixCanon, PredictorCanon, LossCanon]:
    matrix = MatrixCanon(model, grouping, multiplier)
    predictor = PredictorCanon(model, matrix)
    return matrix, predictor, LOSS_CANONS[type(model.data.loss)](model, predictor, matrix.unit, cap)
