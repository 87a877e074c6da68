"""Points well inside the ball and the cones, from a copy of the problem that is narrower."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import TINY, Array
from pmc_cvx.check.certificate import Bound
from pmc_cvx.check.upper import Evaluation
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.model.added.functions import ProxFunction
from pmc_cvx.model.model import Model
from pmc_cvx.search.estimates import rough_certificate
from pmc_cvx.search.points import between, into_cones

_NARROWER = (1e-2, 1e-4, 1e-6)  # Of the radius, and of the terms in each row.
_NUDGES = np.logspace(-14, -6, 9)  # The same, for a point that is only moved.
_LEAST_SHARE = 0.02  # Of that margin, for a cone that is not broken.
_INNER_ITERATIONS = (90, 2000)  # The first is too few for Newton's method to start.
_CURVED = ("second_order", "semidefinite", "exponential", "power")

Resume = Callable[[Model, Candidate, Dual | None, float, int], tuple[Evaluation, Bound] | None]
"""Runs a solver from a start, to a gap or for so many iterations, and returns its estimates.

With no iterations it is Newton's method, and otherwise ADMM.
"""


def inner_points(
    model: Model, near: Candidate, dual: Dual | None, resume: Resume
) -> Iterator[Candidate]:
    """Yield rough answers for a smaller ball and narrower cones, if there are curved ones."""
    if model.added is None or not _is_curved(model):
        return
    for margin in _NARROWER:
        narrower = _narrowed(model, near, margin)
        for iterations in _INNER_ITERATIONS:
            if (found := resume(narrower, near, dual, margin / 10, iterations)) is not None:
                yield found[0].candidate
                if rough_certificate(*found).gap <= margin / 10:
                    break


def nudged_points(model: Model, near: Candidate) -> Iterator[Candidate]:
    """Yield copies of a feasible point, moved ever further inside by Newton's steps alone."""
    for margin in _NUDGES if _is_curved(model) else ():
        point = near
        if model.penalty.radius:
            centre = model.slater_point
            point = between(near, Candidate(centre.matrix, None, centre.coefficients), margin)
        yield point if model.added is None else into_cones(_narrowed(model, near, margin), point)


def inner_duals(model: Model, near: Candidate, dual: Dual, resume: Resume) -> Iterator[Dual]:
    """Yield dual points that may be well inside the spectral ball, the last for a smaller lam."""
    nothing = Dual(np.zeros(model.shape))
    if not model.form.c[model.form.cells :].any():
        yield nothing
    yield replace(nothing, added=dual.added)
    for margin in _NARROWER[:2]:
        penalty = replace(model.penalty, lam=model.penalty.lam * (1 - margin))
        weaker = replace(model, penalty=penalty)
        if (found := resume(weaker, near, dual, margin / 100, _INNER_ITERATIONS[1])) is not None:
            yield found[1].dual


def _is_curved(model: Model) -> bool:
    blocks = () if model.added is None else model.form.blocks
    return bool(model.penalty.radius) or any(block.kind in _CURVED for block in blocks)


def _narrowed(model: Model, near: Candidate, margin: float) -> Model:
    """Return the model with its ball, and each curved cone, moved inward by ``margin``."""
    assert model.added is not None
    form = model.form
    z = np.append(near.matrix, [] if near.auxiliary is None else near.auxiliary)
    sizes = model.feasibility_scale.size(
        form.magnitudes @ np.abs(z), form.b, form.magnitudes.sum(axis=1)
    )

    # Room costs objective, so most of it goes to the cones that are broken most.
    broken = form.group_maximum(form.violations(z, model.feasibility_scale)[0] / (sizes + TINY))
    sizes = sizes * np.maximum(broken / (broken.max(initial=0.0) or 1.0), _LEAST_SHARE)

    def inward(block: ProxFunction, part: Array) -> Array:
        if block.kind in _CURVED:
            return block.inward(part, dual=False)
        return np.zeros(block.shape)

    form = replace(form, b=form.b - margin * form.map(inward, sizes))
    terms = model.added.with_form(form)
    penalty = model.penalty
    if penalty.radius:
        penalty = replace(penalty, radius=penalty.radius * (1 - margin))
    return replace(model, penalty=penalty, added=terms)
