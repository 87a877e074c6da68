"""The format of saved problems and solutions, which docs/files.md describes."""

import json
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pmc_cvx.base.version import VERSION
from pmc_cvx.errors import InputError
from pmc_cvx.files.containers import (
    Variables,
    read_mat,
    read_npz,
    variable_names,
    write_mat,
    write_npz,
)
from pmc_cvx.files.disk import PathName, reading, suffix_of, writing
from pmc_cvx.files.labels import decode_index, encode_index
from pmc_cvx.inputs.answers import checked_matrix
from pmc_cvx.inputs.arguments import Fields, completion_fields, recovery_fields
from pmc_cvx.inputs.checks import whole_number
from pmc_cvx.inputs.data import ProblemData
from pmc_cvx.inputs.operator import to_sensing
from pmc_cvx.proof.bound import Dual
from pmc_cvx.proof.referee import Record

FORMAT_VERSION = 1
SUFFIXES = (".npz", ".mat")

_SHARED: Fields = dict.fromkeys(("lam", "radius", "lower", "upper", "total"))
_SHARED |= {"exposure": 1.0, "background": 0.0}
_CERTIFICATE = ("objective", "lower_bound", "gap", "violation")
_FIGURES = (*_CERTIFICATE, "equivalent_lam", "equivalent_radius", "seconds")
_PACKAGES = ("cvxpy", "scs", "clarabel", "numpy", "scipy")
_version = cache(version)


def save(path: PathName, problem: ProblemData, solution: Mapping[str, Any] | None = None) -> None:
    """Write a problem and, if they are given, the fields of its solution."""
    write = write_npz if suffix_of(path, SUFFIXES) == ".npz" else write_mat
    body = _pack_problem(problem) | ({} if solution is None else _pack_solution(solution))
    body = {name: value for name, value in body.items() if value is not None}
    versions = (solution or {}).get("versions") or installed_versions()
    head = {"format": "pmc_cvx", "format_version": FORMAT_VERSION, "versions": json.dumps(versions)}
    with writing(path) as file:
        # A .mat file that is cut between two variables is still valid, so the list comes first.
        write(file, {"variables": " ".join(head | body)} | head | body)


def read(path: PathName) -> tuple[Fields, Fields | None]:
    """Return the fields of the problem, checked as a builder would, and of any solution."""
    read_all = read_npz if suffix_of(path, SUFFIXES) == ".npz" else read_mat
    with reading(path, "a saved problem") as file:
        found = read_all(file)
        _check_head(found, path)
        problem = _unpack_problem(found)
        return problem, _unpack_solution(found, problem) if "matrix" in found else None


def is_archive(path: PathName) -> bool:
    """Whether ``path`` is meant as a saved problem or solution, and not as a plain matrix."""
    if Path(path).suffix.lower() not in SUFFIXES:
        return False
    with reading(path, "a saved problem or a matrix") as file:
        return bool({"format", "variables"} & set(variable_names(file)))


def installed_versions() -> dict[str, str]:
    """Return the versions of this library and of those that it solves with."""
    return {"pmc_cvx": VERSION} | {name: _version(name) for name in _PACKAGES}


def _check_head(found: Variables, path: PathName) -> None:
    ours = "format" in found and _text(found["format"]) == "pmc_cvx"
    if ours and "format_version" in found and _number(found["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {_number(found['format_version']):g}, and this release "
            f"reads up to {FORMAT_VERSION}. Upgrade pmc_cvx."
        )
    listed = _text(found["variables"]).split() if "variables" in found else []
    if lost := [name for name in listed if name not in found]:
        raise InputError(f"{path} is truncated or damaged: it lacks the variable {lost[0]}.")
    if not ours:
        raise InputError(
            f"{path} is not a saved pmc_cvx problem or solution. For counts, use read_counts."
        )
    whole_number(_number(found["format_version"]), "format_version")


def _pack_problem(problem: ProblemData) -> Variables:
    if problem.terms:
        raise InputError("This problem has terms from subject_to or plus. They are Python code.")
    if isinstance(problem.operator, LinearOperator):
        raise InputError(
            "This problem's operator is a LinearOperator. That is Python code, which a data file "
            "cannot hold. Build the problem with an array or a sparse matrix to save it."
        )
    names = ("kind", "counts", "shape", *_SHARED, "rank", "baseline", "margins")
    packed = {name: getattr(problem, name) for name in names}
    if problem.operator is not None:
        packed |= {"operator": problem.operator, "order": problem.order}
    if problem.labels:
        packed["labels"] = json.dumps([encode_index(each) for each in problem.labels])
        for name, index in zip(("row_labels", "column_labels"), problem.labels, strict=False):
            packed[name] = [str(label) for label in index]
    return packed


def _unpack_problem(found: Variables) -> Fields:
    shared = _SHARED | {name: _squeezed(found[name]) for name in _SHARED if name in found}
    rank = whole_number(_number(found["rank"]), "rank") if "rank" in found else None
    shared["rank"] = None if "radius" in found else rank
    if "operator" in found:
        sensing = to_sensing(found["operator"], found["shape"].ravel(), _text(found["order"]))
        fields = recovery_fields(found["counts"], sensing, **shared)
    else:
        fields = completion_fields(found["counts"], None, None, found.get("baseline"), **shared)
        fields["margins"] = "baseline" in found and bool(_number(found.get("margins", 0)))
    if "labels" in found:
        fields["labels"] = tuple(map(decode_index, json.loads(_text(found["labels"]))))
        if tuple(map(len, fields["labels"])) != fields["counts"].shape:
            raise ValueError("the labels do not fit the counts")
    return fields | {"rank": rank}


def _pack_solution(solution: Mapping[str, Any]) -> Variables:
    packed = {name: solution[name] for name in ("matrix", *_FIGURES, "tol", "iterations")}
    return packed | {
        "status": str(solution["status"]),
        "solver": solution["solver"],
        "dual": solution["dual"].matrix,
        "dual_slopes": solution["dual"].slopes,
        "notes": json.dumps(solution["notes"]),
        "history": np.array(solution["_records"], dtype=float),
    }


def _unpack_solution(found: Variables, problem: Fields) -> Fields:
    data = ProblemData(**problem)
    slopes = found["dual_slopes"].ravel() if "dual_slopes" in found else None
    return {name: _number(found[name]) for name in _FIGURES} | {
        "matrix": checked_matrix(data, found["matrix"], "matrix"),
        "tol": _number(found.get("tol", 1e-6)),
        "status": _text(found["status"]),
        "solver": _text(found["solver"]),
        "iterations": int(_number(found["iterations"])),
        "dual": Dual(checked_matrix(data, found["dual"], "dual"), slopes),
        "notes": tuple(json.loads(_text(found["notes"]))),
        "versions": json.loads(_text(found["versions"])),
        "_records": tuple(Record(int(row[0]), *row[1:]) for row in found["history"].tolist()),
    }


def _text(value: Any) -> str:
    return "".join(map(str, np.ravel(value)))


def _number(value: Any) -> float:
    return float(np.asarray(value).item())


def _squeezed(value: Any) -> Any:
    """Turn MATLAB's 1 x 1 matrix back into a number."""
    return value if sparse.issparse(value) or value.size > 1 else _number(value)
