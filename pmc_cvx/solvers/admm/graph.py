"""A split for recovery that solves a linear system in each iteration: graph projection."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from pmc_cvx.base.arrays import Array, dense, norm
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.model.model import Model
from pmc_cvx.model.operators.matrix import MatrixOperator
from pmc_cvx.model.protocols import Operator
from pmc_cvx.solvers.admm.splitting import DRStep, ProximalTerm
from pmc_cvx.solvers.admm.units import InUnitsOfScale
from pmc_cvx.solvers.whitening import Whitened

_LARGEST_DENSE_GRAM = 4000  # The side up to which a Cholesky factorisation beats iterating.
_LARGEST_SPARSE_GRAM = 500  # The same for a sparse operator, whose products are cheap.
_CG_MAX_ITER = 300
_CG_ACCURACY = 0.02  # The linear system's error, as a fraction of the splitting's residual.
_BOUNDS_STEP = 10.0  # Over the nuclear term's, at first. Few bounds are active.
_BOUNDS_RANGE = 1e4  # Bounds that are never met have no dual, so their step would run away.
_ROUNDING_FLOOR = 1e-14  # Relative. It keeps the system definite, and ends the iteration.


def is_factored(operator: Operator, rows: int) -> bool:
    """Whether the linear system of ``rows`` measurements is small enough to factor."""
    if not isinstance(operator, MatrixOperator) or operator.matrix_free:
        return False
    if sparse.issparse(operator.rows):
        limit = _LARGEST_SPARSE_GRAM
    else:
        limit = _LARGEST_DENSE_GRAM
    return 0 < min(rows, operator.rows.shape[1]) <= limit


class GraphProjection:
    """The linear system of the projection onto ``u = B X``.

    With a known total, ``B`` acts on the moves that keep it. That removes the dominant singular
    value that every nonnegative operator has.
    """

    def __init__(self, model: Model, whitened: Whitened) -> None:
        self._whitened = whitened
        self.rows = whitened.rows
        self._weights = whitened.weights
        self._operator = model.data.operator
        self._m = model.data.counts.size
        self._centred = model.box.total is not None
        self._units = np.broadcast_to(model.penalty.scale, model.shape).ravel()
        self.normal = self._units / (self._units @ self._units)
        """The shortest matrix whose total is one."""
        self._wide = self.rows.size <= np.prod(model.shape)
        self._gram = self._explicit_gram()
        self._factor: tuple[float, Array] | None = None
        self._guess = np.zeros(self.rows.size)

    def centre(self, flat: Array) -> Array:
        """Project onto a total of zero, if the total is known."""
        if not self._centred:
            return flat
        return flat - (self._units @ flat) * self.normal

    def adjoint(self, values: Array) -> Array:
        """Apply ``B'``."""
        return self.centre(self._whitened.adjoint(values))

    def solve(self, target: Array, ratio: float, accuracy: float) -> Array:
        """Solve ``(I + ratio B B') r = target``, leaving a residual of at most ``accuracy``."""
        if self._gram is None:
            return self._iterate(target, ratio, accuracy)
        if self._factor is None or self._factor[0] != ratio:
            spare = None if self._factor is None else self._factor[1].T
            shifted = np.multiply(ratio, self._gram, out=spare)
            largest = shifted.diagonal().max(initial=0.0)
            shifted.flat[:: len(shifted) + 1] += 1 + _ROUNDING_FLOOR * largest
            upper = linalg.cho_factor(shifted.T, overwrite_a=True, check_finite=False)[0]
            self._factor = (ratio, upper)
        if self._wide:
            return self._back_substitute(target)
        return target - ratio * self._whitened.apply(self._back_substitute(self.adjoint(target)))

    def _iterate(self, target: Array, ratio: float, accuracy: float) -> Array:
        """Solve by conjugate gradients, from the last solution."""

        def product(r: Array) -> Array:
            return r + ratio * self._whitened.apply(self.adjoint(r))

        system = LinearOperator((target.size, target.size), product, dtype=float)
        # The multiplier ratio * r is what stays put when the step sizes change.
        limits = {"rtol": _ROUNDING_FLOOR, "atol": accuracy, "maxiter": _CG_MAX_ITER}
        found = cg(system, target, self._guess / ratio, **limits)[0]
        self._guess = ratio * found
        return found

    def _back_substitute(self, target: Array) -> Array:
        assert self._factor is not None
        upper = self._factor[1]
        return linalg.blas.dtrsv(upper, linalg.blas.dtrsv(upper, target, trans=1))

    def _explicit_gram(self) -> Array | None:
        """Return the smaller of ``B B'`` and ``B' B`` where factoring it beats iterating."""
        operator = self._operator
        if not (isinstance(operator, MatrixOperator) and is_factored(operator, self.rows.size)):
            return None
        rows = operator.explicit()
        if self.rows.size < self._m:
            rows = rows[self.rows]
        if self._whitened.scale is not None:
            rows = rows @ sparse.diags_array(self._units)
        if self._wide:
            gram = dense(rows @ rows.T)
            if self._centred:
                gram -= np.outer(rows @ self._units, rows @ self.normal)
            gram *= self._weights
            gram *= self._weights[:, None]
            return gram
        rows = sparse.diags_array(self._weights) @ rows
        gram = dense(rows.T @ rows)
        if self._centred:
            gram -= np.outer(self.normal, self._units @ gram)
            gram -= np.outer(gram @ self._units, self.normal)
        return gram


class GraphSplitting:
    """The state is ``(X, X, u)``, and ``f`` is the nuclear term, the bounds and the fit on them.

    ``g`` ties the three together by ``u = B X`` and the total. It also holds the zero counts,
    whose fit is linear. No step depends on a Lipschitz constant, so low counts do no harm.
    Here ``X`` is in units of any scale.
    """

    fits_single_precision = False
    gap_order = 1.7
    step_bias = 0.7

    def __init__(self, model: Model, whitened: Whitened) -> None:
        cells = model.shape[0] * model.shape[1]
        self.slices = [
            slice(cells),
            slice(cells, 2 * cells),
            slice(2 * cells, 2 * cells + whitened.rows.size),
        ]
        self._model = model
        self._scaled = InUnitsOfScale(model)
        self._whitened = whitened
        self._system = GraphProjection(model, whitened)
        self._prox = whitened.proximal(float)
        self._residual = np.inf

    def start(self, point: Candidate, dual: Dual | None, step: float) -> tuple[Array, Array]:
        """Return the state and the step sizes."""
        whitened = self._whitened
        flat = self._scaled.of(point.matrix)
        steps = np.array([step, _BOUNDS_STEP * step, 1.0])
        state = np.concatenate([flat, flat, self._whitened.apply(flat)])
        if dual is not None:
            state[self.slices[0]] += step * dual.matrix.ravel()
        if dual is not None and dual.slopes is not None:
            state[self.slices[2]] += dual.slopes[whitened.rows] * whitened.deviation
        return state, steps

    def prox_f(self, state: Array, steps: Array, out: Array) -> None:
        """Apply the three separate operators."""
        for_rank, for_bounds, for_fit = self.slices
        self._scaled.threshold(state[for_rank], steps[0], out[for_rank])
        out[for_bounds] = self._scaled.bounds.clip(
            state[for_bounds].reshape(self._model.shape)
        ).flat
        out[for_fit] = self._prox(state[for_fit], steps[2], None)
        self._first = out

    def allowed(self, steps: Array) -> Array:
        """Keep the bounds' step within reach of the nuclear term's."""
        of_bounds = np.clip(steps[1], steps[0] / _BOUNDS_RANGE, steps[0] * _BOUNDS_RANGE)
        return np.array([steps[0], of_bounds, steps[2]])

    def candidate(self, iterate: Array) -> Candidate:
        """Return the matrix for which an iterate stands."""
        return self._scaled.candidate(iterate[self.slices[0]])

    def primal_candidates(self, dr: DRStep) -> Iterator[Candidate]:
        """Yield the low-rank and the tied iterate."""
        return map(self.candidate, (dr.x_half, dr.x_full))

    def dual(self, dr: DRStep, polished: bool = True, dual_residual: Array | float = 0.0) -> Dual:
        """Return the multipliers of the tie."""
        slopes = self._whitened.multipliers(dr.g_dual(self.slices[2], 2))
        return Dual(dr.g_dual(self.slices[0], 0).reshape(self._model.shape), slopes)

    def prox_g(
        self, point: Array, steps: Array, out: Array, coupling: ProximalTerm | None = None
    ) -> None:
        """Tie the copies together: a projection, weighted by the step sizes."""
        system = self._system
        total = self._model.box.total
        one, other, measured = (point[block] for block in self.slices)
        weight = 1 / steps[0] + 1 / steps[1]
        flat = one / steps[0] + other / steps[1] - self._whitened.linear
        if coupling is not None:
            weight = weight + 1 / coupling.step
            flat = flat + self._scaled.of(coupling.target) / coupling.step
        step = 1 / weight
        flat = system.centre(flat / weight)
        if total is not None:
            flat += total * system.normal
        target = measured - self._whitened.apply(flat)
        ratio = step / steps[2]
        accuracy = _CG_ACCURACY * min(self._residual * np.sqrt(steps[2]), norm(target))
        shortfall = system.solve(target, ratio, accuracy)
        flat += ratio * system.adjoint(shortfall)
        np.concatenate([flat, flat, measured - shortfall], out=out)
        sizes = [norm(out[block] - self._first[block]) for block in self.slices]
        self._residual = norm(sizes / np.sqrt(steps))
