"""The paper's projected gradient method for the constrained problem, plain and accelerated.

With the step ``1 / L`` and an exact projection, after ``k`` steps from ``X0`` the objective is
within ``L ||X0 - X*||^2 / (2 k)`` of the optimum, or ``2 L ||X0 - X*||^2 / (k + 1)^2`` if
accelerated.
"""

from functools import partial

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.check.losses import kl
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice
from pmc_cvx.model.data_term import SampledTerm
from pmc_cvx.model.model import Model
from pmc_cvx.search.points import into_box_and_ball
from pmc_cvx.solvers.monitor import GapMonitor
from pmc_cvx.solvers.paper.intersection import Intersection
from pmc_cvx.solvers.paper.start import paper_start

_PROVE_EVERY = 10  # Iterations.
_LARGEST_L = 1e200  # The step has then vanished.
_DESCENT_TOL = 1e-12  # The relative rounding in the test of sufficient decrease.
_LEAST_MEAN = 1e-9  # Over the count, where the box allows a mean of zero.


def _solve(
    accelerated: bool,
    monitor: GapMonitor,
    max_iter: int = 2000,
    backtracking: bool = False,
    projection: str = "dykstra",
) -> None:
    """Take steps of ``1 / L``, or find ``L`` by doubling, until the monitor is satisfied."""
    model = monitor.model
    dykstra = choice(projection, "projection", ("dykstra", "alternating")) == "dykstra"
    fit = _SmoothFit(model)
    project = Intersection(model, dykstra)
    X = Y = _start(monitor)
    if backtracking:
        L = fit.typical_curvature()
    else:
        L = fit.lipschitz()
    for k in range(1, max_iter + 1):
        previous = X
        value, gradient = fit.expand(Y)
        X = project(Y - gradient / L)
        while backtracking and not monitor.out_of_time() and L < _LARGEST_L:
            quadratic_model = value + np.vdot(gradient, X - Y) + L / 2 * norm(X - Y) ** 2
            if fit.expand(X)[0] <= quadratic_model + _DESCENT_TOL * abs(value):
                break
            L *= 2
            X = project(Y - gradient / L)
        if accelerated:
            Y = X + (k - 1) / (k + 2) * (X - previous)
        else:
            Y = X
        monitor.show(k, partial(Candidate, X))
        monitor.update_primal(Candidate(X))
        if k % _PROVE_EVERY == 0 or k == max_iter or monitor.out_of_time():
            monitor.update_dual(Dual(L * project.ball_normal))
        monitor.record(k)
        if monitor.finished and monitor.bound is not None:
            return


def _start(monitor: GapMonitor) -> Array:
    """Return the paper's start in completion. It gives none for recovery."""
    model = monitor.model
    if monitor.start is None and isinstance(model.data, SampledTerm):
        return paper_start(monitor)
    if monitor.start:
        given = monitor.start[0]
    else:
        given = Candidate(model.initial_point)
    return into_box_and_ball(model, given).matrix


solve_pg = partial(_solve, False)
solve_apg = partial(_solve, True)


class _SmoothFit:
    """The fit, continued as a quadratic below the least mean that the box allows.

    Momentum can carry a point out of the box. This keeps ``L`` valid there, and changes nothing
    inside.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._fit = model.data
        self._least = model.data.means(np.broadcast_to(model.box.lower, model.shape))
        # Where the box allows a mean of zero there is no L, and backtracking needs some floor.
        self._floor = np.where(self._least > 0, self._least, _LEAST_MEAN * model.data.counts)

    def expand(self, matrix: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""
        fit = self._fit
        means = fit.means(matrix)
        at = np.maximum(means, self._floor)
        below = means - at
        curvature = self._curvature(at)
        derivative = fit.loss.gradient(fit.loss.predictor(at))
        value = kl(fit.counts, at) + derivative * below + curvature * below**2 / 2
        return float(value.sum()), fit.adjoint(derivative + curvature * below)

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
        means = np.maximum(self._fit.means(self._model.initial_point), self._fit.counts)
        return self._largest_curvature(means) / 16

    def _curvature(self, means: Array) -> Array:
        counts = self._fit.counts
        return np.divide(counts, means**2, out=np.zeros_like(means), where=counts > 0)

    def _largest_curvature(self, means: Array) -> float:
        """Bound the Hessian's norm by its largest row sum, as it has no negative entry."""
        fit = self._fit
        gain = fit.predictor(np.ones(self._model.shape))
        row_sums = fit.adjoint(self._curvature(means) * gain)
        return float(row_sums.max()) or 1 / self._model.typical_entry
