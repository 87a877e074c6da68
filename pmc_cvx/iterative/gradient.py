"""The paper's projected gradient method for the constrained problem, plain and accelerated.

With the step ``1 / L`` and an exact projection, after ``k`` steps from ``X0`` the objective is
within ``L ||X0 - X*||^2 / (2 k)`` of the optimum, or ``2 L ||X0 - X*||^2 / (k + 1)^2`` if
accelerated.
"""

from functools import partial

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice
from pmc_cvx.iterative.intersection import Intersection
from pmc_cvx.model.model import Candidate, Model
from pmc_cvx.model.poisson import kl
from pmc_cvx.proof.bound import Dual
from pmc_cvx.proof.referee import Referee

_PROVE_EVERY = 10


def _solve(
    accelerated: bool,
    referee: Referee,
    max_iter: int = 2000,
    backtracking: bool = False,
    projection: str = "dykstra",
) -> None:
    """Take steps of ``1 / L``, or find ``L`` by doubling, until the referee is satisfied."""
    model = referee.model
    dykstra = choice(projection, "projection", ("dykstra", "alternating")) == "dykstra"
    fit, project = _SmoothFit(model), Intersection(model, dykstra)
    X = Y = model.repair(referee.start[0] if referee.start else Candidate(model.interior))[0].matrix
    L = fit.typical_curvature() if backtracking else fit.lipschitz()
    for k in range(1, max_iter + 1):
        previous, (value, gradient) = X, fit.expand(Y)
        X = project(Y - gradient / L)
        while backtracking and referee.seconds_left() > 0 and L < 1e200:
            ceiling = value + np.vdot(gradient, X - Y) + L / 2 * norm(X - Y) ** 2
            if fit.expand(X)[0] <= ceiling + 1e-12 * abs(value):
                break
            L *= 2
            X = project(Y - gradient / L)
        Y = X + (k - 1) / (k + 2) * (X - previous) if accelerated else X
        referee.offer(Candidate(X))
        if k % _PROVE_EVERY == 0 or k == max_iter or referee.seconds_left() <= 0:
            referee.prove(Dual(L * project.ball_normal))
        referee.record(k)
        if referee.finished and referee.bound is not None:
            return


solve_pg = partial(_solve, False)
solve_apg = partial(_solve, True)


class _SmoothFit:
    """The fit, continued as a quadratic below the least mean that the box allows.

    Momentum can carry a point out of the box. This keeps ``L`` valid there, and changes nothing
    inside.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._fit = model, model.fit
        self._least = model.fit.means(np.broadcast_to(model.box.lower, model.shape))
        # Where the box allows a mean of zero there is no L, and backtracking needs some floor.
        self._floor = np.where(self._least > 0, self._least, 1e-9 * model.fit.counts)

    def expand(self, matrix: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""
        fit, means = self._fit, self._fit.means(matrix)
        at = np.maximum(means, self._floor)
        below, slopes, bend = means - at, fit.slopes(at), self._bend(at)
        value = kl(fit.counts, at) + slopes * below + bend * below**2 / 2
        return float(value.sum()), fit.pull_back(slopes + bend * below)

    def lipschitz(self) -> float:
        """Return the gradient's Lipschitz constant: ``max(Y) / lower^2`` in plain completion."""
        if np.any((self._least <= 0) & (self._fit.counts > 0)):
            raise InputError(
                "The fixed step 1 / L needs lower > 0 or a background, as L is "
                'max(counts) / lower^2. Pass backtracking=True, or use solver="admm".'
            )
        return self._largest_curvature(self._least)

    def typical_curvature(self) -> float:
        """Return a first guess at ``L`` that is more likely too small than too large."""
        means = np.maximum(self._fit.means(self._model.interior), self._fit.counts)
        return self._largest_curvature(means) / 16

    def _bend(self, means: Array) -> Array:
        counts = self._fit.counts
        return np.divide(counts, means**2, out=np.zeros_like(means), where=counts > 0)

    def _largest_curvature(self, means: Array) -> float:
        """Bound the Hessian's norm by its largest row sum, as it has no negative entry."""
        fit = self._fit
        gain = fit.exposure * fit.operator.apply(np.ones(self._model.shape))
        return float(fit.pull_back(self._bend(means) * gain).max()) or 1 / self._model.typical_rate
