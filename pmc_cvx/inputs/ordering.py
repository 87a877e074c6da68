"""Catch labelled data that reach an added term in another order than the matrix has.

CVXPY reads a Series by position. Only its numbers are left in the expression, so it has to be seen
while the user's function runs. Looking at what the function captured would miss a Series that it
computes, and would refuse one that it puts in order.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import pandas as pd

from pmc_cvx.errors import InputError
from pmc_cvx.inputs.labelled import Labels, has_labels, moves, permutation

_DROP_LABELS = {"__array__", "to_numpy", "values"}
_KEEP_TRACK = ("pandas.", "xarray.", "pmc_cvx.")  # These mind the labels themselves.


@contextmanager
def refusing_other_orders(labels: Labels) -> Iterator[None]:
    """Refuse any object whose labels are dropped in this block, unless they are in order."""
    dropped = {}

    def watch(frame: FrameType, event: str, _: object) -> None:
        if event == "call" and frame.f_code.co_name in _DROP_LABELS and frame.f_back:
            owner = frame.f_locals.get("self")
            if not frame.f_back.f_globals.get("__name__", "").startswith(_KEEP_TRACK):
                dropped[id(owner)] = owner

    profiler: Any = sys.getprofile()
    sys.setprofile(watch if labels else None)
    try:
        yield
    finally:
        sys.setprofile(profiler if callable(profiler) else None)
        if hasattr(profiler, "enable"):  # That is how cProfile goes on.
            profiler.enable()
    for each in dropped.values():
        refuse_other_order(each, labels)


def refuse_other_order(value: Any, labels: Labels) -> None:
    """Refuse a pandas or xarray object that has the labels of an axis in another order."""
    if isinstance(value, pd.Series | pd.DataFrame):
        axes = value.axes
    else:
        axes = list(value.indexes.values()) if hasattr(type(value), "indexes") else []
    for own in filter(has_labels, axes):
        in_order = any(permutation(own, x) is not None and not moves(own, x) for x in labels)
        if not in_order and (wanted := [x for x in labels if moves(own, x)]):
            raise InputError(
                f"An added term has a {type(value).__name__} whose labels are in the order "
                f"{own[:4].tolist()}, but those of the matrix start {wanted[0][:4].tolist()}, and "
                "CVXPY goes by position. Reindex it. If you mean this order, turn it into a plain "
                "array first, outside the function."
            )
