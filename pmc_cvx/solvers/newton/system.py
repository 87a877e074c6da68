"""The linear system of a Newton step, by preconditioned conjugate gradients.

Its matrix is ``P + A' M A + B' diag(curvature) B + diag(damping)``, where ``M`` has one symmetric
map for each block, and ``B`` is the whitened operator.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from pmc_cvx.base.arrays import TINY, Array, Sparse, composed, dense
from pmc_cvx.base.limits import memory_fits
from pmc_cvx.linalg.kkt import KKTSolver
from pmc_cvx.linalg.smoothing import Function, Linear
from pmc_cvx.model.added.functions import ProxFunction
from pmc_cvx.solvers.newton.form import WholeForm

_LARGEST_DENSE = 4500  # The side of a matrix that may be formed.
_BYTES_PER_ENTRY = 50.0  # Of that matrix, with the copies that forming it needs.
_LARGEST_DENSE_OPERATOR = 10_000_000  # Entries.
_LARGEST_SPARSE_OPERATOR = 2_000_000  # Entries.
_SPARSE_FILL = 300  # The entries of B'B, for each unknown, up to which it is factored.
_SHORT_GROUP = 4  # Rows. A larger cone enters the sparse factorisation by its diagonal alone.
_JITTERS = (1e-15, 1e-12, 1e-9)  # Of the diagonal, against rounding in Cholesky's method.


@dataclass(frozen=True, eq=False)
class Structure:
    """What the systems of all steps share."""

    whole: WholeForm

    @cached_property
    def transposed(self) -> Sparse:
        """``A'``, by rows."""
        return sparse.csr_array(self.whole.form.A.T)

    @property
    def fits_densely(self) -> bool:
        """Whether the whole matrix can be formed and factored."""
        form = self.whole.form
        data = self.whole.model.data
        sides = [form.c.size, *(block.group for block in form.blocks)]
        entries = data.counts.size * form.cells
        small = max(sides) <= _LARGEST_DENSE and entries <= _LARGEST_DENSE_OPERATOR
        return small and memory_fits(_BYTES_PER_ENTRY * max(sides) ** 2)

    @cached_property
    def operator(self) -> Sparse:
        """``B``, with a column for each variable."""
        whitened = self.whole.whitened
        form = self.whole.form
        product = composed(self._stages)
        B = sparse.csr_array(sparse.diags_array(whitened.weights) @ product[whitened.rows])
        return sparse.csr_array((B.data, B.indices, B.indptr), (B.shape[0], form.c.size))

    @cached_property
    def has_sparse_operator(self) -> bool:
        """Whether ``B`` has such short rows that the sparse factorisation can hold it."""
        data = self.whole.model.data
        if data.operator.entries > _LARGEST_SPARSE_OPERATOR:
            return False
        length = np.prod([each.nnz / each.shape[0] for each in self._stages])
        return bool(data.counts.size * length**2 <= _SPARSE_FILL * self.whole.form.cells)

    @cached_property
    def row_length(self) -> float:
        """The effective number of entries in a row of ``B``: ``||b||_1^2 / ||b||_2^2``.

        The denominator is estimated from random signs, and the median stands for every row.
        """
        whitened = self.whole.whitened
        cells = self.whole.form.cells
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (8, cells))
        squares = np.mean([whitened.apply(each) ** 2 for each in signs], axis=0)
        lengths = whitened.apply(np.ones(cells)) ** 2 / np.maximum(squares, TINY)
        if not lengths.size:
            return 1.0
        return float(np.median(lengths.clip(1, cells)))

    @cached_property
    def _stages(self) -> list[Sparse]:
        return list(map(sparse.csr_array, self.whole.model.data.operator.stages()))


@dataclass(frozen=True, eq=False)
class System:
    """One step's matrix. ``M`` is ``diag(sigma)`` times the ``maps``."""

    structure: Structure
    maps: list[Linear]
    sigma: Array
    curvature: Array
    damping: Array
    densely: bool

    def mapped(self, slacks: Array) -> Array:
        """Apply each block's map, without ``sigma``."""
        parts = self.structure.whole.form.split(slacks)
        changes = (each.apply(part) for each, (_, part) in zip(self.maps, parts, strict=True))
        return np.concatenate([[], *(each.ravel() for each in changes)])

    def apply(self, move: Array) -> Array:
        """Multiply by the matrix."""
        form = self.structure.whole.form
        whitened = self.structure.whole.whitened
        product = form.P @ move + self.damping * move
        product += self.structure.transposed @ (self.sigma * self.mapped(form.A @ move))
        of_loss = self.curvature * whitened.apply(move[: form.cells])
        product[: form.cells] += whitened.adjoint(of_loss)
        return product

    def solve(
        self, target: Array, is_small: Callable[[Array], bool], most: int
    ) -> tuple[Array, int]:
        """Iterate until the residual ``is_small``. Return the solution and the iterations.

        SciPy's method would stop on the residual's plain norm, which depends on the units.
        """
        precondition = self._preconditioner
        move = np.zeros_like(target)
        residual = target
        direction = precondition(residual)
        product = residual @ direction
        for iteration in range(1, most + 1):
            image = self.apply(direction)
            if not (curvature := direction @ image) > 0:
                return move, iteration
            move = move + product / curvature * direction
            residual = residual - product / curvature * image
            if is_small(residual):
                return move, iteration
            preconditioned = precondition(residual)
            last = product
            product = residual @ preconditioned
            direction = preconditioned + product / last * direction
        return move, most

    @cached_property
    def _preconditioner(self) -> Function:
        if self.densely:
            return self._dense_inverse()
        return self._sparse_inverse()

    def _sparse_inverse(self) -> Function:
        """Factor the matrix with each large block, and a wide operator, cut to a diagonal."""
        structure = self.structure
        form = structure.whole.form
        P = form.P
        diagonal = self.damping.copy()
        rows = []
        weights = []
        for block, span, linear in zip(form.blocks, form.spans, self.maps, strict=True):
            A = form.A[span]
            sigma = self.sigma[span]
            if 1 < block.group <= _SHORT_GROUP:
                P = P + A.T @ (sparse.diags_array(sigma) @ _explicit(block, linear)) @ A
            else:
                rows.append(A)
                weights.append(sigma * linear.diagonal.ravel())
        if structure.has_sparse_operator:
            rows.append(structure.operator)
            weights.append(self.curvature)
        else:
            whitened = structure.whole.whitened
            sums = whitened.apply(np.ones(form.cells)) / structure.row_length
            diagonal[: form.cells] += whitened.adjoint(self.curvature * sums).clip(0.0)
        A = sparse.vstack([sparse.csr_array((0, form.c.size)), *rows], format="csr")
        solver = KKTSolver(sparse.csr_array(P), A, np.zeros(A.shape[0], bool), invertible=False)
        solver.factor(diagonal, 1 / np.maximum(np.concatenate([[], *weights]), TINY**0.25), 1.0)
        return lambda residual: solver.solve(residual, np.zeros(A.shape[0]))[0]

    def _dense_inverse(self) -> Function:
        """Factor the whole matrix."""
        form = self.structure.whole.form
        B = self.structure.operator
        pieces = [form.P, sparse.diags_array(self.damping)]
        pieces.append(B.T @ sparse.diags_array(self.curvature) @ B)
        for block, span, linear in zip(form.blocks, form.spans, self.maps, strict=True):
            A = sparse.csr_array(sparse.diags_array(np.sqrt(self.sigma[span])) @ form.A[span])
            pieces.append(A.T @ (A.T @ _explicit(block, linear)).T)
        H = dense(sum(filter(sparse.issparse, pieces)))
        for piece in pieces:
            if not sparse.issparse(piece):
                H += piece
        diagonal = H.diagonal().copy()
        for jitter in _JITTERS:
            np.fill_diagonal(H, (1 + jitter) * diagonal)
            factor, failed = linalg.lapack.dpotrf(H.T, clean=False)
            if not failed:
                return lambda residual: linalg.lapack.dpotrs(factor, residual)[0]
        raise np.linalg.LinAlgError("The Newton system is not positive definite.")


def _explicit(block: ProxFunction, linear: Linear) -> Sparse | Array:
    """Return a block's map as a matrix, with one square on its diagonal for each group."""
    n = block.group
    groups = block.size // block.group
    units = np.broadcast_to(np.eye(n)[:, None], (n, groups, n)).reshape(n, *block.shape)
    squares = linear.apply(units).reshape(n, groups, n).swapaxes(0, 1)
    if groups == 1 and n > _SHORT_GROUP:
        return squares[0]
    return sparse.csr_array(sparse.bsr_array((squares, np.arange(groups), np.arange(groups + 1))))
