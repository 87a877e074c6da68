"""Decide whether the built-in constraints admit a matrix with a finite objective."""

import numpy as np

from pmc_cvx.errors import InfeasibleError
from pmc_cvx.model.model import Model

_ROUNDING = 1e-12


def check_feasible(model: Model) -> None:
    """Raise an `InfeasibleError` that names the cause, if there is no such matrix."""
    box, fit, radius = model.box, model.fit, model.penalty.radius
    if box.total is not None:
        least, most = (np.broadcast_to(each, model.shape).sum() for each in (box.lower, box.upper))
        if not least * (1 - _ROUNDING) <= box.total <= most * (1 + _ROUNDING):
            raise InfeasibleError(
                f"total={box.total:.10g} is out of reach: within lower and upper the entries sum "
                f"to between {least:.10g} and {most:.10g}. Change the total or relax the bounds."
            )
    freest = model.interior
    if radius is not None and model.anchor.norm >= radius:  # The ball leaves no other point.
        freest = model.anchor.matrix
    starved = np.flatnonzero((fit.counts > 0) & (fit.means(freest) <= 0))
    if starved.size:
        flat = int(fit.operator.locate(starved)[0])
        position = list(divmod(flat, model.shape[1])) if fit.entrywise else [flat]
        raise InfeasibleError(
            f"counts{position} is {fit.counts[starved[0]]:g}, but its rate must be zero. Look "
            "for a zero in upper, total, radius, exposure or that row of the operator, or add a "
            "background."
        )
