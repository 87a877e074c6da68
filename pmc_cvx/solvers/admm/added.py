"""Any split, extended by the added terms.

The state gains a copy of the entries that the terms touch, and the slacks ``s`` of every block but
the equalities. ``f`` gains ``s = b - A z``, with the equalities and the quadratic cost. ``g`` gains
each block's own function of ``s``, and ties the copy to the matrix.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import Array, Indices, Mask
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.linalg.kkt import KKTSolver
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.functions import Squares, Zero
from pmc_cvx.model.added.scaling import equilibrate
from pmc_cvx.model.data_term import CompositeTerm
from pmc_cvx.model.model import Model
from pmc_cvx.search.multipliers import added_multipliers
from pmc_cvx.solvers.admm.restoration import Restoration
from pmc_cvx.solvers.admm.splitting import DRStep, ProximalTerm, Splitting

# Equalities and auxiliary variables have no copy. They are held near their last values, this
# loosely, only so that the linear system always has one solution.
_KKT_REGULARISATION = 1e-7
_NEARLY_ALL = 0.9  # Of the entries. Copying all is then faster than picking these.
_STEP_RANGE = 1e4  # A constraint that is never met has no dual, so its step would run away.


class WithTerms:
    """The slices are those of ``inner``, then the copy, then the slacks."""

    def __init__(self, model: Model, inner: Splitting) -> None:
        assert model.added is not None
        self._model = model
        self._inner = inner
        self._original = model.form
        near = model.matching_counts(model.initial_point)
        form, self._rows, self._columns = equilibrate(
            self._original, model.penalty.scale, near=near
        )
        used = _used_variables(model, form)
        self._copied = int(used[: form.cells].sum())
        self._used: Indices | slice = slice(None)  # Among all the variables.
        self._where: Indices | slice = slice(form.cells)  # Among the entries.
        if not used.all():
            self._used = np.flatnonzero(used)
            self._where = np.flatnonzero(used[: form.cells])
            form = replace(form, A=form.A[:, used], P=form.P[used][:, used], c=form.c[used])
        self._form = form
        self._own = len(inner.slices)
        self._linear = bool(form.c.any())
        blocks = zip(form.blocks, form.spans, strict=True)
        self._with_slacks = [(block, span) for block, span in blocks if not isinstance(block, Zero)]
        sizes = [self._copied, *(block.size for block, _ in self._with_slacks)]
        ends = inner.slices[-1].stop + np.cumsum([0, *sizes])
        self.slices = inner.slices + list(map(slice, ends[:-1], ends[1:]))
        no_auxiliary = form.c.size == self._copied
        self._kkt = KKTSolver(form.P, form.A, form.rows_of(Zero), invertible=no_auxiliary)
        self._restore = Restoration(form)
        self.fits_single_precision = inner.fits_single_precision
        self.gap_order = inner.gap_order
        self.step_bias = inner.step_bias
        self._factored = np.empty(0)
        self._target = np.zeros(model.shape)

    def start(self, point: Candidate, dual: Dual | None, step: float) -> tuple[Array, Array]:
        """Return the state and the step sizes."""
        state, steps = self._inner.start(point, dual, step)
        steps = self.allowed(np.append(steps, np.full(1 + len(self._with_slacks), step)))
        y, z = added_multipliers(self._original, dual)
        z = np.append(point.matrix, z[point.matrix.size :])
        form = self._form
        self._y = self._rows.scale(y)
        self._z = (z / self._columns)[self._used]
        slope = (form.c + form.P @ self._z + self._y @ form.A)[: self._copied]
        parts = [state, self._z[: self._copied] + step * slope]
        slack = form.b - form.A @ self._z
        for (_, span), own in zip(self._with_slacks, steps[self._own + 1 :], strict=True):
            parts.append(slack[span] + own * self._y[span])
        return np.concatenate(parts), steps

    def prox_f(self, state: Array, steps: Array, out: Array) -> None:
        """Project the copy and the slacks onto ``s = b - A z``."""
        inner = slice(self.slices[self._own].start)
        form = self._form
        n = self._copied
        self._inner.prox_f(state[inner], steps[: self._own], out[inner])
        copy, *slacks = self.slices[self._own :]
        step, *others = steps[self._own :]
        self._factor(steps[self._own :])
        # Everything is multiplied by the copy's step, so that only ratios of steps are factored.
        u = np.append(state[copy], _KKT_REGULARISATION * self._z[n:])
        if self._linear:
            u -= step * form.c
        v = self._y * (-_KKT_REGULARISATION * step)
        v += form.b
        for (_, span), block in zip(self._with_slacks, slacks, strict=True):
            v[span] = form.b[span] - state[block]
        self._z, self._y = self._kkt.solve(u, v)
        self._y /= step
        out[copy] = self._z[:n]
        for (_, span), block, own in zip(self._with_slacks, slacks, others, strict=True):
            out[block] = state[block] - own * self._y[span]

    def prox_g(
        self, point: Array, steps: Array, out: Array, coupling: ProximalTerm | None = None
    ) -> None:
        """Tie the copy to the matrix, and apply each block's proximal operator."""
        copy, *slacks = self.slices[self._own :]
        step, *others = steps[self._own :]
        inner = slice(copy.start)
        units = self._columns[self._where]
        self._target = self._target.astype(point.dtype, copy=False)
        self._target.reshape(-1)[self._where] = units * point[copy]
        coupling = ProximalTerm(self._where, self._target, float(step))
        self._inner.prox_g(point[inner], steps[: self._own], out[inner], coupling)
        tied = self._inner.candidate(out).matrix.reshape(-1)[self._where]
        np.divide(tied, units, out=out[copy], casting="same_kind")
        for (kind, _), block, own in zip(self._with_slacks, slacks, others, strict=True):
            y = kind.multiplier(point[block].reshape(kind.shape) / -own, own)
            out[block] = point[block] + own * y.ravel()  # Moreau's identity.

    def candidate(self, iterate: Array) -> Candidate:
        """Return the matrix for which an iterate stands, with the terms' latest variables."""
        candidate = self._inner.candidate(iterate)
        return replace(candidate, auxiliary=self._point(candidate, self._z)[self._original.cells :])

    def primal_candidates(self, dr: DRStep) -> Iterator[Candidate]:
        """Yield the iterate that meets the constraints, and the others."""
        first = self.candidate(dr.x_half)
        if self._restore.useful:
            yield self._tied(first, self._restore(self._z, self._multipliers(dr)))
        tied = self._tied(first, self._z)
        if self._original.cone_rows.any():  # The tied one is the nearer to the constraints.
            yield from (tied, first)
        else:
            yield from (first, tied)
        yield self.candidate(dr.x_full)

    def dual(self, dr: DRStep, polished: bool = True, dual_residual: Array | float = 0.0) -> Dual:
        """Return the multipliers."""
        y = self._multipliers(dr)
        z = self._point(self._inner.candidate(dr.x_half), self._z)
        form = self._form
        n = self._copied
        dual_residual = np.zeros(self._model.shape)
        slope = (form.c + form.P @ self._z + y @ form.A)[:n]
        dual_residual.reshape(-1)[self._where] = (
            dr.g_dual(self.slices[self._own], self._own) - slope
        )
        return replace(
            self._inner.dual(dr, polished, dual_residual), added=(self._rows.restore(y), z)
        )

    def _multipliers(self, dr: DRStep) -> Array:
        """Return the multipliers of the scaled rows, each exactly in its dual cone or ball."""
        y = self._y.copy()
        for index, (kind, span) in enumerate(self._with_slacks, self._own + 1):
            block = self.slices[index]
            step = float(dr.steps[index])
            point = (dr.state[block] - 2.0 * dr.x_half[block]).astype(float) / step
            y[span] = kind.multiplier(point.reshape(kind.shape), step).ravel()
        return y

    def _tied(self, candidate: Candidate, scaled: Array) -> Candidate:
        matrix, auxiliary = np.split(self._point(candidate, scaled), [self._original.cells])
        return replace(candidate, matrix=matrix.reshape(self._model.shape), auxiliary=auxiliary)

    def _point(self, candidate: Candidate, scaled: Array) -> Array:
        """Return the form's variables, taking from ``candidate`` the entries that have no copy."""
        z = np.append(candidate.matrix, np.zeros(self._columns.size - self._original.cells))
        z[self._used] = scaled * self._columns[self._used]
        return z

    def allowed(self, steps: Array) -> Array:
        """Keep the steps within reach of each other. A square's best step is known."""
        own = steps[: self._own].copy()
        copy = steps[self._own]
        if self._model.penalty.absent:  # It has no dual to be tuned by.
            own[0] = copy
        own = self._inner.allowed(own)
        copy = np.clip(copy, own[0] / _STEP_RANGE, own[0] * _STEP_RANGE)
        slacks = np.clip(steps[self._own + 1 :], copy / _STEP_RANGE, copy * _STEP_RANGE)
        for k, (kind, _) in enumerate(self._with_slacks):
            if isinstance(kind, Squares):  # The inverse of its curvature.
                slacks[k] = 1 / (2 * np.median(kind.weights))
        return np.array([*own, copy, *slacks])

    def _factor(self, steps: Array) -> None:
        """Factor the linear system, unless the ratios of the steps are as they were."""
        form = self._form
        of_quadratic = steps[0] if form.P.nnz else 1.0
        ratios = np.append(steps[1:] / steps[0], of_quadratic)
        if self._factored.size and np.array_equal(ratios, self._factored):
            return
        d = np.where(np.arange(form.c.size) < self._copied, 1.0, _KKT_REGULARISATION)
        e = np.full(form.b.size, _KKT_REGULARISATION)
        self._factored = ratios
        for (_, span), ratio in zip(self._with_slacks, ratios, strict=False):
            e[span] = ratio
        self._kkt.factor(d, e, ratios[-1])


def _used_variables(model: Model, form: ConeForm) -> Mask:
    """Return True at the variables that get a copy. In recovery all do."""
    used = (form.c != 0) | (np.diff(form.P.indptr) > 0)
    used[form.A.indices] = True
    used[form.cells :] = True
    if isinstance(model.data, CompositeTerm) or used[: form.cells].mean() > _NEARLY_ALL:
        used[:] = True
    return used
