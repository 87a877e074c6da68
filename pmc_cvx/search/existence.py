"""Whether a problem has a feasible point and, under the log link, a minimum.

The minimum, and whether each covariate has one coefficient, depend only on the directions that cost
nothing: the intercept, the covariates and, with no ridge, the effects.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import Array, Mask
from pmc_cvx.base.limits import check_cells
from pmc_cvx.check.infeasibility import (
    combination,
    has_no_minimum,
    is_collinear,
    reach_of_total,
    without_rate,
)
from pmc_cvx.errors import InfeasibleError, InputError
from pmc_cvx.model.design import Design
from pmc_cvx.model.model import Model

_REFINEMENTS = 4
_INVOLVED = 1e-6  # The relative weight from which a covariate is named in an error.
_UNMOVED = 1e-7  # A change in a log-rate that is the rounding of an eigenvector.
_ZERO_COUNT_WEIGHT = 1e-3  # A zero count seldom restores a minimum.
_HELD_OUT_WEIGHT = 1e-8  # It keeps the Hessian regular.
_NULL = 1e-12  # Of the largest eigenvalue.

Namer = Callable[[int, int], str]
"""Names a row or a column, given its axis and its position."""


def check_feasible(model: Model, counts_shape: tuple[int, ...]) -> None:
    """Raise an `InfeasibleError` that names the cause, if there is no such matrix."""
    box = model.box
    fit = model.data
    if box.total is not None:
        least, most = reach_of_total(model.built_in)
        if not least <= box.total <= most:
            raise InfeasibleError(
                f"total={box.total:.10g} is out of reach: within lower and upper the entries sum "
                f"to between {least:.10g} and {most:.10g}. Change the total or relax the bounds."
            )
    if model.penalty.radius is not None:
        _ = model.slater_point  # Finding it refuses a ball that is proved to miss the box.
    outside_domain = without_rate(model.built_in)
    if outside_domain.size:
        flat = int(fit.operator.locate(outside_domain)[0])
        position = [int(k) for k in np.unravel_index(flat, counts_shape)]
        if fit.operator.without_noise:
            doubt = ""
        else:
            doubt = ", or is lost in the operator's rounding"
        raise InfeasibleError(
            f"counts{position} is {fit.counts[outside_domain[0]]:g}, but its rate must be zero"
            f"{doubt}. Look for a zero in upper, total, radius, exposure or that row of the "
            "operator, or add a background."
        )


def check_collinearity(model: Model, names: Sequence[str]) -> None:
    """Refuse a covariate that others, or the unpenalised effects, explain where observed."""
    free = model.penalty.design.unpenalised
    seen = model.data.sensitivity > 0
    for k, name in enumerate(names):
        assert free.covariates is not None
        earlier = replace(free, covariates=free.covariates[:k])
        both = replace(free, covariates=free.covariates[: k + 1])
        theta = _still(both, earlier, np.append(np.zeros(earlier.is_effect.size), 1.0), seen)
        if is_collinear(both, theta, seen):
            weights = np.abs(theta[-k - 1 :]) * np.abs(both.shifted).max(axis=1)
            involved = np.flatnonzero(weights[:k] > _INVOLVED * weights[k])
            others = [repr(names[j]) for j in involved.tolist()]
            if free.axes:
                base = "the effects, as ridge=0"
            elif free.intercept:
                base = "the intercept"
            else:
                base = "zero"
            raise InputError(
                f"The covariate {name!r} is collinear with {' and '.join(others) or base} on the "
                "observed entries, so its coefficient is not determined. Leave it out."
            )


def _still(design: Design, movers: Design, theta: Array, where: Mask) -> Array:
    """Change the parameters of ``movers``, the first of ``theta``, until nothing moves ``where``.

    Refinement wins back what the normal equations lose.
    """
    solve = movers.inverse(where.astype(float))
    theta = theta.copy()
    for _ in range(_REFINEMENTS):
        step = solve(movers.adjoint(np.where(where, combination(design, theta)[0], 0.0)))
        theta[: step.size] -= _as_given(movers, step)
    return theta


def _as_given(design: Design, parameters: Array) -> Array:
    """Return the parameters for the covariates as the user gave them, in place of their basis."""
    theta = parameters.copy()
    if k := design.n_covariates:
        assert design.covariates is not None
        theta[-k:] = design.coefficients(parameters)
        if design.intercept:
            theta[-k - 1] -= theta[-k:] @ design.covariates.mean(axis=(1, 2))
    return theta


def check_minimum(model: Model, names: Sequence[str], line: Namer) -> None:
    """Refuse data whose fit improves for ever as some zero counts' rates fall to zero."""
    fit = model.data
    free = model.penalty.design.unpenalised
    zero = fit.unseen_by_counts & (fit.sensitivity > 0)
    if not (zero.any() and free.is_effect.size):
        return
    fixed = ~fit.unseen_by_counts | (model.box.lower > -np.inf)

    def falls(parameter: int) -> bool:
        return has_no_minimum(model.built_in, -np.eye(1, free.is_effect.size, parameter)[0])

    if free.intercept and not fixed.any() and falls(int(free.is_effect.sum())):
        _no_minimum("every count is zero", "Give a positive lower")
    for axis in free.axes:
        empty = np.flatnonzero(zero.any(1 - axis) & ~fixed.any(1 - axis))
        if empty.size and falls(free.spans[axis].start + empty[0]):
            remedy = "Use a positive ridge or lower, or drop it"
            _no_minimum(f"{line(axis, empty[0])} has only zero counts, and ridge=0", remedy)
    direction = _separation(model, free, zero)
    if direction is not None and _is_proved(model, free, direction):
        where = np.unravel_index(np.argmin(np.where(zero, free.apply(direction), 0.0)), zero.shape)
        weights = np.abs(free.coefficients(direction)) * np.abs(free.shifted).max(axis=1)
        culprits = [
            f"the covariate {names[k]!r}" for k in np.flatnonzero(weights > _INVOLVED).tolist()
        ]
        _no_minimum(
            f"{' with '.join(culprits) or 'a set of effects'} separates some zero counts from the "
            f"rest, as in {line(0, int(where[0]))}, {line(1, int(where[1]))}",
            "Give a positive lower, or " + ("leave it out" if culprits else "a positive ridge"),
        )


def leverage(model: Model, held_out: Mask) -> Array:
    """Score each entry by how far the unpenalised parameters move it while the others stay put.

    The score is large at a held-out positive count that the other positive counts do not determine.
    """
    free = model.penalty.design.unpenalised
    positive = ~model.data.unseen_by_counts
    solve = free.inverse(np.where(positive & ~held_out, 1.0, _HELD_OUT_WEIGHT))
    noise = np.random.default_rng(0).standard_normal(model.shape)
    moves = np.abs(free.apply(solve(free.adjoint(noise))))
    return np.where(positive, moves, _ZERO_COUNT_WEIGHT * moves)


def _no_minimum(cause: str, remedy: str) -> None:
    raise InputError(f"Under the log link these data have no minimum: {cause}. {remedy}.")


def _is_proved(model: Model, free: Design, direction: Array) -> bool:
    """Clean a direction of its rounding, and ask the check whether it lowers the fit for ever."""
    still = np.abs(free.apply(direction)) < _UNMOVED
    rough = _as_given(free, direction)
    refined = _still(free, free, rough, still)
    sizes = np.ones(rough.size)
    if free.n_covariates:
        sizes[-free.n_covariates :] = np.abs(free.shifted).max(axis=1)
    tidy = np.where(np.abs(refined) * sizes < _NULL, 0.0, refined)
    return any(has_no_minimum(model.built_in, each) for each in (tidy, refined))


def _separation(model: Model, free: Design, zero: Mask) -> Array | None:
    """Find parameters that move no positive count, lower some zeros, and stay in the box."""
    check_cells((free.is_effect.size,) * 2, "With ridge=0, the effects' Hessian")
    diagonal, border, corner = free.hessian((~model.data.unseen_by_counts).astype(float))
    values, vectors = np.linalg.eigh(np.block([[np.diag(diagonal), border], [border.T, corner]]))
    null = vectors[:, values <= _NULL * values[-1]]
    moves = np.reshape([free.apply(each) for each in null.T], (-1, zero.size)).T
    moves[np.abs(moves) < _UNMOVED] = 0.0
    if not moves[zero.ravel()].any():
        return None
    from scipy.optimize import linprog  # Slow to import.

    falls = zero | (model.box.upper < np.inf)
    rises = np.broadcast_to(model.box.lower, zero.shape)
    limits = np.vstack([moves[falls.ravel()], -moves[rises.ravel() > -np.inf]])
    limits = np.unique(limits, axis=0)
    total = moves[zero.ravel()].sum(axis=0)
    # The zeros fall by at most one in all, so the optimum is minus one or zero.
    found = linprog(
        total, np.vstack([limits, -total]), np.append(np.zeros(len(limits)), 1), bounds=(None, None)
    )
    if not (found.success and found.fun < -0.5):
        return None
    return null @ found.x / np.abs(moves @ found.x).max()
