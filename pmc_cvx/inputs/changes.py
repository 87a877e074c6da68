"""The arguments that build a problem, and the fields of a copy with some of them changed."""

import numpy as np
import pandas as pd

from pmc_cvx.errors import InputError
from pmc_cvx.inputs.arguments import Fields, completion_fields, recovery_fields
from pmc_cvx.inputs.checks import choice
from pmc_cvx.inputs.covariates import are_given
from pmc_cvx.inputs.data import ProblemData, require_loss
from pmc_cvx.inputs.log_link import LINK_ARGUMENTS
from pmc_cvx.inputs.losses import on_log_scale
from pmc_cvx.inputs.sparse import as_frame
from pmc_cvx.model.factored.counts import StoredCounts
from pmc_cvx.model.operators.structured import StructuredOperator

_LOSSES = ("identity", "log", "transmission")  # Those whose arguments are all listed below.
_STRENGTHS = ("lam", "radius", "rank")


def arguments_of(problem: ProblemData) -> Fields:
    """Return the builder's arguments that give ``problem``, without its added terms."""
    require_loss(problem, _LOSSES, "replace")
    names = ("counts", *_STRENGTHS, "lower", "upper", "total", "exposure", "background")
    arguments = {name: vars(problem)[name] for name in names}
    if problem.rank is not None:
        arguments["radius"] = None
    if problem.labels and problem.stored_counts is None:
        labelled = pd.DataFrame if problem.counts.ndim == 2 else pd.Series
        arguments["counts"] = labelled(problem.counts, *problem.labels)
    if problem.operator is not None:
        return arguments | {
            name: getattr(problem, name) for name in ("operator", "shape", "order", "link")
        }
    baseline = "margins" if problem.margins else problem.baseline
    arguments |= {name: getattr(problem, name) for name in LINK_ARGUMENTS}
    return arguments | {"mask": None, "absent": None, "baseline": baseline}


def changed_fields(problem: ProblemData, changes: Fields) -> Fields:
    """Check ``changes`` as the builder would, and return the fields of the changed problem."""
    arguments = arguments_of(problem)
    if unknown := sorted(changes.keys() - arguments.keys()):
        raise InputError(f"replace takes {', '.join(arguments)}, but not {unknown[0]}.")
    if any(changes.get(name) is not None for name in _STRENGTHS):
        arguments |= dict.fromkeys(_STRENGTHS)
    if changes.get("link") == "identity" and problem.operator is None:
        arguments |= {"effects": None, "ridge": None}
    elif are_given(changes.get("covariates")) and not on_log_scale(problem.link):
        arguments["link"] = "log"
    arguments |= changes
    if changes.get("absent") is not None and "counts" not in changes:
        arguments["counts"] = _reread(problem, arguments["counts"], changes["absent"])
    if (
        problem.labels
        and isinstance(arguments["counts"], StoredCounts)
        and changes.keys() - _STRENGTHS
    ):
        arguments["counts"] = as_frame(arguments["counts"], problem.labels)  # For alignment.
    if problem.operator is None:
        fields = completion_fields(**arguments)
    else:
        if isinstance(arguments["operator"], StructuredOperator):
            arguments["shape"] = changes.get("shape")
        elif not changes.keys() & {"operator", "shape", "order"}:
            arguments["operator"] = problem.model.data.operator
        fields = recovery_fields(**arguments)
    if fields["shape"] != problem.shape and problem.terms:
        raise InputError(f"The added terms were written for the shape {problem.shape}.")
    if fields["link"] != problem.link and problem.terms:
        raise InputError(f"The added terms were written for the {problem.link} link.")
    if not fields["labels"] and fields["counts"].shape == vars(problem)["counts"].shape:
        fields["labels"] = problem.labels
    return fields | {"terms": problem.terms}


def _reread(problem: ProblemData, counts: object, absent: str) -> object:
    """Return the problem's ``counts`` with another meaning for the entries that are not stored."""
    choice(absent, "absent", ("zero", "missing"))
    if problem.stored_counts is not None:
        return StoredCounts(problem.stored_counts.stored, complete=absent == "zero")
    could_change = np.isnan(problem.counts) if absent == "zero" else problem.counts == 0
    if could_change.any():
        raise InputError(
            "This problem holds its counts densely, so it does not know which were absent. Give "
            f"them again: replace(counts=..., absent={absent!r})."
        )
    return counts
