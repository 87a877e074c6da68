"""Single precision while the residual is far above its rounding, and double from then on."""

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.model.model import Model

_SINGLE_FROM = 50_000  # Entries. Below this, Python sets the pace.
_RANGE = 1e8  # Of the numbers whose fourth powers single precision can hold.
_NOISE = 2.0  # The residual that rounding causes, in units of the last place.


def first_precision(model: Model, state: Array, step: float) -> type:
    """Return single precision for a large plain completion whose numbers fit it."""
    plain = model.fit.entrywise and model.added is None and model.box.total is None
    if not plain or model.signed or state.size < _SINGLE_FROM:
        return float
    level = model.typical_rate / float(np.mean(model.penalty.spread))
    sizes = (max(norm(state), level), step, step * model.fit.counts.max() + 1)
    return np.float32 if all(1 / _RANGE < each < _RANGE for each in sizes) else float


def is_rounding(residual: float, state: Array) -> bool:
    """Whether a residual is no more than what rounding ``state`` would cause."""
    return not residual > _NOISE * float(np.finfo(state.dtype).eps) * norm(state)
