"""Turn a solver's dual point into slopes that may cancel exactly. Nothing here is trusted.

The slopes are first mended, so that nothing falls towards a missing bound. They are then moved
towards a point well inside the spectral ball, which keeps all of that.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import fmpq
from scipy import sparse

from pmc_cvx.base.arrays import EPS, HUGE, Array, Mask
from pmc_cvx.check.exact.on_flint import checker
from pmc_cvx.check.exact.rationals import ZERO, Exact, Json, decoded, encoded, rationals, times
from pmc_cvx.check.norms import spectral_norm
from pmc_cvx.check.upper import Evaluation
from pmc_cvx.check.witness import Dual
from pmc_cvx.search.corrections import room_of
from pmc_cvx.search.estimates import given_bound
from pmc_cvx.search.exact.equations import Equations, solved_near
from pmc_cvx.search.exact.hints import slope_hint, takes_hint
from pmc_cvx.search.exact.subject import Subject
from pmc_cvx.search.multipliers import added_multipliers

ONE = ZERO + 1
_MARGINS = (2 * EPS, 1e-13)  # Inside the spectral ball, for each row of its shorter side.
_FLAT = 1e-13  # Of the largest slope.
_FINE = 2**80  # The denominator of a tangent's slope.


@dataclass(frozen=True, eq=False)
class Slopes:
    """Rationals. Each part is linear in the dual point, so two can be mixed.

    Attributes
    ----------
    penalty, added, total, fit
        The slope in ``X`` of each part. In completion the fit's is the most that it may be.
    multipliers, tangent, share
        The added terms' multipliers and the point of their tangent, both times the share.
    w
        In recovery, the slopes of the fit.
    """

    penalty: Exact
    added: Exact
    total: Exact
    fit: Exact
    multipliers: Exact
    tangent: Exact
    share: Exact
    w: Exact

    def towards(self, other: "Slopes", t: float) -> "Slopes":
        """Go the fraction ``t`` of the way."""
        step = rationals(t)
        return Slopes(*(x + step * (vars(other)[name] - x) for name, x in vars(self).items()))

    def shrunk(self, factor: Exact) -> "Slopes":
        """Multiply all that is not the fit's."""
        names = ("penalty", "added", "total", "multipliers", "tangent", "share")
        return replace(self, **{name: vars(self)[name] * factor for name in names})


def dual_witnesses(
    subject: Subject, near: Evaluation, dual: Dual, inner: Iterable[Dual]
) -> Iterator[Json]:
    """Yield witnesses from ``dual``, ever further inside the spectral ball.

    ``inner`` are dual points well inside it. They are needed only if a cost may be negative.
    """
    model = subject.model
    bound = given_bound(model, near, dual)
    most = np.broadcast_to(bound.relaxed.box.upper, model.shape).ravel()
    mender = _Mender(subject, most, abs(near.objective))
    slopes = mender.mended(dual, bound.of_total)
    lam, size = model.penalty.lam, mender.norm(slopes)
    anchor = None
    for goal in (lam * (1 - margin * (min(model.shape) + 8)) for margin in _MARGINS):
        if lam == 0 or size <= goal:
            yield mender.witness(slopes)
        elif model.statement.nonnegative:
            factor = rationals(goal / size)
            kept = factor if subject.is_recovery else ONE
            shrunk = slopes.shrunk(factor)
            yield mender.witness(replace(shrunk, fit=slopes.fit * kept, w=slopes.w * kept))
        else:
            anchors = (mender.mended(each, 0.0) for each in inner)
            anchor = anchor or next((x for x in anchors if mender.norm(x) < goal), None)
            if anchor is not None:
                t = (size - goal) / (size - mender.norm(anchor))
                yield mender.witness(slopes.towards(anchor, t))


@dataclass(frozen=True, eq=False)
class _Mender:
    """``most`` is about the largest that each entry can be, within the ``objective``."""

    subject: Subject
    most: Array
    objective: float

    def norm(self, slopes: Slopes) -> float:
        """Estimate the spectral norm that must be within ``lam``."""
        penalty = self.subject.model.penalty
        G = slopes.penalty.astype(float).reshape(penalty.design.shape)
        return spectral_norm(penalty.design.centre(G) * penalty.scale) if penalty.lam else 0.0

    def mended(self, dual: Dual, of_total: float) -> Slopes:
        """Meet every condition on the slopes, but that on the spectral norm."""
        subject = self.subject
        model = subject.model
        step = np.spacing(np.abs(dual.matrix).max())  # A common one keeps the file short.
        G = rationals((np.rint(dual.matrix / step) * step / model.penalty.scale).ravel())
        if model.penalty.absent:
            G = _of_effects_alone(subject, G)
        y, tangent, added = _multipliers(subject, dual, G)
        slopes = Slopes(G, added, rationals(of_total), ZERO, y, tangent, ONE, ZERO)
        if not model.statement.log:
            return self._rising(self._with_fit(slopes, dual))
        return slopes if model.penalty.absent else _orthogonal(subject, slopes)

    def _with_fit(self, slopes: Slopes, dual: Dual) -> Slopes:
        subject = self.subject
        data = subject.model.data
        if not subject.is_recovery:
            fit = np.full(self.most.size, ZERO)
            fit[subject.seen] = subject.exposure * self._slope_at(self.most)
            return replace(slopes, fit=fit)
        given = np.zeros(subject.seen.size) if dual.slopes is None else dual.slopes
        w = np.where(data.exposure > 0, np.minimum(given, data.loss.recession_slope), 0.0)
        w = rationals(w[subject.seen])
        return replace(slopes, w=w, fit=subject.slope_of_fit(w))

    def _slope_at(self, rates: Array) -> Exact:
        """Return ``1 - n / mean`` for each count of a completion, at these rates."""
        problem, seen = self.subject.problem, self.subject.seen
        means = problem.exposure * rates.reshape(problem.shape).clip(None, HUGE**0.5)
        counts, means = problem.counts.ravel()[seen], (means + problem.background).ravel()[seen]
        return rationals((1 - np.where(counts > 0, counts / means, 0.0)).clip(-HUGE))

    def _rising(self, slopes: Slopes) -> Slopes:
        """Let no rate have a falling slope unless it has a bound, by the cheapest means."""
        model = self.subject.model
        upper = np.broadcast_to(model.box.upper, model.shape).ravel()
        free = (self.most < upper) | (upper == np.inf)

        def falls(slopes: Slopes) -> Exact:
            whole = slopes.penalty + slopes.added + slopes.total + slopes.fit
            return np.where(free & (whole < 0), -whole, ZERO)

        fall = falls(slopes)
        if model.box.total is not None:
            return replace(slopes, total=slopes.total + fall.max())
        of_fit, of_penalty = (x.entry_limits(self.objective) for x in (model.data, model.penalty))
        if (by_fit := np.ravel(of_fit < of_penalty) & (fall > 0)).any():
            slopes = self._steeper_fit(slopes, fall, by_fit)
            fall = falls(slopes)
        return replace(slopes, penalty=slopes.penalty + fall)

    def _steeper_fit(self, slopes: Slopes, fall: Exact, at: Mask) -> Slopes:
        """Move the fit towards its steepest slope or, if it is there, shrink the rest."""
        subject = self.subject
        if subject.is_recovery:
            steepest = np.broadcast_to(subject.model.data.loss.recession_slope, subject.seen.shape)
            room = rationals(steepest[subject.seen]) - slopes.w
            gain = subject.slope_of_fit(room)
            t = _above(fall[at & (gain > 0)] / gain[at & (gain > 0)])
            return replace(slopes, w=slopes.w + t * room, fit=slopes.fit + t * gain)
        if not subject.model.statement.nonnegative:
            return slopes
        at = at & (slopes.fit > 0)
        return slopes.shrunk(1 - _above(fall[at] / (fall + slopes.fit)[at]))

    def witness(self, slopes: Slopes) -> Json:
        """Give the fit its best tangent and the bounds what is left, and add the hints."""
        subject = self.subject
        linear = slopes.penalty + slopes.added + slopes.total
        w, rest = slopes.w, linear + slopes.fit
        if not subject.is_recovery:
            w, of_fit = self._tangent(linear[subject.seen])
            rest = linear.copy()
            rest[subject.seen] += of_fit
        (below, _), (above, _) = subject.bounds
        parts = [-np.maximum(rest[below], ZERO), np.minimum(rest[above], ZERO)]
        parts += [] if subject.problem.total is None else [slopes.total]
        parts += [slopes.penalty, w * subject.sign]
        share = slopes.share if subject.checked.floored else ONE
        added, points = _of_added_terms(subject, slopes, share)
        given = [*added, *map(encoded, parts)]
        hints = [
            slope_hint(term.f, checker.vector(y, len(term.b))) if takes_hint(term.f) else None
            for term, y in zip(subject.checked.terms, given, strict=True)
        ]
        for k, point in points.items():
            hints[k]["at"] = point
        return {"share": f"{share.p}/{share.q}", "slopes": given, "hints": hints}

    def _tangent(self, linear: Exact) -> tuple[Exact, Exact]:
        """Touch the fit where it is least with ``linear``. Return the slope there, and in ``X``."""
        subject = self.subject
        problem, e = subject.problem, subject.exposure
        lower, upper = (np.full(problem.shape, x).ravel() for x in (problem.lower, problem.upper))
        if problem.link == "log":
            least, most = (e * rationals(x[subject.seen].clip(None, HUGE)) for x in (lower, upper))
            w = np.clip(subject.counts - linear, least, most) - subject.counts
            return w, w
        rounded = [fmpq(x.ceil(), _FINE) for x in linear * -_FINE / np.where(e > 0, e, ONE)]
        w = np.clip(np.array(rounded, object), self._slope_at(lower), self._slope_at(self.most))
        return w, e * w


def _above(fractions: Exact) -> Exact:
    """Return a float just above all of these, as a rational, but no more than one."""
    return rationals(min(float(fractions.max(initial=ZERO)) * (1 + 1e-6), 1.0))


def _of_added_terms(subject: Subject, slopes: Slopes, share: Exact) -> tuple[list[Json], Json]:
    """Return each added term's slope, and the point at which each quadratic form has that."""
    if subject.problem.terms is None:
        return [], {}
    y, tangent = (x / (share or ONE) for x in (slopes.multipliers, slopes.tangent))
    found = [encoded(-y[span]) for span in subject.form.spans]
    z = checker.vector(encoded(tangent), tangent.size)
    points = {}
    for term in (x for x in subject.checked.terms[len(found) :] if x.is_added):
        f, s = term.f, term.argument(z)
        if isinstance(f, checker.Quadratic):
            points[len(found)], gradient = encoded(decoded(s)), f.times(s)
        else:
            gradient = f.w * s * 2 if f.kind == "squares" else f.w
        found.append(encoded(decoded(gradient)))
    return found, points


def _multipliers(subject: Subject, dual: Dual, G: Exact) -> tuple[Exact, Exact, Exact]:
    """Return ``y`` and the tangent's point, with no slope in any free variable, and that in X."""
    if subject.problem.terms is None:
        return ZERO, ZERO, ZERO
    form = subject.form
    y, point = added_multipliers(form, dual)
    room = np.append(room_of(form, y), np.full(point.size, np.inf))
    matrix, near = sparse.csr_array(form.slopes.matrix), np.append(y, point)
    c = rationals(form.c)
    constants = c + np.append(G, np.full(c.size - G.size, ZERO))
    cancelled = np.flatnonzero(_without_bounds(subject, matrix @ near + form.c))
    solved = solved_near(matrix[cancelled], -constants[cancelled], near, room)
    return solved[: y.size], solved[y.size :], c[: G.size] + times(matrix[: G.size], solved)


def _without_bounds(subject: Subject, slopes: Array) -> Mask:
    """Find the terms' own variables, and each entry that only the terms hold.

    A rate is bounded below, so it counts only if it does not clearly have a positive slope.
    """
    model, cells = subject.model, subject.form.cells
    found = np.arange(slopes.size) >= cells
    if model.penalty.absent and model.box.total is None:
        (below, _), (above, _) = subject.bounds
        flat = slopes[:cells] < _FLAT * np.abs(slopes[:cells]).max()
        free = ~(below & above) if model.statement.log else ~above & flat
        found[:cells] = free & (model.data.sensitivity.ravel() == 0)
    return found


def _of_effects_alone(subject: Subject, G: Exact) -> Exact:
    """With no nuclear term, only the ridge on any effects has a slope."""
    design = subject.model.penalty.design
    if not (design.ridge and design.axes):
        return np.full(G.size, ZERO)

    def of_effects(flat: Exact) -> Any:
        M = flat.reshape(design.shape)
        means = (M.sum(1 - axis, keepdims=True) / M.shape[1 - axis] for axis in design.axes)
        return sum((x - x.sum() / x.size for x in means), 0 * M).ravel()

    effects, *free = map(of_effects, [G, *subject.covariates])
    while free:  # Gram and Schmidt.
        direction = free.pop()
        if (square := direction @ direction) != 0:
            effects, *free = (x - direction * (direction @ x / square) for x in (effects, *free))
    return effects


def _orthogonal(subject: Subject, slopes: Slopes) -> Slopes:
    """Give each log-rate a finite minimum, then cancel all that is not penalised."""
    model = subject.model
    design = model.penalty.design
    (below, _), (above, _) = subject.bounds
    means = -slopes.penalty - slopes.added
    means[subject.seen] += subject.counts
    unseen = model.data.sensitivity.ravel() == 0
    unbounded = ((means < 0) & ~below) | ((means > 0) & unseen & ~above)
    G = np.where(unbounded, slopes.penalty + means, slopes.penalty)
    equations = Equations(np.where(unseen | unbounded, 0.0, means.astype(float).clip(0.0)))
    entries = np.arange(G.size)
    ones = np.full(G.size, ONE)
    for axis in () if design.ridge else design.axes:
        for line in np.moveaxis(entries.reshape(model.shape), axis, 0):
            equations.add(line, ones[line], ZERO)
    for direction in [ones] * design.intercept + subject.covariates:
        equations.add(entries, direction, ZERO)
    return replace(slopes, penalty=equations.solve(G))
