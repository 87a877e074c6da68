"""Matrices in HDF5 files: AnnData's ``.h5ad``, and MATLAB's ``-v7.3``."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pmc_cvx.base.limits import check_bytes, check_cells, check_sparse
from pmc_cvx.errors import InputError
from pmc_cvx.files.reader.options import Notes, optional
from pmc_cvx.inputs.labelled import Labelled
from pmc_cvx.inputs.single_cell import is_fractional


def read_anndata(path: Path, variable: str | None, notes: Notes) -> Labelled:
    """Return ``X``, or the layer that is named, with the labels of the cells and the genes.

    The package anndata is not needed, and only the one matrix is loaded, once its size is checked.
    """
    with optional("h5py", "hdf5", ".h5ad").File(path, "r") as file:
        layers = [f"layers/{name}" for name in file.get("layers", ())]
        raw = "raw.X" if "raw.X" in file else "raw/X"  # The first is that of anndata 0.6.
        names = [name for name in ("X", *layers, raw) if name in file]
        if not names:
            raise InputError("The file holds annotation, but no matrix: no X, layer or raw.")
        spellings = {None: "X", "raw": raw} | {x.removeprefix("layers/"): x for x in layers}
        ask = InputError(f"The file has the matrices {names}. Choose the counts with variable=.")
        if (name := variable if variable in names else spellings.get(variable)) not in names:
            raise ask
        matrix = _anndata_matrix(file[name])
        if variable is None and len(names) > 1 and is_fractional(matrix):
            raise ask
        notes.part = name
        notes.skipped += [f"the matrix {other!r}" for other in names if other != name]
        axes = ("obs", raw.replace("X", "var") if name == raw else "var")
        notes.sources |= {"rows": f"the index of {axes[0]}", "columns": f"the index of {axes[1]}"}
        return Labelled(matrix, tuple(pd.Index(strings(_index(file[x]))) for x in axes), "zero")


def read_matlab(path: Path) -> dict[str, Any]:
    """Return the arrays of numbers, with a struct's fields as ``name.field``."""
    with optional("h5py", "hdf5", "MATLAB's -v7.3").File(path, "r") as file:
        return dict(_matlab_arrays(file, ""))


def _matlab_arrays(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, node in group.items():
        if name.startswith("#") or node.attrs.get("MATLAB_class") in (b"char", "char"):
            continue
        if "MATLAB_sparse" in node.attrs:
            shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            yield prefix + name, compressed(sparse.csc_array, node, ("data", "ir", "jc"), shape)
        elif hasattr(node, "items"):
            yield from _matlab_arrays(node, f"{prefix}{name}.")
        elif node.dtype.kind in "biuf" and not {"MATLAB_empty", "MATLAB_object_decode"} & {
            *node.attrs
        }:
            yield prefix + name, _values(node).T


def _anndata_matrix(node: Any) -> Any:
    if not hasattr(node, "items"):
        return _values(node)
    layout = str(node.attrs.get("encoding-type", node.attrs.get("h5sparse_format")))
    shape = tuple(map(int, node.attrs.get("shape", node.attrs.get("h5sparse_shape"))))
    kind = sparse.csc_array if "csc" in layout else sparse.csr_array
    return compressed(kind, node, ("data", "indices", "indptr"), shape)


def compressed(kind: Any, node: Any, names: tuple[str, ...], shape: tuple[int, ...]) -> Any:
    """Return the sparse matrix whose entries, indices and starts have these ``names``."""
    check_sparse(shape, node.name)
    data, *places = (_values(node[name]).ravel() if name in node else np.empty(0) for name in names)
    matrix = kind(
        (data, *(each if each.dtype == np.int32 else each.astype(np.int64) for each in places)),
        shape,
    )
    matrix.check_format()
    return matrix


def _index(table: Any) -> Any:
    if hasattr(table, "items"):
        return table[table.attrs["_index"]]
    return _values(table)[table.dtype.names[0]]  # Early releases wrote one array of records.


def strings(node: Any) -> list[Any]:
    """Return a column of text, in any of AnnData's encodings, with None where it is missing."""
    if isinstance(node, np.ndarray):
        return [each.decode() if isinstance(each, bytes) else str(each) for each in node]
    if hasattr(node, "items") and "codes" in node:
        return _decoded(node["codes"], node["categories"])
    if "categories" in node.attrs:  # A reference, in anndata 0.7.
        return _decoded(node, node.file[node.attrs["categories"]])
    if hasattr(node, "items"):
        pairs = zip(strings(node["values"]), _values(node["mask"]), strict=True)
        return [None if hidden else text for text, hidden in pairs]
    return strings(_values(node))


def _decoded(codes: Any, categories: Any) -> list[Any]:
    names = strings(categories)
    return [None if code < 0 else names[code] for code in _values(codes)]


def _values(dataset: Any) -> Any:
    check_cells(dataset.shape, dataset.name)
    check_bytes(dataset.nbytes, f"Unpacked, {dataset.name}")
    return np.asarray(dataset[()])
