"""The state of a pickled problem or solution.

It holds the saved format's variables, so `archive` and its migrations read both. Beside them is
what only Python can hold: labels of any type, a ``LinearOperator``, and CVXPY's expressions.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pmc_cvx.files import archive
from pmc_cvx.files.containers import Variables
from pmc_cvx.files.saved_problem import pack_problem, unpack_problem
from pmc_cvx.files.saved_terms import pack_terms, unpack_terms
from pmc_cvx.inputs.arguments import Fields
from pmc_cvx.inputs.data import ProblemData, at_current_values, loss_parameters
from pmc_cvx.inputs.losses import LIKELIHOODS
from pmc_cvx.model.operators.matrix import MatrixOperator

State = dict[str, Any]


def problem_state(problem: ProblemData) -> State:
    """Return what `problem_fields` reads."""
    fields = problem.__getstate__()
    beside = ("labels", "unknown_labels", *loss_parameters(problem))
    body = pack_problem(at_current_values(problem), compact=True)
    state: State = {
        "variables": _as_read(archive.headed(body, archive.installed_versions())),
        "beside": {name: fields[name] for name in beside},
    }
    if any(each is not None for each in getattr(problem.operator, "labels", ())):
        state["operator_labels"] = problem.operator.labels
    if problem.terms is not None:
        sealed, from_file = problem.terms.sealed()
        state |= {"sealed": sealed, "from_file": from_file and _as_read(pack_terms(from_file))}
    return state


def problem_fields(state: Mapping[str, Any]) -> Fields:
    """Return the fields of the problem. Under another CVXPY, its terms are their cones."""
    found = dict(state["variables"])
    archive.check_head(found, "The pickle")
    if "operator" in found:  # It needs no second check, and no copy.
        shape = tuple(found["shape"].tolist())
        found["operator"] = MatrixOperator(found["operator"], shape, found["order"].item())
    fields = unpack_problem(found) | state["beside"]
    if "operator_labels" in state:
        fields["operator"] = replace(fields["operator"], labels=state["operator_labels"])
    if "terms_c" in found:
        fields["terms"] = _terms(state, fields)
    return fields


def solution_state(solution: Mapping[str, Any]) -> State:
    """Return what `solution_fields` reads, from the fields of a solution."""
    body = archive.pack_solution(solution, compact=True)
    variables = archive.headed(body, solution["versions"])
    return {"problem": solution["problem"], "variables": _as_read(variables)}


def solution_fields(state: Mapping[str, Any]) -> Fields:
    """Return the fields of the solution. Unlike a file's, its proof is not checked again."""
    problem = state["problem"]
    archive.check_head(state["variables"], "The pickle")
    # The first pickles of this form held the dual point on factors apart.
    beside = {f"dual_{name}": np.asarray(x) for name, x in state.get("dual", {}).items()}
    return archive.unpack_solution(state["variables"] | beside, problem) | {"problem": problem}


def _terms(state: Mapping[str, Any], fields: Fields) -> Any:
    from pmc_cvx.terms.terms import Terms  # CVXPY is slow to import.

    shape = fields["shape"]
    nonnegative = LIKELIHOODS[fields["link"]].link.nonnegative
    from_file = state["from_file"] and unpack_terms(state["from_file"], shape)
    live = Terms.over(shape, nonnegative, from_file).unsealed(state["sealed"])
    return live or Terms.over(shape, nonnegative, unpack_terms(state["variables"], shape))


def _as_read(variables: Variables) -> Variables:
    """Make each value an array, as a file would."""
    return {
        name: x if sparse.issparse(x) or isinstance(x, LinearOperator) else np.asarray(x)
        for name, x in variables.items()
    }
