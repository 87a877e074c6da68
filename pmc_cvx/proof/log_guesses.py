"""Dual points under the log link, which count only if orthogonal to all that is not penalised."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.model.design import damping
from pmc_cvx.model.log_model import LogModel
from pmc_cvx.model.spectral import clip_spectrum, spectral_norm
from pmc_cvx.proof.bound import Dual
from pmc_cvx.proof.minorant import Minorant

_REFITS = 30
_ALTERNATIONS = 12
_AT_BOUND = 1e-3


def log_guesses(model: LogModel, matrix: Array, dual: Dual | None, cut: Minorant) -> Iterator[Dual]:
    """Yield balanced versions of ``dual``, or of the residuals ``y - mu``."""
    penalty, dual = model.penalty, dual or Dual(-model.fit.gradient(matrix) - cut.slope)
    if penalty.absent:
        yield replace(dual, matrix=penalty.without_interaction(dual.matrix))
        return
    G = _balanced(model, matrix, dual.matrix, cut)
    yield replace(dual, matrix=G)
    if model.added is None or penalty.lam == 0:
        return
    # Scaling G would undo its balance with the terms, so it is clipped instead, ever harder.
    for attempt in range(_ALTERNATIONS):
        centred = penalty.design.centre(G)
        if (excess := spectral_norm(centred) / penalty.lam - 1) <= 0:
            break
        most = penalty.lam / (1 + excess * 1.5**attempt)
        G = _balanced(model, matrix, G - centred + clip_spectrum(centred, most), cut)
    yield replace(dual, matrix=G)


def _balanced(model: LogModel, matrix: Array, G: Array, cut: Minorant) -> Array:
    """Give each entry a finite minimum, then refit the intercept and the coefficients."""
    fit, box, free = model.fit, model.box, model.penalty.design.unpenalised
    counts, tilt = fit.operator.adjoint(fit.counts), G + cut.slope
    pressed = np.where(tilt > 0, matrix - box.lower, box.upper - matrix) < _AT_BOUND
    seen, fitted = fit.sensitivity > 0, fit.curvature(matrix)
    sound = seen & (tilt < counts)
    G = np.where(sound | pressed, G, (counts - fitted) * seen - cut.slope)
    means = np.where(sound, counts - tilt, fitted)
    for _ in range(_REFITS):
        sums = free.adjoint(G)
        if np.abs(sums).max(initial=0.0) <= 1e-17 * np.abs(G).sum():
            break
        with np.errstate(all="ignore"):
            move = free.apply(free.inverse(means)(sums)) * seen
        if not (reach := np.abs(move).max()) < 1e100:  # The means have all but vanished.
            break
        if reach >= 0.5:  # A linear step could make a mean negative.
            move = np.expm1(damping(move) * move)
        G, means = G - means * move, means * (1 + move)
        if reach < 1e-12:
            break
    return G
