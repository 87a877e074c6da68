"""The smoothed proximal operator of each kind of block's conjugate, and its barrier's degree."""

from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.linalg import smoothing
from pmc_cvx.linalg.smoothing import Smoothed
from pmc_cvx.model.added.functions import Nuclear, ProxFunction


class NuclearBall(Nuclear):
    """``||s||_* <= r``, where all the weights equal ``r``. Only `smoothed` knows it from a cost."""

    kind = "nuclear_ball"


def smoothed(block: ProxFunction, p: Array, sigma: Array, mu: float) -> Smoothed:
    """Minimise ``phi*(-y) + mu barrier(y) + ||y - p||^2 / (2 sigma)``, or nearly so.

    ``sigma`` has one number for each row of ``p``; shape (k, 1). Exponential and power cones are
    projected onto exactly, as their barriers have no proximal operator in closed form.
    """
    tau = mu * sigma
    weights = block.weights[:, None]
    match block.kind:
        case "zero":
            return smoothing.entrywise(p, np.ones_like(p))
        case "squares":
            factor = 1 / (1 + sigma / (2 * weights))
            return smoothing.entrywise(factor * p, factor)
        case "nonnegative":
            return smoothing.nonnegative(p, tau)
        case "second_order":
            return smoothing.second_order(p, tau)
        case "semidefinite":
            return smoothing.semidefinite(p, tau)
        case "euclidean":
            return smoothing.euclidean_ball(p, weights, tau)
        case "shortfall":
            centred = smoothing.euclidean_ball(p - weights / 2, weights / 2, tau)
            return replace(centred, value=centred.value + weights / 2)
        case "nuclear":
            return smoothing.spectral_ball(p, weights[0, 0], tau[0, 0])
        case "nuclear_ball":
            return smoothing.beyond_nuclear_ball(p, sigma[0, 0] * weights[0, 0], tau[0, 0])
    return smoothing.by_differences(block.multiplier, p)


def dual_feasible(block: ProxFunction, y: Array) -> Array:
    """Project onto the domain of the block's conjugate."""
    if block.kind in ("squares", "nuclear_ball"):
        return y
    return block.multiplier(y)


def degree(block: ProxFunction) -> int:
    """Return about how many times ``mu`` the block's smoothing adds to the duality gap."""
    rows, columns = block.shape
    if block.kind in ("zero", "squares"):
        return 0
    if block.kind == "semidefinite":
        return rows * int(np.sqrt(2 * columns))
    if not isinstance(block, Nuclear):
        return rows
    return min(rows, columns) + 1
