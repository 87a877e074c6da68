"""The account of what was read: as a frame's ``attrs``, and as lines to print."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pmc_cvx.base.caller import warn_caller
from pmc_cvx.files.disk import PathName
from pmc_cvx.files.reader.options import Notes, Options
from pmc_cvx.inputs.labelled import has_labels
from pmc_cvx.inputs.sparse import is_sparse

Account = dict[str, Any]

NO_RECORD = "no record"
"""The spelling of an entry that a sparse file, or a list of records, leaves out."""

_LABELS_SHOWN = 3
_DASHES = ("-", "--", "\N{EN DASH}", "\N{EM DASH}")
_DASH_IS_ZERO = re.compile(
    rf"(?i)(?<!\w)({'|'.join(_DASHES)}|dash\w*|hyphen\w*)\W+(\w+\W+){{0,2}}"
    r"(zero|nil|none|null|nichts|no (\w+ )?cases|0(?![\w.,]))"
)
_NEAR_ZERO = 2  # A table with counts so small would have zeros too.


def account_of(frame: pd.DataFrame, notes: Notes) -> Account:
    """Return what docs/files.md lists as ``attrs``."""
    rows, columns = (
        [str(x) for x in axis[:_LABELS_SHOWN]] if has_labels(axis) else [] for axis in frame.axes
    )
    return {
        "shape": frame.shape,
        "observed": _observed(frame) / frame.size,
        "layout": notes.layout,
        "part": notes.part,
        "first_rows": rows,
        "first_columns": columns,
        "sources": notes.sources,
        "missing": notes.missing,
        "choices": notes.choices,
        "skipped": notes.skipped,
    }


def describe(account: Account) -> list[str]:
    """Return the lines that follow the one with the file's shape."""
    lines = []
    sources = account["sources"]
    if account["part"] or account["layout"] == "records":
        lines.append(f"They are the {account['layout']} in {account['part'] or 'the file'}.")
    for name, size in zip(("rows", "columns"), account["shape"], strict=True):
        if labels := account[f"first_{name}"]:
            more = ", ..." if size > len(labels) else ""
            lines.append(f"{name.title()}: {', '.join(labels)}{more} (from {sources[name]})")
    if "values" in sources:
        lines.append(f"Values: from {sources['values']}")
    if account["missing"]:
        counted = [f"{count:,} {_spelt(word)}" for word, count in account["missing"].items()]
        lines.append(f"Taken as missing: {', '.join(counted)}")
    lines += [f"Read {each}" for each in account["choices"]]
    return lines + [f"Skipped {each}" for each in account["skipped"]]


def warn_of_dashes(frame: pd.DataFrame, path: PathName, options: Options, notes: Notes) -> None:
    """Warn if dashes were taken as missing, although there are signs that they mean zero."""
    dashes = [each for each in _DASHES if each in notes.missing and each not in options.missing]
    if not dashes:
        return
    if any(map(_DASH_IS_ZERO.search, notes.remarks)):
        sign = "a note seems to say that a dash is zero"
    elif 0 < np.nanmin(frame.to_numpy(), initial=np.inf) <= _NEAR_ZERO:
        sign = "the table has small counts and not one zero"
    else:
        return
    warn_caller(
        f"In {path}, {sum(notes.missing[each] for each in dashes):,} dashes were taken as missing, "
        f"but {sign}. If they are zeros, write 0 in their place, or the rates will be too high. "
        f"If they are not, list {dashes[0]!r} in missing=."
    )


def _spelt(word: str) -> str:
    return {"": "empty", NO_RECORD: "with no record"}.get(word, f"spelt {word!r}")


def _observed(frame: pd.DataFrame) -> int:
    if not is_sparse(frame):
        return frame.size - int(np.count_nonzero(np.isnan(frame.to_numpy())))
    if frame.dtypes.iloc[0].fill_value == 0:
        return frame.size
    return sum(column.array.npoints for _, column in frame.items())
