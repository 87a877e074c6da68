"""The smoothed optimality conditions, and the norm in which their residuals are measured.

For ``min loss(B X) + z'Pz / 2 + c'z + sum phi(b - A z)``, they are::

    c + P z + A'y + B'w = 0
    y = smoothed(y - sigma (b - A z))
    w = prox(w + rho B X)

The second says that ``y`` and the slack are strictly inside their cones, with a product of ``mu``.
The third says that ``w`` is the loss's gradient.
"""

from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import TINY, Array
from pmc_cvx.linalg.smoothing import Smoothed
from pmc_cvx.solvers.newton.blocks import degree, smoothed
from pmc_cvx.solvers.newton.form import Point
from pmc_cvx.solvers.newton.system import Structure

_SIGMA = 0.3  # Over the ratio of a typical multiplier to a typical slack.


@dataclass(frozen=True, eq=False)
class Metric:
    """The ratio of a multiplier to its slack, for each variable, each row and each count."""

    of_variables: Array
    sigma: Array
    rho: Array

    def of_gradient(self, gradient: Array) -> float:
        """Return a gradient's squared norm, in the objective's units."""
        return float(gradient @ (gradient / self.of_variables))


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


class Conditions:
    """The conditions of one problem."""

    def __init__(self, structure: Structure) -> None:
        self._whole = structure.whole
        self._structure = structure
        self._prox = self._whole.whitened.proximal(float)
        self._squares = self._whole.form.A.power(2)
        self._degree = max(sum(map(degree, self._whole.form.blocks)), 1)

    def gradient(self, point: Point) -> Array:
        """Return the left side of the first condition."""
        form = self._whole.form
        whitened = self._whole.whitened
        gradient = form.c + form.P @ point.z + self._structure.transposed @ point.y
        gradient[: form.cells] += whitened.adjoint(point.w) + whitened.linear
        return gradient

    def residuals(self, point: Point, metric: Metric, gap: float) -> Residuals:
        """Evaluate the conditions, where ``gap`` is ``mu`` times the barriers' degree."""
        form = self._whole.form
        whitened = self._whole.whitened
        shifted = form.split(point.y - metric.sigma * (form.b - form.A @ point.z))
        blocks = [
            smoothed(block, p, sigma[:, :1], gap / self._degree)
            for (block, p), (_, sigma) in zip(shifted, form.split(metric.sigma), strict=True)
        ]
        of_blocks = np.concatenate([[], *(each.value.ravel() for each in blocks)]) - point.y

        measured = whitened.apply(point.z[: form.cells])
        fitted = self._prox(measured + point.w / metric.rho, 1 / metric.rho, None)
        of_loss = metric.rho * (measured - fitted)
        curvature = whitened.curvature(fitted)

        gradient = self.gradient(point)
        merit = metric.of_gradient(gradient)
        merit += of_blocks @ (of_blocks / metric.sigma) + of_loss @ (of_loss / metric.rho)
        slopes = curvature / (curvature + metric.rho)
        return Residuals(gradient, of_blocks, of_loss, blocks, slopes, float(merit))

    def metric(self, point: Point) -> Metric:
        """Weigh each variable by the terms in its gradient, over its size. The rows follow."""
        form = self._whole.form
        whitened = self._whole.whitened
        sizes = np.abs(point.z)
        sizes += np.median(sizes[: form.cells]) + self._whole.model.feasibility_scale.unit
        terms = np.abs(form.c) + np.abs(point.y) @ form.magnitudes
        terms[: form.cells] += np.abs(whitened.adjoint(point.w) + whitened.linear)
        of_variables = _SIGMA * (terms + (terms.mean() or 1.0)) / sizes
        spread = form.group_maximum(self._squares @ (1 / of_variables))
        measured = whitened.apply(of_variables[: form.cells] ** -0.5)
        rho = self._structure.row_length / np.maximum(measured**2, TINY**0.5)
        return Metric(of_variables, 1 / np.where(spread > 0, spread, 1 / of_variables.mean()), rho)
