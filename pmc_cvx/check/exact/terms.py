"""The added terms and any total in rationals, from the arrays that a saved file holds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pmc_cvx.base.arrays import Mask, Sparse
from pmc_cvx.check.exact.blocks import CONES, COSTS, Block
from pmc_cvx.check.exact.measurement import refuse
from pmc_cvx.check.exact.numbers import Exact, balls, is_semidefinite, rationals, times

LARGEST_SIDE = 1500  # Of a matrix that is proved to be semidefinite. The time is cubic in it.


@dataclass(frozen=True, eq=False)
class ExactTerms:
    """``H(z) = z'Pz / 2 + c'z + offset``, plus each block's function of the slacks ``b - A z``.

    ``z`` is the matrix, row by row, and then the terms' own variables. Any total is the last row.
    If the terms are ``nonnegative``, then ``H`` is the larger of that and zero.
    """

    P: Sparse
    c: Exact
    offset: Exact
    A: Sparse
    b: Exact
    blocks: list[Block]
    nonnegative: bool

    @cached_property
    def equal(self) -> Mask:
        """True at the linear equalities."""
        return self._rows_of("zero")

    @cached_property
    def unequal(self) -> Mask:
        """True at the linear inequalities."""
        return self._rows_of("nonnegative")

    @classmethod
    def of(cls, problem: Any) -> ExactTerms:
        """Convert the terms of ``problem``, or refuse by name what the proof does not cover."""
        cells = problem.shape[0] * problem.shape[1]
        P = sparse.csr_array((cells, cells))
        A = sparse.csr_array((0, cells))
        b = np.empty(0)
        c = np.zeros(cells)
        offset = 0.0
        blocks: list[Block] = []
        if problem.terms is not None:
            form = problem.terms.form
            P = form.P
            c = form.c
            offset = form.offset
            A = form.A
            b = form.b
            start = 0
            for block in form.blocks:
                if block.kind not in CONES | COSTS:
                    raise refuse(f"an added term of the kind {block.kind!r}")
                rows = start + np.arange(block.size).reshape(block.shape)
                blocks.append(Block(block.kind, rows, rationals(block.weights)))
                start += block.size
        if problem.total is not None:
            blocks.append(Block("zero", np.array([[b.size]]), rationals([])))
            ones = sparse.csr_array([np.arange(c.size) < cells], dtype=float)
            A = sparse.vstack([A, ones], "csr")
            b = np.append(b, problem.total)
        _require_convex(P)
        nonnegative = problem.terms is None or problem.terms.nonnegative
        return cls(P, rationals(c), rationals(offset), A, rationals(b), blocks, nonnegative)

    def _rows_of(self, kind: str) -> Mask:
        found = np.zeros(self.b.size, bool)
        for block in self.blocks:
            found[block.rows] = block.kind == kind
        return found


def _require_convex(P: Sparse) -> None:
    """Prove each connected part of ``P`` semidefinite: by a dominant diagonal, or else in full."""
    if P.nnz == 0:
        return
    if (P != P.T).nnz:
        raise refuse("a quadratic form whose matrix is not exactly symmetric")
    row_sums = times(abs(P), rationals(np.ones(P.shape[0])))
    dominant = 2 * rationals(P.diagonal()) >= row_sums
    parts = connected_components(P, directed=False)[1]
    for part in np.unique(parts[~dominant]):
        members = np.flatnonzero(parts == part)
        small = members.size <= LARGEST_SIDE
        if not (small and is_semidefinite(balls(P[members][:, members].toarray()))):
            raise refuse(
                "a quadratic form that is large or singular, unless it is written with sum_squares"
            )
