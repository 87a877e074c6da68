"""Terms that the user added, as plain arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import TINY, Array, Indices, Mask
from pmc_cvx.check.cones import COSTS
from pmc_cvx.check.form import Form
from pmc_cvx.check.statement import FeasibilityScale
from pmc_cvx.model.added.functions import Cost, ProxFunction, SecondOrder


@dataclass(frozen=True, eq=False)
class ConeForm(Form):
    """The form, with blocks that have their proximal operators."""

    blocks: tuple[ProxFunction, ...]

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

    @property
    def has_cost(self) -> bool:
        """Whether there is more than constraints and a constant."""
        return bool(self.c.any() or self.P.nnz or not self.cone_rows.all())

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
        value = point @ (self.P @ point) / 2 + self.c @ point + self.offset
        for block, s in self.split(self.b - self.A @ point):
            if block.kind in COSTS:
                value += COSTS[block.kind](s, np.zeros(s.shape), block.weights)
        return float(value)

    def violations(self, point: Array, feasibility_scale: FeasibilityScale) -> tuple[Array, Array]:
        """Return each row's distance from its cone, and that over the size of the row's terms."""

        def outside(block: ProxFunction, slack: Array) -> Array:
            if isinstance(block, Cost):
                return np.zeros_like(slack)
            return np.abs(block.multiplier(-slack))

        amounts = self.map(outside, self.b - self.A @ point)
        if not amounts.any():
            return amounts, amounts
        gain = self.magnitudes.sum(axis=1)
        sizes = feasibility_scale.size(self.magnitudes @ np.abs(point), self.b, gain)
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
