"""The least value of an affine function ``g``, over the points that are nearly optimal.

Let ``L`` be a lower bound on the minimum of ``f + mu max(g - floor, 0)``. Wherever ``f <= most``,
that gives ``g >= floor + (L - most) / mu``, if ``L > most``. It holds for every ``mu > 0``, and is
tight if ``f`` is ``most`` at the minimiser. Without the floor there might be no minimum.

References
----------
Venzon and Moolgavkar (1988), Applied Statistics 37(1): profile-likelihood intervals.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pmc_cvx.base.arrays import TINY
from pmc_cvx.check.certificate import Proof
from pmc_cvx.check.upper import Evaluation
from pmc_cvx.errors import SolverError
from pmc_cvx.model.model import Model
from pmc_cvx.solvers.auto import Request, run
from pmc_cvx.solvers.monitor import Start

_ACCURACY = 2e-3  # Of the end's distance from the answer.
_GAP = 2e-4  # Of each solve, over delta.
_USABLE = 1e-2  # A gap above which a solve says nothing of where to go on.
_NONE = 1e-6  # A distance from the answer that counts as none.
_DEPTH = 20.0  # Of the floor, in delta / mu. At the best mu, a smooth end is at 2.
_NEAR = 0.2  # The change in mu up to which the quadratic is trusted.
_STEPS = 16
_GROWTH = 30.0  # The most by which mu changes in a step.


class Trial(NamedTuple):
    """A feasible point: the ``mu`` that gave it, its ``f`` above the answer's, and its ``g``."""

    mu: float
    excess: float
    value: float


def profile(
    model: Model, terms: Any, g: Any, delta: float, start: Start, objective: float
) -> tuple[float, float, bool]:
    """Bound ``g`` from both sides, and say whether points were found that come near both bounds."""
    best = run(model, Request("auto", _tol(objective, delta)), start)[2]
    if not (best.primal.feasible and best.primal.objective < np.inf):
        raise SolverError("No feasible point was found, so nothing bounds the least objective.")
    (least, sharp), (most, also) = (_least(model, best, terms, x, delta) for x in (g, -g))
    return least, -most, sharp and also


def _least(model: Model, best: Proof, terms: Any, g: Any, delta: float) -> tuple[float, bool]:
    """Bound ``g`` from below, and say whether a point was found that comes near the bound."""
    optimum, centre = best.primal.objective, _value(terms, g, best.primal)
    below, above = Trial(0.0, 0.0, centre), Trial(np.inf, np.inf, -np.inf)
    mu, bound = delta**0.5 / max(abs(centre), 1.0), -np.inf
    request = Request("auto", _tol(optimum, delta))
    for _ in range(_STEPS):
        floor = below.value - _DEPTH * delta / mu
        tilted = terms.with_cost(partial(_hinge, mu, g - floor), ())
        start = best.primal.candidate, best.bound.scaled_dual
        proof = run(replace(model, added=tilted), request, start)[2]
        if (rise := proof.certificate.lower_bound - optimum - delta) > 0:
            bound = max(bound, floor + rise / mu)
        if not proof.certificate.gap < _USABLE:
            break
        value = _value(tilted, g, proof.primal)
        trial = Trial(mu, proof.primal.objective - mu * max(value - floor, 0.0) - optimum, value)
        if trial.excess <= delta and mu * (value - floor) < delta:  # The floor was too high.
            below, mu = trial._replace(mu=0.0), mu / _GROWTH
            continue
        below, above = (trial, above) if trial.excess <= delta else (below, trial)
        if _reached(below, above, delta) - bound <= _ACCURACY * max(centre - bound, _NONE) < np.inf:
            return bound, True
        mu = _next(trial, below, above, delta)
    return bound, False


def _hinge(mu: float, height: Any, _: object) -> Any:
    import cvxpy as cp

    return mu * cp.pos(height)


def _next(last: Trial, below: Trial, above: Trial, delta: float) -> float:
    """Near a smooth minimum the excess is quadratic in ``mu``. If that fails, take the chord."""
    factor = float(np.clip(np.sqrt(delta / max(last.excess, TINY)), 1 / _GROWTH, _GROWTH))
    if above.excess == np.inf:
        return last.mu * factor
    if below.mu < last.mu * factor < above.mu and (below.mu == 0 or abs(factor - 1) < _NEAR):
        return last.mu * factor
    return (above.excess - below.excess) / max(below.value - above.value, TINY)


def _reached(below: Trial, above: Trial, delta: float) -> float:
    """Return a value of ``g`` that is within ``delta``, as ``f`` is convex between two points."""
    if above.excess == np.inf:
        return below.value
    t = (delta - below.excess) / (above.excess - below.excess)
    return below.value + t * (above.value - below.value)


def _value(terms: Any, g: Any, primal: Evaluation) -> float:
    own = primal.candidate.auxiliary
    return float(np.sum(terms.value(g, np.append(primal.matrix, [] if own is None else own))))


def _tol(objective: float, delta: float) -> float:
    return float(np.clip(_GAP * delta / (abs(objective) + 1), 1e-12, 1e-6))
