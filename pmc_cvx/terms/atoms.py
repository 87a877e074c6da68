"""The atoms whose conic form is the user's own expression.

A proof is about the conic form. So an atom is accepted only if its form neither approximates it
nor adds a condition. Any that ``kinds`` does not know is refused, such as one that CVXPY adds.
"""

from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from pmc_cvx.base.arrays import EPS, Long, Sparse, dense
from pmc_cvx.base.limits import check_term
from pmc_cvx.conic.internals import Node, definite, rounded_exponent, settings
from pmc_cvx.errors import InputError
from pmc_cvx.terms.kinds import kind

SELECTIONS = {
    *("index", "transpose", "reshape", "broadcast_to", "hstack", "vstack", "concatenate", "diag"),
    *("upper_tri", "sign_wrap", "psd_wrap", "symmetric_wrap", "hermitian_wrap"),
    "skew_symmetric_wrap",
}
"""Atoms that only pick and arrange entries."""

NEED_SYMMETRY = {
    *("matrix_frac", "tr_inv", "log_det", "lambda_max", "lambda_sum_largest", "von_neumann_entr"),
}
"""Atoms whose form constrains their last argument to be symmetric, or takes its symmetric part."""

_OWN_VARIABLES = "Write it with variables of your own, and add its constraints with subject_to."
_REFUSED = {
    "indicator": "Give its constraints to subject_to.",
    "partial_optimize": _OWN_VARIABLES,
    "suppfunc": _OWN_VARIABLES,
    "perspective": "Use quad_over_lin, rel_entr or a cone constraint.",
}
_ASYMMETRY = (1e-9, 1e-12)  # What rounding explains: of an entry, and of the largest entry.
_MOST_NEIGHBOURS = 32  # Entries in a row. With more, the matrix itself is the smaller form.
_MOST_SHIFT = 1e-12  # A negative eigenvalue of a unit-diagonal matrix is rounding up to this.


def walk(node: Node) -> Iterator[Node]:
    """Yield ``node`` and all that is below it."""
    yield node
    for each in node.args:
        yield from walk(each)


def require_known(node: Node) -> None:
    """Refuse an atom that is not listed, unless it is a constant that needs no conic form."""
    name = kind(node)
    approximate = name == "von_neumann_entr" and settings(node)[0]
    if name and name not in _REFUSED and not approximate:
        return
    if name in _REFUSED or isinstance(node, cp.Constraint) or node.variables():
        raise InputError(
            f"uses {name or type(node).__name__}, which is not convex or has no exact conic form "
            f"that a proof can rest on. {_REFUSED.get(name, 'Rewrite the term without it.')}"
        )


def exact(node: Node) -> Node:
    """Return ``node``, or its twin with no rounded exponent and no tolerance on convexity."""
    name = kind(node)
    data = settings(node)
    if getattr(node, "axis", None) == ():
        raise InputError(f"uses {name} over no axis, where its conic form is not its formula.")
    if name == "power" and (p := float(getattr(data[0], "value", data[0]))) > 2 and p % 2 == 0:
        # CVXPY adds the domain x >= 0, unless the exponent is an int and a power of two.
        base = node.args[0]
        signed = int(p).bit_count() > 1 and base.is_affine() and not base.is_nonneg()
        node = cp.power(cp.abs(base) if signed else base, int(p))
        data = settings(node)
    if name == "power" and rounded_exponent(node):
        return cp.power(node.args[0], data[0], approx=False)
    if name == "pnorm" and rounded_exponent(node):
        return cp.pnorm(node.args[0], *data[:3], approx=False)
    if name == "geo_mean" and rounded_exponent(node):
        return cp.geo_mean(node.args[0], data[0], approx=False, axis=data[2], keepdims=data[3])
    if name == "quad_form":
        return _quadratic(node)
    if name == "matrix_frac" and node.args[1].is_constant() and sign_of(node.args[1].value) != 1:
        raise InputError("uses matrix_frac of a matrix that is not positive definite.")
    return node


def require_symmetry(term: Node, value_of: Callable[[Node], Any]) -> None:
    """Refuse an atom of a symmetric matrix whose argument is not, at a random feasible point."""
    for node in walk(term):
        if kind(node) in NEED_SYMMETRY:
            matrix = np.asarray(value_of(node.args[-1]))
            mirror = matrix.conj().swapaxes(-1, -2)
            size = np.abs(matrix)
            if np.any(np.abs(matrix - mirror) > _ASYMMETRY[0] * size + _ASYMMETRY[1] * size.max()):
                raise InputError(
                    f"An added term uses {kind(node)} of a matrix that need not be symmetric, but "
                    "its conic form assumes so. Pass (A + A.T) / 2, or add the constraint A == A.T."
                )


def _quadratic(node: Node) -> Node:
    """CVXPY's own test has an absolute tolerance, and ``assume_PSD`` skips it."""
    vector = node.args[0]
    matrix = node.args[1].value
    matrix = (matrix + matrix.conj().T) / 2
    real = not (vector.is_complex() or np.iscomplexobj(matrix))
    sign = -1 if (matrix.diagonal().real < 0).any() else 1
    if real and (rows := _edges(sign * matrix)) is not None:
        squares = cp.sum_squares(rows @ (vector if vector.ndim == 1 else cp.vec(vector, order="C")))
        return squares if sign > 0 else -squares
    if sign_of(matrix) == 0:
        raise InputError("is not convex: the matrix in its quad_form is indefinite.")
    return cp.quad_form(vector, definite(cp.Constant(matrix), sign > 0))


def _edges(matrix: Any) -> Sparse | None:
    """Return ``B`` with ``B'B = matrix``, if that is sparse with a dominant diagonal, or else None.

    So a graph's Laplacian becomes its squared differences, which cancel no digits at large rates.
    """
    P = sparse.coo_array(matrix)
    i, j, entries = P.row, P.col, P.data.astype(float)
    excess = np.zeros(P.shape[0], Long)
    np.add.at(excess, i, np.where(i == j, entries, -np.abs(entries)))
    if not 0 < P.nnz <= _MOST_NEIGHBOURS * excess.size or np.any(excess < -4 * EPS * P.diagonal()):
        return None
    edges, own = np.flatnonzero(i < j), np.flatnonzero(excess > 0)
    roots = np.sqrt(np.abs(entries[edges]))
    values = np.concatenate(
        [roots, np.copysign(roots, entries[edges]), excess[own] ** 0.5], dtype=float
    )
    count = edges.size + own.size
    places = np.r_[: edges.size, :count], np.concatenate([i[edges], j[edges], own])
    return sparse.csr_array((values, places), (count, excess.size)) if count else None


def as_squares(node: Node) -> Node:
    """Return a ``quad_form`` as a sum of squares, whatever the units of each entry.

    CVXPY's own factorisation drops every pivot below 2e-10 of the largest.
    """
    check_term(node.args[1].size, "A quad_form that is not a plain cost")
    matrix = dense(node.args[1].value)
    sign = 1 if node.is_atom_convex() else -1
    roots = np.sqrt(np.abs(matrix.diagonal()))
    roots[roots == 0] = 1.0
    factor, order, rank, _ = linalg.lapack.dpstrf(sign * matrix / np.outer(roots, roots))
    rows = np.triu(factor)[: max(rank, 1)][:, np.argsort(order)] * roots
    return sign * cp.sum_squares(sparse.csr_array(rows) @ cp.vec(node.args[0], order="C"))


def sign_of(matrix: Any) -> int:
    """Return 1 if positive semidefinite, -1 if negative, or 0, whatever the scale of each row."""
    diagonal = matrix.diagonal().real
    rows = sparse.csr_array(matrix)
    sign = -1 if (diagonal < 0).any() else 1
    used = np.flatnonzero(sign * diagonal > 0)
    if rows[used][:, used].count_nonzero() < rows.count_nonzero():
        return 0
    scale = sparse.diags_array(np.abs(diagonal[used]) ** -0.5)
    unit = sign * scale @ rows[used][:, used] @ scale
    unit += min(32 * EPS * used.size, _MOST_SHIFT) * sparse.eye_array(used.size)
    try:
        if not sparse.issparse(matrix) or used.size == 0:
            np.linalg.cholesky(unit.toarray())
            return sign
        factors = splu(unit.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except (np.linalg.LinAlgError, RuntimeError):
        return 0
    if not (factors.U.diagonal().real > 0).all():
        return 0
    return sign
