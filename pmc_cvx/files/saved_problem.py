"""A problem as the variables of a file. Each builder's argument in one is honoured or refused."""

import json
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pmc_cvx import operators
from pmc_cvx.base.counts import Repeated
from pmc_cvx.base.limits import cells_fit
from pmc_cvx.errors import InputError
from pmc_cvx.files.containers import Variables, as_number, as_text
from pmc_cvx.files.labels import decode_index, encode_index
from pmc_cvx.files.saved_terms import pack_terms
from pmc_cvx.inputs.arguments import Fields, completion_fields, recovery_fields
from pmc_cvx.inputs.checks import choice, matrix_shape
from pmc_cvx.inputs.data import ProblemData, require_loss
from pmc_cvx.inputs.fields import ARGUMENTS, FITTED_FLAGS, defaults_in, names_in
from pmc_cvx.inputs.labelled import Labels
from pmc_cvx.inputs.operator import fitted
from pmc_cvx.model.operators.by_column import ByColumn
from pmc_cvx.model.operators.convolution import Convolution
from pmc_cvx.model.operators.separable import Separable
from pmc_cvx.model.operators.stack import Stack
from pmc_cvx.model.operators.structured import StructuredOperator

_OPERATOR_NAMES = ("operator_left", "operator_right", "operator_frames", "operator_kernel")
_OPERATOR_KINDS = ("by_column", "convolution", "separable", "stack")
_LOSSES = ("identity", "log", "transmission")  # Those that the format can hold.
_SMALL = 20_000  # Entries.
_SHARED = defaults_in("strength", "box", "detector")  # Each is saved as it is.
_COMPLETION_ONLY = names_in("missing", "link")
PROBLEM_NAMES = (
    *("format_version", "counts", "observed_zeros", *_OPERATOR_NAMES),
    *(each.name for each in ARGUMENTS),
)


def is_saved_compactly(problem: ProblemData) -> bool:
    """Whether sparse counts and factors are saved as they are. Small ones are written out."""
    return problem.shape[0] * problem.shape[1] > _SMALL or not cells_fit(problem.shape)


def check_savable(problem: ProblemData) -> None:
    """Refuse a problem that a file cannot hold."""
    require_loss(problem, _LOSSES, "save")
    if isinstance(problem.operator, LinearOperator):
        raise InputError(
            "This problem's operator is a LinearOperator. That is Python code, which a data file "
            "cannot hold. Build the problem with an array or a sparse matrix to save it."
        )


def pack_problem(problem: ProblemData, compact: bool) -> Variables:
    """Return the problem's variables but for its labels, with None for those that it lacks."""
    names = ("counts", "shape", *_SHARED, "baseline", "margins", "scale")
    packed = {name: vars(problem)[name] if compact else getattr(problem, name) for name in names}
    packed["kind"] = problem.kind
    if problem.scale is not None:
        packed["scale_margins"] = problem.scale_margins
    if problem.stored_counts is not None and compact:
        absent = "zero" if problem.stored_counts.complete else "missing"
        packed |= {"counts": problem.stored_counts.stored, "absent": absent}
        if absent == "missing":
            packed["observed_zeros"] = _zeros_of(problem.stored_counts.stored)
    if isinstance(packed["exposure"], Repeated):
        packed["exposure"] = packed["exposure"].line
    if isinstance(problem.operator, StructuredOperator):
        packed |= _pack_operator(problem.operator)
    elif problem.operator is not None:
        packed |= {"operator": problem.operator, "order": problem.order}
    if problem.link != "identity":
        packed |= {name: getattr(problem, name) for name in ("link", "effects", "ridge")}
    if problem.covariates:
        packed["covariates"] = np.dstack(list(problem.covariates.values()))
        packed["covariate_names"] = json.dumps(problem.covariate_names)
    if problem.terms:
        packed |= pack_terms(problem.terms.stored())
    return packed


def pack_labels(problem: ProblemData) -> Variables:
    """Return the variables that hold the problem's labels."""
    packed: Variables = {}
    if problem.labels:
        packed["labels"] = json.dumps([encode_index(each) for each in problem.labels])
        for name, index in zip(("row_labels", "column_labels"), problem.labels, strict=False):
            packed[name] = [str(label) for label in index]
    if problem.unknown_labels:
        packed["matrix_labels"] = json.dumps(list(map(encode_index, problem.unknown_labels)))
    return packed


def unpack_problem(found: Variables) -> Fields:
    """Return the problem's fields, but for its terms, checked as a builder would check them."""
    if found.keys() & {"operator", "operator_kind"}:
        kind = "recovery"
    else:
        kind = "completion"
    if as_text(found.get("kind", kind)) != kind:
        has = "an" if kind == "recovery" else "no"
        raise InputError(f"kind is {as_text(found['kind'])!r}, but the file has {has} operator.")
    for name in _COMPLETION_ONLY if kind == "recovery" else ("order",):
        if name in found and name != "link":
            raise InputError(f"The file has {name}, which a {kind} problem does not take.")
    for name in found.keys() & {"counts", *_SHARED, *FITTED_FLAGS, *_COMPLETION_ONLY}:
        if found[name] is None:
            raise InputError(f"{name} is a cell array, which is not a number or a matrix.")
    shared = _SHARED | {name: _squeezed(found[name]) for name in _SHARED if name in found}
    radius = None if shared["rank"] is None else shared.pop("radius")
    shared |= {name: _standardiser(found, name) for name in FITTED_FLAGS}
    unpack = _recovery if kind == "recovery" else _completion
    fields = unpack(found, {"radius": None} | shared)
    fields = {flag: bool(as_number(found.get(flag, 0))) for flag in FITTED_FLAGS.values()} | fields
    if radius is not None and not np.isclose(radius, fields["radius"], rtol=1e-12, atol=0):
        raise InputError(
            f"rank is {fields['rank']}, which gives a radius of {fields['radius']:.10g}, but "
            f"radius is {radius:.10g}. Remove the one that you do not mean."
        )
    if "labels" in found:
        fields["labels"] = _labels(found["labels"], fields["counts"].shape)
    if "matrix_labels" in found and kind == "recovery":
        fields["unknown_labels"] = _labels(found["matrix_labels"], fields["shape"])
    return fields


def _labels(text: Any, shape: tuple[int, ...]) -> Labels:
    labels = tuple(map(decode_index, json.loads(as_text(text))))
    if tuple(map(len, labels)) != shape:
        raise ValueError("the labels do not fit the counts")
    return labels


def _recovery(found: Variables, shared: Fields) -> Fields:
    if "operator_kind" in found:
        operator: Any = _unpack_operator(found, found["counts"].shape)
    else:
        operator = found["operator"]
    if "link" in found:
        shared["link"] = as_text(found["link"])
    if getattr(operator, "ndim", 0) == 2 and "order" not in found:
        raise InputError('The file needs order: "F" if the operator acts on X(:), or else "C".')
    shape = found["shape"].ravel() if "shape" in found else None
    return recovery_fields(
        found["counts"], operator, shape, as_text(found.get("order", "C")), **shared
    )


def _completion(found: Variables, shared: Fields) -> Fields:
    words = {name: as_text(found[name]) for name in ("absent", "link", "effects") if name in found}
    if "ridge" in found:
        shared["ridge"] = _squeezed(found["ridge"])
    shared |= {"absent": None, "covariates": _covariates(found)} | words
    counts = found["counts"]
    if "observed_zeros" in found:
        counts = _with_zeros(counts, found["observed_zeros"])
    fields = completion_fields(counts, found.get("mask"), **shared)
    if "shape" in found and tuple(found["shape"].ravel()) != fields["shape"]:
        shape = found["shape"].ravel().tolist()
        raise InputError(f"shape is {shape}, but counts has shape {fields['shape']}.")
    return fields


def _zeros_of(counts: Any) -> Any:
    """Return a one at each stored zero, if there is any. MATLAB's sparse matrices drop those."""
    marks = counts.copy()
    marks.data = (counts.data == 0) * 1.0
    marks.eliminate_zeros()
    return marks if marks.nnz else None


def _with_zeros(counts: Any, marks: Any) -> Any:
    """Undo the loss of stored zeros, given `_zeros_of`."""
    if not sparse.issparse(counts):
        raise InputError("observed_zeros is for sparse counts. In a full matrix, NaN is missing.")
    stored = sparse.coo_array(counts)
    zeros = marks.nonzero()
    places = tuple(map(np.append, stored.coords, zeros))
    return sparse.csr_array((np.append(stored.data, 0.0 * zeros[0]), places), stored.shape)


def _standardiser(found: Variables, name: str) -> Any:
    """Read the baseline or the scale. A fitted one is kept, unless a mask hides counts."""
    value = found.get(name)
    if value is not None and value.dtype.kind == "U":
        return as_text(value)
    if as_number(found.get(FITTED_FLAGS[name], 0)) and (value is None or "mask" in found):
        return "margins"
    return value


def _covariates(found: Variables) -> Fields | None:
    """Read the pages of one array or, as one would write it in MATLAB, the fields of a struct."""
    if (stack := found.get("covariates")) is None:
        return None
    if stack.dtype.names:
        return {name: stack[name].item() for name in stack.dtype.names}
    if "covariate_names" not in found:
        raise InputError("covariates must be a struct, or else come with covariate_names.")
    pages = np.moveaxis(np.atleast_3d(stack), 2, 0)
    return dict(zip(json.loads(as_text(found["covariate_names"])), pages, strict=True))


def _squeezed(value: Any) -> Any:
    """Turn MATLAB's 1 x 1 matrix back into a number, and its empty matrix into None."""
    if sparse.issparse(value) or value.size > 1:
        return value
    return as_number(value) if value.size else None


def _pack_operator(operator: StructuredOperator, prefix: str = "operator_") -> Variables:
    """Return the variables whose names start with ``prefix``."""
    packed: Variables
    if isinstance(operator, Separable):
        packed = {"kind": "separable", "left": operator.left, "right": operator.right}
    elif isinstance(operator, ByColumn):
        dense = isinstance(operator.frames, np.ndarray)
        if dense:
            stacked = np.vstack(operator.frames)
        else:
            stacked = sparse.vstack(operator.frames, "csr")
        packed = {"kind": "by_column", "frames": stacked}
    elif isinstance(operator, Stack):
        packed = {"kind": "stack", "outputs": np.array([x.output_shape for x in operator.frames])}
        for t, frame in enumerate(operator.frames):
            packed |= _pack_operator(frame, f"{t}_")
    else:
        assert isinstance(operator, Convolution)
        packed = {"kind": "convolution", "kernel": operator.kernel, "boundary": operator.boundary}
    return {prefix + name: value for name, value in packed.items()}


def _unpack_operator(
    found: Variables, output_shape: tuple[int, ...], prefix: str = "operator_"
) -> StructuredOperator:
    """Undo `_pack_operator`, with the checks that a user's operator gets."""
    kind = choice(as_text(found[f"{prefix}kind"]), f"{prefix}kind", _OPERATOR_KINDS)
    if kind == "separable":
        return operators.separable(found.get(f"{prefix}left"), found.get(f"{prefix}right"))
    rows, columns = output_shape
    if kind == "convolution":
        name = f"{prefix}boundary"
        boundary = choice(as_text(found.get(name, "zero")), name, ("zero", "wrap", "reflect"))
        return operators.convolution(found[f"{prefix}kernel"], (rows, columns), boundary)
    if kind == "stack":
        outputs = map(matrix_shape, found[f"{prefix}outputs"].reshape(-1, 2))
        return operators.by_column(
            fitted(_unpack_operator(found, shape, f"{prefix}{t}_"), shape, None)
            for t, shape in enumerate(outputs)
        )
    stacked = found[f"{prefix}frames"]
    if stacked.shape[0] != rows * columns:
        raise InputError(f"{prefix}frames must have {rows} rows for each of the {columns} frames.")
    if sparse.issparse(stacked):
        stacked = stacked.tocsr()
    return operators.by_column(stacked[t * rows : (t + 1) * rows] for t in range(columns))
