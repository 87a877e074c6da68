"""Covariates as matrices of numbers. Categories become dummies against a reference level."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array, Mask
from pmc_cvx.base.limits import check_cells
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import LARGEST, refuse
from pmc_cvx.inputs.containers import as_pandas, unpacked
from pmc_cvx.inputs.labelled import Labels
from pmc_cvx.inputs.tables import broadcast


def are_given(covariates: Any) -> bool:
    """Whether there is at least one covariate."""
    covariates = as_pandas(covariates)
    if not (covariates is None or isinstance(covariates, Mapping | pd.DataFrame)):
        raise InputError(
            'covariates must map names to matrices, as in {"distance": D}, or be a DataFrame with '
            "one column for each."
        )
    return covariates is not None and len(covariates.keys()) > 0


def checked_covariates(covariates: Any, observed: Mask, labels: Labels) -> dict[str, Array]:
    """Return each covariate, of shape (d1, d2). It is NaN where it is unknown and unobserved."""
    checked: dict[str, Array] = {}
    covariates = as_pandas(covariates)
    for name, value in covariates.items() if are_given(covariates) else ():
        if not isinstance(name, str):
            raise InputError(f"The name of a covariate must be text, not {name!r:.60}.")
        for title, numbers in _expanded(name, value):
            if title in checked:
                raise InputError(f"Two covariates, or their dummies, are named {title!r}.")
            check_cells((len(checked) + 1, *observed.shape), "covariates")
            if isinstance(covariates, pd.DataFrame) and _is_by_row(value, observed, labels):
                numbers = numbers.values[:, None]
            checked[title] = _matrix(f"covariates[{title!r}]", numbers, observed, labels)
    return checked


def _is_by_row(column: pd.Series, observed: Mask, labels: Labels) -> bool:
    """Whether only its length, and no labels, show that a table describes the counts' rows."""
    numbered = column.index.equals(pd.RangeIndex(len(column)))
    matchable = any(set(axis) == set(column.index) for axis in labels if axis is not None)
    unmatched = not labels or labels[0] is None or (numbered and not matchable)
    return unmatched and len(column) == len(observed) != observed.shape[1]


def _matrix(title: str, value: Any, observed: Mask, labels: Labels) -> Array:
    matrix = np.full(observed.shape, broadcast(value, title, observed.shape, labels, signed=True))
    wrong = ~(np.abs(matrix) < LARGEST) & (observed | np.isfinite(matrix))
    refuse(wrong, matrix, title, "a covariate must be finite wherever a count is observed")
    return np.where(np.isfinite(matrix), matrix, np.nan)


def _expanded(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield ``value`` if it is numbers, or else the dummy ``name_level`` of each level but one."""
    table = unpacked(value, f"covariates[{name!r}]")
    levels = _levels(value, table.values)
    if levels is None:
        yield name, table
        return
    if len(levels) < 2:
        raise InputError(f"The categorical covariate {name!r} has only one level. Leave it out.")
    codes = pd.Index(levels, dtype=object).get_indexer(_cells(table.values)).reshape(table.shape)
    for code, level in enumerate(levels[1:], 1):
        dummy = np.where(codes < 0, np.nan, codes == code)
        yield f"{name}_{level}", replace(table, values=dummy)


def _cells(values: Any) -> Any:
    """Return the values as a flat array of objects, with NaN for those that are masked."""
    return np.where(np.ma.getmaskarray(values), np.nan, np.asarray(values, dtype=object)).ravel()


def _levels(value: Any, values: Any) -> list[Any] | None:
    """Return the levels that occur, the reference first, or None if ``value`` is numbers."""
    if isinstance(value, pd.DataFrame):
        dtypes = list(value.dtypes)
    else:
        dtypes = [getattr(value, "dtype", 0)]
    declared = [each for each in dtypes if isinstance(each, pd.CategoricalDtype)]
    if not declared and values.dtype.kind not in "OUT":
        return None
    cells = _cells(values)
    cells = cells[~pd.isna(cells)]
    if declared:
        used = set(cells)
        known = [level for each in declared for level in each.categories if level in used]
        return list(dict.fromkeys([*known, *cells]))
    if not all(isinstance(cell, str) for cell in cells):
        return None
    texts = sorted(set(cells))
    # Numbers with a typo among them are reported as such, and are not fitted as levels.
    numbers = pd.notna(pd.to_numeric(texts, errors="coerce"))
    if 2 * numbers.sum() >= len(texts):
        return None
    return texts
