"""A text file's bytes: unpacked, in UTF-8, and with one kind of line end."""

import codecs
import gzip
import re
from contextlib import suppress
from pathlib import Path

from pmc_cvx.base.caller import warn_caller
from pmc_cvx.base.limits import check_bytes
from pmc_cvx.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]
_GZIP = b"\x1f\x8b"
_PIECE = 1 << 20


def format_of(path: Path) -> str:
    """Return the lower-case suffix, under any ``.gz``."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_text(path: Path, encoding: str | None) -> bytes:
    """Return the lines, each ended by a line feed but for the last."""
    raw = _unpacked(path)
    if encoding or not raw.isascii() or 0 in raw[:1000]:
        raw = _decode(raw, encoding).lstrip("\ufeff").encode(errors="replace")
    if b"\r" in raw and not _only_in_quotes(raw, b"\r"):
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw.rstrip(b"\x1a\x00")


def _only_in_quotes(raw: bytes, mark: bytes) -> bool:
    """Whether ``mark`` is always inside a quoted cell, where it belongs to a label."""
    pieces = raw.split(b'"')
    return len(pieces) % 2 == 1 and not any(mark in outside for outside in pieces[::2])


def _unpacked(path: Path) -> bytes:
    if not (raw := path.read_bytes()).startswith(_GZIP):
        return raw
    pieces = []
    size = 0
    with gzip.open(path) as file:
        while piece := file.read(_PIECE):
            check_bytes(size := size + len(piece), f"Unpacked, the start of {path}")
            pieces.append(piece)
    return b"".join(pieces)


def _decode(raw: bytes, encoding: str | None) -> str:
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if raw.startswith(mark)), None
    )
    if encoding is None and raw[:1000].count(0) > len(raw[:1000]) / 4:
        if raw[:1000:2].count(0) > raw[1:1000:2].count(0):
            encoding = "utf-16-be"
        else:
            encoding = "utf-16-le"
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
    warn_caller(message, UnicodeWarning)
    return raw.decode(page, errors="replace")


def _code_page(raw: bytes) -> str:
    """Guess from the words alone. Accents scattered among ASCII letters suggest Western Europe."""
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", raw[:1_000_000]))
    if not re.search(rb"[\x80-\xff]{3}", words):
        return "cp1252"
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
