"""Named arrays in ``.npy``, ``.npz`` and ``.mat`` files. Nothing here can run a pickle."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy  # It loads `scipy.io` on first use.
from numpy.lib import format as npy
from scipy import sparse

from pmc_cvx.base.limits import check_bytes, check_cells
from pmc_cvx.errors import InputError
from pmc_cvx.files.disk import PathName, reading, suffix_of

Variables = dict[str, Any]

SUFFIXES = (".npz", ".mat")

_SPARSE_PARTS = ("data", "indices", "indptr", "shape")
_MAT_HEAD = 128  # Bytes.
_PIECE = 1024  # Bytes, which unpack to at most a thousand times as many.
_HDF = b"\x89HDF"
# A .mat file's data types.
_INT8 = 1
_INT32 = 5
_UINT32 = 6
_MATRIX = 14
_COMPRESSED = 15
_UTF16 = 17
_UTF32 = 18
# Its classes of array.
_CELL = 1
_CHAR = 4


def is_hdf(path: Path) -> bool:
    """Whether a ``.mat`` file is in HDF5, as MATLAB's -v7.3 writes it."""
    with path.open("rb") as file:
        head = file.read(520)
    return _HDF in (head[:4], head[512:516])


def variable_names(path: Path) -> list[str]:
    """List what a ``.npz`` or ``.mat`` file holds, without reading it."""
    with path.open("rb") as file:
        if path.suffix.lower() == ".mat":
            return [name for name, _, _ in _mat_headers(file)]
        return [name.removesuffix(".npy") for name in zipfile.ZipFile(file).namelist()]


def read_saved(path: PathName) -> Variables:
    """Return every variable of a ``.npz`` or ``.mat`` file."""
    with reading(path, "a saved problem") as file:
        return read_npz(file) if suffix_of(file, SUFFIXES) == ".npz" else read_mat(file)


def read_npy(file: IO[bytes], what: str) -> Any:
    """Read one array, once its header shows that it is of a size and a type to trust."""
    first = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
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
    """Read the variables, once the headers show that none is too large. Cell arrays are None."""
    with path.open("rb") as file:
        headers = _mat_headers(file)
        for name, shape, kind in headers:
            check_cells(shape[1:] if kind == "sparse" else shape, f"{name} in {path}")
        cells = dict.fromkeys(name for name, _, kind in headers if kind == "cell")
        wanted = [name for name, _, _ in headers if name not in cells]
        found = scipy.io.loadmat(file, variable_names=wanted, spmatrix=False) | cells
    for value in filter(sparse.issparse, found.values()):
        value.tocsc().check_format()
    return {name: value for name, value in found.items() if not name.startswith("__")}


def write_mat(file: IO[bytes], variables: Variables) -> None:
    """Write arrays, with vectors as columns, numbers as doubles and lists of text as cells."""
    texts = {name: value for name, value in variables.items() if isinstance(value, list)}
    arrays = {name: _as_double(value) for name, value in variables.items() if name not in texts}
    scipy.io.savemat(file, arrays, do_compression=True, oned_as="column")
    for name, words in texts.items():
        file.write(_mat_array(_CELL, (len(words), 1), name, b"".join(map(_mat_text, words))))


def as_text(value: Any) -> str:
    """Return a text variable as a string."""
    return "".join(map(str, np.ravel(value)))


def as_number(value: Any) -> float:
    """Return a variable that holds one number as a float."""
    return float(np.asarray(value).item())


def _as_double(value: Any) -> Any:
    """In MATLAB, arithmetic with an integer rounds its result."""
    whole = not sparse.issparse(value) and np.asarray(value).dtype.kind in "iu"
    if not whole:
        return value
    return np.asarray(value, dtype=float)


def _mat_text(word: str) -> bytes:
    """SciPy would write UTF-8, of which Octave keeps only as many bytes as there are letters."""
    wide = max(word, default="") > "\uffff"
    kind, codec = (_UTF32, "utf-32") if wide else (_UTF16, "utf-16")
    letters = word.encode(codec, "replace")[4 if wide else 2 :]  # Without the byte-order mark.
    return _mat_array(_CHAR, (int(bool(word)), len(word)), "", _mat_element(kind, letters))


def _mat_array(kind: int, shape: tuple[int, int], name: str, contents: bytes) -> bytes:
    head = _mat_element(_UINT32, struct.pack("=II", kind, 0))
    head += _mat_element(_INT32, struct.pack("=ii", *shape)) + _mat_element(_INT8, name.encode())
    return _mat_element(_MATRIX, head + contents)


def _mat_element(kind: int, contents: bytes) -> bytes:
    return struct.pack("=II", kind, len(contents)) + contents + bytes(-len(contents) % 8)


def _mat_headers(file: IO[bytes]) -> Any:
    head = file.read(200)
    _ = file.seek(0)
    if head.startswith((b"# Created by Octave", b"# name:", b"Octave-1", b"\x1f\x8b")):
        raise InputError(f"{file.name} is in one of Octave's own formats. Save it again with -v7.")
    if head.startswith(_HDF) or scipy.io.matlab.matfile_version(file)[0] == 2:
        raise InputError(f"{file.name} is in MATLAB's HDF5 format. Save it again with -v7.")
    if scipy.io.matlab.matfile_version(file)[0] == 1:
        unpacked = 0
        for size in _unpacked_pieces(file):
            check_bytes(unpacked := unpacked + size, f"Unpacked, the start of {file.name}")
    return scipy.io.whosmat(file)


def _unpacked_pieces(file: IO[bytes]) -> Iterator[int]:
    """Yield the sizes of a .mat file's compressed variables, a piece at a time.

    SciPy would unpack any amount, and does not check that what it passes over is whole.
    """
    end = file.seek(0, 2)
    file.seek(_MAT_HEAD - 2)
    tag = struct.Struct("<II" if file.read(2) == b"IM" else ">II")
    while file.tell() < end:
        kind, size = tag.unpack(file.read(tag.size))
        if (stop := file.tell() + size) > end:
            raise EOFError("the last variable is cut short")
        stream = zlib.decompressobj()
        while kind == _COMPRESSED and file.tell() < stop:
            yield len(stream.decompress(file.read(min(_PIECE, stop - file.tell()))))
        file.seek(stop)
