"""PMLSVT with three changes that make it converge to the optimum.

1. Momentum, which restarts when it points uphill.
2. The step ``1 / t`` may grow again.
3. Thresholding and the box form one proximal operator, which Dykstra's method evaluates. It starts
   from the box's last multiplier, so a few rounds are enough, and a fixed point is optimal.

Lengths are those of ``X / scale``, in which the penalty is a plain nuclear norm.

References
----------
Beck and Teboulle (2009), SIAM J. Imaging Sci. 2(1): momentum with backtracking.
O'Donoghue and Candes (2015), Found. Comput. Math. 15(3): the restart.
Bauschke and Combettes (2008), Pac. J. Optim. 4(3): Dykstra's method for a sum of two functions.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.model.model import Model
from pmc_cvx.solvers.monitor import GapMonitor

MAX_ITER = 10_000
ETA = 2.0  # The paper's 1.1 would take eight tries to halve a step.

_RELAXATION = 0.9  # Each iteration first tries this times the last t.
_LARGEST_T = 1e200  # The step has then vanished.
_DESCENT_TOL = 1e-13  # The relative rounding in the test of sufficient decrease.
_DYKSTRA_ROUNDS = 5  # At most. Each takes an SVD.
_DYKSTRA_TOL = 0.1  # The distance between its two points, over the length of the step.
_PROVE_EVERY = 10  # Iterations, or one in so many of those taken, if that is more.


@dataclass(frozen=True, eq=False)
class Step:
    """An iterate, with the subgradients of the nuclear term and of the box there."""

    matrix: Array
    nuclear_dual: Array
    box_dual: Array


def run(monitor: GapMonitor, start: Array, max_iter: int, t: float, eta: float) -> None:
    """Iterate until the certified gap is within the tolerance."""
    due = _PROVE_EVERY
    for k, step in enumerate(iterates(monitor.model, start, t, eta), start=1):
        monitor.show(k, partial(Candidate, step.matrix))
        if k >= min(due, max_iter) or monitor.out_of_time():
            monitor.update_primal(Candidate(step.matrix))
            monitor.update_dual(Dual(step.nuclear_dual))
            monitor.record(k)
            if monitor.finished or k == max_iter:
                return
            due = k + max(_PROVE_EVERY, k // _PROVE_EVERY)


def first_t(model: Model) -> float:
    """Return the loss's curvature where a count equals a typical rate."""
    return float(np.mean(model.penalty.scale**2)) / model.typical_entry


def iterates(model: Model, X: Array, t: float, eta: float) -> Iterator[Step]:
    """Yield steps for ever. ``Y`` is the extrapolated point, and ``theta`` sets the momentum."""
    Y = X
    theta = 1.0
    box_dual = np.zeros(model.shape)
    while True:
        step, t = _backtrack(model, Y, box_dual, t, eta)
        yield step
        move = step.matrix - X
        if np.vdot(Y - step.matrix, move / model.penalty.scale**2) > 0:
            theta = 1.0
        next_theta = (1 + np.sqrt(1 + 4 * theta**2)) / 2
        X = step.matrix
        box_dual = step.box_dual
        Y = model.box.clip(X + (theta - 1) / next_theta * move)
        theta = next_theta
        if not model.data.value(Y) < np.inf:  # Momentum gave a positive count a mean of zero.
            Y = X
            theta = 1.0
        t *= _RELAXATION


def _backtrack(model: Model, Y: Array, box_dual: Array, t: float, eta: float) -> tuple[Step, float]:
    """Multiply ``t`` by ``eta`` until the loss is below its quadratic model, as in the listing."""
    scale = model.penalty.scale
    value = model.data.value(Y)
    gradient = model.data.gradient(Y)
    while t < _LARGEST_T:
        step = _proximal_step(model, Y, gradient, box_dual, t)
        move = step.matrix - Y
        quadratic_model = value + np.vdot(gradient, move) + t / 2 * norm(move / scale) ** 2
        if model.data.value(step.matrix) <= quadratic_model + _DESCENT_TOL * value:
            return step, t
        t *= eta
    return Step(Y, np.zeros(model.shape), box_dual), t


def _proximal_step(model: Model, Y: Array, gradient: Array, box_dual: Array, t: float) -> Step:
    """Minimise ``<gradient, X> + lam ||Z||_* + t ||(X - Y) / scale||^2 / 2`` over the box."""
    penalty = model.penalty
    scale = penalty.scale
    step_size = scale**2 / t
    for _ in range(_DYKSTRA_ROUNDS):
        C = penalty.standardise(Y - step_size * (gradient + box_dual))
        Z = penalty.prox(C, 1 / t)
        thresholded = penalty.restore(Z)
        X = model.box.project(thresholded + step_size * box_dual, weights=scale**2)
        box_dual = box_dual + (thresholded - X) / step_size
        if norm((thresholded - X) / scale) <= _DYKSTRA_TOL * norm((X - Y) / scale):
            break
    return Step(X, t * (C - Z), box_dual)
