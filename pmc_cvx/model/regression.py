"""The fit with no interaction, and the data term's Hessian once the design is refitted."""

from collections.abc import Callable

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.model.data_term import SampledTerm
from pmc_cvx.model.design import damped_newton_step
from pmc_cvx.model.model import Model

_MAX_NEWTON_STEPS = 100
_NEWTON_TOL = 1e-6  # In log-rates.


def sampled(model: Model) -> SampledTerm:
    """Return the data term of a model that is known to be a completion, as any with a design is."""
    assert isinstance(model.data, SampledTerm)
    return model.data


def null_fit(model: Model) -> Array:
    """Return the null model: the regression on the design alone, or else the initial point."""
    if model.link.nonnegative:
        return model.initial_point
    data = sampled(model)
    design = model.penalty.design
    parameters = np.zeros(design.is_effect.size)
    level = data.constant_fit if design.intercept else 0.0
    matrix = np.full(design.shape, level)
    for _ in range(_MAX_NEWTON_STEPS):
        gradient = design.gradient(parameters, data.gradient(matrix))
        direction = design.inverse(data.curvature(matrix))(-gradient)
        move = design.apply(direction)
        step_length = damped_newton_step(move)
        parameters = parameters + step_length * direction
        matrix = matrix + step_length * move
        if np.abs(move).max() < _NEWTON_TOL:
            break
    return model.box.clip(matrix)


def reduced_hessian(model: Model, matrix: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Return the curvature ``W``, and the product with ``W - W D (D' W D + ridge)^-1 D' W``.

    That Schur complement is the Hessian in ``Z`` of the data term at the best parameters.
    """
    design = model.penalty.design
    weights = sampled(model).curvature(matrix)
    solve = design.inverse(weights)

    def product(move: Array) -> Array:
        refitted = design.apply(solve(design.adjoint(weights * move)))
        np.subtract(move, refitted, out=refitted)
        refitted *= weights
        return refitted

    return weights, product
