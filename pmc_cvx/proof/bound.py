"""The dual bound. A poor dual point gives a weak bound, never a false one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array, norm, sum_down
from pmc_cvx.base.deferred import OnDemand
from pmc_cvx.linalg.spectral import spectral_norm
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.box import Box
from pmc_cvx.model.model import Candidate, Model
from pmc_cvx.model.penalty import PARAMETER_MARGIN, AffineMinorant
from pmc_cvx.proof.minorant import GradientLimits, minorant_from

_OFF_THE_BOUND = 1e-3  # Over the scale of feasibility. A rate above that has no multiplier.


@dataclass(frozen=True, eq=False)
class Dual:
    """A dual point, in the user's units. ``numpy.asarray(dual)`` is ``dual.matrix``.

    Attributes
    ----------
    matrix : ndarray, shape (d1, d2)
        ``G``, a subgradient of the nuclear term.
    slopes : ndarray, shape (m,), optional
        In recovery, the multipliers ``w`` of the measurements: ``1 - y / mu`` at the optimum.
    added : tuple of two ndarrays, optional
        The multipliers of the added terms' conic form, and the point where its cost is linearised.
    auxiliary : ndarray, optional
        The answer's entries, then the added terms' own variables, so that `certify` has them.

    Examples
    --------
    >>> solution = pmc.completion([[5, 0], [0, 40]], lam=0.25).solve(tol=1e-10)
    >>> solution.dual.matrix.diagonal().round(3)  # y / x - 1, which is lam.
    array([0.25, 0.25])
    """

    matrix: OnDemand[Array] = OnDemand()  # noqa: RUF009
    slopes: Array | None = None
    added: tuple[Array, Array] | None = None
    auxiliary: Array | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.matrix, dtype=dtype, copy=copy)


@dataclass(frozen=True, eq=False)
class Bound:
    """A lower bound on the optimum, the dual point that proves it, and that point's ``||G||_2``.

    ``minorant`` stood in for the added terms.
    """

    value: float
    dual: Dual
    multiplier: float
    minorant: AffineMinorant

    @property
    def covers_added(self) -> bool:
        """Whether the added terms are in the proof."""
        return self.minorant.tight and self.value > -np.inf


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The problem ``min F(X) + <slope, X> + intercept`` over ``box``, where ``||X||_F <= size``.

    ``multipliers`` are the measurements', in recovery. ``G`` was multiplied by ``factor``, and
    then had the spectral norm ``dual_norm``.
    """

    slope: Array
    intercept: float
    box: Box
    multipliers: Array | None
    size: float
    factor: float
    dual_norm: float

    def minimum(self, model: Model) -> float:
        """Bound its optimal value from below."""
        least = model.data.min_plus_linear(self.slope, self.box, self.multipliers, self.size)
        return least + self.intercept


def dual_bound(
    model: Model, dual: Dual, minorant: AffineMinorant, cutoff: float, largest_parameter: float
) -> Bound:
    """Bound the optimal value from below by weak duality.

    For ``min F(X) + P(X) + H(X)`` over the box ``B``, with the affine minorants
    ``P(X) >= <G, X> + p`` and ``H(X) >= <S, X> + h``::

        optimum >= min_{X in B} {F(X) + <G + S, X>} + p + h

    Parameters
    ----------
    dual : Dual
        ``G``, shape (d1, d2), and in recovery the measurements' multipliers, shape (m,). Any value
        is valid: it is multiplied by ``min(1, lam / ||G||_2)`` to make it dual feasible.
    minorant : AffineMinorant
        ``S``, shape (d1, d2), and ``h``.
    cutoff : float
        ``B`` is tightened to contain ``{X : objective(X) <= cutoff}``, and the result is capped at
        ``cutoff``. So any value is valid, and a feasible point's objective is best.
    largest_parameter : float
        From `parameter_limit`.

    References
    ----------
    Ndiaye, Fercoq, Gramfort and Salmon (2017), JMLR 18(128): rescaling to dual feasibility.
    """
    relaxed = relaxation(model, dual, minorant, cutoff, largest_parameter)
    value = relaxed.minimum(model)
    value = -np.inf if np.isnan(value) else min(value, cutoff)
    if model.added is None:  # The terms' multipliers cannot be scaled, so G has to stay with them.
        dual = replace(dual, matrix=relaxed.factor * dual.matrix, slopes=relaxed.multipliers)
    return Bound(value, dual, relaxed.dual_norm, minorant)


def parameter_limit(model: Model, answer: Candidate) -> float:
    """Return the size up to which the dual bound covers the unpenalised parameters.

    Those are the intercept, the coefficients and, with no ridge, the effects, each measured by the
    most that it adds to a log-rate. The limit is `PARAMETER_MARGIN` beyond the largest parameter of
    ``answer``, and beyond the level of the data.
    """
    design = model.penalty.design
    if design.is_empty:
        return 0.0
    parameters = design.parameters(answer.matrix, answer.coefficients)
    return PARAMETER_MARGIN + max(float(np.abs(parameters).max()), abs(model.data.constant_fit))


def relaxation(
    model: Model, dual: Dual, minorant: AffineMinorant, cutoff: float, largest_parameter: float
) -> Relaxation:
    """Replace the penalty and the added terms by their minorants, as `dual_bound` describes."""
    penalty = model.penalty.minorant(dual.matrix, largest_parameter)
    factor = penalty.factor
    # If H >= 0, then factor * H <= H, so its minorant may be rescaled with G.
    if model.added is None or model.added.nonnegative:
        added_factor = factor
    else:
        added_factor = 1.0
    multipliers = dual.slopes
    if multipliers is not None:
        multipliers = factor * np.minimum(multipliers, model.data.loss.recession_slope)
    slope = np.asarray(penalty.minorant.slope)
    if model.added is not None:
        slope = slope + added_factor * minorant.slope
    intercept = penalty.minorant.intercept + sum_down(added_factor * minorant.intercept)
    box = sublevel_box(model, minorant, cutoff)
    if model.data.operator.noise:
        size = _largest_norm(model, minorant, cutoff, box)
    else:
        size = np.inf
    return Relaxation(slope, intercept, box, multipliers, size, factor, penalty.size)


def builtin_cutoff(model: Model, minorant: AffineMinorant, cutoff: float) -> float:
    """Bound ``F + P`` on the sublevel set ``F + P + H <= cutoff``, where ``H`` may be negative.

    Let ``H(X) >= <S, X> + h``. Let ``N`` be ``S`` at the entries where ``S < 0`` and there is no
    upper bound, and zero elsewhere. Let ``X0`` be the penalty's centre at those entries, and the
    corner of the box that minimises ``<S, X>`` elsewhere. Then::

        <S, X> >= <S, X0> - rho ||Z||_*,    rho = ||N * scale||_2

    With ``P = lam ||Z||_*`` and ``F >= 0``, the result is
    ``(cutoff - h - <S, X0>) / (1 - rho / lam)``, or infinity if ``rho > 0`` and ``rho >= lam``.
    """
    if model.added is None or model.added.nonnegative:
        return cutoff
    box = model.box
    penalty = model.penalty
    S = np.broadcast_to(minorant.slope, model.shape)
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


def sublevel_box(model: Model, minorant: AffineMinorant, cutoff: float) -> Box:
    """Return a part of the box that holds every ``X`` with an objective of at most ``cutoff``.

    ``F`` and ``P`` are nonnegative, so each is at most the cutoff, and if ``X >= 0`` each bounds
    the entries from above. That makes an infinite ``upper`` finite.
    """
    box = model.box
    if not model.link.nonnegative:
        return box
    cutoff = builtin_cutoff(model, minorant, cutoff)
    limits = model.data.entry_limits(cutoff)
    np.minimum(limits, model.penalty.entry_limits(cutoff), out=limits)
    if box.total is not None:
        np.minimum(limits, box.total, out=limits)
    return replace(box, upper=limits.clip(box.lower, box.upper, out=limits))


def _largest_norm(model: Model, minorant: AffineMinorant, cutoff: float, box: Box) -> float:
    """Bound ``||X||_F`` in recovery, for any ``X`` in the `sublevel_box` within ``cutoff``.

    The data's limits are the corners of a simplex that holds ``X``. The total is ``||X||_1``.
    """
    cutoff = builtin_cutoff(model, minorant, cutoff)
    return min(
        norm(np.asarray(box.upper)),
        float(model.data.entry_limits(cutoff).max()),
        model.penalty.largest_norm(cutoff),
        np.inf if box.total is None else box.total,
    )


def added_minorant(model: Model, dual: Dual | None, thorough: bool = True) -> AffineMinorant | None:
    """Return an affine function below the added terms, or None if none is known."""
    if model.added is None:
        return AffineMinorant()
    form = model.added.form
    y, point = added_multipliers(form, dual)
    minorant = None
    if model.penalty.absent:
        needed = needed_gradient(model, dual, point[: form.cells])
        minorant = minorant_from(form, y, point, needed, thorough)
    minorant = minorant or minorant_from(form, y, point, None, thorough)
    if minorant is None and model.added.nonnegative:
        return AffineMinorant(tight=False)
    return minorant


def added_multipliers(form: ConeForm, dual: Dual | None) -> tuple[Array, Array]:
    """Return the multipliers and the point in ``dual`` if they fit ``form``, and else zeros."""
    given = None if dual is None else dual.added
    if given is None or (given[0].shape, given[1].shape) != (form.b.shape, form.c.shape):
        return np.zeros_like(form.b), np.zeros_like(form.c)
    return given


def needed_gradient(model: Model, dual: Dual | None, point: Array) -> GradientLimits:
    """With no nuclear term, only the added terms can hold an entry that nothing else bounds."""
    data = model.data
    box = model.box
    if not model.link.nonnegative:  # They have to cancel the effects' slope where nothing is seen.
        G = np.zeros(model.shape) if dual is None else dual.matrix
        fixed = (data.sensitivity == 0) & ((box.lower == -np.inf) | (box.upper == np.inf))
        least = np.where(fixed, -model.penalty.design.without_interaction(G), -np.inf)
        return GradientLimits(least, fixed, fixed)
    unbounded = data.unseen_by_counts & (box.upper == np.inf) & (box.total is None)
    inside = point.reshape(model.shape) > box.lower + _OFF_THE_BOUND * model.feasibility_scale.unit
    least = np.where(unbounded, -data.final_gradient, -np.inf)
    return GradientLimits(least, np.zeros_like(unbounded), unbounded & inside)
