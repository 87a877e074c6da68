"""Units in which every cone and variable of the added terms is of order one."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array
from pmc_cvx.model.form import ConeForm


def equilibrate(
    form: ConeForm, scale: Array | float, length: float = 1.0
) -> tuple[ConeForm, Array, Array]:
    """Return the form in new units, with the factors of its rows and of its variables.

    One unit of the matrix is ``scale``. The other variables get the factors that bring the
    entries of ``A`` nearest to one in the logarithm (Curtis and Reid), and then the longest row of
    each cone gets the given ``length``. So the units in which the user wrote have no effect.
    """
    columns = np.full(form.c.size, float(np.mean(scale)))
    columns[: form.cells] = np.ravel(scale)
    if form.c.size > form.cells and form.A.nnz:
        columns[form.cells :] *= _auxiliary_factors(form, columns)
    A = sparse.csr_array(
        (form.A.data * columns[form.A.indices], form.A.indices, form.A.indptr), form.A.shape
    )
    longest = form.group_maximum(np.sqrt(A.power(2).sum(axis=1)))
    rows = length / np.where(
        longest > 0, longest, np.where(form.b != 0, form.group_maximum(np.abs(form.b)), 1.0)
    )
    rows = form.group_maximum(rows)
    A.data *= rows.repeat(np.diff(A.indptr))
    diagonal = sparse.diags_array(columns)
    P = sparse.csr_array(diagonal @ form.P @ diagonal) if form.P.nnz else form.P
    blocks = tuple(block.scaled(part[:, 0]) for block, part in form.split(rows))
    return (
        replace(form, P=P, c=form.c * columns, A=A, b=rows * form.b, blocks=blocks),
        rows,
        columns,
    )


def _auxiliary_factors(form: ConeForm, columns: Array) -> Array:
    from scipy.sparse.linalg import lsqr

    A = sparse.coo_array(form.A)
    A.eliminate_zeros()
    cone = form.group_maximum(np.arange(form.b.size, dtype=float)).astype(int)[A.row]
    ones, entry = np.ones(A.nnz), np.arange(A.nnz)
    by_cone = sparse.csr_array((ones, (entry, cone)), shape=(A.nnz, form.b.size))
    by_column = sparse.csr_array((ones, (entry, A.col)), shape=(A.nnz, columns.size))
    system = sparse.hstack([by_cone, by_column[:, form.cells :]])
    logs = lsqr(system, -np.log(np.abs(A.data) * columns[A.col]), iter_lim=200)[0]
    return np.exp(logs[form.b.size :])
