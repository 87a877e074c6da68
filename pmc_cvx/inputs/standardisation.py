"""Check the baseline and the scale, by which the nuclear norm's argument is standardised."""

from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import LARGEST, choice, refuse
from pmc_cvx.inputs.data import ProblemData
from pmc_cvx.inputs.labelled import Labels
from pmc_cvx.inputs.tables import broadcast
from pmc_cvx.model.margins import fit_margins


def standardised(
    fields: dict[str, Any], labels: Labels, baseline: Any, scale: Any
) -> dict[str, Any]:
    """Add the fields for ``baseline`` and ``scale``. Each is None, a matrix or "margins"."""
    given = {"baseline": baseline, "scale": scale}
    added: dict[str, Any] = {}
    fit = None
    for name, value in given.items():
        if value is None:
            continue
        if fields["rank"] is not None:
            raise InputError(
                f"rank gives the paper's radius for X itself. With a {name}, give radius."
            )
        if not isinstance(value, str):
            added[name] = _positive(value, name, fields["shape"], labels)
            continue
        choice(value, name, ("margins",))
        if fields["link"] == "transmission":
            raise InputError(
                f'link="transmission" does not take {name}="margins": attenuations are not rates, '
                "so no rank-one fit gives their sizes. Give a matrix."
            )
        if fit is None:
            fit = fit_margins(ProblemData(**fields).model.data)
        if name == "baseline":
            added |= {"baseline": fit, "margins": True}
        else:
            added |= {"scale": np.sqrt(fit), "scale_margins": True}
    return fields | added


def _positive(value: Any, name: str, shape: tuple[int, int], labels: Labels) -> Array:
    matrix = np.full(shape, broadcast(value, name, shape, labels))
    refuse(~((matrix > 0) & (matrix < LARGEST)), matrix, name, "it must be positive and finite")
    return matrix
