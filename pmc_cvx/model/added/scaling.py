"""Units in which every cone and variable of the added terms is of order one."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Sparse
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.functions import Exponential

_LARGEST_SHIFT = 200.0  # Its exponential must stay finite.


@dataclass(frozen=True, eq=False)
class RowScaling:
    """The map ``diag(factors) @ shear`` from the user's slacks to the scaled ones.

    ``shear`` and its ``inverse`` are None if the form has no exponential cone.
    """

    factors: Array
    shear: Sparse = None
    inverse: Sparse = None

    def restore(self, y: Array) -> Array:
        """Map multipliers of the scaled form to those of the user's."""
        if self.shear is None:
            return self.factors * y
        return (self.factors * y) @ self.shear

    def scale(self, y: Array) -> Array:
        """Undo `restore`."""
        if self.inverse is not None:
            y = y @ self.inverse
        return y / self.factors


def equilibrate(
    form: ConeForm, scale: Array | float, length: float = 1.0, near: Array | None = None
) -> tuple[ConeForm, RowScaling, Array]:
    """Return the form in new units, with the factors of its rows and of its variables.

    One unit of the matrix is ``scale``. The other variables get the factors that bring the
    entries of ``A`` nearest to one in the logarithm (Curtis and Reid), and then the longest row of
    each cone gets the given ``length``. So the units in which the user wrote have no effect.
    Exponential cones are first centred on the matrix ``near``, if that is given.
    """
    shear = inverse = None
    if near is not None and any(isinstance(block, Exponential) for block in form.blocks):
        shear, inverse = _centring(form, near)
        form = replace(form, A=sparse.csr_array(shear @ form.A), b=shear @ form.b)
    columns = np.full(form.c.size, float(np.mean(scale)))
    columns[: form.cells] = np.ravel(scale)
    if form.c.size > form.cells and form.A.nnz:
        columns[form.cells :] *= _auxiliary_factors(form, columns)
    A = sparse.csr_array(
        (form.A.data * columns[form.A.indices], form.A.indices, form.A.indptr), form.A.shape
    )
    longest = form.group_maximum(np.sqrt(A.power(2).sum(axis=1)))
    of_constants = np.where(form.b != 0, form.group_maximum(np.abs(form.b)), 1.0)
    sizes = np.where(longest > 0, longest, of_constants)  # A cone may have no variable in it.
    rows = form.group_maximum(length / sizes)
    A.data *= rows.repeat(np.diff(A.indptr))
    diagonal = sparse.diags_array(columns)
    if form.P.nnz:
        P = sparse.csr_array(diagonal @ form.P @ diagonal)
    else:
        P = form.P
    blocks = tuple(block.scaled(part[:, 0]) for block, part in form.split(rows))
    return (
        replace(form, P=P, c=form.c * columns, A=A, b=rows * form.b, blocks=blocks),
        RowScaling(rows, shear, inverse),
        columns,
    )


def _centring(form: ConeForm, near: Array) -> tuple[Sparse, Sparse]:
    """Return a map of the slacks that brings each exponential cone near ``(0, 1, 1)``, and back.

    ``(r, s, t) -> (r - k s, s, t exp(-k))`` maps the cone ``s exp(r / s) <= t`` onto itself. On its
    boundary ``k = r / s = log(t / s)``, and the one with no auxiliary variable is evaluated.
    """
    positions = np.arange(form.b.size)
    cones = [rows for block, rows in form.split(positions) if isinstance(block, Exponential)]
    r, s, t = np.vstack(cones).T
    slack = form.b - form.A[:, : form.cells] @ near.ravel()
    slack[form.magnitudes[:, form.cells :].sum(axis=1) > 0] = np.nan
    with np.errstate(all="ignore"):
        k = np.where(np.isnan(slack[r]), np.log(slack[t] / slack[s]), slack[r] / slack[s])
    k = np.where(np.abs(k) < _LARGEST_SHIFT, k, 0.0)

    def shear(shift: Array) -> Sparse:
        diagonal = np.ones(form.b.size)
        diagonal[t] = np.exp(-shift)
        return sparse.diags_array(diagonal) - sparse.csr_array((shift, (r, s)), (form.b.size,) * 2)

    return shear(k), shear(-k)


def _auxiliary_factors(form: ConeForm, columns: Array) -> Array:
    """Return the factors ``g`` that minimise ``sum log(f_cone |A_ij| g_j)^2``, with ``f`` free."""
    from scipy.sparse.linalg import lsqr

    A = sparse.coo_array(form.A)
    A.eliminate_zeros()
    cone = form.group_maximum(np.arange(form.b.size, dtype=float)).astype(int)[A.row]
    ones = np.ones(A.nnz)
    entry = np.arange(A.nnz)
    by_cone = sparse.csr_array((ones, (entry, cone)), shape=(A.nnz, form.b.size))
    by_column = sparse.csr_array((ones, (entry, A.col)), shape=(A.nnz, columns.size))
    system = sparse.hstack([by_cone, by_column[:, form.cells :]])
    logs = lsqr(system, -np.log(np.abs(A.data) * columns[A.col]), iter_lim=200)[0]
    return np.exp(logs[form.b.size :])
