"""Warn of a model, or of rates, that are valid but cannot mean what was intended."""

import numpy as np

from pmc_cvx.base.arrays import Array, Mask
from pmc_cvx.base.caller import warn_caller
from pmc_cvx.inputs.data import ProblemData
from pmc_cvx.model.design import AXES
from pmc_cvx.model.uniqueness import first_few

DOUBTFUL_ARGUMENTS = {"covariates", "effects", "link", "exposure", "background"}

_ROUNDING = 1e-9  # Of a covariate's range.
_FACTOR = 1.5  # By which a count must pass what the model allows, besides its noise.
_DEVIATIONS = 6
_SHARE = 0.05  # Of the counts. Fewer may be hot or dead pixels.
_FAR = 10  # The factor past the fitted rates at observed entries, from which a rate gets a note.
_LISTED = 3  # Entries that a note names.


def warn_of_doubts(problem: ProblemData) -> None:
    """Give each warning that the problem calls for."""
    if problem.covariate_names:
        _warn_of_absorbed_covariates(problem)
    if problem.link == "transmission":
        _warn_of_small_exposure(problem)
    elif np.any(problem.background > 0):
        _warn_of_large_background(problem)


def covariate_notes(problem: ProblemData, rates: Array, beta: Array | None) -> tuple[str, ...]:
    """Say which rates mean nothing, as a covariate is unknown there or drives them far out."""
    notes = []
    for name, values in problem.covariates.items():
        if (unknown := np.isnan(values)).any():
            notes.append(
                f"The covariate {name!r} is not finite at {_entries(unknown)}, so the rates there "
                "are undefined. They are NaN in tables, and in matrix they take its mean."
            )
    if beta is None or not problem.covariate_names:
        return tuple(notes)
    seen = problem.model.data.sensitivity > 0
    parts = beta[:, None, None] * problem.filled_covariates
    part = parts.sum(axis=0)
    too_high = (part > part[seen].max()) & (rates > _FAR * rates[seen].max())
    too_low = (part < part[seen].min()) & (rates < rates[seen].min() / _FAR)
    if (far := too_high | too_low).any():
        shifts = np.abs(parts[:, far] - parts[:, seen].mean(axis=1, keepdims=True)).max(axis=1)
        notes.append(
            f"The covariate {problem.covariate_names[shifts.argmax()]!r} is extrapolated at "
            f"{_entries(far)}, and drives a rate to "
            f"{rates[far].max() if too_high.any() else rates[far].min():.2g}, where those at "
            f"observed entries run from {rates[seen].min():.2g} to {rates[seen].max():.2g}. If "
            "those entries cannot occur, make the covariate NaN there."
        )
    return tuple(notes)


def _entries(where: Mask) -> str:
    listed = first_few(np.argwhere(where)[: _LISTED + 1].tolist(), _LISTED)
    return f"{np.count_nonzero(where)} unobserved entries ({listed})"


def _warn_of_large_background(problem: ProblemData) -> None:
    if share := _share_far_above(problem.background, problem.counts, problem.mask):
        warn_caller(
            f"{share:.0%} of the counts are far below their background, which is the least that "
            "their mean can be. Give it in counts, and do not subtract it from them."
        )


def _warn_of_small_exposure(problem: ProblemData) -> None:
    if share := _share_far_above(problem.counts, problem.exposure, problem.mask):
        warn_caller(
            f"{share:.0%} of the counts are far above their exposure, which under transmission is "
            "the most that their mean can be. The answer will be blank there. Set exposure to the "
            "counts with nothing in the beam: the flat field."
        )


def _share_far_above(larger: Array | float, smaller: Array | float, observed: Mask) -> float:
    """Return the share of entries where no Poisson noise explains the order, if it is not small."""
    larger, smaller = (np.broadcast_to(x, observed.shape)[observed] for x in (larger, smaller))
    far = larger > _FACTOR * smaller + _DEVIATIONS * np.sqrt(larger)
    if far.mean() > _SHARE:
        return float(far.mean())
    return 0.0


def _warn_of_absorbed_covariates(problem: ProblemData) -> None:
    axes = AXES[problem.effects or "none"]
    found: dict[str, list[str]] = {}
    for name, values in problem.covariates.items():
        if line := _absorbing_effects(values, axes):
            found.setdefault(line, []).append(repr(name))
    for line, names in found.items():
        warn_caller(
            f"The {line} effects can take the place of the covariate{'s' if names[1:] else ''} "
            f"{', '.join(names):.200}. Such a covariate explains those effects, but takes nothing "
            "out of the factors. To remove a batch effect that differs from gene to gene, give "
            "each gene's mean count in each batch as the exposure."
        )


def _absorbing_effects(C: Array, axes: tuple[int, ...]) -> str:
    """Name the effects that can take the place of a covariate, if any can."""
    rounding = _ROUNDING * (np.nanmax(C) - np.nanmin(C))
    for axis in axes:
        spread = np.fmax.reduce(C, axis=1 - axis) - np.fmin.reduce(C, axis=1 - axis)
        if np.nanmax(spread) <= rounding:
            return ("row", "column")[axis]
    interaction = C - C[:1] - C[:, :1] + C[0, 0]  # It is NaN if any of these is unknown.
    if len(axes) == 2 and np.all(np.abs(interaction) <= rounding):
        return "row and column"
    return ""
