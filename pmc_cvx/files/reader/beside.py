"""Matrices that go with counts of a known shape: answers, exposures and covariates."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.errors import InputError
from pmc_cvx.files.disk import PathName, reading
from pmc_cvx.files.escaping import unescape
from pmc_cvx.files.reader import arrays, frames, tables
from pmc_cvx.files.reader.account import Account, account_of
from pmc_cvx.files.reader.cells import Cells
from pmc_cvx.files.reader.counts import holds_arrays
from pmc_cvx.files.reader.layout import COUNT_WORDS
from pmc_cvx.files.reader.options import Notes, Options
from pmc_cvx.files.reader.text_columns import text_columns
from pmc_cvx.inputs.labelled import has_labels
from pmc_cvx.inputs.sparse import is_sparse

_PLAIN = Options(absent="zero", blank="skip", allow_negative=True)
_INFINITE = ("inf", "-inf")


def read_candidate(
    path: PathName, shape: Shape, variable: str | None = None, levels: Shape = (1, 1)
) -> tuple[pd.DataFrame, str | None]:
    """Return a solver's answer, and its variable's name.

    The shape settles if there are labels. ``levels`` is how many each axis may have.
    """
    binary = holds_arrays(path)
    notes = Notes()
    with reading(path, "a matrix") as file:
        if binary:
            return arrays.read_array(file, replace(_PLAIN, variable=variable), notes), notes.part
        cells, options = tables.read_cells(file, replace(_PLAIN, missing=_INFINITE), notes)
        # A program wrote it, with no thousands separators. Only a semicolon leaves the mark open.
        options = replace(options, decimal=None if cells.sep == ";" else ".")
        cells = cells.take(cells.filled(0), cells.filled(1))
        top, left = (size - wanted for size, wanted in zip(cells.codes.shape, shape, strict=True))
        if left not in (1, levels[0]):
            left = 0
        if levels[1] == 1 or top not in (levels[1], levels[1] + 1):
            return frames.grid(cells, top == 1, left, options, notes), None
        frame = frames.grid(cells.take(slice(top, None)), False, left, options, notes)
        headers = cells.spelt(slice(levels[1]), slice(left, None))
        frame.columns = pd.MultiIndex.from_arrays([list(map(unescape, row)) for row in headers])
        return frame, None


def read_aligned(
    path: PathName, counts: pd.DataFrame, given: Options, role: str, column: str | None = None
) -> tuple[Array, Account]:
    """Return a matrix, a column or a row that broadcasts to ``counts``, and an account of it.

    It is matched by label. ``given`` are the options of the counts' file. Those that say how values
    are spelt always hold. Those that say how the file is laid out are used if they make it match
    the counts. The values are in ``column``, if that is given, which in a file of arrays names the
    variable. Otherwise a field named as the ``role``, such as "exposure", is preferred.
    """
    binary = holds_arrays(path, any_suffix=bool(given.sep))
    errors = []
    with reading(path, "a matrix") as file:
        for options in _readings(given, binary):
            notes = Notes()
            try:
                if binary:
                    options = replace(options, variable=column or options.variable)
                    frame = arrays.read_array(file, options, notes)
                else:
                    frame = _table(file, options, counts, role, column, notes)
                values = _matched(frame, counts)
            except _WhichColumnError:
                raise
            except InputError as error:
                errors.append(error)
            else:
                _refuse_the_counts(values, counts, role, notes)
                return values, account_of(frame, notes)
        raise errors[0]


class _WhichColumnError(InputError):
    """The file was read, but no other way of reading it could say where the values are."""


def _refuse_the_counts(values: Array, counts: pd.DataFrame, role: str, notes: Notes) -> None:
    if values.shape != counts.shape or is_sparse(counts):
        return
    observed = counts.notna().to_numpy()
    own = counts.to_numpy()[observed]
    if np.array_equal(values[observed], own) and np.unique(own).size > 2:
        source = notes.sources.get("values") or notes.part or "it"
        raise InputError(
            f"The values in {source} are the counts themselves, which cannot be their own {role}. "
            "Name the right column, as in FILE:COLUMN."
        )


def _readings(given: Options, binary: bool) -> Iterator[Options]:
    """Yield the options to try, from the fewest of the layout's to all of them."""
    spelling = replace(
        _PLAIN,
        missing=(*given.missing, *_INFINITE),
        decimal=given.decimal,
        encoding=given.encoding,
        duplicates=given.duplicates,
    )
    if binary:
        yield replace(spelling, missing=given.missing)
        yield replace(spelling, missing=given.missing, variable=given.variable)
        return
    plain = replace(spelling, absent=None, blank=given.blank or "skip")
    located = replace(
        plain,
        sep=given.sep,
        sheet=given.sheet,
        skip_rows=given.skip_rows,
        skip_footer=given.skip_footer,
        drop=given.drop,
    )
    if given.long:
        yield from (replace(each, long=given.long) for each in (plain, located))
    yield from (
        plain,
        located,
        replace(located, header=given.header, index=given.index, long=False),
    )
    yield replace(plain, encoding=None)


def _table(
    file: Path, options: Options, counts: pd.DataFrame, role: str, column: str | None, notes: Notes
) -> pd.DataFrame:
    cells, options = tables.read_cells(file, options, notes)
    if cells.sep == "," and not options.decimal:
        options = replace(options, decimal=".")
    table = cells.take(cells.filled(0), cells.filled(1))
    fields = table.spelt(0, slice(None)).tolist()
    keys = [counts.index.name, counts.columns.name]
    if all(key in fields for key in keys) and keys[0] != keys[1]:
        value = column or _value_field(table, keys, role, options)
        options = replace(options, long=[*keys, value])
    elif column and isinstance(options.long, list) and _has_keys(fields, options.long):
        options = replace(options, long=[*options.long[:2], column])
    elif column:
        return _one_column(table, keys, column, options, notes)
    else:
        options = _with_layout(table, options, counts)
    return tables.to_frame(cells, options, notes)


def _has_keys(fields: list[str], long: Any) -> bool:
    return all(key in fields or not isinstance(key, str) for key in long[:2])


def _value_field(cells: Cells, keys: list[Any], role: str, options: Options) -> Any:
    """Return the field of records that holds the values, or ask which it is."""
    fields = cells.spelt(0, slice(None)).tolist()
    numeric = [x for x, words in zip(fields, text_columns(cells), strict=True) if x and not words]
    others = [x for x in numeric if x not in keys] or [x for x in fields if x and x not in keys]
    if isinstance(options.long, list):
        counted = options.long[2]
    else:
        counted = None
    if isinstance(counted, int) and counted + 1 in cells.columns:
        counted = fields[cells.columns.tolist().index(counted + 1)]
    if role in others:
        return role
    if len(others) == 1:
        return others[0]
    if counted in others and re.fullmatch(COUNT_WORDS, str(counted)):  # Such as "value".
        return counted
    raise _WhichColumnError(
        f"Which of {others!r:.200} is the {role}? Name it after the file, as in FILE:COLUMN."
    )


def _one_column(
    cells: Cells, keys: list[Any], column: str, options: Options, notes: Notes
) -> pd.DataFrame:
    """Read one column of a table that describes the rows or the columns, with any labels."""
    fields = cells.spelt(0, slice(None)).tolist()
    if fields.count(column) != 1:
        raise InputError(f"{column!r} must name just one of the columns {fields!r:.200}.")
    labels = [fields.index(key) for key in keys if key in fields and key != column][:1]
    if not labels and fields[0] != column and (text_columns(cells)[0] or not fields[0]):
        labels = [0]
    chosen = cells.take(columns=np.array([*labels, fields.index(column)]))
    notes.layout = "grid"
    frame = frames.grid(chosen, True, len(labels), options, notes)
    notes.sources["values"] = f"column {chosen.columns[-1]} {column!r}"
    return frame


def _with_layout(cells: Cells, options: Options, counts: pd.DataFrame) -> Options:
    """Settle the layout by the shape of the counts, if only one choice fits it."""
    d1, d2 = counts.shape
    if options.long or options.header is not None or options.index is not None:
        return options
    usable = {(d1, d2), (d1, 1), (1, d2), (d2, 1), (1, d1)}
    fits = []
    for header, index in product((True, False), repeat=2):
        body = cells.codes[int(header) :, int(index) :]
        if body.shape in usable and not cells.words.text[body].any():
            fits.append(replace(options, header=header, index=index, long=False))
    if not fits and counts.index.nlevels > 1:
        return replace(options, long=False)
    return fits[0] if len(fits) == 1 else options


def _matched(frame: pd.DataFrame, counts: pd.DataFrame) -> Array:
    ways = [frame]
    if 1 in frame.shape:  # One line may describe the rows or the columns.
        ways.append(frame.T)
    for each in ways:
        rows, columns = map(_positions, each.axes, counts.axes)
        if rows is not None and columns is not None:
            return each.to_numpy()[np.ix_(rows, columns)]
    lost = [
        f"the {line} {label!r}"
        for line, own, wanted in zip(("row", "column"), frame.axes, counts.axes, strict=True)
        if has_labels(own) and has_labels(wanted) and len(own) > 1
        for label in as_written(wanted).difference(as_written(own))[:1]
    ]
    if lost:
        cause = f"it lacks {lost[0]}"
    else:
        cause = f"it has shape {frame.shape}, or repeats a label"
    raise InputError(f"It does not match the counts, of shape {counts.shape}: {cause}.")


def _positions(own: pd.Index, wanted: pd.Index) -> list[int] | None:
    """Return where each wanted row or column is: by label if both have labels, or else in order."""
    if len(own) == 1:
        return [0]
    if not (has_labels(own) and has_labels(wanted)):
        if len(own) != len(wanted):
            return None
        return list(range(len(own)))
    return find_by_text(own, wanted)


def find_by_text(own: pd.Index, wanted: pd.Index) -> list[int] | None:
    """Return where each wanted label is, or None. A file forgets types, so text is compared."""
    for exact in (True, False):
        ours = as_written(own, exact)
        for spelt in (as_written(wanted, exact), pd.Index([str(each) for each in wanted])):
            if ours.equals(spelt):
                return list(range(len(own)))
            if ours.is_unique and spelt.isin(ours).all():
                return ours.get_indexer(spelt).tolist()
    return None


def as_written(labels: pd.Index, exact: bool = True) -> pd.Index:
    """Return each label as one text. Unless ``exact``, it is as the reader would leave it."""
    levels = [_level_as_text(labels.get_level_values(k)) for k in range(labels.nlevels)]
    if not exact:
        levels = [[normalize("NFC", " ".join(x.split())) for x in level] for level in levels]
    return pd.Index([", ".join(parts) for parts in zip(*levels, strict=True)], dtype=object)


def _level_as_text(level: pd.Index) -> list[str]:
    with suppress(ValueError, TypeError):
        if level.dtype.kind == "O" and all(str(x).endswith(" 00:00:00") for x in level):
            level = pd.DatetimeIndex(level)
    return np.where(pd.isna(level), "", level.astype(str)).tolist()
