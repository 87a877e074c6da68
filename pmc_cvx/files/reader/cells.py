"""A text file or a worksheet as rows of trimmed text."""

import codecs
import csv
import datetime as dt
import io
import re
import warnings
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from pmc_cvx.base.limits import check_cells
from pmc_cvx.errors import InputError

Rows = dict[int, list[str]]
"""The cells of each line that is not empty, by line number."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]
_SAMPLE_LINES = 200


def text_rows(path: Path, sep: str | None, encoding: str | None) -> tuple[Rows, str]:
    """Return the rows of a delimited file, and its separator."""
    text = _decode(path.read_bytes(), encoding).lstrip("\ufeff").rstrip("\x1a\x00")
    lines = io.StringIO(text, newline=None).readlines()
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0])):  # Excel's convention.
        sep, lines[0] = sep or declared[1], "\n"
    sep = sep or _separator(lines)
    if len(sep) != 1:
        raise InputError(f"sep must be one character, not {sep!r}.")
    check_cells([text.count(sep) * (sep != " ") + len(lines)], str(path))
    reader, rows = _reader(lines, sep), {}
    for row in reader:
        if len(row) > 1 or "".join(row).strip():
            rows[reader.line_num] = [cell.strip().strip("\x00") for cell in row]
    return rows, sep


def sheet_rows(path: Path, sheet: str | None, decimal: str | None) -> Rows:
    """Return the rows of a worksheet, all of one width, without the blank margin around them."""
    rows = _sheet_values(path, sheet, computed=False)
    if any(str(cell).startswith("=") for row in rows.values() for cell in row):
        # A formula that was never computed keeps its text, so it is not taken for an empty cell.
        for line, row in _sheet_values(path, sheet, computed=True).items():
            rows[line] = [
                old if new is None else new for old, new in zip(rows[line], row, strict=True)
            ]
    if not rows:
        return {}
    used = {k for row in rows.values() for k, cell in enumerate(row) if cell is not None}
    lines, columns = range(min(rows), max(rows) + 1), range(min(used), max(used) + 1)
    check_cells((len(lines), len(columns)), str(path))
    padded = ((line, rows.get(line, []) + [None] * columns.stop) for line in lines)
    return {line: [_as_text(row[k], decimal or ".") for k in columns] for line, row in padded}


def _decode(raw: bytes, encoding: str | None) -> str:
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if raw.startswith(mark)), None
    )
    if encoding is None and raw[:1000].count(0) > len(raw[:1000]) / 4:
        encoding = "utf-16-be" if raw[:1000:2].count(0) > raw[1:1000:2].count(0) else "utf-16-le"
    if encoding is not None:
        try:
            return raw.decode(encoding)
        except (UnicodeError, LookupError) as error:
            raise InputError(f"The file is not {encoding} text ({error}). Set encoding=.") from None
    with suppress(UnicodeError):
        return raw.decode("utf-8")
    text = raw.decode("utf-8", errors="replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", text)) > text.count("\ufffd"):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"The file is mostly UTF-8, but line {line} is not. Mend it, or set encoding=."
        )
    page = _code_page(raw)
    message = (
        f"The file is not UTF-8, so it was read as {page}. If labels look wrong, set encoding=."
    )
    warnings.warn(message, UnicodeWarning, stacklevel=5)
    return raw.decode(page, errors="replace")


def _code_page(raw: bytes) -> str:
    """Guess from the words alone. Accents scattered among ASCII letters suggest Western Europe."""
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", raw[:1_000_000]))
    if not re.search(rb"[\x80-\xff]{3}", words):
        return "cp1252"
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _reader(lines: list[str], sep: str) -> Any:
    if sep == " ":
        lines = [" ".join(line.split()) + "\n" for line in lines]
    return csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=True)


def _separator(lines: list[str]) -> str:
    """Return the first mark that splits most lines. A comma may be a decimal, so it is late."""
    sample = list(islice((line for line in reversed(lines) if line.strip()), _SAMPLE_LINES))
    sample = [re.sub(r'"[^"]*"', "x", line) for line in sample]
    counts = {sep: sum(sep in line for line in sample) for sep in "\t;|,"}
    counts[" "] = sum(len(line.split()) > 1 for line in sample)
    common = [sep for sep, count in counts.items() if count > len(sample) / 2]
    return common[0] if common else max("\t;|,", key=counts.__getitem__)


def _sheet_values(path: Path, sheet: str | None, computed: bool) -> dict[int, list[Any]]:
    from openpyxl import load_workbook

    with path.open("rb") as file, closing(load_workbook(file, True, data_only=computed)) as book:
        found: dict[str, dict[int, list[Any]]] = {}
        for page in book.worksheets:
            if sheet in (None, page.title):
                page.reset_dimensions()  # Writers often declare the wrong size.
                rows = {}
                for line, row in enumerate(page.iter_rows(values_only=True), 1):
                    check_cells((line, len(row)), str(path))
                    if any(cell is not None for cell in row):
                        rows[line] = list(row)
                found |= {page.title: rows} if rows or sheet else {}
        if len(found) > 1 or (sheet and not found):
            raise InputError(f"The workbook has the sheets {book.sheetnames}. Choose with sheet=.")
    return next(iter(found.values()), {})


def _as_text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        # A fourth decimal keeps 1.234 from looking like a thousands separator.
        text = re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell).removesuffix(".0"))
        return text.replace(".", decimal)
    if isinstance(cell, dt.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return "" if cell is None else str(cell).strip()
