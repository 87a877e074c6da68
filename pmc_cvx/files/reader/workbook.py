"""The cells of a worksheet."""

import datetime as dt
import re
import zipfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from pmc_cvx.base.caller import warn_caller
from pmc_cvx.base.limits import check_cells
from pmc_cvx.errors import InputError
from pmc_cvx.files.reader.cells import Rows
from pmc_cvx.files.reader.options import Notes, Options
from pmc_cvx.files.reader.words import Words

_WITH_TEXT = r"(?i)sharedStrings|worksheets/"

Sheet = dict[int, list[Any]]
"""The cells of each row that is not empty, by its number."""


def sheet_rows(path: Path, options: Options, notes: Notes) -> Rows:
    """Return rows of one width, without the blank margin around them."""
    notes.part, sheet = _sheet(path, options.sheet, computed=False)
    if any(_is_formula(cell) for row in sheet.values() for cell in row):
        # A formula that was never computed keeps its text, so it is not taken for an empty cell.
        for line, row in _sheet(path, notes.part, computed=True)[1].items():
            pairs = zip(sheet[line], row, strict=True)
            sheet[line] = [old if new is None else new for old, new in pairs]
    _remove_footnote_marks(path, sheet, notes)
    last = max(sheet, default=0) - (options.skip_footer or 0)
    for line in [line for line in sheet if not options.skip_rows < line <= last]:
        notes.skip_line(line, " ".join(as_text(cell, ".") for cell in sheet.pop(line)))
    used = {k for row in sheet.values() for k, cell in enumerate(row) if cell not in (None, "")}
    if not used:
        raise InputError("The file holds no counts.")
    lines = range(min(sheet), max(sheet) + 1)
    columns = range(min(used), max(used) + 1)
    check_cells((len(lines), len(columns)), str(path))
    padded = (sheet.get(line, []) + [None] * columns.stop for line in lines)
    batches = ([[as_text(row[k], options.decimal or ".") for k in columns]] for row in padded)
    rows = Rows.of(batches, options.missing)
    return replace(rows, lines=rows.lines + lines.start - 1)


def as_text(cell: Any, decimal: str) -> str:
    """Spell a typed cell so that it reads back as it is."""
    if isinstance(cell, float):
        # A fourth decimal keeps 1.234 from looking like a thousands separator.
        text = re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell).removesuffix(".0"))
        return text.replace(".", decimal)
    if isinstance(cell, dt.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if hasattr(cell, "ref"):
        return getattr(cell, "text", None) or "=TABLE()"
    return "" if cell is None else str(cell)


def _remove_footnote_marks(path: Path, sheet: Sheet, notes: Notes) -> None:
    """Take superscripts off the cells that are numbers without them, or 46 and a 1 would be 461."""
    with zipfile.ZipFile(path) as archive:
        parts = [name for name in archive.namelist() if re.search(_WITH_TEXT, name)]
        if not (sheet and any(b"superscript" in archive.read(name) for name in parts)):
            return
    from openpyxl import load_workbook

    with path.open("rb") as file:  # Only this slower way of reading keeps a cell's formats.
        page = load_workbook(file, rich_text=True)[notes.part]
    marked = []
    for line, row in sheet.items():
        for k in (k for k, cell in enumerate(row) if isinstance(cell, str)):
            cell = page.cell(line, k + 1)
            runs = cell.value if isinstance(cell.value, list) else []
            bare = "".join(str(run) for run in runs if not _is_superscript(run))
            if any(map(_is_superscript, runs)) and not Words([bare.strip()], ()).text[0]:
                row[k] = bare
                marked.append(cell.coordinate)
    if marked:
        what = f"the superscripts in {', '.join(marked):.80}"
        notes.skipped.append(f"{what}, as footnote marks")
        warn_caller(f"In {path}, {what} were taken for footnote marks, and left out.")


def _is_superscript(run: Any) -> bool:
    return getattr(getattr(run, "font", None), "vertAlign", None) == "superscript"


def _is_formula(cell: Any) -> bool:
    """Array formulas and data tables are objects, with the range that they fill as ``ref``."""
    if isinstance(cell, str):
        return cell.startswith("=")
    return hasattr(cell, "ref")


def _sheet(path: Path, name: str | None, computed: bool) -> tuple[str | None, Sheet]:
    from openpyxl import load_workbook

    with path.open("rb") as file, closing(load_workbook(file, True, data_only=computed)) as book:
        pages = [page for page in book.worksheets if name in (None, page.title)]
        found = {page.title: _cells(page, str(path)) for page in pages}
        found = {title: sheet for title, sheet in found.items() if sheet or name}
        if len(found) > 1 or (name and not found):
            raise InputError(f"The workbook has the sheets {book.sheetnames}. Choose with sheet=.")
    return next(iter(found.items()), (None, {}))


def _cells(page: Any, what: str) -> Sheet:
    from openpyxl.utils.escape import unescape

    page.reset_dimensions()  # Writers often declare the wrong size.
    sheet = {}
    for line, row in enumerate(page.iter_rows(), 1):
        check_cells((line, len(row)), what)
        # A formula whose value is "" is marked as text, but has no value.
        values = ["" if x.value is None and x.data_type == "str" else x.value for x in row]
        values = [unescape(x) if isinstance(x, str) and "_x" in x else x for x in values]
        if any(value is not None for value in values):
            sheet[line] = values
    return sheet
