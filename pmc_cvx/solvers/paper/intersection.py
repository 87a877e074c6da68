"""Projection onto the intersection of the box and the nuclear ball."""

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.model.model import Model

_MAX_ROUNDS = 500
_TOL = 1e-11  # The relative distance between the two projections.


class Intersection:
    """Projects onto the box and the ball in turn.

    Dykstra's method adds back what each projection removed last time, and so reaches the nearest
    point. Plain alternation, as in the paper, reaches some point of the intersection.

    Attributes
    ----------
    ball_normal : ndarray, shape (d1, d2)
        What the ball removed in the last call. It is a multiplier, and the next call's start.
    """

    def __init__(self, model: Model, dykstra: bool) -> None:
        self._box = model.box
        self._ball = model.penalty
        self._dykstra = dykstra
        self.ball_normal = np.zeros(model.shape)

    def __call__(self, matrix: Array) -> Array:
        """Return a point of the box that is in the ball to a relative 1e-11."""
        if self._dykstra:
            return self._nearest(matrix)
        return self._alternate(matrix)

    def _nearest(self, matrix: Array) -> Array:
        # With two sets, the iterate plus both corrections is always the matrix, so one is enough.
        for _ in range(_MAX_ROUNDS):
            in_box = self._box.project(matrix - self.ball_normal)
            in_ball = self._ball.prox(in_box + self.ball_normal)
            self.ball_normal = self.ball_normal + in_box - in_ball
            if norm(in_box - in_ball) <= _TOL * norm(in_box):
                break
        return in_box

    def _alternate(self, matrix: Array) -> Array:
        self.ball_normal = np.zeros_like(matrix)
        for _ in range(_MAX_ROUNDS):
            in_ball = self._ball.prox(matrix)
            self.ball_normal += matrix - in_ball
            matrix = self._box.project(in_ball)
            if norm(matrix - in_ball) <= _TOL * norm(matrix):
                break
        return matrix
