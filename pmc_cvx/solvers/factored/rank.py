"""Change the rank: add the residual's singular vectors above ``lam``, and drop what is dying."""

from dataclasses import replace
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import TINY, Array
from pmc_cvx.base.shards import joined
from pmc_cvx.solvers.factored import passes
from pmc_cvx.solvers.factored.newton import Iterate

_LEAST_GROWTH = 6  # The most new directions at once is this, or a third of the rank.
_POWER_STEPS = 2  # In each iteration. The vectors carry over, so they converge as the point does.
_BACKTRACKS = 12  # Each takes a third of the new directions' sizes.
_TRIES_TO_DROP = 2  # After these, the old directions are all kept.
_LONGEST_MOVE = 30.0  # Of a log-rate. Far below a count, the parabola's minimum is much too far.


class RankSearch:
    """Follows the leading singular vectors of the residual outside the factors' span.

    Attributes
    ----------
    probes : ndarray, shape (d2, k)
        The right singular vectors, as far as they are known.
    """

    def __init__(self, width: int) -> None:
        self._random = np.random.default_rng(0)
        self.probes = np.empty((width, 0))

    def leading(self, here: Iterate, steps: int = _POWER_STEPS) -> tuple[Array, Array, Array]:
        """Return the singular triplets after some ``steps`` of subspace iteration."""
        L, _, R, _ = here.single
        axes = here.model.axes
        U = _unit(here.point.U)
        V = _unit(here.point.V)
        wanted = min(2 * _growth(here), len(V))
        fresh = self._random.standard_normal((len(V), max(wanted - self.probes.shape[1], 0)))
        right = np.hstack([self.probes[:, :wanted], fresh])
        for _ in range(steps):
            probes = _outside(right, V, 0 in axes).astype(np.float32)
            (image,) = joined(here.shards.map(passes.times_residual, (L,), R, probes))
            left = _outside(np.linalg.qr(_outside(image, U, 1 in axes))[0], U, 1 in axes)
            back: Any = sum(
                here.shards.map(passes.transposed_residual, (L, left.astype(np.float32)), R)
            )
            right, values, turn = np.linalg.svd(_outside(back, V, 0 in axes), full_matrices=False)
        self.probes = right
        return left @ turn.T, values, right

    def adjusted(self, here: Iterate, margin: float) -> tuple[Iterate, int]:
        """Return the iterate at its new rank, and how many directions were added.

        Along each ``u v'`` the objective is nearly a parabola. A new direction, whose singular
        value exceeds ``lam (1 + margin)``, starts at its minimum. An old one is dropped if its
        minimum is at zero.
        """
        point = here.point
        lam = here.model.lam
        L, _, R, _ = here.single
        left, values, right = self.leading(here)
        new = np.flatnonzero(values > lam * (1 + margin))[: _growth(here)]
        self.probes = np.delete(right, new, axis=1)
        U = np.hstack([_unit(point.U), left[:, new]])
        V = np.hstack([_unit(point.V), right[:, new]])
        curvature: Any = sum(
            here.shards.map(passes.curvatures, (L, U.astype(np.float32)), R, V.astype(np.float32))
        )
        slopes = np.einsum("ij,ij->j", here.split(here.gradient)[0][:, :-1], point.U)
        kept = point.values**2 * curvature[: point.rank] > np.maximum(slopes, TINY)
        if kept.all() and new.size == 0:
            return here, 0
        sizes = (values[new] - lam) / (curvature[point.rank :] + TINY**0.5)
        peaks = np.abs(left[:, new]).max(axis=0) * np.abs(right[:, new]).max(axis=0)
        sizes = np.minimum(sizes, _LONGEST_MOVE / peaks)
        for attempt in range(_BACKTRACKS):
            old = point.values
            if attempt < _TRIES_TO_DROP:
                old = np.where(kept, old, 0.0)
            roots = np.sqrt(np.append(old, sizes / 3**attempt))
            changed = replace(point, U=U * roots, V=V * roots).keeping(roots > 0)
            there = Iterate(here.model, here.shards, changed.balanced(here.model.axes))
            if there.value <= here.value:
                return there, new.size
        return here, 0


def _growth(here: Iterate) -> int:
    return max(_LEAST_GROWTH, here.point.rank // 3)


def _unit(factor: Array) -> Array:
    return factor / (np.linalg.norm(factor, axis=0) + TINY)


def _outside(vectors: Array, basis: Array, centred: bool) -> Array:
    """Project off the span of ``basis`` and, if they must be ``centred``, off the constant."""
    if centred:
        vectors = vectors - vectors.mean(axis=0)
    return vectors - basis @ (basis.T @ vectors)
