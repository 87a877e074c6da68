"""Values with labels on their axes, and how two sets of labels are matched."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from pmc_cvx.base.arrays import Indices
from pmc_cvx.errors import InputError

Labels = tuple[pd.Index, ...]
"""One index for each axis, or none. Until a problem is built, an axis without labels has None."""

Origin = Literal["pandas", "kept", "other"]
"""Where labels came from.

Those of pandas are labels even if they only number the rows. Those "kept" from an older problem may
be renamed, and then go by position.
"""

LINES = ("row", "column")


@dataclass(frozen=True, eq=False)
class Labelled:
    """What a container holds, not yet copied or checked.

    Attributes
    ----------
    values : ndarray, masked array, sparse matrix or Deferred
    labels : tuple
    absent : {"zero", "missing"} or None
        What the entries that sparse ``values`` do not store mean, if that is known.
    origin : {"pandas", "kept", "other"}
    """

    values: Any
    labels: Labels = ()
    absent: str | None = None
    origin: Origin = "other"

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(self.values.shape)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def kept_labels(self) -> Labels:
        """The labels that a result carries. A pandas object's always give a pandas result."""
        if self.origin == "pandas" or any(map(has_labels, self.labels)):
            return filled(self.labels, self.shape)
        return ()

    def take(self, order: Indices | None, axis: int) -> "Labelled":
        """Return the given positions along an axis, or all of them for None."""
        if order is None:
            return self
        labels = list(self.labels)
        if labels and labels[axis] is not None:
            labels[axis] = labels[axis].take(order)
        if sparse.issparse(self.values):
            values = sparse.csr_array(self.values)
        else:
            values = self.values
        return replace(self, values=values[(slice(None),) * axis + (order,)], labels=tuple(labels))

    def squeezed(self) -> "Labelled":
        """Return a dense row or column as a vector, and anything else as it is."""
        if self.ndim != 2 or 1 not in self.shape or sparse.issparse(self.values):
            return self
        long_axis = int(self.shape[1] > 1)
        labels = self.labels[long_axis : long_axis + 1]
        return replace(self, values=self.values.reshape(-1), labels=labels)

    def transposed(self) -> "Labelled":
        """Return the same with its axes in reverse."""
        return replace(self, values=self.values.T, labels=self.labels[::-1])


def has_labels(axis: pd.Index | None) -> bool:
    """Whether ``axis`` is more than pandas' default numbering."""
    if isinstance(axis, pd.RangeIndex):
        return (axis.start, axis.step) != (0, 1)
    return axis is not None


def filled(labels: Labels, shape: tuple[int, ...]) -> Labels:
    """Return a copy of ``labels`` in which an axis that has none is numbered."""
    return type(labels)(
        pd.RangeIndex(size) if axis is None else axis.copy()
        for axis, size in zip(labels, shape, strict=False)
    )


def aligned(table: Labelled, name: str, wanted: Labels) -> Labelled:
    """Put ``table`` in the order of the ``wanted`` labels, on whichever axes they stand."""
    if not (table.labels and wanted):
        return table
    if table.ndim == 1 and len(wanted) == 2:
        return _along_its_axis(table, name, wanted)
    if table.ndim == 2 and _is_transposed(table, wanted):
        table = table.transposed()
    for axis, labels in enumerate(wanted[: table.ndim]):
        own = table.labels[axis]
        if own is None or labels is None:
            continue
        if len(own) == 1 < len(labels) and own[0] not in labels:
            continue  # A single row or column, such as totals, broadcasts.
        table = table.take(matching(own, labels, name, LINES[axis], table.origin), axis)
    return table


def matching(
    own: pd.Index | None,
    wanted: pd.Index | None,
    name: str,
    line: str,
    origin: Origin = "other",
    against: str = "counts",
) -> Indices | None:
    """Return the order that turns ``own`` into ``wanted``, or None to leave it as it is."""
    if own is None or wanted is None or own.equals(wanted):
        return None
    order = permutation(own, wanted)
    if order is not None or not (has_labels(own) and has_labels(wanted)):
        return order
    if origin == "kept" and not moves(own, wanted):
        return None
    strays = [*wanted.difference(own, sort=False), *own.difference(wanted, sort=False)]
    cause = f"{strays[0]!r} is in only one of them" if strays else "some labels repeat"
    raise InputError(
        f"The {line} labels of {name} differ from those of {against}: {cause}. Reindex {name}, "
        "or pass a plain array to match by position."
    )


def moves(old: pd.Index | None, new: pd.Index | None) -> bool:
    """Whether two axes of one length share a label, but have it in different places."""
    if old is None or new is None or len(old) != len(new):
        return False
    if (order := permutation(old, new)) is not None:
        return bool(np.any(np.diff(order) != 1))
    shared = _text(old).isin(_text(new)) & (_text(old) != _text(new))
    return has_labels(old) and has_labels(new) and bool(shared.any())


def permutation(own: pd.Index | None, wanted: pd.Index | None) -> Indices | None:
    """Return where each wanted label is, or None unless the two match one to one.

    Labels match if they are equal or, failing that, if they are spelt alike, as 7 and "7" are.
    """
    if own is None or wanted is None or len(own) != len(wanted):
        return None
    for form in (_objects, _text):
        first = form(own)
        second = form(wanted)
        if first.equals(second):
            return np.arange(len(own))
        if first.is_unique and second.is_unique:
            order = first.get_indexer(second)
            if (order >= 0).all():
                return order
    return None


def _objects(labels: pd.Index) -> pd.Index:
    return labels.to_flat_index().astype(object)


def _text(labels: pd.Index) -> pd.Index:
    return labels.to_flat_index().astype(str)


def _name(labels: pd.Index | None) -> object:
    return None if labels is None else labels.name


def _is_transposed(table: Labelled, wanted: Labels) -> bool:
    """Whether the names of the axes, or else their labels, fit only the other way round."""
    if len(wanted) == 1:
        return table.shape[0] == 1 < table.shape[1]
    first, second = map(_name, wanted)
    if first != second and tuple(map(_name, table.labels)) == (second, first):
        return None not in (first, second)

    def matches(labels: Labels) -> list[bool]:
        pairs = zip(labels, wanted, strict=True)
        return [has_labels(own) and permutation(own, other) is not None for own, other in pairs]

    return not any(matches(table.labels)) and all(matches(table.labels[::-1]))


def _along_its_axis(vector: Labelled, name: str, wanted: Labels) -> Labelled:
    """Turn a vector into a column if it has the rows' labels, or a row if it has the others."""
    (own,) = vector.labels
    fitting = [axis for axis in (0, 1) if permutation(own, wanted[axis]) is not None]
    named = [axis for axis in (0, 1) if own.name is not None and own.name == _name(wanted[axis])]
    named = [axis for axis in named if len(own) == len(wanted[axis])]
    if len(fitting) == 1 and (has_labels(own) or len(named) != 1):
        (axis,) = fitting
    elif len(named) == 1:
        (axis,) = named
    elif vector.origin == "pandas" and all(each is not None for each in wanted):
        match = "both the rows and" if fitting else "neither the rows nor"
        raise InputError(
            f"The labels of {name} match {match} the columns of counts. "
            "Pass a DataFrame, or a plain array of shape (d1, 1) or (1, d2)."
        )
    else:
        return vector.take(matching(own, wanted[1], name, "column"), 0)  # As NumPy would.
    values = vector.take(matching(own, wanted[axis], name, LINES[axis], vector.origin), 0).values
    return replace(vector, values=values.reshape((-1, 1) if axis == 0 else (1, -1)), labels=())
