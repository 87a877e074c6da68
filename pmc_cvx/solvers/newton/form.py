"""All of a problem but its loss as one `ConeForm`, and the way between its points and ours."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Sparse
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.functions import Nonnegative, Nuclear, ProxFunction, Zero
from pmc_cvx.model.added.scaling import equilibrate
from pmc_cvx.model.data_term import CompositeTerm
from pmc_cvx.model.design import Design
from pmc_cvx.model.model import Model
from pmc_cvx.search.multipliers import added_multipliers
from pmc_cvx.solvers.newton.blocks import NuclearBall
from pmc_cvx.solvers.whitening import Whitened

_AT_BOUND = 1e-2  # Over the unit of feasibility. Further away, a bound starts with no multiplier.


@dataclass(frozen=True, eq=False)
class Point:
    """The variables ``z``, and the multipliers ``y`` of the blocks and ``w`` of the loss."""

    z: Array
    y: Array
    w: Array

    def moved(self, step: "Point", length: float) -> "Point":
        """Return this point plus ``length`` times ``step``."""
        return Point(self.z + length * step.z, self.y + length * step.y, self.w + length * step.w)


@dataclass(frozen=True, eq=False)
class _Rows:
    """A block of ``b - A z``, with a guess at its multipliers."""

    block: ProxFunction
    A: Sparse
    b: Array
    y: Array


class WholeForm:
    """The problem ``min loss(B X) + form(z)``, near a candidate and a dual point.

    ``z`` is the matrix, the added terms' variables, then the design's parameters. The blocks are
    the added terms, the penalty, then the box.
    """

    def __init__(self, model: Model, candidate: Candidate, dual: Dual) -> None:
        self.model = model
        self.whitened = Whitened(model.data)
        X = candidate.matrix
        design = model.penalty.design
        if model.added is None:
            given = _no_terms(model)
        else:
            given = model.form
        added, self._rows, self._columns = equilibrate(given, 1.0, near=X)
        y = self._rows.scale(added_multipliers(given, dual)[0])
        if candidate.auxiliary is None:
            own = np.empty(0)
        else:
            own = candidate.auxiliary
        if design.is_empty:
            theta = np.empty(0)
        else:
            theta = design.parameters(X, candidate.coefficients)
        z = np.concatenate([np.append(X, own) / self._columns, theta])
        if dual.slopes is None:
            w = model.data.loss.gradient(model.data.predictor(X))
        else:
            w = dual.slopes
        w = np.nan_to_num(w[self.whitened.rows] * self.whitened.deviation, neginf=0.0)

        ridge = np.where(design.is_effect, design.ridge, 0.0)
        P = sparse.csr_array(sparse.block_diag([added.P, sparse.diags_array(ridge)]))
        c = np.append(added.c, np.zeros(theta.size))
        A = sparse.csr_array((added.A.data, added.A.indices, added.A.indptr), (y.size, z.size))
        penalty = _penalty_rows(model, dual.matrix, z.size)
        gradient = c + P @ z + y @ A + sum(each.y @ each.A for each in penalty)
        of_loss = self.whitened.adjoint(w) + self.whitened.linear
        rows = penalty + _box_rows(model, X, gradient[: X.size] + of_loss, z.size)

        self._added = slice(y.size)
        self._penalty = slice(y.size, y.size + sum(each.y.size for each in penalty))
        self.form = ConeForm(
            model.shape,
            P,
            c,
            added.offset,
            sparse.vstack([A, *(each.A for each in rows)], format="csr"),
            np.concatenate([added.b, *(each.b for each in rows)]),
            added.blocks + tuple(each.block for each in rows),
        )
        self.start = Point(z, np.concatenate([y, *(each.y for each in rows)]), w)

    def candidate(self, point: Point) -> Candidate:
        """Return the matrix, with the terms' variables and the covariates' coefficients."""
        model = self.model
        own = self._columns.size
        X, auxiliary = np.split(point.z[:own] * self._columns, [self.form.cells])
        beta = model.penalty.design.coefficients(point.z[own:])
        return Candidate(X.reshape(model.shape), auxiliary if model.added else None, beta)

    def dual(self, point: Point) -> Dual:
        """Return the multipliers in the user's units."""
        model = self.model
        form = self.form
        slope = (point.y[self._penalty] @ form.A[self._penalty])[: form.cells]
        slopes = self.whitened.multipliers(point.w)
        z = point.z[: self._columns.size] * self._columns
        return Dual(
            slope.reshape(model.shape) * model.penalty.scale,
            slopes if isinstance(model.data, CompositeTerm) else None,
            (self._rows.restore(point.y[self._added]), z) if model.added else None,
        )


def _no_terms(model: Model) -> ConeForm:
    n = model.initial_point.size
    P = sparse.csr_array((n, n))
    A = sparse.csr_array((0, n))
    return ConeForm(model.shape, P, np.zeros(n), 0.0, A, np.zeros(0), ())


def _penalty_rows(model: Model, G: Array, width: int) -> list[_Rows]:
    """Return the nuclear term in ``Z = (X - centre) / scale - D theta``, and that Z is centred."""
    penalty = model.penalty
    design = penalty.design
    shape = model.shape
    scale, centre = (np.broadcast_to(x, shape).ravel() for x in (penalty.scale, penalty.centre))
    to_Z = sparse.csr_array(sparse.diags_array(1 / scale, shape=(G.size, width)))
    if not design.is_empty:
        D = design.explicit()
        to_Z -= sparse.hstack([sparse.csr_array((G.size, width - D.shape[1])), D], format="csr")
    rows = []
    if not penalty.absent:
        rows.append(_Rows(_nuclear_block(model), to_Z, centre / scale, design.centre(G).ravel()))
    for axis in design.axes:
        means = G.mean(axis=1 - axis)
        sums = Design(shape, (axis,)).explicit().T @ to_Z
        rows.append(_Rows(Zero((means.size, 1)), sums, np.zeros(means.size), means))
        G = G - np.expand_dims(means, 1 - axis)
    return rows


def _nuclear_block(model: Model) -> ProxFunction:
    """Return the built-in nuclear term as a block. A ball of radius zero is an equality."""
    d1, d2 = model.shape
    penalty = model.penalty
    if penalty.radius is None:
        return Nuclear((d1, d2), np.full(d1, penalty.lam))
    if penalty.radius == 0:
        return Zero((d1 * d2, 1))
    return NuclearBall((d1, d2), np.full(d1, penalty.radius))


def _box_rows(model: Model, X: Array, gradient: Array, width: int) -> list[_Rows]:
    """Return the total and the bounds, with the multipliers that would cancel ``gradient``."""
    box = model.box
    x = X.ravel()
    rows = []
    entries = sparse.csr_array(sparse.eye_array(x.size, width))
    lower, upper = (np.broadcast_to(each, X.shape).ravel() for each in (box.lower, box.upper))
    near = _AT_BOUND * model.feasibility_scale.unit
    if box.total is not None:
        room = np.minimum(np.minimum(x - lower, upper - x), model.typical_entry)
        nu = -(room @ gradient) / (room.sum() or 1.0)
        ones = sparse.csr_array(entries.sum(axis=0)[None])
        rows.append(_Rows(Zero((1, 1)), ones, np.array([box.total]), np.array([nu])))
        gradient = gradient + nu
    if (k := np.flatnonzero(lower == upper)).size:
        rows.append(_Rows(Zero((k.size, 1)), entries[k], lower[k], -gradient[k]))
    for sign, bound in ((-1, lower), (1, upper)):
        if (k := np.flatnonzero(np.isfinite(bound) & (lower < upper))).size:
            y = np.where(np.abs(x - bound) < near, np.maximum(-sign * gradient, 0.0), 0.0)
            rows.append(_Rows(Nonnegative((k.size, 1)), sign * entries[k], sign * bound[k], y[k]))
    return rows
