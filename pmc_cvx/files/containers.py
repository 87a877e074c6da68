"""Named arrays in ``.npy``, ``.npz`` and ``.mat`` files. Nothing here can run a pickle."""

import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
from numpy.lib import format as npy
from scipy import sparse

from pmc_cvx.base.limits import check_bytes, check_cells
from pmc_cvx.errors import InputError

Variables = dict[str, Any]

_SPARSE_PARTS = ("data", "indices", "indptr", "shape")


def variable_names(path: Path) -> list[str]:
    """List what a ``.npz`` or ``.mat`` file holds, without reading it."""
    with path.open("rb") as file:
        if path.suffix.lower() == ".mat":
            return [name for name, _, _ in _mat_headers(file)]
        return [name.removesuffix(".npy") for name in zipfile.ZipFile(file).namelist()]


def read_npy(file: IO[bytes], what: str) -> Any:
    """Read one array, once its header shows that it is of a size and a type to trust."""
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(f"{what} holds pickled objects, which are never read. Save plain numbers.")
    check_cells(shape, what)
    check_bytes(int(np.prod(shape)) * dtype.itemsize, what)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def read_npz(path: Path) -> Variables:
    """Read every array, and put sparse ones together again."""
    found = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as file:
                found[name.removesuffix(".npy")] = read_npy(file, f"{name} in {path}")
    for name in [each.removesuffix("_indptr") for each in found if each.endswith("_indptr")]:
        *parts, shape = (found.pop(f"{name}_{part}") for part in _SPARSE_PARTS)
        found[name] = sparse.csr_array(tuple(parts), shape=tuple(shape))
        found[name].check_format()
    return found


def write_npz(file: IO[bytes], variables: Variables) -> None:
    """Write arrays, with each sparse one as its compressed rows."""
    arrays: Variables = {}
    for name, value in variables.items():
        if sparse.issparse(value):
            arrays |= {f"{name}_{part}": getattr(value, part) for part in _SPARSE_PARTS}
        else:
            arrays[name] = value
    np.savez_compressed(file, **arrays)


def read_mat(path: Path) -> Variables:
    """Read every variable, once the headers show that none is too large."""
    with path.open("rb") as file:
        for name, shape, kind in _mat_headers(file):
            check_cells(shape[1:] if kind == "sparse" else shape, f"{name} in {path}")
        found = scipy.io.loadmat(file)
    for value in filter(sparse.issparse, found.values()):
        value.tocsc().check_format()
    return {name: value for name, value in found.items() if not name.startswith("__")}


def write_mat(file: IO[bytes], variables: Variables) -> None:
    """Write arrays, with vectors as columns and lists of text as cell arrays."""
    cells = {
        name: np.array(value, dtype=object)
        for name, value in variables.items()
        if isinstance(value, list)
    }
    scipy.io.savemat(file, variables | cells, do_compression=True, oned_as="column")


def _mat_headers(file: IO[bytes]) -> Any:
    if scipy.io.matlab.matfile_version(file)[0] == 2:
        raise InputError(f"{file.name} is in MATLAB's HDF5 format. Save it again with -v7.")
    return scipy.io.whosmat(file)
