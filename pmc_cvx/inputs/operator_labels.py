"""Match an operator's measurements to the counts by label, and label the unknown matrix."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pmc_cvx.base.arrays import Indices, Shape, read_only
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.labelled import (
    LINES,
    Labelled,
    Labels,
    filled,
    has_labels,
    matching,
    permutation,
)
from pmc_cvx.model.operators.by_column import ByColumn
from pmc_cvx.model.operators.separable import Separable
from pmc_cvx.model.operators.stack import Stack
from pmc_cvx.model.operators.structured import StructuredOperator


def in_order_of(operator: StructuredOperator, counts: Labels) -> StructuredOperator:
    """Return the operator whose output has its rows and columns in the order of the counts."""
    if not counts:
        return operator
    if isinstance(operator, Separable):
        left, right = (
            _matched(factor, wanted, name, line)
            for factor, wanted, name, line in zip(
                _factors(operator), counts, ("the factor A", "the factor B"), LINES, strict=True
            )
        )
        return separable_of(left, right, operator.sides)
    if isinstance(operator, ByColumn):
        frames = _frames(operator)
        times = operator.labels[1]
        order = matching(times, counts[1], "the operator", "column")
        if order is not None:
            frames = [frames[t] for t in order]
            times = times.take(order)
        if not any(frame.labels[0] is not None for frame in frames) and order is None:
            return operator
        return by_column_of([_matched(x, counts[0], "the operator", "row") for x in frames], times)
    return operator


def following(operator: StructuredOperator, old: Labels, new: Labels) -> StructuredOperator:
    """Return the operator for counts whose labels have been permuted from ``old`` to ``new``.

    Labels of the operator's own are left to `in_order_of`.
    """
    orders = [permutation(before, after) for before, after in zip(old, new, strict=True)]
    if isinstance(operator, Separable):
        left, right = map(_rows_of, _factors(operator), orders)
        return separable_of(left, right, operator.sides)
    if isinstance(operator, ByColumn):
        frames = [_rows_of(x, orders[0]) for x in _frames(operator)]
        times = operator.labels[1]
        if orders[1] is not None and times is None:
            frames = [frames[t] for t in orders[1]]
        return by_column_of(frames, times)
    if isinstance(operator, Stack):
        pixels, times = (x is not None and np.any(np.diff(x) != 1) for x in orders)
        if pixels:
            raise InputError(
                "The counts' rows are in a new order, which structured frames cannot follow. Put "
                "them in the order of problem.labels."
            )
        if times:
            return Stack(tuple(operator.frames[t] for t in np.asarray(orders[1])))
    return operator


def separable_of(left: Labelled | None, right: Labelled | None, sides: Shape) -> Separable:
    """Return the operator of two checked factors, with their labels."""
    rows, columns = ((None, None) if x is None else x.labels for x in (left, right))
    A, B = (None if x is None else _frozen(x.values) for x in (left, right))
    return Separable(A, B, sides, (rows[0], columns[0], rows[1], columns[1]))


def by_column_of(frames: list[Labelled], times: pd.Index | None) -> ByColumn:
    """Return the operator of checked frames. All act on one vector, so their columns must agree."""
    unknown = next((x.labels[1] for x in frames if has_labels(x.labels[1])), None)
    orders = [
        matching(x.labels[1], unknown, "a frame", "column", "kept", "another") for x in frames
    ]
    frames = [x.take(order, 1) for x, order in zip(frames, orders, strict=True)]
    rows = tuple(each.labels[0] for each in frames)
    if any(permutation(each, rows[0]) is None for each in rows):
        rows = (None,) * len(frames)  # Each frame has measurements of its own, such as angles.
    matrices = [each.values for each in frames]
    labels = (rows, times, unknown, times)
    if any(map(sparse.issparse, matrices)):
        return ByColumn(tuple(map(sparse.csr_array, matrices)), labels)
    return ByColumn(read_only(np.array(matrices)), labels)


def labels_of_unknown(operator: StructuredOperator, counts: Labels, known: Labels) -> Labels:
    """Label each axis by the counts if the operator leaves it alone, and else by the operator.

    ``known`` are labels to fall back on.
    """
    untouched = [True, True]
    if isinstance(operator, Separable):
        untouched = [operator.left is None, operator.right is None]
    elif isinstance(operator, ByColumn | Stack):
        untouched = [False, True]
    labels = []
    for axis, size in enumerate(operator.shape):
        sources = [counts[axis]] if counts and untouched[axis] else []
        sources += [operator.labels[2 + axis], *known[axis : axis + 1]]
        labels.append(next((x for x in sources if has_labels(x) and len(x) == size), None))
    if not any(map(has_labels, labels)):
        return ()
    return filled(tuple(labels), operator.shape)


def measurements_in_order(operator: Labelled, counts: Labels) -> Labelled:
    """Match the one or two leading axes of a plain operator to the labels of the counts."""
    if len(counts) == (2 if operator.ndim == 4 else 1):
        for axis, (own, wanted) in enumerate(zip(operator.labels, counts, strict=False)):
            order = matching(own, wanted, "operator", LINES[axis], operator.origin)
            operator = operator.take(order, axis)
    return operator


def labels_of_columns(operator: Labelled, shape: Shape, order: Any) -> Labels:
    """Return the labels of the unknown: a stack of masks has them, and so has a grid of pairs."""
    labels = operator.labels[-2:]
    if operator.ndim == 2:
        if operator.labels:
            labels = _grid_of_pairs(operator.labels[1], shape, order)
        else:
            labels = ()
    if not any(map(has_labels, labels)):
        return ()
    return filled(labels, shape)


def _grid_of_pairs(pairs: pd.Index | None, shape: Shape, order: Any) -> Labels:
    """Split labels such as (origin, destination), if they fill the matrix as ``order`` says."""
    if pairs is None or pairs.nlevels != 2:
        return ()
    positions = np.arange(len(pairs)).reshape(shape, order=order)
    for down, across in ((0, 1), (1, 0)):
        rows = pairs.codes[down][positions]
        columns = pairs.codes[across][positions]
        if np.all(rows == rows[:, :1]) and np.all(columns == columns[:1]):
            first_column = pairs.get_level_values(down).take(positions[:, 0])
            return first_column, pairs.get_level_values(across).take(positions[0])
    return ()


def _factors(operator: Separable) -> list[Labelled | None]:
    return [
        None if factor is None else Labelled(factor, operator.labels[axis::2])
        for axis, factor in enumerate((operator.left, operator.right))
    ]


def _frames(operator: ByColumn) -> list[Labelled]:
    rows = operator.labels[0] or [None] * len(operator.frames)
    pairs = zip(operator.frames, rows, strict=True)
    return [Labelled(frame, (own, operator.labels[2])) for frame, own in pairs]


def _matched(factor: Any, wanted: pd.Index | None, name: str, line: str) -> Any:
    if factor is None:
        return None
    return factor.take(matching(factor.labels[0], wanted, name, line), 0)


def _rows_of(factor: Any, order: Indices | None) -> Any:
    if factor is None or has_labels(factor.labels[0]):
        return factor
    return factor.take(order, 0)


def _frozen(matrix: Any) -> Any:
    read_only(matrix.data if sparse.issparse(matrix) else matrix)
    return matrix
