"""What the user has said about a file, and what the stages have to say about it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np

from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice, whole_number

_CHOICES = {
    "absent": ("zero", "missing"),
    "duplicates": ("sum",),
    "blank": ("skip", "missing"),
    "totals": ("drop", "keep"),
    "decimal": (".", ","),
}


@dataclass(frozen=True)
class Options:
    """The arguments of `read_counts`.

    ``stored_levels`` is the number of columns of labels that the file itself declares.
    ``keep_sparse`` asks for sparse columns from a sparse file, even if it is small.
    """

    header: bool | None = None
    index: bool | None = None
    long: bool | Sequence[str | int] | None = None
    absent: str | None = None
    duplicates: str | None = None
    blank: str | None = None
    totals: str | None = None
    missing: Sequence[str] = ()
    drop: Sequence[str] = ()
    keep: Sequence[str] = ()
    decimal: str | None = None
    sep: str | None = None
    encoding: str | None = None
    skip_rows: int = 0
    skip_footer: int | None = None
    sheet: str | None = None
    variable: str | None = None
    allow_negative: bool = False
    stored_levels: int = 0
    keep_sparse: bool = False

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        """Check the arguments, and turn lists of labels into text."""
        for name, allowed in _CHOICES.items():
            if given[name] is not None:
                choice(given[name], name, allowed)
        long = given["long"]
        sep = given["sep"]
        if not (long is None or isinstance(long, bool) or np.shape(long) == (3,)):
            raise InputError(f"long must be True, False or (row, column, count), not {long!r:.60}.")
        if sep and (not isinstance(sep, str) or len(sep) != 1):
            raise InputError(f"sep must be one character, not {sep!r}.")
        given["skip_rows"] = whole_number(given["skip_rows"], "skip_rows", least=0)
        if given["skip_footer"] is not None:
            given["skip_footer"] = whole_number(given["skip_footer"], "skip_footer", least=0)
        for name in ("missing", "drop", "keep"):
            value = () if given[name] is None else given[name]
            several = isinstance(value, Iterable) and not isinstance(value, str)
            given[name] = tuple(str(each).strip() for each in (value if several else [value]))
        given["long"] = long if np.ndim(long) == 0 else list(long)
        return cls(**given)


@dataclass
class Notes:
    """How a file was read, and all of it that was passed over.

    ``sources`` says where the "rows", the "columns" and the "values" came from. ``missing`` counts
    the unobserved entries by their spelling. ``choices`` are the others that changed a number.
    ``remarks`` are the lines around the table, in full.
    """

    layout: str = "array"
    part: str | None = None
    sources: dict[str, str] = field(default_factory=dict)
    missing: dict[str, int] = field(default_factory=dict)
    choices: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    dropped: set[str] = field(default_factory=set)

    def skip_line(self, line: int, text: str) -> None:
        """Note a line that is not a part of the table."""
        if text := text.strip():
            self.remarks.append(text)
            shown = text if len(text) <= 80 else f"{text[:80]}..."
            self.skipped.append(f"line {line}: {shown}")

    def count_missing(self, spelling: str, count: int | np.integer) -> None:
        """Note entries that were taken as unobserved."""
        if count:
            self.missing[spelling] = self.missing.get(spelling, 0) + int(count)

    def drop(self, what: str, label: str) -> None:
        """Note a row, a column or records that were left out by their label."""
        self.skipped.append(f"the {what} {label!r}")
        self.dropped.add(label)


def optional(module: str, extra: str, kind: str) -> Any:
    """Import what a format needs, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f"Reading {kind} needs {package}, which the extra {extra!r} brings. "
            f"Install it: pip install {package}"
        ) from error
