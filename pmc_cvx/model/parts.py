"""The three parts of a model, as the solvers and the proof see them.

The unknown ``X`` is whatever the fit is convex in. Each part's cone form is in ``conic/``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from pmc_cvx.base.arrays import Array

if TYPE_CHECKING:
    from pmc_cvx.model.box import Box
    from pmc_cvx.model.nuclear import NuclearTerm

Proximal = Callable[[Array, Array | float, Array | None], Array]
"""Given ``(point, step, out)``, minimises ``fit + sum((Z - point)^2 / step) / 2``."""


@dataclass(frozen=True, eq=False)
class Support:
    """``<slope, X> + intercept``, which is at most the penalty everywhere.

    It comes from ``share * G``, whose spectral norm is ``size``.
    """

    slope: Array
    intercept: float
    share: float
    size: float


class FeasibleSet(Protocol):
    """The constraints that every solver keeps exactly."""

    def project(self, matrix: Array, weights: Array | float = 1.0) -> Array:
        """Return the nearest point in the norm ``sum(X^2 / weights)``."""

    def minimum(
        self, minimiser: Callable[[float], Array], curved: Callable[[Array], float], tilt: Array
    ) -> float:
        """Minimise ``curved(X) + <tilt, X>``, where ``curved`` is a sum over the entries.

        ``minimiser(price)`` minimises it plus ``price * sum(X)`` with no constraint.
        """

    def linear_minimum(self, tilt: Array) -> float:
        """Minimise ``<tilt, X>``."""


class Fit(Protocol):
    """How well a matrix explains the counts. It is never negative."""

    def value(self, matrix: Array) -> float:
        """Return the fit."""

    def proximal(self, box: "Box", units: "NuclearTerm", dtype: type = float) -> Proximal:
        """Return the proximal operator within the bounds, if each count has its own entry."""

    def least(self, tilt: Array, within: FeasibleSet, slopes: Array | None) -> float:
        """Bound ``fit(X) + <tilt, X>`` from below: minus the conjugate at ``-tilt``."""


class Penalty(Protocol):
    """What makes the answer simple. It acts on ``Z = standardise(X)``, and is never negative."""

    def evaluate(self, matrix: Array) -> tuple[float, float]:
        """Return the penalty, and the nuclear norm in it."""

    def prox(self, standard: Array, step: float = 1.0) -> Array:
        """Minimise ``step * penalty + ||Z - standard||^2 / 2``."""

    def support(self, dual: Array) -> Support:
        """Scale ``dual`` into the conjugate's domain, and return the affine function it gives."""
