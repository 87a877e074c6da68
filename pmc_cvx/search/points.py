"""Move a point that nearly meets the constraints until it meets them up to rounding."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import TINY, Array, Mask, Sparse, norm
from pmc_cvx.base.shards import band
from pmc_cvx.check.cones import CONES
from pmc_cvx.check.upper import ROUNDING, Evaluation, evaluate_built_in, slacks_and_give
from pmc_cvx.check.witness import Candidate
from pmc_cvx.errors import TooLargeError
from pmc_cvx.linalg.kkt import least_norm, unit_rows
from pmc_cvx.model.model import Model
from pmc_cvx.search.coefficients import best_coefficients

_INSIDE_BALL = 1e-14  # How far inside the ball a shrunk interaction is put, against rounding.
_ROUNDS = 25  # Newton steps.
_PATIENCE = 4  # Steps that hold nothing new, and do not halve the violation.
_CHAINS_FROM = 2  # Steps, after which inequalities are held that are merely near.
_NEAR = 10.0  # Times the worst violation.
_OWN_VARIABLES = 100.0  # They move this much more readily than the matrix.
_AT_BOUND = 1e-4  # And an entry at a bound this much less.
_NO_VALUE = 1e-16  # Of its scale. A variable below that is zero.


def with_coefficients(model: Model, point: Candidate) -> Candidate:
    """Give ``point`` the coefficients that suit its matrix best, unless it has some."""
    if point.coefficients is not None:
        return point
    return replace(point, coefficients=best_coefficients(model.penalty, point.matrix))


def into_box_and_ball(model: Model, point: Candidate) -> Evaluation:
    """Move ``point`` into the built-in constraints, and evaluate it without the added terms.

    After projection onto the box, it goes the fraction ``t`` of the way to the Slater point.
    The norm is convex, so ``t = (norm - radius) / (norm - the Slater point's)`` is enough.
    """
    point = with_coefficients(model, replace(point, matrix=model.box.project(point.matrix)))
    found = evaluate_built_in(model.built_in, point)
    radius = model.penalty.radius
    if radius is None or not radius < found.norm < np.inf:
        return found
    target = model.slater_point
    t = (found.norm - radius) / max(found.norm - target.norm, found.norm - radius)
    if not model.link.nonnegative:
        shrunk, shorter = _shrunk(model, point, radius / found.norm)
        if shorter < t:
            point, t = shrunk, shorter
    moved = between(point, Candidate(target.matrix, point.auxiliary, target.coefficients), t)
    return evaluate_built_in(model.built_in, replace(moved, matrix=model.box.clip(moved.matrix)))


def between(start: Candidate, end: Candidate, t: float) -> Candidate:
    """Return the point that is the fraction ``t`` of the way from ``start`` to ``end``."""
    pairs = zip(vars(start).values(), vars(end).values(), strict=True)
    parts: list[Any] = [x if x is None or y is None else x + t * (y - x) for x, y in pairs]
    return Candidate(*parts)


def _shrunk(model: Model, point: Candidate, factor: float) -> tuple[Candidate, float]:
    """Scale the interaction alone. Return that, and the ``t`` that brings it into the box."""
    Z = model.penalty.parts(point.matrix, point.coefficients).interaction
    matrix = point.matrix - Z * (1 - factor * (1 - _INSIDE_BALL))
    outside = matrix - model.box.clip(matrix)
    broken = outside != 0
    with np.errstate(divide="ignore"):
        fractions = np.abs(outside[broken] / (matrix - model.slater_point.matrix)[broken])
    return replace(point, matrix=matrix), float(fractions.max(initial=0.0))


def into_cones(
    model: Model, point: Candidate, curved: bool = True, relative: bool = True
) -> Candidate:
    """Meet the added constraints, the bounds and the total together, by short relative moves.

    Each step is Newton's, onto the boundary of every cone that has been broken so far. Unless
    ``curved``, only the linear ones count. Unless ``relative``, moves are short in the penalty's
    own units. The ball is not looked at.
    """
    form = model.form
    n = form.cells
    z = np.append(point.matrix, [] if point.auxiliary is None else point.auxiliary)
    lower, upper = (
        np.broadcast_to(x, model.shape).ravel() for x in (model.box.lower, model.box.upper)
    )
    held = [np.full(block.shape[0], block.kind == "zero") for block in form.blocks]
    scale = None
    mark, fruitless = np.inf, 0
    for done in range(_ROUNDS):
        before = sum(map(np.count_nonzero, held))
        if not np.isfinite(z).all():
            return point
        if (step := _equations(model, z, held, curved, widely=done == _CHAINS_FROM)) is None:
            break
        if scale is None:
            scale = _scales(model, z, lower, upper)
            if not relative:
                units = np.broadcast_to(model.penalty.scale, model.shape).ravel()
                scale[:n] = units * (scale[:n].mean() / units.mean())
        rows, factors = unit_rows(step[0], scale)
        target = factors * step[1]
        grown = sum(map(np.count_nonzero, held)) > before
        fruitless = 0 if grown or norm(target) < mark / 2 else fruitless + 1
        if fruitless > _PATIENCE or not np.isfinite(norm(target) + norm(rows.data)):
            break
        mark = norm(target)
        try:
            z = z + scale * least_norm(rows, target)
        except (np.linalg.LinAlgError, RuntimeError, TooLargeError):
            break
        z[np.abs(z) < _NO_VALUE * scale] = 0.0
        scale[:n][(z[:n] < lower) | (z[:n] > upper)] = 0.0
        z[:n] = z[:n].clip(lower, upper)
    return replace(point, matrix=z[:n].reshape(model.shape), auxiliary=z[n:])


def _equations(
    model: Model, z: Array, held: list[Mask], curved: bool, widely: bool
) -> tuple[Sparse, Array] | None:
    """Hold each cone that is broken too, and return the equations of a step. None if none is.

    Along a chain of inequalities each step breaks the next. So ``widely`` holds all that are near.
    """
    form = model.form
    slacks, _, give = slacks_and_give(model.statement, form, z)
    total = model.box.total
    short = 0.0 if total is None else total - float(z[: form.cells].sum())
    broken = abs(short) > ROUNDING * (total or 0.0)
    for (block, s), (_, allowed), kept in zip(
        form.split(slacks), form.split(give), held, strict=True
    ):
        if block.kind in CONES and (curved or block.group == 1):
            outside = ~CONES[block.kind](s, np.minimum(allowed, allowed / 2), block.weights)
            kept |= outside
            if widely and block.kind == "nonnegative" and outside.any():
                depths = s[:, 0] / np.maximum(allowed[:, 0], TINY)
                kept |= depths < -_NEAR * depths.min()
            broken |= bool(outside.any())
    if not broken:
        return None
    steps = [
        (cut @ band(form.slacks.matrix, span), -rises)
        for (block, s), span, kept in zip(form.split(slacks), form.spans, held, strict=True)
        if kept.any()
        for cut, rises in [block.cuts(s, kept)]
    ]
    if total is not None:
        steps.append((sparse.csr_array([np.arange(z.size) < form.cells], dtype=float), [short]))
    rows, rises = zip(*steps, strict=True)
    return sparse.vstack(rows, "csr") if len(rows) > 1 else rows[0], np.concatenate(rises)


def _scales(model: Model, z: Array, lower: Array, upper: Array) -> Array:
    """Return how readily each variable moves: an entry by its size, any other by its rows'."""
    form = model.form
    x = z[: form.cells]
    sizes = np.abs(x) + model.feasibility_scale.unit
    room = np.minimum(sizes, np.minimum(x - lower, upper - x) + _AT_BOUND * sizes * (lower < upper))
    if z.size == x.size:
        return room
    own = form.magnitudes[:, x.size :]
    terms = form.group_maximum(
        form.magnitudes @ np.append(sizes, np.abs(z[x.size :])) + np.abs(form.b)
    )
    natural = (terms @ own) / np.maximum(own.power(2).sum(axis=0), TINY)
    return np.append(room, _OWN_VARIABLES * np.maximum(natural, _AT_BOUND * np.median(natural)))
