"""Follow the smoothed optimality conditions as the smoothing ``mu`` falls.

For ``min loss(B X) + z'Pz / 2 + c'z + sum phi(b - A z)``, the conditions are::

    c + P z + A'y + B'w = 0
    y = smoothed(y - sigma (b - A z))
    w = prox(w + rho B X)

The second says that ``y`` and the slack are strictly inside their cones, with a product of ``mu``.
The third says that ``w`` is the loss's gradient. An iterate need not be inside, so any point will
do as a start. Each step is damped as in the proximal point method, by ``1 / boldness``.

References
----------
Burke and Xu (2000), Math. Program. 87(1): non-interior path following.
"""

from dataclasses import dataclass, replace

import numpy as np

from pmc_cvx.base.arrays import TINY, Array
from pmc_cvx.linalg.smoothing import Smoothed
from pmc_cvx.solvers.monitor import GapMonitor
from pmc_cvx.solvers.newton.blocks import degree, dual_feasible, smoothed
from pmc_cvx.solvers.newton.form import Point, WholeForm
from pmc_cvx.solvers.newton.system import Structure, System

_MOST_STEPS = 80
_PATIENCE = 20  # Steps that neither lower mu nor halve the merit.
_SIGMA = 0.3  # Over the ratio of a typical multiplier to a typical slack.
# The gap that the smoothing adds: at the start at most, and at the end, over tol.
_FIRST_GAP = 1e-2
_LAST_GAP = 0.3
_FIRST_STAGE = 1e-6
_NEXT_STAGE = 1e-3  # Over the gap that is proved.
_NEAR_LAST = 1.5  # The objective, and so the last gap, still moves a little.
_CENTRED = 0.3  # The merit, over that gap, below which mu falls.
_MU_FALLS = (0.05, 0.2)  # By at most, and at least.
_MERIT_MAY_RISE = 3.0  # By so many times that gap.
_HALVINGS = 10
_WORTH_SCORING = 0.03  # The merit, over the last gap.
_SCORE_EVERY = 10  # Steps, whatever the merit.
_BOLDNESS = (3.0, 100.0, 1e10)  # The least, the first and the most.
_BOLDNESS_FACTOR = 3.0
_IF_FACTORED = 3  # A factorisation does not mind the conditioning, so it grows by this power.
_SLOW = 0.5  # The share of the merit that a full step leaves, if damping holds it back.
_PRIMAL_DAMPING = 1e-3  # Over that of the multipliers.
_FORCING = 0.1  # The linear system's residual, over that of the conditions.
_REPAIR_FORCING = 1e-4
_CG_ITERATIONS = 200
_REFINEMENTS = 20  # Iterations, when the whole matrix is factored.
_DENSE_AT_ONCE = 400  # Variables. A larger system is factored only when iterations fail.


@dataclass(frozen=True, eq=False)
class Metric:
    """The ratio of a multiplier to its slack, for each variable, each row and each count."""

    of_variables: Array
    sigma: Array
    rho: Array


@dataclass(frozen=True, eq=False)
class Residuals:
    """How far each condition is from holding, with what the Newton system needs.

    ``merit`` is the sum of their squares in the `Metric`, which has the objective's units.
    """

    gradient: Array
    of_blocks: Array
    of_loss: Array
    blocks: list[Smoothed]
    loss_slopes: Array
    merit: float


class Newton:
    """One run from the start of a `WholeForm`."""

    def __init__(self, whole: WholeForm) -> None:
        self._whole, self._structure = whole, Structure(whole)
        self._prox = whole.whitened.proximal(float)
        self._squares = whole.form.A.power(2)
        self._degree = max(sum(map(degree, whole.form.blocks)), 1)
        self._boldness = _BOLDNESS[1]
        self._densely = whole.form.c.size <= _DENSE_AT_ONCE and self._structure.fits_densely
        self._iterations = 0

    def run(self, monitor: GapMonitor, most_iterations: float) -> None:
        """Step until the monitor is satisfied, progress ends, or the linear iterations run out.

        ``gap`` is ``mu`` times the barriers' degree: what the smoothing adds to the duality gap.
        """
        point, metric = self._whole.start, self._metric(self._whole.start)
        merit = self._residuals(point, metric, _last_gap(monitor)).merit
        gap = max(min(merit / _CENTRED, _FIRST_GAP * _size(monitor)), _last_gap(monitor))
        here = self._residuals(point, metric, gap)
        mark, fruitless = np.inf, 0
        for k in range(1, _MOST_STEPS + 1):
            if not np.isfinite(here.merit):
                return
            system, at_the_end = self._system(here, metric), gap <= _NEAR_LAST * _last_gap(monitor)
            if (at_the_end and here.merit <= _WORTH_SCORING * gap) or k % _SCORE_EVERY == 0:
                monitor.update_primal(self._whole.candidate(point))
                monitor.update_dual(self._whole.dual(self._repaired(point, here, metric, system)))
            if monitor.finished or fruitless > _PATIENCE or self._iterations > most_iterations:
                return
            point, here = self._step(point, here, metric, system, gap)
            fruitless += 1
            if here.merit < _CENTRED * gap and not at_the_end:
                gap = max(gap * np.clip(here.merit / gap, *_MU_FALLS), _last_gap(monitor))
                metric = self._metric(point)
                here = self._residuals(point, metric, gap)
                mark, fruitless = np.inf, 0
            elif here.merit < mark / 2:
                mark, fruitless = here.merit, 0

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
            there = self._residuals(moved, metric, gap)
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
            self._boldness = max(self._boldness / _BOLDNESS_FACTOR, _BOLDNESS[0])
        elif length == 1 and (slow or iterations < _CG_ITERATIONS / 4):
            factor = _BOLDNESS_FACTOR ** (_IF_FACTORED if self._densely else 1)
            self._boldness = min(self._boldness * factor, _BOLDNESS[2])

    def _repaired(self, point: Point, here: Residuals, metric: Metric, system: System) -> Point:
        """Put the multipliers strictly inside, and cancel the gradient by a step from there.

        The step is shortest in the barrier's metric, so if it is short it stays inside.
        """
        inside = Point(point.z, point.y + here.of_blocks, point.w + here.of_loss)
        gradient = self._gradient(inside)
        only = replace(here, gradient=gradient, of_blocks=0 * inside.y, of_loss=0 * inside.w)
        accuracy = _REPAIR_FORCING**2 * float(gradient @ (gradient / metric.of_variables))
        step = self._direction(only, metric, system, accuracy)[0]
        return replace(inside.moved(step, 1.0), z=point.z)

    def _system(self, here: Residuals, metric: Metric) -> System:
        """Linearise the conditions, and eliminate the multipliers.

        With the Jacobian ``J`` and ``k = 1 - 1 / boldness``, the second condition becomes
        ``(I - k J) dy = residual + sigma J A dz``, and the third is like it.
        """
        k = 1 - 1 / self._boldness

        def h(j: Array) -> Array:
            return j / (1 - k * j)

        return System(
            self._structure,
            maps=[each.of_jacobian(h) for each in here.blocks],
            sigma=metric.sigma,
            curvature=metric.rho * h(here.loss_slopes),
            damping=_PRIMAL_DAMPING / self._boldness * metric.of_variables,
            densely=self._densely,
        )

    def _direction(
        self, here: Residuals, metric: Metric, system: System, accuracy: float
    ) -> tuple[Point, int]:
        """Solve for the step, until the linear system's own merit is within ``accuracy``."""
        form, whitened = self._whole.form, self._whole.whitened
        k, n = 1 - 1 / self._boldness, form.cells
        dy = here.of_blocks + k * system.mapped(here.of_blocks)
        dw = here.of_loss / (1 - k * here.loss_slopes)
        target = -here.gradient - dy @ form.A
        target[:n] -= whitened.adjoint(dw)

        def is_small(residual: Array) -> bool:
            return bool(residual @ (residual / metric.of_variables) <= accuracy)

        most = _REFINEMENTS if system.densely else _CG_ITERATIONS
        dz, iterations = system.solve(target, is_small, most)
        self._iterations += iterations
        dy += metric.sigma * system.mapped(form.A @ dz)
        dw += system.curvature * whitened.apply(dz[:n])
        return Point(dz, dy, dw), iterations

    def _gradient(self, point: Point) -> Array:
        form, whitened = self._whole.form, self._whole.whitened
        gradient = form.c + form.P @ point.z + self._structure.transposed @ point.y
        gradient[: form.cells] += whitened.adjoint(point.w) + whitened.linear
        return gradient

    def _residuals(self, point: Point, metric: Metric, gap: float) -> Residuals:
        form, whitened = self._whole.form, self._whole.whitened
        shifted = form.split(point.y - metric.sigma * (form.b - form.A @ point.z))
        blocks = [
            smoothed(block, p, sigma[:, :1], gap / self._degree)
            for (block, p), (_, sigma) in zip(shifted, form.split(metric.sigma), strict=True)
        ]
        of_blocks = np.concatenate([[], *(each.value.ravel() for each in blocks)]) - point.y

        measured = whitened.apply(point.z[: form.cells])
        fitted = self._prox(measured + point.w / metric.rho, 1 / metric.rho, None)
        of_loss, curvature = metric.rho * (measured - fitted), whitened.curvature(fitted)

        gradient = self._gradient(point)
        merit = gradient @ (gradient / metric.of_variables)
        merit += of_blocks @ (of_blocks / metric.sigma) + of_loss @ (of_loss / metric.rho)
        slopes = curvature / (curvature + metric.rho)
        return Residuals(gradient, of_blocks, of_loss, blocks, slopes, float(merit))

    def _metric(self, point: Point) -> Metric:
        """Weigh each variable by the terms in its gradient, over its size. The rows follow."""
        form, whitened = self._whole.form, self._whole.whitened
        sizes = np.abs(point.z)
        sizes += np.median(sizes[: form.cells]) + self._whole.model.feasibility_scale.unit
        terms = np.abs(form.c) + np.abs(point.y) @ form.magnitudes
        terms[: form.cells] += np.abs(whitened.adjoint(point.w) + whitened.linear)
        of_variables = _SIGMA * (terms + (terms.mean() or 1.0)) / sizes
        spread = form.group_maximum(self._squares @ (1 / of_variables))
        measured = whitened.apply(of_variables[: form.cells] ** -0.5)
        rho = self._structure.row_lengths / np.maximum(measured**2, TINY**0.5)
        return Metric(of_variables, 1 / np.where(spread > 0, spread, 1 / of_variables.mean()), rho)


def _size(monitor: GapMonitor) -> float:
    """Return what the tolerance is relative to."""
    assert monitor.best is not None
    return max(abs(monitor.best.objective), TINY**0.25)


def _last_gap(monitor: GapMonitor) -> float:
    """Aim at the tolerance. A tight one is reached in stages, so that each leaves a proof."""
    stage = min(_FIRST_STAGE, monitor.gap * _NEXT_STAGE)
    return _LAST_GAP * max(monitor.tol, stage) * _size(monitor)
