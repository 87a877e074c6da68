"""The log link's design in cone form: ``X = Z + D theta``, with centred effects and ``Z``."""

import cvxpy as cp

from pmc_cvx.base.arrays import Array
from pmc_cvx.check.witness import Candidate
from pmc_cvx.conic.nuclear import Start
from pmc_cvx.model.design import Design


class DesignCanon:
    """The variable ``matrix``, the constraints that tie it to ``Z``, and the ridge's ``cost``."""

    def __init__(self, design: Design, Z: cp.Expression) -> None:
        self._design = design
        self.matrix = cp.Variable(design.shape, name="pmc_X")
        self.cost = cp.Constant(0.0)
        self.constraints: list[cp.Constraint] = []
        D = design.explicit()
        z = cp.vec(Z, order="C")
        self._theta = cp.Variable(D.shape[1], name="pmc_effects")
        for span in design.spans.values():
            effects = self._theta[span]
            line_sums = D[:, span].T @ z  # Of each row, or each column, that has an effect.
            self.constraints += [line_sums == 0, cp.sum(effects) == 0]
            if design.ridge:
                self.cost += design.ridge / 2 * cp.sum_squares(effects)
        self._tie = z + D @ self._theta == cp.vec(self.matrix, order="C")
        self.constraints.append(self._tie)

    def coefficients(self) -> Array:
        """Read the covariates' coefficients from the solved program."""
        return self._design.coefficients(self._theta.value)

    def dual(self) -> Array:
        """Read ``G``, which is minus the multiplier of the tie."""
        return -self._tie.dual_value.reshape(self._design.shape)

    def start(self, candidate: Candidate, G: Array) -> Start:
        """Undo `coefficients` and `dual`."""
        return {
            self.matrix: candidate.matrix,
            self._theta: self._design.parameters(candidate.matrix, candidate.coefficients),
            self._tie.dual_variables[0]: -G.ravel(),
        }
