"""Numbers as people write them."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array, Mask
from pmc_cvx.errors import InputError

MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "missing", "#n/a", "<na>"}
MISSING |= {"\\n", "?", ".", "..", "-", "--", "\N{EN DASH}", "\N{EM DASH}"}

# Spaces and apostrophes of all widths, and the mark that is not the decimal one.
_GROUPS = "[ \xa0\u2009\u202f'\u2019{}]"
_SYNTAX = {
    point: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:{_GROUPS.format(group)}\d{{3}})+(?:[{point}]\d*)?"
        rf"|(?:\d+(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?)"
    )
    for point, group in (".,", ",.")
}


class Numbers:
    """Each cell of a table, read with a decimal point and with a decimal comma.

    Attributes
    ----------
    missing, text : ndarray of bool
        The cells that spell "unobserved", and those that are neither that nor a number.
    guess : ndarray
        Either reading, which is enough to tell labels from counts.
    """

    def __init__(self, cells: Any, missing: Collection[str]) -> None:
        codes, words = pd.factorize(cells.ravel())
        self._cells, codes = cells, codes.reshape(cells.shape)
        spellings = MISSING | {str(word).casefold() for word in missing}
        self.missing = np.array([word.casefold() in spellings for word in words])[codes]
        both = np.array([_readings(word) for word in words])
        self._point, self._comma = (np.where(self.missing, np.nan, each[codes]) for each in both.T)
        self.guess = np.fmin(self._point, self._comma)
        self.text = np.isnan(self.guess) & ~self.missing

    def read(self, part: Any, decimal: str | None, sep: str) -> tuple[Array, Mask]:
        """Return the values of ``part`` of the table, and which of its cells have none."""
        point, comma = self._point[part], self._comma[part]
        if decimal is None:
            for_point = np.count_nonzero(np.isnan(comma) & ~np.isnan(point))
            for_comma = np.count_nonzero(np.isnan(point) & ~np.isnan(comma))
            decimal = "," if for_comma > for_point else "."
            either = self._cells[part][np.abs(point - comma) > 0]
            # Three decimals on every cell is a number format, unless commas could be decimals.
            formatted = sep in ", " and either.size == np.count_nonzero(~np.isnan(point))
            if either.size and not for_point + for_comma and not (formatted and "." in either[0]):
                raise InputError(
                    f"{either[0]!r} may have a decimal mark or a thousands separator. "
                    'Say which mark is the decimal one: decimal="." or decimal=",".'
                )
        values = point if decimal == "." else comma
        return values, np.isnan(values) & ~self.missing[part]


def _readings(word: str) -> tuple[float, ...]:
    if word.isdecimal():
        return (float(word),) * 2
    return tuple(
        float(re.sub(rf"[^\d{point}eE+-]", "", word).replace(",", "."))
        if syntax.fullmatch(word)
        else np.nan
        for point, syntax in _SYNTAX.items()
    )
