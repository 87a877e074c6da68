"""The format of saved problems and solutions, which docs/formats.md describes."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Shape, read_only
from pmc_cvx.base.version import VERSION
from pmc_cvx.check.factored.statement import Factors
from pmc_cvx.check.witness import Dual
from pmc_cvx.errors import InputError
from pmc_cvx.files.containers import (
    SUFFIXES,
    Variables,
    as_number,
    as_text,
    is_hdf,
    read_saved,
    variable_names,
    write_mat,
    write_npz,
)
from pmc_cvx.files.disk import PathName, reading, suffix_of, writing
from pmc_cvx.files.saved_problem import (
    PROBLEM_NAMES,
    check_savable,
    is_saved_compactly,
    pack_labels,
    pack_problem,
    unpack_problem,
)
from pmc_cvx.files.saved_terms import flattened, pieces, unpack_terms
from pmc_cvx.inputs.answers import checked_matrix
from pmc_cvx.inputs.arguments import Fields
from pmc_cvx.inputs.checks import whole_number
from pmc_cvx.inputs.data import ProblemData
from pmc_cvx.inputs.factored import Rates, Residuals
from pmc_cvx.model.added.stored import Stored
from pmc_cvx.solvers.run import Record

FORMAT_VERSION = 5

_CERTIFICATE = ("objective", "lower_bound", "gap", "violation")
_FIGURES = (*_CERTIFICATE, "equivalent_lam", "equivalent_radius", "seconds")
_FACTORS = ("intercept", "row_effects", "column_effects", "row_factors", "column_factors")
_PACKAGES = ("cvxpy", "scs", "clarabel", "numpy", "scipy")
_version = cache(version)


@dataclass(frozen=True)
class Contents:
    """The fields of a problem, its added terms, and the fields of any solution."""

    problem: Fields
    terms: Stored | None
    solution: Fields | None


def save(path: PathName, problem: ProblemData, solution: Mapping[str, Any] | None = None) -> None:
    """Write a problem and, if they are given, the fields of its solution."""
    if suffix_of(path, SUFFIXES) == ".npz":
        write = write_npz
    else:
        write = write_mat
    check_savable(problem)
    compact = is_saved_compactly(problem)
    body = pack_problem(problem, compact) | pack_labels(problem)
    if solution is not None:
        body |= pack_solution(solution, compact)
    variables = headed(body, (solution or {}).get("versions") or installed_versions())
    with writing(path) as file:
        write(file, variables)


def headed(body: Variables, versions: dict[str, str]) -> Variables:
    """Return the variables that are not None, after those that say what the file is."""
    body = {name: value for name, value in body.items() if value is not None}
    needed = _version_needed(body)
    head = {"format": "pmc_cvx", "format_version": needed, "versions": json.dumps(versions)}
    # A .mat file that is cut between two variables is still valid, so the list comes first.
    return {"variables": " ".join(head | body)} | head | body


def unpack(found: Variables, path: PathName, *, solution: bool = True) -> Contents:
    """Return what a file holds, with its problem checked as a builder would check it."""
    with reading(path, "a saved problem"):
        check_head(found, path)
        problem = unpack_problem(found)
        added = any(name.startswith("terms_") for name in found)
        terms = unpack_terms(found, problem["shape"]) if added else None
        solved = solution and found.keys() & {"matrix", "row_factors"} and "status" in found
        answer = unpack_solution(found, ProblemData(**problem)) if solved else None
        return Contents(problem, terms, answer)


def holds_factors(path: PathName) -> bool:
    """Whether a saved file holds a solution on factors."""
    with reading(path, "a saved solution") as file:
        return "row_factors" in variable_names(file)


def answers_in(path: PathName) -> list[str]:
    """Name what could be the answer in a saved file: ``matrix``, and any array that was added."""
    found = read_saved(path)
    with reading(path, "a saved solution"):
        own = {*as_text(found.get("variables", "")).split(), *PROBLEM_NAMES} - {"matrix"}
        scalars = "shape" in found and np.prod(found["shape"]) == 1
    return [name for name, x in found.items() if name not in own and _could_answer(x, scalars)]


def is_archive(path: PathName) -> bool:
    """Whether ``path`` is meant as a saved problem or solution, and not as a plain matrix."""
    if Path(path).suffix.lower() not in SUFFIXES:
        return False
    with reading(path, "a saved problem or a matrix") as file:
        names = set() if is_hdf(file) else set(variable_names(file))
        return "variables" in names or ("format" in names and not {"data", "shape"} <= names)


def installed_versions() -> dict[str, str]:
    """Return the versions of this library and of those that it solves with."""
    return {"pmc_cvx": VERSION} | {name: _version(name) for name in _PACKAGES}


def _version_needed(body: Variables) -> int:
    """Return the oldest version whose readers would not misread, or refuse, these variables."""
    if body.keys() & {"terms_names", "terms_variable_names"}:
        return 5
    centred_recovery = body.get("kind") == "recovery" and "baseline" in body
    if "scale" in body or centred_recovery or body.get("operator_kind") == "stack":
        return 4
    if body.keys() & {"operator_kind", "row_factors"} or body.get("link") == "transmission":
        return 3
    return 2 if body.keys() & {"terms_c", "link"} else 1


def _could_answer(value: Any, scalars: bool) -> bool:
    """Whether ``value`` is an array of numbers, or a cell array or a struct that may hold one."""
    if value is None or value.dtype.kind in "VO":
        return True
    return value.dtype.kind != "U" and (np.prod(value.shape) > 1 or scalars)


def check_head(found: Variables, path: PathName) -> None:
    """Refuse variables that are foreign, incomplete or of a later format."""
    ours = "format" in found and as_text(found["format"]) == "pmc_cvx"
    if ours and "format_version" in found and as_number(found["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {as_number(found['format_version']):g}, and this release "
            f"reads up to {FORMAT_VERSION}. Upgrade pmc_cvx."
        )
    if "variables" in found:
        listed = as_text(found["variables"]).split()
    else:
        listed = []
    if lost := [name for name in listed if name not in found]:
        raise InputError(
            f"{path} is truncated or damaged: it lacks the variable {lost[0]}. If you removed "
            "that on purpose, remove the list named variables too."
        )
    if not ours:
        raise InputError(
            f"{path} is not a saved pmc_cvx problem or solution. For counts, use read_counts."
        )
    whole_number(as_number(found["format_version"]), "format_version")


def pack_solution(solution: Mapping[str, Any], compact: bool) -> Variables:
    """Return the variables that a solution adds. Factors stay factors if ``compact``."""
    packed = {name: solution[name] for name in (*_FIGURES, "tol", "iterations")}
    matrix = solution["matrix"]
    dual = solution["dual"]
    duals = solution["constraint_duals"]
    if isinstance(matrix, Rates) and compact:
        packed |= pack_factors(matrix.point)
        if isinstance(residuals := vars(dual)["matrix"], Residuals):
            effects = pack_factors(residuals.point)  # It shares its factors with the matrix.
            packed |= {f"dual_{name}": effects[name] for name in _FACTORS[:3]}
            packed["dual_scale"] = residuals.scale
    else:
        packed |= {
            "matrix": matrix.value if isinstance(matrix, Rates) else matrix,
            "dual": dual.matrix,
        }
    if dual.added is not None:
        packed |= {"dual_added": dual.added[0], "dual_point": dual.added[1]}
    if duals:
        duals = [np.nan if each is None else each for each in duals]
        packed["constraint_duals"] = flattened(duals)
        packed["constraint_shapes"] = json.dumps(list(map(np.shape, duals)))
    return packed | {
        "status": str(solution["status"]),
        "solver": solution["solver"],
        "dual_slopes": dual.slopes,
        "coefficients": np.array(solution["_coefficients"]) if solution["_coefficients"] else None,
        "auxiliary": dual.auxiliary,
        "notes": json.dumps(solution["notes"]),
        "history": np.array(solution["_records"], dtype=float),
    }


def unpack_solution(found: Variables, data: ProblemData) -> Fields:
    """Undo `pack_solution`."""
    slopes, y, point, auxiliary = (
        found[name].ravel().astype(float) if name in found else None
        for name in ("dual_slopes", "dual_added", "dual_point", "auxiliary")
    )
    added = None if y is None or point is None else (y, point)
    duals = pieces(found.get("constraint_duals", []), found.get("constraint_shapes", "[]"))
    figures = {name: as_number(found[name]) for name in _FIGURES}
    beta = tuple(np.ravel(found.get("coefficients", [])).astype(float).tolist())
    if len(beta) != len(data.covariate_names):
        raise InputError("coefficients must have one number for each covariate.")
    # Early files do not say what gap was asked for, but an optimal one's was at least its own.
    if as_text(found["status"]) == "optimal":
        asked = max(1e-6, 1.01 * figures["gap"])
    else:
        asked = 1e-6
    answer: Fields
    if "row_factors" in found:  # Without its dual point, that is found when the proof is checked.
        answer = {"matrix": Rates(unpack_factors(found, data.shape)), "dual": None}
        if "dual_scale" in found:
            means = unpack_factors(found, data.shape, "dual_")
            answer["dual"] = Dual(Residuals(data, means, as_number(found["dual_scale"])))
    else:
        dual = Dual(checked_matrix(data, found["dual"], "dual"), slopes, added, auxiliary)
        answer = {
            "matrix": read_only(checked_matrix(data, found["matrix"], "matrix")),
            "dual": dual,
        }
    return (
        answer
        | figures
        | {
            "tol": as_number(found.get("tol", asked)),
            "status": as_text(found["status"]),
            "solver": as_text(found["solver"]),
            "iterations": int(as_number(found["iterations"])),
            "constraint_duals": tuple(each[()] for each in duals),
            "notes": tuple(json.loads(as_text(found["notes"]))),
            "versions": json.loads(as_text(found["versions"])),
            "_coefficients": beta,
            "_records": tuple(Record(int(row[0]), *row[1:]) for row in found["history"].tolist()),
        }
    )


def pack_factors(point: Factors) -> Variables:
    """Return the variables that stand in for ``matrix``."""
    return dict(zip(_FACTORS, vars(point).values(), strict=True))


def unpack_factors(found: Variables, shape: Shape, prefix: str = "") -> Factors:
    """Undo `pack_factors`, with any variable that has the ``prefix`` in place of its namesake."""
    parts = (np.asarray(found.get(prefix + name, found[name]), float) for name in _FACTORS)
    intercept, rows, columns, U, V = parts
    rows, columns = rows.ravel(), columns.ravel()
    if U.size == V.size == 0:
        U = np.empty((shape[0], 0))
        V = np.empty((shape[1], 0))
    point = Factors(as_number(intercept), rows, columns, U, V)
    if not (rows.size, columns.size) == (len(U), len(V)) == shape or U.shape[1] != V.shape[1]:
        raise InputError("The saved factors and effects do not fit the counts.")
    if not all(np.isfinite(each).all() for each in point.as_product()):
        raise InputError("The saved factors hold a number that is not finite.")
    return point
