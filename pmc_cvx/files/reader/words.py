"""The distinct cells of a table, and the numbers that they are, as people write them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.errors import InputError

MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "missing", "#n/a", "<na>", ":"}
MISSING |= {"\\n", "?", ".", "..", "...", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "\u2026"}

# Spaces and apostrophes of all widths, and the mark that is not the decimal one.
_GROUPS = "[ \xa0\u2009\u202f'\u2019{}]"
_SYNTAX = {
    point: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:{_GROUPS.format(group)}\d{{3}})+(?:[{point}]\d*)?"
        rf"|(?:\d+(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?)"
    )
    for point, group in (".,", ",.")
}
# Statistical offices' letters. There is no k or m, which may stand for thousands or millions.
_FLAG = re.compile(
    r"(.*[\d:])(?:\s+[bcdefinprsuz]{1,3}|[bepru]|\s*[(\[][a-z]{1,2}[)\]]|\s*[*\u2020]+"
    r"|\s*[\u00b9\u00b2\u00b3\u2070\u2074-\u2079]+)"
)
CENSORED = re.compile(
    r"(?i)(<=?|\u2264|less than|fewer than|under)\s*\d+|[01] ?(-|\u2013|to) ?\d\d?"
    r"|[*\u2020\u2021]+|x|\([xsd]\)|n\.?p\.?|suppressed|withheld|confidential|redacted|masked"
)
"""What stands for a count that is not published, usually because it is small."""
_WITHHELD = re.compile(r"\[[cxzw]\]")
_STARTS = frozenset("0123456789+-.,:[")
_NONE = (np.nan, np.nan)


class Words:
    """A cell's code is its position here, and 0 is the empty cell. Each attribute is by code.

    Attributes
    ----------
    spelling : ndarray of str
    missing, text, flagged : ndarray of bool
        The words for "unobserved", those that are neither that nor a bare number, and those of the
        latter that are a number with a flag.
    has_mark : ndarray of bool
        The numbers whose value depends on which mark is the decimal one, but for plain decimals.
    guess : ndarray
        The number, with either decimal mark, which is enough to tell labels from counts.
    """

    def __init__(self, spelling: Sequence[str], missing: Sequence[str]) -> None:
        self.spelling = np.array(spelling, dtype=object)
        unobserved = set(map(str.casefold, missing))
        known = MISSING | unobserved
        self.missing = np.fromiter((word.casefold() in known for word in spelling), bool)
        self.flagged = np.zeros(len(spelling), bool)
        both = np.full((len(spelling), 2), np.nan)
        found = {
            k: _readings(x) for k, x in enumerate(spelling) if x[:1] in _STARTS or x.isdecimal()
        }
        for code in [code for code, readings in found.items() if readings is _NONE]:
            if flag := _FLAG.fullmatch(spelling[code]):
                found[code] = _readings(flag[1])
                self.flagged[code] = found[code] is not _NONE
            self.missing[code] |= bool(flag[1] == ":" if flag else _WITHHELD.match(spelling[code]))
        both[list(found)] = np.reshape(list(found.values()), (-1, 2))
        self.missing |= np.isin(both[:, 0], [_readings(word)[0] for word in unobserved])
        both[self.missing] = np.nan
        self._point, self._comma = both.T
        self.guess = np.fmin(*both.T)
        self.has_mark = ~np.isnan(self._comma) & (self._point != self._comma)
        self.text = (np.isnan(self.guess) | self.flagged) & ~self.missing

    def values(self, uses: Any, decimal: str | None, sep: str) -> Array:
        """Return each word's number, given how many of the table's counts use each."""
        point = ~np.isnan(self._point)
        comma = ~np.isnan(self._comma)
        if decimal is None:
            for_point = uses[point & ~comma].sum()
            for_comma = uses[comma & ~point].sum()
            decimal = "," if for_comma > for_point else "."
            either = point & comma & (self._point != self._comma) & (uses > 0)
            if either.any() and not for_point + for_comma:
                word = self.spelling[either][0]
                # Three decimals on every cell is a number format, unless commas could be decimals.
                if not (sep in ", " and uses[either].sum() == uses[point].sum() and "." in word):
                    raise InputError(
                        f"{word!r} may have a decimal mark or a thousands separator. "
                        'Say which mark is the decimal one: decimal="." or decimal=",".'
                    )
        return self._point if decimal == "." else self._comma


def _reading(word: str, point: str) -> float | None:
    """Read a word whose decimal mark is ``point``, if it is then a number."""
    if not _SYNTAX[point].fullmatch(word):
        return None
    return float(re.sub(rf"[^\d{point}eE+-]", "", word).replace(",", "."))


def _readings(word: str) -> tuple[float, ...]:
    """Read a word with a decimal point, and with a decimal comma."""
    whole, _, part = word.partition(".")
    if whole.isdecimal() and (whole == word or (part.isdecimal() and len(part) != 3)):
        return (float(word), float(word) if whole == word else np.nan)
    found = tuple(_reading(word, point) for point in _SYNTAX)
    if found == (None, None):
        return _NONE
    return tuple(np.nan if x is None else x for x in found)
