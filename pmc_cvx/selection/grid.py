"""Values of ``lam`` that suit the data."""

from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import refuse, whole_number
from pmc_cvx.inputs.tables import to_array
from pmc_cvx.model.log_model import LogModel
from pmc_cvx.model.model import Model
from pmc_cvx.model.spectral import spectral_norm

# The paper's penalty also shrinks the mean, so its best lam lies further below the noise.
_BELOW_NOISE, _BELOW_NOISE_WITH_BASELINE = 20.0, 4.0


def lam_grid(model: Model, lams: Any, n_lams: int) -> Array:
    """Return ``lams`` in decreasing order, or else ``n_lams`` values evenly spaced in logarithm.

    A direction enters the answer when the fit's gradient along it exceeds ``lam``. So the grid
    starts at the spectral norm of the gradient at the plainest answer, such as the
    baseline, and ends below that of the gradient of pure Poisson noise.
    """
    if lams is not None:
        return _checked(lams)
    noise = np.random.default_rng(0).standard_normal(model.fit.counts.size)
    plain = model.penalty.baseline is None and not model.signed
    signal, noise_level = (
        _log_levels(model, noise) if isinstance(model, LogModel) else _levels(model, noise)
    )
    noise_level = noise_level or signal or 1.0
    least = noise_level / (_BELOW_NOISE if plain else _BELOW_NOISE_WITH_BASELINE)
    most = max(signal, noise_level) * (1 + 1e-9)
    return np.geomspace(most, least, whole_number(n_lams, "n_lams", least=2))


def _levels(model: Model, noise: Array) -> tuple[float, float]:
    means = np.maximum(model.fit.means(model.interior), 1e-300)
    return _pull(model, model.fit.slopes(means)), _pull(model, noise / np.sqrt(means))


def _log_levels(model: LogModel, noise: Array) -> tuple[float, float]:
    fit, design = model.fit, model.penalty.design
    plainest = model.box.clip(fit.regress(design))
    gradients = fit.gradient(plainest), fit.operator.adjoint(noise * np.sqrt(fit.means(plainest)))
    signal, noise_level = (spectral_norm(design.centre(each)) for each in gradients)
    return signal, noise_level


def _pull(model: Model, slopes: Array) -> float:
    gradient = model.fit.pull_back(slopes)
    if not model.fit.entrywise:  # The constant part only sets the total.
        gradient = gradient - gradient.mean()
    return spectral_norm(gradient * model.penalty.spread)


def _checked(lams: Any) -> Array:
    values = to_array(lams, "lams")
    if values.ndim != 1 or values.size == 0:
        raise InputError(f"lams must be a list of values. For {lams!r:.40} of them, use n_lams.")
    refuse(~((values > 0) & (values < np.inf)), values, "lams", "it must be positive and finite")
    return np.unique(values)[::-1]
