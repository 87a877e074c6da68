"""The arguments that build a problem, and the fields of a copy with some of them changed."""

from dataclasses import replace
from typing import Any

import numpy as np

from pmc_cvx.base.counts import Repeated, StoredCounts
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.answers import matrix_labels
from pmc_cvx.inputs.arguments import Fields, completion_fields, recovery_fields
from pmc_cvx.inputs.checks import choice
from pmc_cvx.inputs.counts import screened_counts, unpacked_counts
from pmc_cvx.inputs.covariates import are_given
from pmc_cvx.inputs.data import ProblemData, require_loss
from pmc_cvx.inputs.fields import ARGUMENTS, FITTED_FLAGS, UNSET_EXPOSURE, defaults_in, names_in
from pmc_cvx.inputs.labelled import Labelled, Labels, matching, moves
from pmc_cvx.inputs.losses import on_log_scale
from pmc_cvx.inputs.operator_labels import following
from pmc_cvx.model.operators.structured import StructuredOperator

_LOSSES = ("identity", "log", "transmission")  # Those whose arguments are all in the table.


def arguments_of(problem: ProblemData) -> Fields:
    """Return the builder's arguments that give ``problem``, without its added terms."""
    require_loss(problem, _LOSSES, "replace")
    held = vars(problem)  # An attribute would make a sparse field dense.
    arguments: Fields = {"counts": Labelled(held["counts"], problem.labels, origin="pandas")}
    arguments |= {name: held[name] for name in names_in("strength", "box", "detector")}
    if problem.rank is not None:
        arguments["radius"] = None
    for name, flag in FITTED_FLAGS.items():
        arguments[name] = "margins" if held[flag] else held[name]
    if problem.kind == "recovery":
        return arguments | {name: held[name] for name in (*names_in("operator"), "link")}
    arguments |= {name: getattr(problem, name) for name in names_in("link")}
    return arguments | defaults_in("missing")


def changed_fields(problem: ProblemData, changes: Fields) -> Fields:
    """Check ``changes`` as the builder would, and return the fields of the changed problem."""
    arguments = arguments_of(problem)
    if unknown := sorted(changes.keys() - arguments.keys()):
        raise InputError(f"replace takes {', '.join(arguments)}, but not {unknown[0]}.")
    if any(changes.get(name) is not None for name in names_in("strength")):
        arguments |= defaults_in("strength")
    if changes.get("link") == "identity" and problem.operator is None:
        arguments |= {"effects": None, "ridge": None}
    elif are_given(changes.get("covariates")) and not on_log_scale(problem.link):
        arguments["link"] = "log"
    if changes.keys() & {"counts", "operator"}:
        arguments |= _with_their_labels(problem)
    if changes.get("link", problem.link) != problem.link and np.all(vars(problem)["exposure"] == 1):
        arguments["exposure"] = UNSET_EXPOSURE  # It was not given with the new link in mind.
    arguments |= changes
    if "counts" in changes:
        arguments["counts"] = _new_counts(problem, changes["counts"], changes.get("absent"))
    elif changes.get("absent") is not None:
        arguments["counts"] = _reread(problem, arguments["counts"], changes["absent"])
    if problem.operator is None:
        fields = completion_fields(**arguments)
    else:
        if not changes.keys() & {"operator", "shape", "order"}:
            arguments["operator"] = _kept_operator(problem, arguments["counts"])
        if isinstance(arguments["operator"], StructuredOperator):
            arguments["shape"] = changes.get("shape")
        fields = recovery_fields(**arguments, known_labels=problem.unknown_labels)
    if fields["shape"] != problem.shape and problem.terms:
        raise InputError(f"The added terms were written for the shape {problem.shape}.")
    if fields["link"] != problem.link and problem.terms:
        raise InputError(f"The added terms were written for the {problem.link} link.")
    new_labels = fields["labels" if problem.operator is None else "unknown_labels"]
    if problem.terms and _is_permuted(matrix_labels(problem), new_labels):
        raise InputError(
            "The labels are in a new order, but the added terms go by position, so they would land "
            "on other entries. Keep the old order, or build a new problem and add the terms again."
        )
    return fields | {"terms": problem.terms}


def _with_their_labels(problem: ProblemData) -> Fields:
    """Return the arrays that are kept, so that each follows its labels into any new order."""

    def labelled(value: Any, labels: Labels) -> Any:
        if isinstance(value, Repeated):
            value = value.line
        if not (labels and isinstance(value, np.ndarray)):
            return value
        pairs = zip(labels, value.shape, strict=True)
        own = tuple(axis if len(axis) == size else None for axis, size in pairs)
        return Labelled(value, own, origin="kept")

    held = vars(problem)
    labels_of = {"counts": problem.labels, "matrix": matrix_labels(problem)}
    kept = {}
    for each in ARGUMENTS:
        refitted = each.fitted_flag is not None and held[each.fitted_flag]
        if each.laid_out is not None and not refitted:
            kept[each.name] = labelled(held[each.name], labels_of[each.laid_out])
    if problem.covariates:
        kept["covariates"] = {k: labelled(x, problem.labels) for k, x in problem.covariates.items()}
    return kept


def _new_counts(problem: ProblemData, counts: Any, absent: str | None) -> Labelled:
    """Return new counts, with the labels of the old if they have none and are of their shape."""
    table = (screened_counts if problem.operator is None else unpacked_counts)(counts, absent)
    if len(problem.labels) == 1:
        table = table.squeezed()
    if problem.labels and not table.kept_labels and table.shape == vars(problem)["counts"].shape:
        return replace(table, labels=problem.labels, origin="pandas")
    return table


def _kept_operator(problem: ProblemData, counts: Labelled) -> Any:
    """Return the checked operator, unless its measurements must follow the counts' new order."""
    operator = problem.operator
    if not _is_permuted(problem.labels, counts.labels):
        if isinstance(operator, StructuredOperator):
            return operator
        return problem.model.data.operator
    for old, new in zip(problem.labels, counts.labels, strict=True):
        matching(old, new, "the operator's measurements", "row or column", "kept")  # Or refuse.
    if isinstance(operator, StructuredOperator):
        return following(operator, problem.labels, counts.labels)
    if hasattr(operator, "matvec"):
        raise InputError(
            "The counts' labels are in a new order, which a LinearOperator cannot follow. Put them "
            "in the order of problem.labels."
        )
    return Labelled(operator, (problem.labels[0], None), origin="kept")


def _is_permuted(old: Labels, new: Labels) -> bool:
    return len(old) == len(new) and any(map(moves, old, new))


def _reread(problem: ProblemData, counts: Labelled, absent: str) -> Labelled:
    """Return the problem's ``counts`` with another meaning for the entries that are not stored."""
    choice(absent, "absent", ("zero", "missing"))
    if problem.stored_counts is not None:
        reread = StoredCounts(problem.stored_counts.stored, complete=absent == "zero")
        return replace(counts, values=reread)
    if absent == "zero":
        could_change = np.isnan(problem.counts)
    else:
        could_change = problem.counts == 0
    if could_change.any():
        raise InputError(
            "This problem holds its counts densely, so it does not know which were absent. Give "
            f"them again: replace(counts=..., absent={absent!r})."
        )
    return counts
