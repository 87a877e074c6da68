"""Fit the parts of a matrix that are not low rank: an intercept, effects and covariates."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import linalg, sparse

from pmc_cvx.base.arrays import HUGE, Array, Sparse
from pmc_cvx.check.design import Regressors

EffectsName = Literal["both", "rows", "columns", "none"]
AXES = {"both": (0, 1), "rows": (0,), "columns": (1,), "none": ()}

_JITTER = 1e-12  # With no ridge, the effects and the intercept trade places freely.
_RANK_TOL = 1e-12  # Of the largest singular value, in a least-squares fit.
FULL_STEP_BELOW = 0.5
"""A Newton direction whose entries are all shorter than this needs no damping."""


class Design(Regressors):
    """The regressors, with what fitting them needs."""

    def coefficients(self, parameters: Array) -> Array:
        """Return ``beta`` from the parameters, of which it takes the last ``k``."""
        if self.n_covariates == 0:
            return np.empty(0)
        own = parameters[-self.n_covariates :]
        return own @ self.mixing

    def parameters(self, matrix: Array, coefficients: Array | None) -> Array:
        """Return the ``theta`` with ``matrix = D theta + interaction``."""
        parts = self.parts(matrix, coefficients)
        pieces = [(parts.rows, parts.columns)[axis] for axis in self.spans]
        if self.intercept:
            pieces.append(np.array([matrix.mean()]))
        if coefficients is not None and coefficients.size:
            pieces.append(linalg.solve_triangular(self.mixing.T, coefficients, check_finite=False))
        else:
            pieces.append(np.zeros(self.n_covariates))
        return np.concatenate(pieces)

    def without_interaction(self, G: Array) -> Array:
        """Project onto the ``G`` that are dual feasible when there is no nuclear term."""
        if not (self.ridge and self.axes):
            return np.zeros(self.shape)
        free = np.array([x - self.centre(x.reshape(self.shape)).ravel() for x in self.directions]).T
        flat = (G - self.centre(G)).ravel()
        return (flat - free @ np.linalg.lstsq(free, flat, _RANK_TOL)[0]).reshape(self.shape)

    def explicit(self) -> Sparse:
        """Return ``D`` as a sparse matrix with ``d1 d2`` rows."""
        lines = [np.indices(self.shape)[axis].ravel() for axis in self.spans]
        members = [sparse.csr_array((np.ones(x.size), (np.arange(x.size), x))) for x in lines]
        return sparse.hstack([*members, sparse.csr_array(self.directions.T)], format="csr")

    def gradient(self, parameters: Array, derivatives: Array) -> Array:
        """Return the gradient of the ridge plus a function with these ``derivatives`` by entry."""
        return self.adjoint(derivatives) + np.where(self.is_effect, self.ridge * parameters, 0.0)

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
