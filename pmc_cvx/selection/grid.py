"""Values of ``lam`` that suit the data."""

from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.check.norms import spectral_norm
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import refuse, whole_number
from pmc_cvx.inputs.tables import to_array
from pmc_cvx.model.data_term import CompositeTerm
from pmc_cvx.model.model import Model
from pmc_cvx.model.regression import null_fit

_ABOVE = 1e-9  # It keeps rounding from letting a direction in at the largest lam.
# The paper's penalty also shrinks the mean, so its best lam lies further below the noise.
_BELOW_NOISE_IN_THE_PAPER = 20.0
BELOW_NOISE = 4.0


def lam_grid(model: Model, lams: Any, n_lams: int) -> Array:
    """Return ``lams`` in decreasing order, or else ``n_lams`` values evenly spaced in logarithm.

    A direction enters the answer when the fit's gradient along it exceeds ``lam``. So the grid
    starts at the spectral norm of the gradient at the null model, such as the
    baseline, and ends below that of the gradient of pure Poisson noise.
    """
    if lams is not None:
        return checked_lams(lams, zero=model.added is not None)
    noise = np.random.default_rng(0).standard_normal(model.data.counts.size)
    plain = model.penalty.baseline is None and model.link.nonnegative
    data = model.data
    t = data.predictor(null_fit(model))
    signal = _gradient_norm(model, np.nan_to_num(data.loss.gradient(t), neginf=0.0))
    noise_level = _gradient_norm(model, noise * np.sqrt(data.loss.information(t)))
    noise_level = noise_level or signal or 1.0
    below = _BELOW_NOISE_IN_THE_PAPER if plain else BELOW_NOISE
    least = noise_level / below
    most = max(signal, noise_level) * (1 + _ABOVE)
    return np.geomspace(most, least, whole_number(n_lams, "n_lams", least=2))


def _gradient_norm(model: Model, derivatives: Array) -> float:
    """Return the spectral norm of the gradient in ``Z``, given the derivatives in the predictor."""
    gradient = model.penalty.design.centre(model.data.adjoint(derivatives))
    if isinstance(model.data, CompositeTerm):  # The constant part only sets the total.
        gradient = gradient - gradient.mean()
    return spectral_norm(gradient * model.penalty.scale)


def checked_lams(lams: Any, zero: bool = False) -> Array:
    """Return distinct positive values, in decreasing order. Added terms may allow a ``zero``."""
    values = to_array(lams, "lams")
    if values.ndim != 1 or values.size == 0:
        raise InputError(f"lams must be a list of values. For {lams!r:.40} of them, use n_lams.")
    allowed = (values >= 0 if zero else values > 0) & (values < np.inf)
    refuse(~allowed, values, "lams", "it must be positive and finite")
    return np.unique(values)[::-1]
