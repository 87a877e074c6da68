"""Terms that the user added, as plain arrays."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pmc_cvx.base.arrays import TINY, Array, Indices, Mask, Shape, Sparse
from pmc_cvx.model.added.functions import Cost, ProxFunction, SecondOrder
from pmc_cvx.model.tolerance import FeasibilityScale


@dataclass(frozen=True, eq=False)
class ConeForm:
    """The cost ``z'Pz / 2 + c'z + offset``, plus each block's function of its rows of ``b - A z``.

    ``z`` is ``X.ravel()`` followed by the auxiliary variables.
    """

    shape: Shape
    P: Sparse
    c: Array
    offset: float
    A: Sparse
    b: Array
    blocks: tuple[ProxFunction, ...]

    def __post_init__(self) -> None:
        # SciPy sorts indices in place on first need, which would garble any array that shares them.
        self.A.sum_duplicates()
        self.P.sum_duplicates()

    @property
    def cells(self) -> int:
        """How many entries of ``z`` belong to ``X``."""
        return self.shape[0] * self.shape[1]

    @cached_property
    def spans(self) -> list[slice]:
        """The rows of each block."""
        ends = np.cumsum([block.size for block in self.blocks], dtype=int).tolist()
        return [slice(end - block.size, end) for block, end in zip(self.blocks, ends, strict=True)]

    @cached_property
    def magnitudes(self) -> Sparse:
        """``|A|``, which shares its pattern with ``A``."""
        A = self.A
        return sparse.csr_array((np.abs(A.data), A.indices, A.indptr), A.shape)

    def split(self, vector: NDArray[Any]) -> Iterator[tuple[ProxFunction, NDArray[Any]]]:
        """Yield each block with a view of its part of ``vector``, in its shape."""
        for block, span in zip(self.blocks, self.spans, strict=True):
            yield block, vector[span].reshape(block.shape)

    def map(self, function: Callable[[ProxFunction, Array], Array], vector: Array) -> Array:
        """Apply ``function`` to each block and its part of ``vector``."""
        return np.concatenate([[], *(function(*each).ravel() for each in self.split(vector))])

    def group_maximum(self, vector: Array) -> Array:
        """Give each row the largest value in its cone or group."""
        return self.map(
            lambda block, part: part.reshape(-1, block.group).max(axis=1).repeat(block.group),
            vector,
        )

    def rows_of(self, kind: type) -> Mask:
        """Return True at the rows of the blocks of this class."""
        chosen = np.array([isinstance(block, kind) for block in self.blocks], dtype=bool)
        return chosen.repeat([block.size for block in self.blocks])

    @cached_property
    def cone_rows(self) -> Mask:
        """True at the rows of the cones, and false at those of the costs."""
        return ~self.rows_of(Cost)

    @property
    def has_cost(self) -> bool:
        """Whether there is more than constraints and a constant."""
        return bool(self.c.any() or self.P.nnz or not self.cone_rows.all())

    @cached_property
    def epigraph_rows(self) -> Mask:
        """True at the rows that are linked, through auxiliary variables, to one with a cost."""
        own = self.magnitudes[:, self.cells :]
        priced = (self.c != 0)[self.cells :] | (np.diff(self.P.indptr) > 0)[self.cells :]
        rows = np.zeros(self.b.size, bool)
        while True:
            reached = self.group_maximum(own @ priced) > 0
            if np.array_equal(reached, rows):
                return rows
            rows = reached
            priced = priced | (reached @ own > 0)

    def without_costs(self) -> "ConeForm":
        """Return the constraints alone."""
        kept = self.cone_rows
        cones = tuple(b for b in self.blocks if not isinstance(b, Cost))
        P = sparse.csr_array(self.P.shape)
        return ConeForm(
            self.shape, P, np.zeros_like(self.c), 0.0, self.A[kept], self.b[kept], cones
        )

    def with_auxiliary_cones(self) -> "ConeForm":
        """Return the form without the cones that have no auxiliary variable."""
        kept = self.group_maximum(self.magnitudes[:, self.cells :].sum(axis=1)) > 0
        kept = kept | ~self.cone_rows
        blocks = []
        for block, part in self.split(kept):
            if (rows := part[:, 0]).any():
                if block.weights.size:
                    weights = block.weights[rows]
                else:
                    weights = block.weights
                blocks.append(replace(block, shape=part[rows].shape, weights=weights))
        return replace(self, A=self.A[kept], b=self.b[kept], blocks=tuple(blocks))

    def cost(self, point: Array) -> float:
        """Return the cost at ``z``, whether or not the cones hold."""
        value = float(point @ (self.P @ point) / 2 + self.c @ point + self.offset)
        slacks = self.split(self.b - self.A @ point)
        return value + sum(block.value(part) for block, part in slacks if isinstance(block, Cost))

    def violations(self, point: Array, feasibility_scale: FeasibilityScale) -> tuple[Array, Array]:
        """Return each row's distance from its cone, and that over the size of the row's terms."""

        def outside(block: ProxFunction, slack: Array) -> Array:
            if isinstance(block, Cost):
                return np.zeros_like(slack)
            return np.abs(block.multiplier(-slack))

        amounts = self.map(outside, self.b - self.A @ point)
        if not amounts.any():
            return amounts, amounts
        sizes = feasibility_scale.size(
            self.magnitudes @ np.abs(point), self.b, self.magnitudes.sum(axis=1)
        )
        sizes = np.minimum(self.group_maximum(sizes), self._rotated_sizes(point, sizes))
        return amounts, amounts / np.maximum(sizes, TINY)

    def _rotated_sizes(self, point: Array, terms: Array) -> Array:
        """Return the size of each cone ``||(k - t, 2 x)|| <= k + t``, and infinity elsewhere.

        That cone says ``||x||^2 <= k t``. A distance ``d`` from it is a relative error of ``d / k``
        in ``t``, however large ``t`` is. So its size is ``2 k``, times ``||terms of x|| / ||x||``.
        """
        sizes = np.full(self.b.size, np.inf)
        for block, rows in self.split(np.arange(self.b.size)):
            if isinstance(block, SecondOrder) and block.shape[1] > 2:
                head = rows[:, 0]
                second = rows[:, 1]
                constant = np.abs(self.b[head] + self.b[second])
                rotated = (abs(self.A[head] + self.A[second]).sum(axis=1) == 0) & (constant > 0)
                tail = rows[rotated, 2:]
                x = np.linalg.norm((self.b - self.A @ point)[tail], axis=1)
                cancellation = np.linalg.norm(terms[tail], axis=1) / np.maximum(x, TINY**0.5)
                sizes[rows[rotated]] = (constant[rotated] * cancellation)[:, None]
        return sizes


def join(forms: Sequence[ConeForm], places: Sequence[Indices], width: int) -> ConeForm:
    """Add up forms. ``places`` says where each one's variables are among the ``width`` in all."""
    c = np.zeros(width)
    P = sparse.csr_array((width, width))
    rows = []
    for form, place in zip(forms, places, strict=True):
        A = form.A
        square = form.P.tocoo()
        c[place] += form.c
        P += sparse.csr_array((square.data, (place[square.row], place[square.col])), P.shape)
        rows.append(sparse.csr_array((A.data, place[A.indices], A.indptr), (A.shape[0], width)))
    b = np.concatenate([form.b for form in forms])
    offset = sum(form.offset for form in forms)
    blocks = tuple(block for form in forms for block in form.blocks)
    A = sparse.vstack(rows, format="csr")
    return ConeForm(forms[0].shape, P, c, offset, A, b, blocks)
