"""Labels that are probably one label, spelt in two ways."""

import re
from unicodedata import normalize

import pandas as pd

from pmc_cvx.base.caller import warn_caller
from pmc_cvx.files.disk import PathName

_ACCENTS = re.compile("[\u0300-\u036f]")
_SPACING = re.compile(r"(?<!\d)[\s_]+|[\s_]+(?!\d)|(?<=[^\W\d])[-.'\u2019]+(?=[^\W\d]|\s|$)")


def warn_of_variants(frame: pd.DataFrame, path: PathName) -> None:
    """Warn if two labels differ only in letter case, accents, spacing or leading zeros."""
    for labels, line in zip(frame.axes, ("rows", "columns"), strict=True):
        if labels.dtype.kind != "O":
            continue
        first_of: dict[object, object] = {}
        pairs = [(first_of.setdefault(_essence(label), label), label) for label in labels.unique()]
        pairs = [(first, label) for first, label in pairs if first != label]
        if pairs:
            if len(pairs) > 1:
                more = f" So do {len(pairs) - 1} more pairs."
            else:
                more = ""
            warn_caller(
                f"In {path}, {pairs[0][0]!r} and {pairs[0][1]!r} differ only in case, accents, "
                f"spacing or leading zeros, and are read as two {line}.{more} If they are one, "
                "spell them alike."
            )


def _essence(label: object) -> object:
    if isinstance(label, tuple):
        return tuple(map(_essence, label))
    text = str(label).casefold()
    if not (text.isascii() and text.isalnum()):
        text = _SPACING.sub("", _ACCENTS.sub("", normalize("NFKD", text)))
    return text.lstrip("0") if text.isdecimal() else text
