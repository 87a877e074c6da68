"""The cells of a delimited text file."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from pmc_cvx.errors import InputError
from pmc_cvx.files.reader.cells import Rows
from pmc_cvx.files.reader.options import Notes, Options

_SEPARATORS = "\t;|,"  # A comma may be a decimal mark, so it is last.
_SAMPLE_LINES = 200
_SAMPLE_BYTES = 100_000
_BATCH_CELLS = 1000  # So few rows are alive at once that the garbage collector stays idle.


def text_rows(data: bytes, options: Options, notes: Notes) -> Rows:
    """Split the lines that the options leave."""
    declared = re.match(rb'"?sep=(.)"?\n', data)  # Excel's convention.
    passed = max(options.skip_rows, int(bool(declared)))
    data = _without_ends(data, passed, options.skip_footer or 0, notes)
    sep = options.sep or (declared[1].decode() if declared else _separator(data))
    lines: Any = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
    if sep == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=True)
    unquoted = (line.rstrip("\n").split(sep) for line in lines)  # Faster.
    try:
        rows = Rows.of(_batches(reader if b'"' in data else unquoted), options.missing)
    except csv.Error as error:
        raise InputError(
            f"The file is damaged at or before line {passed + reader.line_num} ({error}). Look for "
            "a stray quotation mark, or see sep=, skip_rows= and skip_footer=."
        ) from None
    numbers = rows.lines + passed
    if reader.line_num > len(rows):  # A quoted cell runs over several lines.
        breaks = np.array([word.count("\n") for word in rows.words.spelling])[rows.codes]
        numbers += np.append(0, np.cumsum(breaks))[rows.starts + rows.lengths]
    rows = replace(rows, lines=numbers, sep=sep)
    wide = rows.lengths > 1
    if wide.all():
        return rows
    return rows.take(wide | rows.having(rows.words.spelling != ""))


def _batches(reader: Any) -> Iterator[list[list[str]]]:
    size = 1
    while batch := list(islice(reader, size)):
        yield batch
        size = max(_BATCH_CELLS // (len(batch[-1]) + 1), 30)


def _without_ends(data: bytes, top: int, bottom: int, notes: Notes) -> bytes:
    """Pass over lines before they are split, so that nothing in them can do harm."""
    if top:
        *head, data = (data + b"\n").split(b"\n", top)
        for line, text in enumerate(head, 1):
            notes.skip_line(line, text.decode())
    if bottom:
        data, *foot = (b"\n" + re.sub(rb"(?<=\S)([^\S\n]*)\n\s*\Z", rb"\1", data)).rsplit(
            b"\n", bottom
        )
        for line, text in enumerate(foot, top + data.count(b"\n") + 1):
            notes.skip_line(line, text.decode())
        data = data[1:]
    return data


def _separator(data: bytes) -> str:
    """Return the first mark that splits most of the lines with counts. Notes have no say."""
    ends = data[max(data.rfind(b"\n", 0, max(len(data) - _SAMPLE_BYTES, 0)), 0) :]
    sample = [line for line in ends.decode().split("\n") if line.strip()][-_SAMPLE_LINES:]
    sample = [line for line in sample if not line.startswith("#")] or sample
    sample = [re.sub(r'"(\d?)[^"]*"', r"\1x", line[:2000]) for line in sample]
    count = r"(?:[-+.]?\d\S*|nan?|[-.:])"
    spaced = re.compile(rf"(?i)\s*(?:\S+\s+){{0,2}}{count}(?:\s+{count})*+\s*")
    before = {
        sep: rf"(?i)[{sep}] *(?:[-+.:]?\d|(?:nan?|[-.:])? *(?:[{sep}]|$))" for sep in _SEPARATORS
    }
    marks = [sep for sep in _SEPARATORS if any(re.search(before[sep], line) for line in sample)]
    rows = [x for x in sample if spaced.fullmatch(x) or any(re.search(before[m], x) for m in marks)]
    marks = marks or list(_SEPARATORS)
    rows = rows or sample
    counts = {sep: sum(sep in line for line in rows) for sep in marks}
    counts[" "] = sum(len(line.split()) > 1 for line in rows)
    common = (sep for sep, found in counts.items() if found > len(rows) / 2)
    return next(common, max(marks, key=counts.__getitem__))
