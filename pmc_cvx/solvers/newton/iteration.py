"""Follow the smoothed optimality conditions as the smoothing ``mu`` falls.

An iterate need not be inside the cones, so any point will do as a start. Each step is damped as in
the proximal point method, and its parameter grows as the linear systems allow.

References
----------
Burke and Xu (2000), Math. Program. 87(1): non-interior path following.
"""

from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import TINY, Array
from pmc_cvx.solvers.monitor import GapMonitor
from pmc_cvx.solvers.newton.blocks import dual_feasible
from pmc_cvx.solvers.newton.conditions import Conditions, Metric, Residuals
from pmc_cvx.solvers.newton.form import Point, WholeForm
from pmc_cvx.solvers.newton.system import Structure, System

_MOST_STEPS = 80
_PATIENCE = 20  # Steps that neither lower mu nor halve the merit.
# The gap that the smoothing adds: at the start at most, and at the end, over tol.
_FIRST_GAP = 1e-2
_LAST_GAP = 0.3
_FIRST_STAGE = 1e-6  # A tighter tol is aimed at only once this is proved.
_NEXT_STAGE = 1e-3  # Over the gap that is proved.
_NEAR_LAST = 1.5  # The objective, and so the last gap, still moves a little.
_CENTRED = 0.3  # The merit, over that gap, below which mu falls.
_MU_FALLS = (0.05, 0.2)  # By at most, and at least.
_MERIT_MAY_RISE = 3.0  # By so many times that gap.
_HALVINGS = 10  # Of a step, in the line search.
_WORTH_SCORING = 0.03  # The merit, over the last gap.
_SCORE_EVERY = 10  # Steps, whatever the merit.
# The proximal parameter, over sigma.
_LEAST_PROXIMAL = 3.0
_FIRST_PROXIMAL = 100.0
_MOST_PROXIMAL = 1e10
_PROXIMAL_FACTOR = 3.0
_IF_FACTORED = 3  # A factorisation does not mind the conditioning, so it grows by this power.
_SLOW = 0.5  # The share of the merit that a full step leaves, if damping holds it back.
_PRIMAL_DAMPING = 1e-3  # Over that of the multipliers.
_FORCING = 0.1  # The linear system's residual, over that of the conditions.
_REPAIR_FORCING = 1e-4  # The same in the repair of a dual point.
_CG_ITERATIONS = 200
_REFINEMENTS = 20  # Iterations, when the whole matrix is factored.
_DENSE_AT_ONCE = 400  # Variables. A larger system is factored only when iterations fail.


class Newton:
    """One run from the start of a `WholeForm`."""

    def __init__(self, whole: WholeForm) -> None:
        self._whole = whole
        self._structure = Structure(whole)
        self._conditions = Conditions(self._structure)
        self._proximal = _FIRST_PROXIMAL
        self._densely = whole.form.c.size <= _DENSE_AT_ONCE and self._structure.fits_densely
        self._iterations = 0

    def run(self, monitor: GapMonitor, most_iterations: float) -> None:
        """Step until the monitor is satisfied, progress ends, or the linear iterations run out.

        ``gap`` is ``mu`` times the barriers' degree: what the smoothing adds to the duality gap.
        """
        point = self._whole.start
        metric = self._conditions.metric(self._whole.start)
        merit = self._conditions.residuals(point, metric, _last_gap(monitor)).merit
        gap = max(min(merit / _CENTRED, _FIRST_GAP * _size(monitor)), _last_gap(monitor))
        here = self._conditions.residuals(point, metric, gap)
        mark = np.inf
        fruitless = 0
        for k in range(1, _MOST_STEPS + 1):
            if not np.isfinite(here.merit):
                return
            system = self._system(here, metric)
            at_the_end = gap <= _NEAR_LAST * _last_gap(monitor)
            if (at_the_end and here.merit <= _WORTH_SCORING * gap) or k % _SCORE_EVERY == 0:
                monitor.update_primal(self._whole.candidate(point))
                monitor.update_dual(self._whole.dual(self._repaired(point, here, metric, system)))
            if monitor.finished or fruitless > _PATIENCE or self._iterations > most_iterations:
                return
            point, here = self._step(point, here, metric, system, gap)
            fruitless += 1
            if here.merit < _CENTRED * gap and not at_the_end:
                gap = max(gap * np.clip(here.merit / gap, *_MU_FALLS), _last_gap(monitor))
                metric = self._conditions.metric(point)
                here = self._conditions.residuals(point, metric, gap)
                mark = np.inf
                fruitless = 0
            elif here.merit < mark / 2:
                mark = here.merit
                fruitless = 0

    def _step(
        self, point: Point, here: Residuals, metric: Metric, system: System, gap: float
    ) -> tuple[Point, Residuals]:
        """Take a damped Newton step, and return the new point and its residuals.

        A few multipliers that overshoot their cones would force short steps on all the others. So
        they are projected back.
        """
        step, iterations = self._direction(here, metric, system, _FORCING**2 * here.merit)
        for length in 0.5 ** np.arange(_HALVINGS):
            moved = point.moved(step, length)
            moved = replace(moved, y=self._whole.form.map(dual_feasible, moved.y))
            there = self._conditions.residuals(moved, metric, gap)
            if there.merit < here.merit + _MERIT_MAY_RISE * gap:
                break
        self._adapt(length, iterations, slow=there.merit > _SLOW * here.merit)
        return moved, there

    def _adapt(self, length: float, iterations: int, slow: bool) -> None:
        """Damp less after a full step that was cheap or slow, and more after a hard one."""
        failed = iterations == _CG_ITERATIONS
        if failed and not self._densely and self._structure.fits_densely:
            self._densely = True
        elif failed or length < 0.1:
            self._proximal = max(self._proximal / _PROXIMAL_FACTOR, _LEAST_PROXIMAL)
        elif length == 1 and (slow or iterations < _CG_ITERATIONS / 4):
            factor = _PROXIMAL_FACTOR ** (_IF_FACTORED if self._densely else 1)
            self._proximal = min(self._proximal * factor, _MOST_PROXIMAL)

    def _repaired(self, point: Point, here: Residuals, metric: Metric, system: System) -> Point:
        """Put the multipliers strictly inside, and cancel the gradient by a step from there.

        The step is shortest in the barrier's metric, so if it is short it stays inside.
        """
        inside = Point(point.z, point.y + here.of_blocks, point.w + here.of_loss)
        gradient = self._conditions.gradient(inside)
        only = replace(here, gradient=gradient, of_blocks=0 * inside.y, of_loss=0 * inside.w)
        accuracy = _REPAIR_FORCING**2 * metric.of_gradient(gradient)
        step = self._direction(only, metric, system, accuracy)[0]
        return replace(inside.moved(step, 1.0), z=point.z)

    def _system(self, here: Residuals, metric: Metric) -> System:
        """Linearise the conditions, and eliminate the multipliers.

        With the Jacobian ``J`` and ``k = 1 - 1 / proximal``, the second condition becomes
        ``(I - k J) dy = residual + sigma J A dz``, and the third is like it.
        """
        k = 1 - 1 / self._proximal

        def h(j: Array) -> Array:
            return j / (1 - k * j)

        return System(
            self._structure,
            maps=[each.of_jacobian(h) for each in here.blocks],
            sigma=metric.sigma,
            curvature=metric.rho * h(here.loss_slopes),
            damping=_PRIMAL_DAMPING / self._proximal * metric.of_variables,
            densely=self._densely,
        )

    def _direction(
        self, here: Residuals, metric: Metric, system: System, accuracy: float
    ) -> tuple[Point, int]:
        """Solve for the step, until the linear system's own merit is within ``accuracy``."""
        form = self._whole.form
        whitened = self._whole.whitened
        k = 1 - 1 / self._proximal
        n = form.cells
        dy = here.of_blocks + k * system.mapped(here.of_blocks)
        dw = here.of_loss / (1 - k * here.loss_slopes)
        target = -here.gradient - dy @ form.A
        target[:n] -= whitened.adjoint(dw)

        def is_small(residual: Array) -> bool:
            return metric.of_gradient(residual) <= accuracy

        most = _REFINEMENTS if system.densely else _CG_ITERATIONS
        dz, iterations = system.solve(target, is_small, most)
        self._iterations += iterations
        dy += metric.sigma * system.mapped(form.A @ dz)
        dw += system.curvature * whitened.apply(dz[:n])
        return Point(dz, dy, dw), iterations


def _size(monitor: GapMonitor) -> float:
    """Return what the tolerance is relative to."""
    assert monitor.best is not None
    return max(abs(monitor.best.objective), TINY**0.25)


def _last_gap(monitor: GapMonitor) -> float:
    """Aim at the tolerance. A tight one is reached in stages, so that each leaves a proof."""
    stage = min(_FIRST_STAGE, monitor.gap * _NEXT_STAGE)
    return _LAST_GAP * max(monitor.tol, stage) * _size(monitor)
