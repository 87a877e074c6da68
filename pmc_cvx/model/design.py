"""The parts of a matrix that are not low rank: an intercept, effects and covariates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import linalg, sparse

from pmc_cvx.base.arrays import HUGE, Array, Mask, Shape, Sparse, norm

EffectsName = Literal["both", "rows", "columns", "none"]
AXES = {"both": (0, 1), "rows": (0,), "columns": (1,), "none": ()}

_JITTER = 1e-12  # With no ridge, the effects and the intercept trade places freely.
_CONSTANT = 1e-13  # A covariate whose range is this small beside its size is constant.
_RANK_TOL = 1e-12  # Of the largest singular value, in a least-squares fit.
FULL_STEP_BELOW = 0.5
"""A Newton direction whose entries are all shorter than this needs no damping."""


@dataclass(frozen=True, eq=False)
class Parts:
    """``X - sum_k beta_k C_k = intercept + rows[i] + columns[j] + interaction[i, j]``."""

    intercept: float
    rows: Array
    columns: Array
    interaction: Array


@dataclass(frozen=True, eq=False)
class Design:
    """The linear map ``D`` from parameters to ``a_i + b_j + sum_k phi_k directions[k]``.

    The parameters are the effects along each of ``axes``, the longer first, and then ``phi``.
    ``ridge`` penalises the effects alone. By default the design is empty.

    Attributes
    ----------
    covariates : ndarray, shape (k, d1, d2), or None
    intercept : bool
        Whether the first direction is constant. The others span the covariates.
    """

    shape: Shape
    axes: tuple[int, ...] = ()
    ridge: float = 0.0
    covariates: Array | None = None
    intercept: bool = False

    @property
    def n_covariates(self) -> int:
        """How many covariates there are."""
        if self.covariates is None:
            return 0
        return len(self.covariates)

    @property
    def is_empty(self) -> bool:
        """Whether there is no parameter at all, as in the paper's model."""
        return not (self.axes or self.intercept or self.n_covariates)

    @cached_property
    def shifted(self) -> Array:
        """The covariates, less what the intercept can stand for; shape (k, d1 d2)."""
        if self.covariates is None or self.n_covariates == 0:
            return np.empty((0, self.shape[0] * self.shape[1]))
        flat = self.covariates.reshape(self.n_covariates, -1)
        if not self.intercept:
            return flat
        varies = np.ptp(flat, axis=1) > _CONSTANT * np.abs(flat).max(axis=1)
        return np.where(varies[:, None], flat - flat.mean(axis=1, keepdims=True), 0.0)

    @cached_property
    def _basis(self) -> tuple[Array, Array]:
        """``Q`` and the triangular ``R`` with ``shifted = R' Q``. The rows of ``Q`` are orthogonal.

        Nearly collinear covariates, such as powers of the year, would stall Newton's method.
        """
        orthonormal, triangle = np.linalg.qr(self.shifted.T)
        sizes = np.abs(orthonormal).max(axis=0, initial=0.0)
        return np.ascontiguousarray((orthonormal / sizes).T), sizes[:, None] * triangle

    @cached_property
    def directions(self) -> Array:
        """Any intercept, then a basis of the covariates. Each has a largest entry of one."""
        ones = np.ones((int(self.intercept), self.shape[0] * self.shape[1]))
        if not self.n_covariates:
            return ones
        return np.vstack([ones, self._basis[0]])

    def coefficients(self, parameters: Array) -> Array:
        """Return ``beta`` from the parameters, of which it takes the last ``k``."""
        if self.n_covariates == 0:
            return np.empty(0)
        own = parameters[-self.n_covariates :]
        return linalg.solve_triangular(self._basis[1], own, check_finite=False)

    def parameters(self, matrix: Array, coefficients: Array | None) -> Array:
        """Return the ``theta`` with ``matrix = D theta + interaction``."""
        parts = self.parts(matrix, coefficients)
        pieces = [(parts.rows, parts.columns)[axis] for axis in self.spans]
        if self.intercept:
            pieces.append(np.array([matrix.mean()]))
        if coefficients is not None and coefficients.size:
            pieces.append(self._basis[1] @ coefficients)
        else:
            pieces.append(np.zeros(self.n_covariates))
        return np.concatenate(pieces)

    def parts(self, matrix: Array, coefficients: Array | None = None) -> Parts:
        """Take away the covariates, and split the rest into four orthogonal parts."""
        rest = matrix
        shift = 0.0  # What centring the covariates moved into the intercept.
        if self.covariates is not None and coefficients is not None and coefficients.size:
            rest = matrix - (coefficients @ self.shifted).reshape(self.shape)
            shift = float(coefficients @ self.covariates.mean(axis=(1, 2)))
        level = intercept = 0.0
        if self.intercept:
            level = float(rest.mean())
            intercept = level - shift
        effects = [np.zeros(side) for side in self.shape]
        for axis in self.axes:
            effects[axis] = rest.mean(axis=1 - axis) - level
        return Parts(intercept, effects[0], effects[1], self.centre(rest))

    def ridge_cost(self, parts: Parts) -> float:
        """Return ``ridge (||a||^2 + ||b||^2) / 2``."""
        return self.ridge * (norm(parts.rows) ** 2 + norm(parts.columns) ** 2) / 2

    def without_interaction(self, G: Array) -> Array:
        """Project onto the ``G`` that are dual feasible when there is no nuclear term."""
        if not (self.ridge and self.axes):
            return np.zeros(self.shape)
        free = np.array([x - self.centre(x.reshape(self.shape)).ravel() for x in self.directions]).T
        flat = (G - self.centre(G)).ravel()
        return (flat - free @ np.linalg.lstsq(free, flat, _RANK_TOL)[0]).reshape(self.shape)

    @cached_property
    def spans(self) -> dict[int, slice]:
        """Where the effects of each axis are among the parameters."""
        axes = sorted(self.axes, key=lambda axis: -self.shape[axis])
        ends = np.cumsum([self.shape[axis] for axis in axes], dtype=int).tolist()
        return {x: slice(end - self.shape[x], end) for x, end in zip(axes, ends, strict=True)}

    @cached_property
    def is_effect(self) -> Mask:
        """True at the effects, and false at ``phi``."""
        effects = sum(self.shape[axis] for axis in self.axes)
        return np.arange(effects + len(self.directions)) < effects

    @cached_property
    def unpenalised(self) -> "Design":
        """The part of the design that costs nothing."""
        if not self.ridge:
            return self
        return replace(self, axes=(), ridge=0.0)

    def apply(self, parameters: Array) -> Array:
        """Return ``D theta``; shape (d1, d2)."""
        matrix = (parameters[~self.is_effect] @ self.directions).reshape(self.shape)
        for axis, span in self.spans.items():
            matrix += np.expand_dims(parameters[span], 1 - axis)
        return matrix

    def adjoint(self, matrix: Array) -> Array:
        """Return ``D' matrix``: the row or column sums, and the product with each direction."""
        sums = [matrix.sum(axis=1 - axis) for axis in self.spans]
        return np.concatenate([*sums, self.directions @ matrix.ravel()])

    def explicit(self) -> Sparse:
        """Return ``D`` as a sparse matrix with ``d1 d2`` rows."""
        lines = [np.indices(self.shape)[axis].ravel() for axis in self.spans]
        members = [sparse.csr_array((np.ones(x.size), (np.arange(x.size), x))) for x in lines]
        return sparse.hstack([*members, sparse.csr_array(self.directions.T)], format="csr")

    def gradient(self, parameters: Array, derivatives: Array) -> Array:
        """Return the gradient of the ridge plus a function with these ``derivatives`` by entry."""
        return self.adjoint(derivatives) + np.where(self.is_effect, self.ridge * parameters, 0.0)

    def centre(self, matrix: Array) -> Array:
        """Remove the mean of each row or column that has an effect."""
        centred = matrix
        for axis in self.axes:
            means = centred.mean(axis=1 - axis, keepdims=True)
            if centred is matrix:  # The argument is not ours to change.
                centred = matrix - means
            else:
                centred -= means
        return centred

    def hessian(self, weights: Array) -> tuple[Array, Array, Array]:
        """Return ``D' diag(weights) D + ridge`` as ``[[diag(d), B], [B', C]]``: ``d, B, C``."""
        weighted = self.directions * weights.ravel()
        corner = weighted @ self.directions.T
        stack = weighted.reshape(-1, *self.shape)
        own = [weights.sum(axis=1 - axis) + self.ridge for axis in self.spans]
        mixed = [stack.sum(axis=2 - axis).T for axis in self.spans]
        if not self.axes:
            return np.empty(0), corner[:0], corner
        if len(self.axes) == 1:
            return own[0], mixed[0], corner
        # The effects along the longer side make the diagonal block.
        rows_first = self.spans[0].start == 0
        between = weights if rows_first else weights.T
        rest = np.block([[np.diag(own[1]), mixed[1]], [mixed[1].T, corner]])
        return own[0], np.hstack([between, mixed[0]]), rest

    def inverse(self, weights: Array) -> Callable[[Array], Array]:
        """Factor `hessian`, with its diagonal block eliminated, and return its solver."""
        diagonal, border, corner = self.hessian(weights)
        del weights  # As large as the matrix.
        if corner.size == 0:
            return np.copy
        root = np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
        border = border / root[:, None]
        schur = corner - border.T @ border
        sizes = corner.diagonal()
        schur.flat[:: len(schur) + 1] += np.where(sizes > 0, _JITTER * sizes, np.inf).clip(0, HUGE)
        factor = linalg.cho_factor(schur, overwrite_a=True, check_finite=False)

        def solve(target: Array) -> Array:
            head = target[: root.size] / root
            tail = target[root.size :]
            tail = linalg.cho_solve(factor, tail - head @ border, check_finite=False)
            return np.concatenate([(head - border @ tail) / root, tail])

        return solve


def damped_newton_step(direction: Array) -> float:
    """Return a step length that lowers the loss along a Newton direction, with no line search.

    If each term has ``|f3| <= f2`` for its third and second derivatives, as ``exp(t) - y t`` has,
    then with ``r = ||direction||_inf`` and the Newton decrement ``delta``::

        F(t + s direction) <= F(t) - delta^2 (s - (exp(s r) - 1 - s r) / r^2)

    The right-hand side is least at ``s = log(1 + r) / r``.

    Parameters
    ----------
    direction : ndarray, shape (d1, d2)
        The Newton direction, as a change in the predictor.

    References
    ----------
    Bach (2010), Self-concordant analysis for logistic regression, Electron. J. Stat. 4.

    Examples
    --------
    >>> round(damped_newton_step(np.array([[3.0, -1.0]])), 4)
    0.4621
    """
    r = float(max(direction.max(), -direction.min()))
    if r < FULL_STEP_BELOW:
        return 1.0
    return float(np.log1p(r)) / r
