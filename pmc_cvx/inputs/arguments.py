"""Check the builders' arguments, and return them as the fields of `ProblemData`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import (
    choice,
    first_position,
    nonnegative,
    number,
    refuse,
    whole_number,
)
from pmc_cvx.inputs.containers import unpacked
from pmc_cvx.inputs.counts import screened_counts, unpacked_counts
from pmc_cvx.inputs.covariates import are_given
from pmc_cvx.inputs.fields import UNSET_EXPOSURE, names_in
from pmc_cvx.inputs.labelled import Labelled, Labels, filled, has_labels
from pmc_cvx.inputs.log_link import (
    chosen_link,
    link_fields,
    log_fields,
    refuse_under_log,
)
from pmc_cvx.inputs.losses import links_of, on_log_scale
from pmc_cvx.inputs.operator import STRUCTURED_HINT, fitted, to_operator, unpacked_operator
from pmc_cvx.inputs.operator_labels import (
    in_order_of,
    labels_of_columns,
    labels_of_unknown,
    measurements_in_order,
)
from pmc_cvx.inputs.sparse import check_minimum, line_exposure, outer_factors, stored_counts
from pmc_cvx.inputs.standardisation import standardised
from pmc_cvx.inputs.tables import broadcast, to_array
from pmc_cvx.model.design import AXES
from pmc_cvx.model.operators.matrix import MatrixOperator
from pmc_cvx.model.operators.structured import StructuredOperator

Fields = dict[str, Any]


def completion_fields(
    counts: Any, mask: Any, absent: str | None, baseline: Any, scale: Any = None, **shared: Any
) -> Fields:
    """Check the arguments of `pmc_cvx.completion`."""
    if absent is not None:
        choice(absent, "absent", ("zero", "missing"))
    link, *options = (shared.pop(name, None) for name in names_in("link"))
    link = chosen_link(link, *options)
    table = screened_counts(counts, absent)
    if on_log_scale(link):
        refuse_under_log(total=shared["total"], baseline=baseline, scale=scale, rank=shared["rank"])
        if mask is not None:
            kept = None
        else:
            kept = _sparse_fields(table, *options, **shared)
        if kept is not None:
            return kept | {"link": link}
    labels = table.labels
    values = to_array(table, "counts", absent=None)
    if values.ndim != 2 or values.size == 0:
        raise InputError(f"counts has shape {values.shape}, but must be a matrix, (d1, d2).")
    if mask is not None:
        values[~_mask(mask, values, labels)] = np.nan
    fields = _shared_fields(values, labels, (values.shape[0], values.shape[1]), labels, **shared)
    fields |= {"link": link, "labels": table.kept_labels}
    if on_log_scale(link):
        if np.any((fields["background"] != 0) & ~np.isnan(values)):
            refuse_under_log(background=fields["background"])
        return log_fields(fields, labels, *options)
    return standardised(fields, labels, baseline, scale)


def _sparse_fields(
    counts: Labelled, effects: Any, ridge: Any, covariates: Any, **shared: Any
) -> Fields | None:
    """Return the fields with the counts kept sparse, if the model can be solved on factors."""
    defaults = {"lower": 0.0, "upper": np.inf, "background": 0.0}
    for name, default in defaults.items():
        if shared[name] is not None and not (np.isscalar(shared[name]) and shared[name] == default):
            return None
    stored = None if are_given(covariates) else stored_counts(counts)
    if stored is None:
        return None
    exposure = line_exposure(shared["exposure"], stored.shape, counts.labels)
    if exposure is None:
        exposures = None
    else:
        exposures = outer_factors(exposure, stored.shape)
    if exposures is None:
        return None
    fields = link_fields(effects, ridge)
    check_minimum(stored, exposures, AXES[fields["effects"]], fields["ridge"])
    fields |= _strength(np.inf, stored.shape, shared["lam"], shared["radius"], None)
    return fields | {
        "counts": stored,
        "labels": counts.kept_labels,
        "shape": stored.shape,
        "exposure": exposure,
    }


def recovery_fields(
    counts: Any,
    operator: Any,
    shape: Any,
    order: Any,
    link: Any = None,
    known_labels: Labels = (),
    baseline: Any = None,
    scale: Any = None,
    **shared: Any,
) -> Fields:
    """Check the arguments of `pmc_cvx.recovery`. A `MatrixOperator` is already checked.

    ``known_labels`` label the unknown matrix where the operator and the counts do not.
    """
    if link is None:
        link = "identity"
    else:
        link = choice(link, "link", links_of("recovery"))
    if link == "transmission" and shared["exposure"] is UNSET_EXPOSURE:
        raise InputError(
            'link="transmission" needs an exposure: the counts with nothing in the beam, or flat '
            "field. If those really are 1, say exposure=1."
        )
    table = unpacked_counts(counts)
    table = replace(table, values=to_array(table, "counts", absent=None))
    if isinstance(operator, StructuredOperator):
        operator = in_order_of(fitted(operator, table.shape, shape), table.labels)
        unknown = labels_of_unknown(operator, table.labels, known_labels)
        fields = _shared_fields(table.values, table.labels, operator.shape, unknown, **shared)
        fields |= {"operator": operator, "labels": table.kept_labels, "unknown_labels": unknown}
    else:
        fields = _flat_fields(table, operator, shape, order, known_labels, shared)
    if link == "transmission" and np.any((fields["background"] != 0) & ~np.isnan(fields["counts"])):
        raise InputError(
            'link="transmission" does not take background: kl(y, exposure exp(-t) + background) is '
            "not convex in t."
        )
    return standardised(fields | {"link": link}, fields["unknown_labels"], baseline, scale)


def _flat_fields(
    counts: Labelled, operator: Any, shape: Any, order: Any, unknown: Labels, shared: Fields
) -> Fields:
    """Return the fields of a recovery with a plain operator, whose counts become a vector."""
    if getattr(operator, "ndim", 0) != 4:
        counts = counts.squeezed()
    if isinstance(operator, MatrixOperator):
        image, layout = _output_shape(operator)
    else:
        given = measurements_in_order(unpacked_operator(operator, shape), counts.labels)
        operator = to_operator(given, shape, order)
        unknown = labels_of_columns(given, operator.shape, operator.order) or unknown
        if given.ndim == 4:
            image = given.shape[:2]
            layout = "C"
        else:
            image, layout = _output_shape(operator)
    m = operator.rows.shape[0]
    if counts.ndim == 2 and counts.shape == image:
        for name in ("exposure", "background"):
            table = unpacked(shared[name], name)
            if table.shape not in {(), (m,)}:
                full = np.broadcast_to(broadcast(table, name, image, counts.labels), image)
                shared[name] = full.ravel(layout)
        counts = _as_vector(counts, layout)
    if counts.shape != (m,):
        raise InputError(
            f"counts has shape {counts.shape}, but operator has {m} rows, so it must be ({m},)."
            + (f" {STRUCTURED_HINT}" if counts.ndim == 2 else "")
        )
    if tuple(map(len, unknown)) != operator.shape:
        unknown = ()
    fields = _shared_fields(counts.values, counts.labels, operator.shape, unknown, **shared)
    fields |= {"labels": counts.kept_labels, "unknown_labels": unknown}
    return fields | {"operator": operator.rows, "order": operator.order}


def _as_vector(counts: Labelled, order: Any) -> Labelled:
    """Flatten a matrix of counts. Each is then labelled by its row and its column."""
    if not any(map(has_labels, counts.labels)):
        return Labelled(counts.values.ravel(order))
    axes = [each.to_flat_index() for each in filled(counts.labels, counts.shape)]
    positions = np.arange(counts.values.size).reshape(counts.shape).ravel(order)
    return Labelled(counts.values.ravel(order), (pd.MultiIndex.from_product(axes).take(positions),))


def _output_shape(operator: MatrixOperator) -> tuple[tuple[int, ...], Any]:
    """Return the shape of the image that an operator gives, and the order of its entries.

    That is PyLops' ``dimsd`` or, for a square operator, the shape of ``X``.
    """
    m, n = operator.rows.shape
    declared = tuple(getattr(operator.rows, "dimsd", ()))
    layout = "C" if declared else operator.order
    if len(declared) > 1:
        return declared, layout
    return operator.shape if m == n else (m,), layout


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
    fields: Fields = {"counts": counts, "shape": shape}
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
    rank = whole_number(rank, "rank")
    largest = float(np.max(upper))
    refuse(rank > min(shape), rank, "rank", f"a matrix of shape {shape} has at most {min(shape)}")
    if largest == np.inf:
        raise InputError("rank needs a finite upper, as radius = upper * sqrt(rank * d1 * d2).")
    return {
        "lam": None,
        "radius": largest * float(np.sqrt(rank * shape[0] * shape[1])),
        "rank": rank,
    }
