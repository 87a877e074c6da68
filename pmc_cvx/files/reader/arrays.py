"""A matrix from a ``.npy``, ``.mat`` or Matrix Market file."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from pmc_cvx.base.arrays import Array
from pmc_cvx.base.limits import check_cells
from pmc_cvx.errors import InputError
from pmc_cvx.files.containers import read_mat, read_npy, read_npz
from pmc_cvx.inputs.tables import to_array

SUFFIXES = (".npy", ".npz", ".mat", ".mtx", ".mm")


def read_array(path: Path, variable: str | None, absent: str | None) -> Array:
    """Return the one matrix in the file, or the one named ``variable``."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        with path.open("rb") as file:
            found = read_npy(file, str(path))
    elif suffix in (".mat", ".npz"):
        found = _choose((read_mat if suffix == ".mat" else read_npz)(path), variable)
    else:
        found = _matrix_market(path)
    matrix = to_array(found, path.name, absent=absent)
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"{path} holds an array of shape {matrix.shape}, which is not a matrix.")
    return matrix


def _choose(variables: dict[str, Any], name: str | None) -> Any:
    numeric = {
        key: each
        for key, each in variables.items()
        if each is not None and each.dtype.kind in "biufc"
    }
    matrices = [key for key, each in numeric.items() if np.prod(each.shape) > 1] or list(numeric)
    if name is None and len(matrices) == 1:
        name = matrices[0]
    if name not in numeric:
        raise InputError(f"The file has the matrices {matrices}. Choose one with variable=.")
    return numeric[name]


def _matrix_market(path: Path) -> Any:
    rows, columns, entries, *_ = scipy.io.mminfo(path)
    check_cells((rows, columns), str(path))
    check_cells([entries], str(path))
    found = scipy.io.mmread(path)
    if (
        hasattr(found, "nnz")
        and np.unique(np.column_stack(found.coords), axis=0).shape[0] < found.nnz
    ):
        raise InputError(f"{path} has duplicate records of one row and column. Merge them.")
    return found
