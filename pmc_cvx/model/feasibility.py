"""Decide whether the built-in constraints admit a matrix with a finite objective."""

import numpy as np

from pmc_cvx.errors import InfeasibleError
from pmc_cvx.model.model import Model

_TOTAL_TOL = 1e-12  # The relative rounding of a sum of bounds.


def check_feasible(model: Model, counts_shape: tuple[int, ...]) -> None:
    """Raise an `InfeasibleError` that names the cause, if there is no such matrix."""
    box, fit, radius = model.box, model.data, model.penalty.radius
    if box.total is not None:
        least, most = (np.broadcast_to(each, model.shape).sum() for each in (box.lower, box.upper))
        if not least * (1 - _TOTAL_TOL) <= box.total <= most * (1 + _TOTAL_TOL):
            raise InfeasibleError(
                f"total={box.total:.10g} is out of reach: within lower and upper the entries sum "
                f"to between {least:.10g} and {most:.10g}. Change the total or relax the bounds."
            )
    freest = model.initial_point
    if radius is not None and model.slater_point.norm >= radius:  # The ball leaves no other point.
        freest = model.slater_point.matrix
    outside_domain = fit.unexplained(freest)
    if outside_domain.size:
        flat = int(fit.operator.locate(outside_domain)[0])
        position = [int(k) for k in np.unravel_index(flat, counts_shape)]
        doubt = "" if fit.operator.without_noise else ", or is lost in the operator's rounding"
        raise InfeasibleError(
            f"counts{position} is {fit.counts[outside_domain[0]]:g}, but its rate must be zero"
            f"{doubt}. Look for a zero in upper, total, radius, exposure or that row of the "
            "operator, or add a background."
        )
