"""The parts of a matrix that are not low rank: an intercept, effects and covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse

from pmc_cvx.base.arrays import EPS, LONG_EPS, Array, Indices, Long, Mask, Shape, Sparse, norm
from pmc_cvx.check.norms import least_eigenvalue


@dataclass(frozen=True, eq=False)
class Parts:
    """``X - sum_k beta_k C_k = intercept + rows[i] + columns[j] + interaction[i, j]``."""

    intercept: float
    rows: Array
    columns: Array
    interaction: Array


@dataclass(frozen=True, eq=False)
class Regressors:
    """The linear map ``D`` from parameters to ``a_i + b_j + sum_k phi_k directions[k]``.

    The parameters are the effects along each of ``axes``, the longer first, and then ``phi``.
    ``ridge`` penalises the effects alone. By default there are none.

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
    def unpenalised(self) -> Self:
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

    def ridge_cost(self, parts: Parts) -> float:
        """Return ``ridge (||a||^2 + ||b||^2) / 2``."""
        return self.ridge * (norm(parts.rows) ** 2 + norm(parts.columns) ** 2) / 2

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

    @cached_property
    def shifted(self) -> Any:
        """The covariates in `Long`, less what the intercept can stand for; shape (k, d1 d2)."""
        given = np.empty(0) if self.covariates is None else self.covariates
        flat = given.reshape(-1, self.shape[0] * self.shape[1])
        return flat.astype(Long) - (flat.mean(axis=1, keepdims=True) if self.intercept else 0.0)

    @cached_property
    def mixing(self) -> Array:
        """A triangular ``T`` that makes the rows of ``T @ shifted`` about orthogonal.

        It is not singular, so they span the covariates exactly, however collinear those are.
        """
        orthonormal, triangle = np.linalg.qr(self.shifted.T.astype(float))
        sizes = np.abs(orthonormal).max(axis=0, initial=0.0)
        return linalg.solve_triangular(triangle.T, np.eye(sizes.size), lower=True) / sizes[:, None]

    @cached_property
    def directions(self) -> Array:
        """Any intercept, then a basis of the covariates. Each has a largest entry of about one."""
        ones = np.ones((int(self.intercept), self.shifted.shape[1]))
        if not self.n_covariates:
            return ones
        return np.vstack([ones, (self.mixing @ self.shifted).astype(float)])

    @cached_property
    def direction_errors(self) -> Array:
        """Bound the rounding in `directions`, and in a product with them, by entry."""
        errors = EPS * np.abs(self.directions)
        if k := self.n_covariates:
            errors[-k:] += (
                (k + 1) * LONG_EPS * np.abs(self.mixing) @ np.abs(self.shifted, dtype=float)
            )
        return errors

    def parts(self, matrix: Array, coefficients: Array | None = None) -> Parts:
        """Take away the covariates, and split the rest into four orthogonal parts."""
        rest = matrix
        shift = 0.0  # What centring the covariates moved into the intercept.
        if self.covariates is not None and coefficients is not None and coefficients.size:
            rest = matrix - (coefficients @ self.shifted).astype(float).reshape(self.shape)
            shift = float(coefficients @ self.covariates.mean(axis=(1, 2)))
        level = float(rest.mean()) if self.intercept else 0.0
        effects = [np.zeros(side) for side in self.shape]
        for axis in self.axes:
            effects[axis] = rest.mean(axis=1 - axis) - level
        return Parts(
            level - shift if self.intercept else 0.0, effects[0], effects[1], self.centre(rest)
        )

    def largest_sums(self, G: Array, error: Array | float) -> Array:
        """Bound ``|D' G|`` by parameter, for every matrix within ``error`` of ``G`` by entry."""
        size = np.abs(G)
        spread = error + sum(self.shape) * LONG_EPS * size
        sums = [np.abs(G.sum(1 - axis, Long)) + spread.sum(1 - axis) for axis in self.spans]
        products = (self.directions * G.ravel()).reshape(-1, *self.shape).sum(2, Long).sum(1)
        doubt = np.abs(self.directions) @ spread.ravel() + self.direction_errors @ size.ravel()
        return np.concatenate([*sums, np.abs(products) + doubt], dtype=float)

    def least_move(self, G: Array, error: Array | float, weights: Array) -> float:
        """Prove that a small move makes ``G`` orthogonal to all the regressors, or return infinity.

        With ``r = D' G`` and ``H = D' diag(weights) D``, the move ``-weights * D inverse(H) r``
        does. The result bounds ``||move / sqrt(weights)||_F``, which is ``sqrt(r' inverse(H) r)``.
        """
        residual = self.largest_sums(G, error)
        if not residual.any():
            return 0.0
        diagonal, border, corner = self.hessian(weights)
        sizes = np.sqrt(np.append(diagonal, corner.diagonal()))
        kept = ~self._implied((weights > 0) | (G != 0) | (error > 0)) & (residual + sizes != 0)
        # Scale H to a unit diagonal, and eliminate its diagonal block.
        head, tail = np.split(kept, [diagonal.size])
        first, second = np.split(sizes[kept], [np.count_nonzero(head)])
        r, s = np.split(residual[kept] / sizes[kept], [first.size])
        if not second.size:
            return 2 * norm(r)
        B = border[head][:, tail] / first[:, None] / second
        schur = corner[tail][:, tail] / second[:, None] / second - B.T @ B
        drift = np.zeros(tail.size)
        drift[tail.size - len(self.directions) :] = self.direction_errors**2 @ weights.ravel()
        rounding = second.size * G.size * EPS + 4 * np.sum(np.sqrt(drift[tail]) / second)
        least = least_eigenvalue(schur) - rounding
        return 2 * (norm(r) + norm(s + r @ np.abs(B)) / least**0.5) if least > 0 else np.inf

    def _implied(self, used: Mask) -> Mask:
        """Return True at the sums that vanish if the others do, if only ``used`` entries count.

        With effects those are the intercept and, with both, one line of each connected block.
        """
        implied = np.zeros(self.is_effect.size, bool)
        if self.axes and self.intercept:
            implied[np.count_nonzero(self.is_effect)] = True
        if len(self.axes) == 2:
            axis, span = list(self.spans.items())[1]
            blocks = np.split(connected_lines(sparse.csr_array(used)), self.shape[:1])[axis]
            implied[span.start + np.unique(blocks, return_index=True)[1]] = True
        return implied


def connected_lines(entries: Sparse) -> Indices:
    """Label the rows, then the columns, by the block in which the stored entries link them."""
    from scipy.sparse.csgraph import connected_components  # Slow to import.

    d1, d2 = entries.shape
    starts = np.append(entries.indptr, np.full(d2, entries.nnz))
    graph = sparse.csr_array((np.ones(entries.nnz), entries.indices + d1, starts), (d1 + d2,) * 2)
    return connected_components(graph, directed=False)[1]
