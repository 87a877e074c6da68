"""Matrices that go with counts of a known shape: answers, exposures and covariates."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.errors import InputError
from pmc_cvx.files.disk import PathName, reading
from pmc_cvx.files.reader import arrays, frames, tables
from pmc_cvx.files.reader.cells import Cells
from pmc_cvx.files.reader.counts import holds_arrays
from pmc_cvx.files.reader.options import Notes, Options
from pmc_cvx.files.writer import has_labels

_PLAIN = Options(absent="zero", blank="skip", signed=True)


def read_candidate(
    path: PathName, shape: Shape, variable: str | None = None
) -> tuple[pd.DataFrame, str | None]:
    """Return a solver's answer, and its variable's name. The shape settles if there are labels."""
    binary, notes = holds_arrays(path), Notes()
    with reading(path, "a matrix") as file:
        if binary:
            return arrays.read_array(file, replace(_PLAIN, variable=variable), notes), notes.part
        cells, options = tables.read_cells(file, replace(_PLAIN, missing=("inf", "-inf")), notes)
        # A program wrote it, with no thousands separators. Only a semicolon leaves the mark open.
        options = replace(options, decimal=None if cells.sep == ";" else ".")
        header, index = (bool(cells.filled(k).sum() == shape[k] + 1) for k in (0, 1))
        return frames.grid(cells, header, index, options, notes), None


def read_aligned(path: PathName, counts: pd.DataFrame, decimal: str | None) -> Array:
    """Return a matrix, a column or a row that broadcasts to ``counts``, matched by label."""
    binary, notes = holds_arrays(path), Notes()
    with reading(path, "a matrix") as file:
        if binary:
            frame = arrays.read_array(file, _PLAIN, notes)
        else:
            cells, options = tables.read_cells(file, replace(_PLAIN, absent=None), notes)
            options = replace(options, decimal=decimal or ("." if cells.sep == "," else None))
            frame = tables.to_frame(cells, _with_layout(cells, options, counts), notes)
    for each in (frame, frame.T)[: 1 + (1 in frame.shape)]:
        rows, columns = map(_positions, each.axes, counts.axes)
        if rows is not None and columns is not None:
            return each.to_numpy()[np.ix_(rows, columns)]
    lost = [
        f"the {line} {label!r}"
        for line, own, wanted in zip(("row", "column"), frame.axes, counts.axes, strict=True)
        if has_labels(own) and has_labels(wanted) and len(own) > 1
        for label in wanted.astype(str).difference(own.astype(str))[:1]
    ]
    cause = f"it lacks {lost[0]}" if lost else f"it has shape {frame.shape}, or repeats a label"
    raise InputError(f"{path} does not match the counts, of shape {counts.shape}: {cause}.")


def _with_layout(cells: Cells, options: Options, counts: pd.DataFrame) -> Options:
    """Settle the labels by the shape that they leave, if only one choice leaves a usable one."""
    cells, (d1, d2) = cells.take(cells.filled(0), cells.filled(1)), counts.shape
    usable, fits = {(d1, d2), (d1, 1), (1, d2), (d2, 1), (1, d1)}, []
    for header, index in product((True, False), repeat=2):
        body = cells.codes[int(header) :, int(index) :]
        if body.shape in usable and not cells.words.text[body].any():
            fits.append(replace(options, header=header, index=index, long=False))
    return fits[0] if len(fits) == 1 else options


def _positions(own: pd.Index, wanted: pd.Index) -> list[int] | None:
    """Return where each wanted line is, by label as text if both have labels, or None."""
    if len(own) == 1:
        return [0]
    if not (has_labels(own) and has_labels(wanted)):
        return list(range(len(own))) if len(own) == len(wanted) else None
    own, wanted = own.astype(str), wanted.astype(str)
    if own.equals(wanted):
        return list(range(len(own)))
    return own.get_indexer(wanted).tolist() if own.is_unique and wanted.isin(own).all() else None
