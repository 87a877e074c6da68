"""The contracts of a model's parts.

The problem is::

    minimise  sum_k loss_k(t_k) + penalty(X) + added(X)  over the box,   t = gain * A(X)

and the user's matrix is ``link.rates(X)``. These protocols extend those of ``check/``, and the
solvers use only what they declare. No method has a default, so no mathematics is inherited.
``tests/model/test_contracts.py`` checks each formula below on every loss and every operator.
"""

from collections.abc import Callable
from typing import Any, Protocol

from pmc_cvx.base.arrays import Array, Indices, Shape
from pmc_cvx.check.fit import LinearMap
from pmc_cvx.check.losses import Divergence
from pmc_cvx.check.statement import FeasibilityScale
from pmc_cvx.model.box import Box

Proximal = Callable[[Array, Array | float, Array | None], Array]
"""``prox(v, step, out)`` minimises a function of ``z`` plus ``sum((z - v)^2 / step) / 2``."""


class Loss(Divergence, Protocol):
    """A `Divergence`, with what the solvers need of it. No claim rests on these."""

    @property
    def fits_single_precision(self) -> bool:
        """Whether `proximal` is accurate in ``float32``."""

    def information(self, t: Array) -> Array:
        """Return the Fisher information ``mean'(t)^2 / variance``: the expected curvature."""

    def proximal(self, slope: Any, origin: Any, lower: Any, upper: Any, dtype: type) -> Proximal:
        """Return the proximal operator of ``loss(slope (z - origin))`` within bounds on ``z``.

        ``slope`` is nonnegative. Where it is zero, ``lower`` is at least ``origin``.
        """

    def constant_fit(self, t_of_ones: Array) -> float:
        """Return a ``c`` for which ``c * t_of_ones`` roughly explains the total count."""


class Link(Protocol):
    """The map between the unknown ``X`` and the user's matrix, and the scale of ``X``."""

    @property
    def nonnegative(self) -> bool:
        """Whether ``X >= 0`` always holds."""

    def rates(self, matrix: Array) -> Array:
        """Return the user's matrix."""

    def unknown(self, rates: Array) -> Array:
        """Undo `rates`. The result is minus infinity where no ``X`` gives the rate."""

    def representable(self, matrix: Array) -> Array:
        """Return ``matrix`` itself if floats can hold its rates, and otherwise a clipped copy."""

    def initial_point(self, level: Array | float, box: Box, shape: Shape) -> Array:
        """Return a point of the box near ``level`` at which no rate is needlessly zero."""

    def typical_entry(self, matrix: Array) -> float:
        """Return the size of a change in ``X`` that alters the rates by about their own size."""

    def feasibility_scale(self, typical: float, sensitivity: Array) -> FeasibilityScale:
        """Return the absolute floor in the test of a constraint."""


class Operator(LinearMap, Protocol):
    """A `LinearMap` that knows where its measurements are among the user's counts."""

    def locate(self, measurements: Indices) -> Indices:
        """Return the flat positions of some measurements in the user's array of counts."""
