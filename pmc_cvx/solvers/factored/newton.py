"""One inexact Newton step on the factors and the effects, by preconditioned conjugate gradients."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pmc_cvx.base.arrays import EPS, TINY, Array
from pmc_cvx.base.shards import Shards, joined
from pmc_cvx.check.factored.statement import FactoredModel, Factors
from pmc_cvx.solvers.factored import passes

_LEAST_RIDGE = 1e-6  # In the preconditioner, for a row or a column with nothing observed.
_FORCING = (3e-3, 0.3)  # The least and the most relative residual of the Newton system.
_ARMIJO = 1e-4  # The fraction of the promised decrease that a step must achieve.
_SHORTEST_STEP = 1e-6
_INVERTED_AT_ONCE = 512  # Blocks, which bounds the memory in double precision.


class Iterate:
    """Balanced factors, with the objective and its gradient there.

    A move is flat: the row parameters ``[U, a]``, then the column parameters ``[V, b]``. The first
    effect that the model has also carries the intercept. Moves keep the model's sums at zero.

    Attributes
    ----------
    value : float
        The objective, up to a constant.
    """

    def __init__(self, model: FactoredModel, shards: Shards, point: Factors) -> None:
        self.model = model
        self.shards = shards
        self.point = point
        self.L, self.R = model.log_means(point)
        self.A = np.column_stack([point.U, np.full(len(point.U), float(1 in model.axes))])
        self.B = np.column_stack([point.V, np.full(len(point.V), float(0 in model.axes))])
        by_row, by_column, loss = joined(
            shards.map(passes.gradient, (self.L, self.A), self.R, self.B)
        )
        if np.isfinite(loss):
            self.value = float(loss) + model.penalty(point)
        else:
            self.value = np.inf
        own = np.column_stack([point.U, point.rows]), np.column_stack([point.V, point.columns])
        with np.errstate(all="ignore"):
            self.gradient = self._feasible(
                by_row + self._ridge * own[0], by_column + self._ridge * own[1]
            )

    @cached_property
    def single(self) -> list[Array]:
        """``L``, ``A``, ``R`` and ``B`` in single precision, which is enough for a direction."""
        return [each.astype(np.float32) for each in (self.L, self.A, self.R, self.B)]

    def split(self, move: Array) -> list[Array]:
        """Return the row and the column parameters of a move."""
        return [
            move[: self.A.size].reshape(self.A.shape),
            move[self.A.size :].reshape(self.B.shape),
        ]

    def moved(self, move: Array) -> "Iterate":
        """Return the iterate after a move."""
        dA, dB = self.split(move)
        old = self.point
        U = old.U + dA[:, :-1]
        V = old.V + dB[:, :-1]
        new = Factors(old.intercept, old.rows + dA[:, -1], old.columns + dB[:, -1], U, V)
        return Iterate(self.model, self.shards, new.balanced(self.model.axes))

    def hessian(self, move: Array) -> Array:
        """Return the Hessian times a move, with a penalty on rotating both factors together."""
        dA, dB = self.split(move)
        L, A, R, B = self.single
        U = self.point.U
        V = self.point.V
        moves = dA.astype(np.float32), dB.astype(np.float32)
        images = joined(self.shards.map(passes.hessian, (L, A, moves[0]), R, B, moves[1]))
        turn = U.T @ dA[:, :-1] + V.T @ dB[:, :-1]
        turn = self.model.lam * (turn - turn.T) / self._pair_sums
        for image, own, factor in zip(images, (dA, dB), (U, V), strict=True):
            image += self._ridge * own
            image[:, -1] -= self.model.ridge * own[:, -1].mean()  # The intercept is not penalised.
            image[:, :-1] += factor @ turn
        return self._feasible(*images)

    def preconditioner(self) -> Callable[[Array], Array]:
        """Return the inverse of each row's and each column's own block of the Hessian.

        Those blocks miss the moves ``(U N, -V N')``, which leave ``U V'`` as it is. Their curvature
        is ``2 lam (s_i + s_j)`` in ``N_ij``, so they get a correction of their own.
        """
        L, A, R, B = self.single
        U = self.point.U
        V = self.point.V
        ridge = np.maximum(self._ridge, _LEAST_RIDGE)
        by_row, packed = joined(self.shards.map(passes.diagonal_blocks, (L, A), R, B, ridge))
        parts = np.array_split(packed, len(packed) // _INVERTED_AT_ONCE + 1)
        by_column = np.concatenate(
            [passes.inverted(each, ridge).astype(np.float32) for each in parts]
        )
        solvers = [
            _constrained(*each) for each in zip((by_row, by_column), self._centred, strict=True)
        ]

        def apply(residual: Array) -> Array:
            rA, rB = self.split(residual)
            zA = solvers[0](rA)
            zB = solvers[1](rB)
            N = (U.T @ rA[:, :-1] - rB[:, :-1].T @ V) / (2 * self.model.lam * self._pair_sums)
            zA[:, :-1] += U @ N
            zB[:, :-1] -= V @ N.T
            return self._feasible(zA, zB)

        return apply

    @cached_property
    def _ridge(self) -> Array:
        return np.append(np.full(self.point.rank, self.model.lam), self.model.ridge)

    @cached_property
    def _pair_sums(self) -> Array:
        return np.add.outer(self.point.values, self.point.values) + TINY**0.5

    @cached_property
    def _centred(self) -> list[np.ndarray]:
        """Which of the row parameters, and which of the column parameters, must sum to zero."""
        axes = self.model.axes
        masks = []
        for side in (0, 1):
            factors = np.full(self.point.rank, 1 - side in axes)
            carries_intercept = axes[:1] == (side,)
            masks.append(np.append(factors, not carries_intercept))
        return masks

    def _feasible(self, *sides: Array) -> Array:
        """Project onto the moves that keep the sums at zero, and flatten."""
        pairs = zip(sides, self._centred, strict=True)
        return np.concatenate(
            [(x - np.where(centred, x.mean(axis=0), 0.0)).ravel() for x, centred in pairs]
        )


def _constrained(inverses: Array, centred: np.ndarray) -> Callable[[Array], Array]:
    """Return the block-diagonal solver, with multipliers that keep some columns' sums at zero."""
    coupling = np.zeros((centred.size,) * 2)
    coupling[np.ix_(centred, centred)] = np.linalg.inv(
        inverses.sum(axis=0, dtype=float)[np.ix_(centred, centred)]
    )

    def solve(residual: Array) -> Array:
        free = np.einsum("nij,nj->ni", inverses, residual.astype(np.float32)).astype(float)
        multipliers = (coupling @ free.sum(axis=0)).astype(np.float32)
        return free - (inverses.reshape(-1, centred.size) @ multipliers).reshape(free.shape)

    return solve


def newton_step(
    here: Iterate, scale: float, most: int, out_of_time: Callable[[], bool]
) -> tuple[Iterate, float]:
    """Return the next iterate, and the decrease that the step promised.

    ``scale`` is the size of the objective, and ``most`` limits the conjugate-gradient iterations.
    """
    precondition = here.preconditioner()
    residual = -here.gradient
    move = np.zeros_like(residual)
    direction = precondition(residual)
    size = first = float(residual @ direction)
    forcing = float(np.clip((abs(first) / scale) ** 0.25, *_FORCING))
    for iteration in range(most):
        image = here.hessian(direction)
        curvature = float(direction @ image)
        if not curvature > 0:  # The objective is not convex on factors.
            if not iteration:
                move = direction
            break
        move += size / curvature * direction
        residual -= size / curvature * image
        preconditioned = precondition(residual)
        before = size
        size = float(residual @ preconditioned)
        if size <= forcing**2 * first or out_of_time():
            break
        direction = preconditioned + size / before * direction
    del precondition
    decrease = -float(here.gradient @ move)
    step = 1.0
    rounding = 16 * EPS * (abs(here.value) + scale)
    while step >= _SHORTEST_STEP and np.isfinite(decrease):
        there = here.moved(step * move)
        if there.value <= here.value - _ARMIJO * step * decrease + rounding:
            return there, decrease
        step /= 2
    return here, 0.0
