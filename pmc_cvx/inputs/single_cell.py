"""What single-cell data need: a check that they are counts, and factors that AnnData can hold."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pmc_cvx.errors import InputError


def is_fractional(values: Any) -> bool:
    """Whether some entry of a dense or a sparse matrix is not a whole number."""
    entries = values.data if sparse.issparse(values) else values
    return entries.dtype.kind == "f" and bool(np.any(entries > np.floor(entries)))


def refuse_normalised(what: str, others: list[str], if_meant: str) -> None:
    """Say that a matrix which is not whole numbers has probably been transformed."""
    remedy = f"The counts may be in {' or '.join(others)}" if others else "Use the raw counts"
    raise InputError(
        f"{what} is not whole numbers, as after it is normalised or log1p is taken. A Poisson "
        f"model of such values has no meaning. {remedy}. If these are counts, {if_meant}."
    )


class AnnDataLabels(tuple[pd.Index, ...]):
    """Labels that came from an AnnData object, into which the factors may go back."""


def numbers_as_text(count: int) -> pd.Index:
    """Return names for the factors. AnnData writes only text, yet ``left[0]`` has to work too."""
    return pd.Index([_Numeral(k) for k in range(count)], dtype=object)


class _Numeral(str):
    """Text that is equal to the integer that it spells."""

    def __index__(self) -> int:
        return int(str(self))

    def __hash__(self) -> int:
        return hash(int(self))

    def __eq__(self, other: object) -> bool:
        return str(self) == str(other)
