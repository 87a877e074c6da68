"""The least value of an affine function ``g``, over the points that are nearly optimal.

Let ``L`` be a lower bound on the minimum of ``f + mu max(g - floor, 0)``. Wherever ``f <= most``,
that gives ``g >= floor + (L - most) / mu``, if ``L > most``. It holds for every ``mu > 0``, and is
tight if ``f`` is ``most`` at the minimiser. Without the floor there might be no minimum.

References
----------
Venzon and Moolgavkar (1988), Applied Statistics 37(1): profile-likelihood intervals.
"""

from collections.abc import Iterator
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

_ACCURACY = 1e-3  # Of each end, over the range.
_GAP = 2e-4  # Of each solve, over delta.
_USABLE = 1e-2  # A gap above which a solve says nothing of where to go on.
_NONE = 1e-5  # A relative range, or excess, that counts as none.
_DEPTH = 20.0  # Of the floor, in delta / mu. At the best mu, a smooth end is at 2.
_CHORDS = 4  # One step in so many takes the chord.
_STEPS = 20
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
    searches = [_ends(model, best, terms, each, delta) for each in (g, -g)]
    ends = np.array([next(each) for each in searches])
    size = _NONE * max(np.abs(ends[:, 1]).max(), 1.0)
    for _ in range(_STEPS):
        sharp = ends[:, 1] - ends[:, 0] <= _ACCURACY * max(-ends[:, 1].sum(), size)
        if sharp.all():
            break
        for k in np.flatnonzero(~sharp):
            ends[k] = next(searches[k], ends[k])
    doubt = best.primal.objective - best.certificate.lower_bound  # It widens the range too.
    return ends[0, 0], -ends[1, 0], bool(sharp.all() and doubt <= _USABLE * delta)


def _ends(model: Model, best: Proof, terms: Any, g: Any, delta: float) -> Iterator[Any]:
    """Yield ever closer pairs: a lower bound on ``g``, and a value that it reaches."""
    optimum, centre = best.primal.objective, _value(terms, g, best.primal)
    below, above = Trial(0.0, 0.0, centre), Trial(np.inf, np.inf, -np.inf)
    mu, bound = delta**0.5 / max(abs(centre), 1.0), -np.inf
    request = Request("auto", _tol(optimum, delta))
    trials: list[Trial] = []
    while True:
        yield bound, _reached(below, above, delta)
        floor = below.value - _DEPTH * delta / mu
        tilted = terms.with_cost(partial(_hinge, mu, g - floor), ())
        start = best.primal.candidate, best.bound.scaled_dual
        proof = run(replace(model, added=tilted), request, start)[2]
        if (rise := proof.certificate.lower_bound - optimum - delta) > 0:
            bound = max(bound, floor + rise / mu)
        if not proof.certificate.gap < _USABLE:
            yield bound, _reached(below, above, delta)
            return
        value = _value(tilted, g, proof.primal)
        trial = Trial(mu, proof.primal.objective - mu * max(value - floor, 0.0) - optimum, value)
        if trial.excess <= delta and mu * (value - floor) < delta:  # The floor was too high.
            below, mu = trial._replace(mu=0.0), mu / _GROWTH
            continue
        below, above = (trial, above) if trial.excess <= delta else (below, trial)
        trials.append(trial)
        mu = _next(trials, below, above, delta)


def _hinge(mu: float, height: Any, _: object) -> Any:
    import cvxpy as cp

    return mu * cp.pos(height)


def _next(trials: list[Trial], below: Trial, above: Trial, delta: float) -> float:
    """Take the excess for a power of ``mu``: at first a square. At a kink the chord is better."""
    last, before = trials[-1], trials[-min(len(trials), 2)]
    power = 2.0
    if last.mu != before.mu and min(last.excess, before.excess) > _ACCURACY * delta:
        power = max(np.log(last.excess / before.excess) / np.log(last.mu / before.mu), 0.25)
    factor = (delta / max(last.excess, _NONE * delta)) ** (1 / power)
    guess = last.mu * float(np.clip(factor, 1 / _GROWTH, _GROWTH))
    if above.excess == np.inf or (below.mu < guess < above.mu and len(trials) % _CHORDS):
        return guess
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
