"""The contracts of a model's parts.

The problem is::

    minimise  sum_k loss_k(t_k) + penalty(X) + added(X)  over the box,   t = gain * A(X)

and the user's matrix is ``link.rates(X)``. The proof and the solvers use only what is declared here
and in `DataTerm` and `NuclearPenalty`. No method has a default, so no mathematics is inherited.
``tests/model/test_contracts.py`` checks each formula below on every loss and every operator.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self

from pmc_cvx.base.arrays import Array, Indices, Shape
from pmc_cvx.model.box import Box
from pmc_cvx.model.tolerance import FeasibilityScale

Proximal = Callable[[Array, Array | float, Array | None], Array]
"""``prox(v, step, out)`` minimises a function of ``z`` plus ``sum((z - v)^2 / step) / 2``."""


@dataclass(frozen=True, eq=False)
class Halfspace:
    """The predictors with ``weights @ t <= limit``. The weights are nonnegative; shape (m,)."""

    weights: Array | float
    limit: float


class Loss(Protocol):
    """Half the deviance of a model for counts, as a sum of convex functions of each ``t_k``.

    For Poisson counts it is ``sum_k kl(y_k, mean_k(t_k))``. A term is zero where its mean is its
    count, and infinite where a positive count has a mean of zero. Every array has the shape of
    ``counts``. A zero count with no exposure adds nothing.
    """

    @property
    def counts(self) -> Array:
        """The observed ``y``."""

    @property
    def fits_single_precision(self) -> bool:
        """Whether `proximal` is accurate in ``float32``."""

    @property
    def recession_slope(self) -> Array | float:
        """The limit of the derivative as ``t`` grows, above which the conjugate is infinite."""

    def laid_out(self, lay_out: Callable[[Array], Array]) -> Self:
        """Return the same loss with each array passed through ``lay_out``, which pads with 0."""

    def mean(self, t: Array) -> Array:
        """Return the expected counts."""

    def predictor(self, means: Array) -> Array:
        """Undo `mean`. The result is not finite where no ``t`` has that mean."""

    def value(self, t: Array) -> float:
        """Return the loss, which is never negative, and is infinite outside its domain."""

    def gradient(self, t: Array) -> Array:
        """Return each term's first derivative."""

    def curvature(self, t: Array) -> Array:
        """Return each term's second derivative."""

    def information(self, t: Array) -> Array:
        """Return the Fisher information ``mean'(t)^2 / variance``: the expected curvature."""

    def conjugate(self, w: Array) -> Array:
        """Return ``sup_t w t - loss(t)`` for each term, rounded up. It may be infinite."""

    def minimiser(self, slope: Array | float, c: Array, shift: float) -> Array:
        """Return the ``x`` that minimises ``loss(slope x) + (c + shift) x``; it may be infinite."""

    def proximal(self, slope: Any, origin: Any, lower: Any, upper: Any, dtype: type) -> Proximal:
        """Return the proximal operator of ``loss(slope (z - origin))`` within bounds on ``z``.

        ``slope`` is nonnegative. Where it is zero, ``lower`` is at least ``origin``.
        """

    def sublevel(self, cutoff: float) -> Halfspace | None:
        """Return a halfspace that holds every ``t >= 0`` with a loss of at most ``cutoff``.

        The dual bound is false if it does not. None, for no claim, is always true.
        """

    def optimal_means(self, means: Array, distance: float) -> tuple[Array, Array]:
        """Bound the means at any ``t*`` with ``loss(t) - its tangent at t* <= distance``."""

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


class Operator(Protocol):
    """A linear map ``A``, with nonnegative entries, from shape (d1, d2) to shape (m,)."""

    @property
    def shape(self) -> Shape:
        """The shape of ``X``."""

    @property
    def entries(self) -> int:
        """How many numbers `stages` hold."""

    @property
    def product_error(self) -> float:
        """The relative error of a product, in norm, beyond that of double precision."""

    @property
    def noise(self) -> float:
        """The ``r`` with ``||error|| <= r ||argument||``, if a product spreads its rounding.

        An FFT does: it gives a small or a zero entry the error of the large ones. It is zero if
        each entry of a product is a sum of its own terms.
        """

    @property
    def without_noise(self) -> "Operator | None":
        """The same map with no `noise`, though it may be slower. None if that is not known."""

    def apply(self, matrix: Array) -> Array:
        """Return ``A(X)``. It may be a view of ``matrix``."""

    def adjoint(self, values: Array) -> Array:
        """Return ``A'(w)``. It may be a view of ``values``."""

    def stages(self) -> list[Any]:
        """Return the cone form: dense or sparse matrices to apply in turn to ``X.ravel()``."""

    def locate(self, measurements: Indices) -> Indices:
        """Return the flat positions of some measurements in the user's array of counts."""
