"""The subspace near which ``D`` lies: a face, and any intercept, effects and covariates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmc_cvx.base.arrays import EPS, Array, Indices
from pmc_cvx.check.design import Regressors
from pmc_cvx.check.distance.definite import Rounded
from pmc_cvx.check.distance.face import Face
from pmc_cvx.check.distance.seminorm import Seminorm


@dataclass(frozen=True, eq=False)
class Subspace:
    """The range of ``L``, whose columns are the face's basis and then the design's, of norm 1."""

    face: Face
    design: Regressors

    @property
    def size(self) -> int:
        """The number of columns."""
        return self.face.size + self._kept.size

    @property
    def leverages(self) -> Array:
        """Bound the norm of each row of ``L``; shape (d1, d2)."""
        squares = self.face.squared_leverages
        for column in range(self.face.size, self.size):
            squares += self._column(column) ** 2
        return np.sqrt(squares)

    def gram(self, weights: Array) -> Rounded:
        """Return ``L' diag(weights) L``."""
        M = np.empty((self.size, self.size))
        own = slice(self.face.size)
        self.face.gram(weights, out=M[own, own])
        for column in range(self.face.size, self.size):
            M[column] = self._adjoint(weights * self._column(column))
            M[:, column] = M[column]
        return Rounded(M, self.size * self._rounding * float(weights.max()))

    def restricted(self, seminorm: Seminorm, on_face: Array) -> Rounded:
        """Return the matrix of ``seminorm`` on ``L p``, plus ``on_face`` on the face's diagonal."""
        M = self.gram(seminorm.diagonal).computed
        error = self._rounding * seminorm.operator_norm
        if seminorm.total:
            sums = self._adjoint(seminorm.scale)
            M += np.outer(seminorm.total * sums, sums)
        if seminorm.measured is not None:
            for column in range(self.size):
                M[column] += self._adjoint(seminorm.measured.normal(self._column(column)))
            error += seminorm.measured.error
        of_ridge = np.where(self.design.is_effect[self._kept], seminorm.ridge, 0.0)
        M[np.diag_indices_from(M)] += np.append(on_face, of_ridge / self._lengths**2)
        return Rounded(M, self.size * error)

    def _column(self, column: int) -> Array:
        if column < self.face.size:
            return self.face.basis(column)
        parameters = np.zeros(self.design.is_effect.size)
        own = column - self.face.size
        parameters[self._kept[own]] = 1 / self._lengths[own]
        return self.design.apply(parameters)

    def _adjoint(self, matrix: Array) -> Array:
        of_design = self.design.adjoint(matrix)[self._kept] / self._lengths
        return np.append(self.face.coordinates(matrix), of_design)

    @property
    def _rounding(self) -> float:
        """The error in an entry of a Gram matrix, over the largest weight."""
        d1, d2 = self.design.shape
        terms = d1 * d2 if len(self.design.directions) else d1 + d2
        return 2 * (terms + 10) * EPS

    @cached_property
    def _kept(self) -> Indices:
        """The design's parameters. With no ridge, the intercept stands in for one effect."""
        everything = np.arange(self.design.is_effect.size)
        if self.design.ridge:
            return everything
        return np.delete(everything, [span.start for span in self.design.spans.values()])

    @cached_property
    def _lengths(self) -> Array:
        """The norms of the design's columns."""
        design = self.design
        members = [np.full(design.shape[axis], design.shape[1 - axis]) for axis in design.spans]
        squares = np.concatenate([*members, (design.directions**2).sum(axis=1)])
        return np.sqrt(squares[self._kept])
