"""The lower bound, by weak duality. A poor dual point gives a weak bound, never a false one.

With the affine minorants ``P(X) >= <G, X> + p`` and ``H(X) >= <S, X> + h``, and any ``nu``::

    optimum >= min_{X in box} {F(X) + <G + S + nu, X>} + p + h - nu total

In completion that minimum has a closed form. In recovery ``F`` is replaced by a tangent too.

References
----------
Ndiaye, Fercoq, Gramfort and Salmon (2017), JMLR 18(128): rescaling to dual feasibility.
"""

from dataclasses import dataclass, replace

import numpy as np

from pmc_cvx.base.arrays import EPS, Array, norm, sum_down
from pmc_cvx.base.pieces import sum_by_entry
from pmc_cvx.check.fit import CompositeFit, SampledFit
from pmc_cvx.check.losses import linear_argmin
from pmc_cvx.check.minorant import Minorant, of_effects_alone
from pmc_cvx.check.norms import spectral_norm
from pmc_cvx.check.penalty import Penalty
from pmc_cvx.check.statement import Bounds, Statement
from pmc_cvx.check.witness import Dual


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The problem ``min fit(X) + <slope, X> + intercept`` over ``box``, which is below ours.

    Attributes
    ----------
    fit : SampledFit or None
        In recovery there is none, as its tangent is in the slope.
    G, w : ndarray
        The dual point as it was scaled. ``w`` is None in completion.
    dual_norm : float
        At least the spectral norm of the centred ``G``.
    """

    statement: Statement
    fit: SampledFit | None
    slope: Array
    intercept: float
    box: Bounds
    cutoff: float
    G: Array
    w: Array | None
    dual_norm: float
    minorant: Minorant

    def minimiser(self, of_total: float) -> Array:
        """Return where the minimum is reached, with the total dualised."""
        return _minimiser(self.fit, self.box, self.slope, of_total)

    def minimum(self, of_total: float) -> float:
        """Bound the optimum from below, for any multiplier of the total."""
        nu = 0.0 if self.box.total is None else of_total
        value = sum_down(-nu * (self.box.total or 0.0)) + self.intercept
        with np.errstate(all="ignore"):  # An infinite minimiser gives minus infinity, or NaN.
            best = self.minimiser(nu)
            value += sum_by_entry(lambda slope, x: sum_down((slope + nu) * x), self.slope, best)
            if self.fit is not None:
                value += sum_down(self.fit.value(best))
        return -np.inf if np.isnan(value) else min(value, self.cutoff)


@dataclass(frozen=True, eq=False)
class _Tangent:
    """The penalty's minorant ``<factor G, X> + intercept``, where ``||factor G||_2 <= size``."""

    G: Array
    factor: float
    size: float
    intercept: float = 0.0


def relaxation(
    statement: Statement, dual: Dual, minorant: Minorant, cutoff: float, *, with_fit: bool = True
) -> Relaxation:
    """Replace the penalty and the added terms by their minorants.

    The box is tightened to hold ``{X : objective(X) <= cutoff}``, and the bound is capped at
    ``cutoff``, so any value is valid.
    """
    data = statement.data
    fit = data if with_fit and isinstance(data, SampledFit) else None
    box = sublevel_box(statement, minorant, cutoff)
    if statement.log:
        tangent, slope = _of_log_rates(statement, fit, dual.matrix, minorant)
    else:
        tangent, slope = _of_rates(statement, dual.matrix, minorant)
    intercept = tangent.intercept - (statement.penalty.radius or 0.0) * tangent.size * (1 + 4 * EPS)
    intercept += sum_down(_share(statement, tangent.factor) * minorant.intercept)
    w = None
    if with_fit and isinstance(data, CompositeFit):
        given = np.zeros(data.counts.size) if dual.slopes is None else dual.slopes
        w = tangent.factor * np.minimum(given, data.loss.recession_slope)
        size = _largest_norm(statement, minorant, cutoff, box) if data.operator.noise else np.inf
        of_fit, constant = data.tangent(w, size, abs(cutoff))
        slope = slope + of_fit
        intercept += constant
    return Relaxation(
        statement, fit, slope, intercept, box, cutoff, tangent.G, w, tangent.size, minorant
    )


def _minimiser(fit: SampledFit | None, box: Bounds, slope: Array, shift: float = 0.0) -> Array:
    free = linear_argmin(slope + shift) if fit is None else fit.minimiser(slope, shift)
    return free.clip(box.lower, box.upper, out=free)


def _scaled(penalty: Penalty, G: Array, size: float) -> _Tangent:
    """``lam ||Z||_* >= <G, Z>`` if ``||G||_2 <= lam``. On the ball, any ``G`` will do."""
    factor = penalty.lam / size if penalty.radius is None and size > penalty.lam else 1.0
    return _Tangent(factor * G, factor, factor * size)


def _share(statement: Statement, factor: float) -> float:
    """If ``H >= 0``, then ``factor * H <= H``, so its minorant may be scaled with ``G``."""
    return factor if statement.nonnegative else 1.0


def _of_rates(statement: Statement, G: Array, minorant: Minorant) -> tuple[_Tangent, Array]:
    """Return the penalty's tangent and the whole slope, for ``Z = (X - baseline) / scale``."""
    penalty = statement.penalty
    tangent = _scaled(penalty, G, spectral_norm(G))
    slope = tangent.G if penalty.unscaled else tangent.G / penalty.scale
    if penalty.baseline is not None:
        at_zero = sum_by_entry(lambda G, E: sum_down(-G * E), slope, penalty.baseline)
        tangent = replace(tangent, intercept=at_zero)
    if statement.form is not None:
        slope = slope + _share(statement, tangent.factor) * minorant.slope
    return tangent, slope


def _of_log_rates(
    statement: Statement, fit: SampledFit | None, G: Array, minorant: Minorant
) -> tuple[_Tangent, Array]:
    """Return the same under the log link, where ``G`` must be orthogonal to all that is free.

    It is so only after a small move, which is proved to exist. The minimum is concave in the slope,
    so that move costs at most its product with the largest minimiser within it. With the row and
    column sums ``r``, the ridge has ``ridge a^2 / 2 >= r a - r^2 / (2 ridge)``.
    """
    penalty = statement.penalty
    design = penalty.design
    box = statement.box
    error: Array | float
    if penalty.absent:
        G, error = of_effects_alone(design, G)
        tangent = _Tangent(G, 1.0, 0.0)
        slope = G + minorant.slope
        doubt = np.zeros(G.shape) + error + minorant.error
        slope.flat[minorant.held] = doubt.flat[minorant.held] = 0.0
        room, length = np.zeros(G.shape), 0.0
    else:
        room = _room(statement, fit, G + minorant.slope)
        doubt = minorant.error + 2 * EPS * np.abs(minorant.slope) + np.zeros(G.shape)
        # Where the slope has no room, as at an entry with no count, G takes on the doubt.
        absorbed = np.where(room > 4 * doubt, 0.0, doubt)
        doubt -= absorbed
        error = 2 * absorbed + 4 * EPS * np.abs(G)
        length = design.unpenalised.least_move(G, error, room**2)
        moved = length + norm(error) + 4 * EPS * norm(G)
        tangent = _scaled(penalty, G, spectral_norm(design.centre(G)) + moved)
        share = _share(statement, tangent.factor)
        if share > 2 * tangent.factor:  # What G took on was doubled, and has shrunk with it.
            return replace(tangent, intercept=-np.inf), G
        slope = tangent.G + share * minorant.slope
        error = error + length * room
    most = length * room + doubt
    reach = np.maximum(*(np.abs(_minimiser(fit, box, slope + each)) for each in (most, -most)))
    reach[most == 0] = 0.0
    charge = length * norm(reach * room) + float(np.vdot(reach, doubt))
    if design.ridge:
        sums = design.largest_sums(G, error)[design.is_effect]
        charge += norm(tangent.factor * sums) ** 2 / (2 * design.ridge)
    return replace(tangent, intercept=sum_down(-charge)), slope


def _room(statement: Statement, fit: SampledFit | None, slope: Array) -> Array:
    """Return how far each slope is from the one at which its log-rate falls for ever, up to one."""
    box = statement.box
    room = np.minimum(np.abs(slope if fit is None else fit.by_entry.counts - slope), 1.0)
    return np.where((box.lower > -np.inf) & (box.upper < np.inf), 1.0, room)


def builtin_cutoff(statement: Statement, minorant: Minorant, cutoff: float) -> float:
    """Bound ``F + P`` on the sublevel set ``F + P + H <= cutoff``, where ``H`` may be negative.

    Let ``H(X) >= <S, X> + h``. Let ``N`` be ``S`` at the entries where ``S < 0`` and there is no
    upper bound, and zero elsewhere. Let ``X0`` be the penalty's centre at those entries, and the
    corner of the box that minimises ``<S, X>`` elsewhere. Then::

        <S, X> >= <S, X0> - rho ||Z||_*,    rho = ||N * scale||_2

    With ``P = lam ||Z||_*`` and ``F >= 0``, the result is
    ``(cutoff - h - <S, X0>) / (1 - rho / lam)``, or infinity if ``rho > 0`` and ``rho >= lam``.
    """
    if statement.nonnegative:
        return cutoff
    box = statement.box
    penalty = statement.penalty
    S = np.broadcast_to(minorant.slope, statement.shape)
    unbounded = (S < 0) & (box.upper == np.inf)
    corner = np.where(S < 0, box.upper, box.lower)
    X0 = np.where(unbounded, penalty.centre, corner)
    rho = spectral_norm(np.where(unbounded, S * penalty.scale, 0.0))
    slack = max(cutoff - minorant.intercept - sum_down(S * X0), 0.0)
    if rho == 0:
        return slack
    if rho < penalty.lam:
        return slack / (1 - rho / penalty.lam)
    return np.inf


def sublevel_box(statement: Statement, minorant: Minorant, cutoff: float) -> Bounds:
    """Return a part of the box that holds every ``X`` with an objective of at most ``cutoff``.

    ``F`` and ``P`` are nonnegative, so each is at most the cutoff, and if ``X >= 0`` each bounds
    the entries from above. That makes an infinite ``upper`` finite.
    """
    box = statement.box
    if statement.log:
        return box
    cutoff = builtin_cutoff(statement, minorant, cutoff)
    limits = statement.data.entry_limits(cutoff)
    np.minimum(limits, statement.penalty.entry_limits(cutoff), out=limits)
    if box.total is not None:
        np.minimum(limits, box.total, out=limits)
    return replace(box, upper=limits.clip(box.lower, box.upper, out=limits))


def _largest_norm(statement: Statement, minorant: Minorant, cutoff: float, box: Bounds) -> float:
    """Bound ``||X||_F`` in recovery, for any ``X`` in the `sublevel_box` within ``cutoff``.

    The data's limits are the corners of a simplex that holds ``X``. The total is ``||X||_1``.
    """
    cutoff = builtin_cutoff(statement, minorant, cutoff)
    return min(
        norm(np.asarray(box.upper)),
        float(statement.data.entry_limits(cutoff).max()),
        statement.penalty.largest_norm(cutoff),
        np.inf if box.total is None else box.total,
    )
