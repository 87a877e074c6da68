"""The account of what was read: as a frame's ``attrs``, and as lines to print."""

from typing import Any

import numpy as np
import pandas as pd

from pmc_cvx.files.reader.options import Notes
from pmc_cvx.inputs.labelled import has_labels
from pmc_cvx.inputs.sparse import is_sparse

Account = dict[str, Any]

NO_RECORD = "no record"
"""The spelling of an entry that a sparse file, or a list of records, leaves out."""

_LABELS_SHOWN = 3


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


def _spelt(word: str) -> str:
    return {"": "empty", NO_RECORD: "with no record"}.get(word, f"spelt {word!r}")


def _observed(frame: pd.DataFrame) -> int:
    if not is_sparse(frame):
        return frame.size - int(np.count_nonzero(np.isnan(frame.to_numpy())))
    if frame.dtypes.iloc[0].fill_value == 0:
        return frame.size
    return sum(column.array.npoints for _, column in frame.items())
