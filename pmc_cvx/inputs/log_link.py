"""Check the arguments of the log link."""

from functools import partial
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice, number, refuse
from pmc_cvx.inputs.covariates import are_given, checked_covariates
from pmc_cvx.inputs.data import ProblemData
from pmc_cvx.inputs.labelled import Labels
from pmc_cvx.inputs.losses import links_of, on_log_scale
from pmc_cvx.inputs.tables import broadcast
from pmc_cvx.model.design import AXES
from pmc_cvx.search.existence import check_collinearity, check_minimum

_REFUSED = {
    "total": "a sum of rates is not a convex constraint on their logarithms",
    "background": "the fit is then not convex in the log-rates",
    "baseline": "the effects take its place. For known factors use exposure",
    "scale": "the effects are defined by the plain interaction. To weight it, use plus",
    "rank": "the paper's radius is for the rates themselves. Give lam or radius",
}


def chosen_link(link: Any, effects: Any, ridge: Any, covariates: Any) -> str:
    """Return the link, which covariates imply, and refuse options that it would ignore."""
    implied = "log" if are_given(covariates) else "identity"
    if link is None:
        link = implied
    else:
        link = choice(link, "link", links_of("completion"))
    given = {"effects": effects, "ridge": ridge, "covariates": are_given(covariates) or None}
    for name, value in given.items():
        if value is not None and not on_log_scale(link):
            raise InputError(f'{name} needs link="log": under the {link} link it has no meaning.')
    return str(link)


def refuse_under_log(**arguments: Any) -> None:
    """Refuse what is not convex, or has no meaning, under the log link."""
    for name, reason in _REFUSED.items():
        if arguments.get(name) is not None:
            raise InputError(f'link="log" does not take {name}: {reason}.')


def link_fields(effects: Any, ridge: Any) -> dict[str, Any]:
    """Check the effects and the ridge, and give them their defaults."""
    return {
        "effects": "both" if effects is None else choice(effects, "effects", AXES),
        "ridge": 0.5 if ridge is None else number(ridge, "ridge"),
    }


def log_fields(
    fields: dict[str, Any], labels: Labels, effects: Any, ridge: Any, covariates: Any
) -> dict[str, Any]:
    """Add the log link's fields, once the data are known to have a minimum."""
    refuse(fields["upper"] == 0, fields["upper"], "upper", "under the log link rates are positive")
    shape = fields["shape"]
    covariates = checked_covariates(covariates, ~np.isnan(fields["counts"]), labels)
    matrices = list(covariates.values())
    fields = (
        fields
        | link_fields(effects, ridge)
        | {
            "covariate_names": tuple(covariates),
            "covariate_values": np.reshape(matrices, (len(matrices), *shape)),
        }
    )
    model = ProblemData(**fields).model
    if not model.data.sensitivity.any():
        raise InputError("exposure is zero at every observed entry, so nothing is measured.")
    check_collinearity(model, fields["covariate_names"])
    check_minimum(model, fields["covariate_names"], partial(_line, fields["labels"]))
    return fields


def checked_coefficients(problem: ProblemData, coefficients: Any) -> Array | None:
    """Return ``beta`` in the order of the covariates, from a mapping by name."""
    if coefficients is None:
        return None
    names = problem.covariate_names
    if not hasattr(coefficients, "keys") or set(coefficients.keys()) != set(names):
        raise InputError(f"coefficients must map each of the covariates {list(names)} to a number.")
    values = np.array(
        [broadcast(coefficients[name], "coefficients", (), (), signed=True) for name in names]
    )
    refuse(~np.isfinite(values), values, "coefficients", "each must be finite")
    return values


def _line(labels: Labels, axis: int, position: int) -> str:
    name = f"{('row', 'column')[axis]} {position}"
    if not labels:
        return name
    return f"{name} ({labels[axis][position]})"
