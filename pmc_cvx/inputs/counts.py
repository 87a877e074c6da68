"""Counts in any container, with the checks that the same table would get as a file."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pmc_cvx.inputs.containers import is_anndata, unpacked
from pmc_cvx.inputs.labelled import Labelled, filled, has_labels
from pmc_cvx.inputs.single_cell import is_fractional, refuse_normalised
from pmc_cvx.inputs.suspects import suspects_by_label, suspects_by_value
from pmc_cvx.inputs.tables import to_array

_REMEDY = (
    "Drop it, or make it the index. If it is counts, list its label in counts.attrs['keep'], or "
    "pass a plain array."
)


def unpacked_counts(counts: Any, absent: str | None = None) -> Labelled:
    """Return `unpacked` counts, unless an AnnData object's look normalised."""
    table = unpacked(counts, "counts", absent)
    if is_anndata(counts) and is_fractional(table.values):
        others = [f"layers[{name!r}]" for name in getattr(counts, "layers", ()) if name]
        if getattr(counts, "raw", None) is not None:
            others.append("raw")
        refuse_normalised("The X of counts", others, "pass its to_df() or its X")
    return table


def screened_counts(counts: Any, absent: str | None) -> Labelled:
    """Return the counts of a completion, unless a row or a column seems to be something else."""
    table = unpacked_counts(counts, absent)
    checked = isinstance(counts, Labelled)
    if checked or table.ndim != 2 or 0 in table.shape or not any(map(has_labels, table.labels)):
        return table
    labels = filled(table.labels, table.shape)
    found = list(suspects_by_label(labels))
    if not (sparse.issparse(table.values) or is_anndata(counts)):
        frame = pd.DataFrame(to_array(table, "counts"), *labels, copy=False)
        with np.errstate(all="ignore"):  # An infinite count is refused later, by its place.
            found += suspects_by_value(frame)
    for suspect in found:
        suspect.refuse(getattr(counts, "attrs", {}).get("keep", ()), _REMEDY)
    return table
