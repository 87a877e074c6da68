"""The iterates and the times of a solver in another language."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.errors import InputError
from pmc_cvx.files.containers import SUFFIXES, is_hdf, read_saved, variable_names
from pmc_cvx.files.disk import reading


class Iterates(NamedTuple):
    """Matrices of shape (k, d1, d2), each with its number and its time."""

    matrices: Array
    numbers: Array
    seconds: Array


def is_trace(path: Path) -> bool:
    """Whether the file has a variable named ``iterates``."""
    if path.suffix.lower() not in SUFFIXES:
        return False
    with reading(path, "a matrix or a trace") as file:
        return not is_hdf(file) and "iterates" in variable_names(file)


def read_trace(path: Path, shape: Shape) -> Iterates:
    """Read ``iterates``, of shape (d1, d2, k), ``seconds``, and any ``iterations``."""
    with reading(path, "a trace"):
        found = read_saved(path)
        if "seconds" not in found:
            raise InputError("It has iterates, but not their seconds.")
        iterates = np.atleast_3d(found["iterates"])  # MATLAB drops a last side of one.
        if iterates.shape[:-1] != shape or not iterates.size:
            wanted = f"({shape[0]}, {shape[1]}, k)"
            raise InputError(f"iterates has shape {iterates.shape}, but must have {wanted}.")
        k = iterates.shape[-1]
        seconds = np.ravel(found["seconds"]).astype(float)
        numbers = np.ravel(found.get("iterations", np.arange(1, k + 1))).astype(float)
        if seconds.size != k or not np.all(np.diff(seconds, prepend=0, append=np.inf) >= 0):
            raise InputError(f"seconds must be {k} times since the start, which never fall.")
        if numbers.size != k or np.any(numbers % 1 != 0) or np.diff(numbers, prepend=-1).min() < 1:
            raise InputError(f"iterations must be {k} whole numbers, which rise.")
        return Iterates(np.moveaxis(iterates, -1, 0), numbers, seconds)
