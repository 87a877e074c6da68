"""Check the builders' arguments, and return them as the fields of `ProblemData`."""

from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import (
    LARGEST,
    choice,
    first_position,
    nonnegative,
    number,
    refuse,
    whole_number,
)
from pmc_cvx.inputs.covariates import are_given
from pmc_cvx.inputs.data import ProblemData
from pmc_cvx.inputs.log_link import (
    LINK_ARGUMENTS,
    chosen_link,
    link_fields,
    log_fields,
    refuse_under_log,
)
from pmc_cvx.inputs.losses import links_of, on_log_scale
from pmc_cvx.inputs.operator import STRUCTURED_HINT, fitted, to_operator
from pmc_cvx.inputs.sparse import check_minimum, line_exposure, outer_factors, stored_counts
from pmc_cvx.inputs.tables import Labels, broadcast, labels_of, to_array
from pmc_cvx.model.design import AXES
from pmc_cvx.model.margins import fit_margins
from pmc_cvx.model.operators.matrix import MatrixOperator
from pmc_cvx.model.operators.structured import StructuredOperator

Fields = dict[str, Any]


def completion_fields(
    counts: Any, mask: Any, absent: str | None, baseline: Any, **shared: Any
) -> Fields:
    """Check the arguments of `pmc_cvx.completion`."""
    if absent is not None:
        choice(absent, "absent", ("zero", "missing"))
    link, *options = (shared.pop(name, None) for name in LINK_ARGUMENTS)
    link = chosen_link(link, *options)
    if on_log_scale(link):
        refuse_under_log(total=shared["total"], baseline=baseline, rank=shared["rank"])
        kept = None if mask is not None else _sparse_fields(counts, absent, *options, **shared)
        if kept is not None:
            return kept | {"link": link}
    labels, values = labels_of(counts), to_array(counts, "counts", absent=absent)
    if values.ndim != 2 or values.size == 0:
        raise InputError(f"counts has shape {values.shape}, but must be a matrix, (d1, d2).")
    if mask is not None:
        values[~_mask(mask, values, labels)] = np.nan
    fields = _shared_fields(values, labels, (values.shape[0], values.shape[1]), labels, **shared)
    fields["link"] = link
    if on_log_scale(link):
        if np.any((fields["background"] != 0) & ~np.isnan(values)):
            refuse_under_log(background=fields["background"])
        return log_fields(fields, *options)
    if baseline is not None and fields["rank"] is not None:
        raise InputError(
            "rank gives the paper's radius for X itself. With a baseline, give radius."
        )
    if isinstance(baseline, str):
        choice(baseline, "baseline", ("margins",))
        return fields | {"baseline": fit_margins(ProblemData(**fields).model.data), "margins": True}
    if baseline is not None:
        matrix = np.full(values.shape, broadcast(baseline, "baseline", values.shape, labels))
        refuse(
            ~((matrix > 0) & (matrix < LARGEST)),
            matrix,
            "baseline",
            "it must be positive and finite",
        )
        return fields | {"baseline": matrix}
    return fields


def _sparse_fields(
    counts: Any, absent: str | None, effects: Any, ridge: Any, covariates: Any, **shared: Any
) -> Fields | None:
    """Return the fields with the counts kept sparse, if the model can be solved on factors."""
    defaults = {"lower": 0.0, "upper": np.inf, "background": 0.0}
    for name, default in defaults.items():
        if shared[name] is not None and not (np.isscalar(shared[name]) and shared[name] == default):
            return None
    stored = None if are_given(covariates) else stored_counts(counts, absent)
    if stored is None:
        return None
    labels = labels_of(counts)
    exposure = line_exposure(shared["exposure"], stored.shape, labels)
    exposures = None if exposure is None else outer_factors(exposure, stored.shape)
    if exposures is None:
        return None
    fields = link_fields(effects, ridge)
    check_minimum(stored, exposures, AXES[fields["effects"]], fields["ridge"])
    fields |= _strength(np.inf, stored.shape, shared["lam"], shared["radius"], None)
    return fields | {
        "counts": stored,
        "labels": labels,
        "shape": stored.shape,
        "exposure": exposure,
    }


def recovery_fields(
    counts: Any, operator: Any, shape: Any, order: Any, link: Any = None, **shared: Any
) -> Fields:
    """Check the arguments of `pmc_cvx.recovery`. A `MatrixOperator` is already checked."""
    link = "identity" if link is None else choice(link, "link", links_of("recovery"))
    values = to_array(counts, "counts", absent=None)
    if isinstance(operator, StructuredOperator):
        operator = fitted(operator, values.shape, shape)
        fields = _shared_fields(values, labels_of(counts), operator.shape, (), **shared)
        fields["operator"] = operator
    else:
        flat = (
            operator
            if isinstance(operator, MatrixOperator)
            else to_operator(operator, shape, order)
        )
        fields = _flat_fields(values, labels_of(counts), flat, shared)
    if link == "transmission" and np.any((fields["background"] != 0) & ~np.isnan(fields["counts"])):
        raise InputError(
            'link="transmission" does not take background: kl(y, exposure exp(-t) + background) is '
            "not convex in t."
        )
    return fields | {"link": link}


def _flat_fields(values: Array, labels: Labels, operator: MatrixOperator, shared: Fields) -> Fields:
    m = operator.rows.shape[0]
    image = _output_shape(operator)
    if values.shape == image != (m,) and min(image) > 1:
        order = "C" if hasattr(operator.rows, "dimsd") else operator.order
        for name in ("exposure", "background"):
            if np.shape(shared[name]) not in {(), (m,)}:
                shared[name] = np.ravel(broadcast(shared[name], name, image, ()), order)
        values = values.ravel(order)
    if values.shape not in {(m,), (m, 1), (1, m)}:
        raise InputError(
            f"counts has shape {values.shape}, but operator has {m} rows, so it must be ({m},)."
            + (f" {STRUCTURED_HINT}" if values.ndim == 2 else "")
        )
    labels = tuple(axis for axis in labels if len(axis) == m)[:1]
    fields = _shared_fields(values.ravel(), labels, operator.shape, (), **shared)
    return fields | {"operator": operator.rows, "order": operator.order}


def _output_shape(operator: MatrixOperator) -> tuple[int, ...]:
    """Return the shape of the image that an operator gives: PyLops' ``dimsd``, or that of ``X``."""
    m, n = operator.rows.shape
    declared = tuple(getattr(operator.rows, "dimsd", ()))
    return declared if len(declared) > 1 else operator.shape if m == n else (m,)


def _shared_fields(
    counts: Array,
    labels: Labels,
    shape: Shape,
    matrix_labels: Labels,
    *,
    lower: Any,
    upper: Any,
    total: Any,
    exposure: Any,
    background: Any,
    **strengths: Any,
) -> Fields:
    observed = ~np.isnan(counts)
    if not observed.any():
        raise InputError("counts has no observed entry: each one is NaN or is hidden by mask.")
    fields: Fields = {"counts": counts, "labels": labels, "shape": shape}
    fields["exposure"] = broadcast(exposure, "exposure", counts.shape, labels)
    fields["background"] = broadcast(background, "background", counts.shape, labels)
    for name in ("counts", "exposure", "background"):
        nonnegative(fields[name], name, observed)
    fields |= _bounds(lower, upper, shape, matrix_labels)
    fields["total"] = None if total is None else number(total, "total")
    return fields | _strength(fields["upper"], shape, **strengths)


def _mask(mask: Any, counts: Array, labels: Labels) -> Any:
    values = to_array(mask, "mask", labels)
    if values.shape != counts.shape:
        raise InputError(f"mask has shape {values.shape}, but counts has shape {counts.shape}.")
    wrong = (values != 0) & (values != 1) & ~np.isnan(counts)
    refuse(wrong, values, "mask", "it must be True (observed) or False")
    return values == 1


def _bounds(lower: Any, upper: Any, shape: Shape, labels: Labels) -> Fields:
    lower = broadcast(0.0 if lower is None else lower, "lower", shape, labels)
    upper = broadcast(np.inf if upper is None else upper, "upper", shape, labels)
    nonnegative(lower, "lower")
    refuse(np.isnan(upper), upper, "upper", "it must be a number, or inf for no bound")
    if np.any(crossed := lower > upper):
        position = first_position(crossed)
        low, high = (np.broadcast_to(each, np.shape(crossed))[position] for each in (lower, upper))
        where = f" at {list(position)}" if position else ""
        raise InputError(f"lower is above upper{where}: {low:g} > {high:g}.")
    return {"lower": lower, "upper": upper}


def _strength(upper: Array | float, shape: Shape, lam: Any, radius: Any, rank: Any) -> Fields:
    given = {"lam": lam, "radius": radius, "rank": rank}
    names = [name for name, value in given.items() if value is not None]
    if len(names) > 1:
        raise InputError(f"Give at most one of lam, radius and rank, not {' and '.join(names)}.")
    if rank is None:
        return given | {name: number(given[name], name) for name in names}
    rank, largest = whole_number(rank, "rank"), float(np.max(upper))
    refuse(rank > min(shape), rank, "rank", f"a matrix of shape {shape} has at most {min(shape)}")
    if largest == np.inf:
        raise InputError("rank needs a finite upper, as radius = upper * sqrt(rank * d1 * d2).")
    return {
        "lam": None,
        "radius": largest * float(np.sqrt(rank * shape[0] * shape[1])),
        "rank": rank,
    }
