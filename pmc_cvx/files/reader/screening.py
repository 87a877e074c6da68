"""A last look at a table that has been read, for what would make its rates wrong."""

import re
from unicodedata import normalize

import numpy as np
import pandas as pd

from pmc_cvx.base.caller import warn_caller
from pmc_cvx.errors import InputError
from pmc_cvx.files.disk import PathName
from pmc_cvx.files.reader.options import Notes, Options
from pmc_cvx.inputs.labelled import LINES
from pmc_cvx.inputs.sparse import is_sparse
from pmc_cvx.inputs.suspects import LABELS, TOTAL, suspects_by_label, suspects_by_value
from pmc_cvx.inputs.totals import labelled_totals, summed_totals, texts

DROP_OR_KEEP = "List each in drop= to leave it out, or in keep= to read it as counts."

_OTHER_OPTION = {"annotation": " Or see long=.", "a second header": " Or see skip_rows=."}
_DASHES = ("-", "--", "\N{EN DASH}", "\N{EM DASH}")
_DASH_IS_ZERO = re.compile(
    rf"(?i)(?<!\w)({'|'.join(_DASHES)}|dash\w*|hyphen\w*)\W+(\w+\W+){{0,2}}"
    r"(zero|nil|none|null|nichts|no (\w+ )?cases|0(?![\w.,]))"
)
_NEAR_ZERO = 2  # A table with counts so small would have zeros too.
_ACCENTS = re.compile("[\u0300-\u036f]")
_SPACING = re.compile(r"(?<!\d)[\s_]+|[\s_]+(?!\d)|(?<=[^\W\d])[-.'\u2019]+(?=[^\W\d]|\s|$)")


def without_totals(frame: pd.DataFrame, options: Options, notes: Notes) -> pd.DataFrame:
    """Drop totals if asked to, and refuse them unless they are to be kept."""
    if options.totals == "keep":
        return frame
    for by_label in (True,) if is_sparse(frame) else (True, False):
        for axis, line in enumerate(LINES):
            labels = frame.axes[axis]
            found = labelled_totals(labels) if by_label else summed_totals(frame, axis)
            totals = [k for k in found if not {*texts(labels[k])} & {*options.keep}]
            if totals and options.totals is None:
                raise InputError(
                    f"The {line} {labels[totals[0]]!r} looks like a total, not like counts. "
                    'Say totals="drop" or totals="keep".'
                )
            for k in totals:
                notes.drop(line, labels[k])
            if totals:
                frame = frame.take(np.delete(np.arange(len(labels)), totals), axis=axis)
    return frame


def settled_suspects(frame: pd.DataFrame, options: Options, notes: Notes) -> list[str]:
    """Refuse what may not be counts. Return the labels that the options or the layout cleared."""
    by_label = list(suspects_by_label(tuple(frame.axes)))
    by_value = [] if is_sparse(frame) else list(suspects_by_value(frame))
    unsettled = by_label + by_value if notes.layout == "grid" else by_label
    for suspect in unsettled:
        if suspect.kind not in (TOTAL, LABELS):  # Earlier stages have settled those.
            suspect.refuse(options.keep, DROP_OR_KEEP + _OTHER_OPTION.get(suspect.kind, ""))
    return list(dict.fromkeys(str(x) for each in by_label + by_value for x in each.labels))


def refuse_dashes(frame: pd.DataFrame, options: Options, notes: Notes) -> None:
    """Refuse to take dashes as missing, if there are signs that they mean zero."""
    dashes = [each for each in _DASHES if each in notes.missing and each not in options.missing]
    if not dashes:
        return
    if any(map(_DASH_IS_ZERO.search, notes.remarks)):
        sign = "a note seems to say that a dash is zero"
    elif 0 < np.nanmin(frame.to_numpy(), initial=np.inf) <= _NEAR_ZERO:
        sign = "the table has small counts and not one zero"
    else:
        return
    raise InputError(
        f"{sum(notes.missing[each] for each in dashes):,} dashes would be taken as missing, but "
        f"{sign}. If they are zeros, write 0 in their place. If they are not, list "
        f"{dashes[0]!r} in missing=."
    )


def check_spelling(frame: pd.DataFrame, path: PathName, options: Options, notes: Notes) -> None:
    """Question labels that differ only in letter case, accents, spacing or leading zeros.

    Records would be split between two rows, so they are refused. A grid has two rows anyway.
    """
    for labels, line in zip(frame.axes, ("rows", "columns"), strict=True):
        if labels.dtype.kind != "O":
            continue
        first_of: dict[object, object] = {}
        pairs = [(first_of.setdefault(_essence(label), label), label) for label in labels.unique()]
        pairs = [x for x in pairs if x[0] != x[1] and {*options.keep}.isdisjoint(x)]
        if not pairs:
            continue
        more = f" So do {len(pairs) - 1} more pairs." if pairs[1:] else ""
        message = (
            f"{pairs[0][0]!r} and {pairs[0][1]!r} differ only in case, accents, spacing or leading "
            f"zeros.{more} If they are one, spell them alike. If they are two {line}, list one in "
            "keep=."
        )
        if notes.layout == "records":
            raise InputError(message)
        warn_caller(f"In {path}, {message}")


def _essence(label: object) -> object:
    if isinstance(label, tuple):
        return tuple(map(_essence, label))
    text = str(label).casefold()
    if not (text.isascii() and text.isalnum()):
        text = _SPACING.sub("", _ACCENTS.sub("", normalize("NFKD", text)))
    return text.lstrip("0") if text.isdecimal() else text
