"""What ``pmc-cvx solve`` reads, and its account of each file."""

import math
import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import pmc_cvx as pmc
from pmc_cvx.errors import InputError
from pmc_cvx.files import archive
from pmc_cvx.files.reader.account import Account, describe
from pmc_cvx.files.reader.beside import read_aligned
from pmc_cvx.files.reader.counts import read_with
from pmc_cvx.files.reader.options import Options
from pmc_cvx.inputs.answers import matrix_labels
from pmc_cvx.loading.contents import load_problem

_LAYOUT = ("header", "index", "long", "absent", "duplicates", "blank", "totals", "skip_rows")
_PARTS = ("skip_footer", "drop", "keep")
_READING = (*_LAYOUT, *_PARTS, "missing", "decimal", "sep", "encoding", "sheet", "variable")


@dataclass(frozen=True)
class SideFile:
    """The file of the exposure or, if it has a ``name``, of a covariate."""

    name: str | None
    path: str
    column: str | None

    @classmethod
    def parse(cls, name: str | None, text: str) -> "SideFile":
        """Split ``FILE:COLUMN`` at the last colon that follows the name of a file."""
        colons = [k for k, letter in enumerate(text) if letter == ":"]
        for end in [len(text), *reversed(colons)]:
            if os.path.isfile(text[:end]):
                return cls(name, text[:end], text[end + 1 :] or None)
        return cls(name, text, None)

    @property
    def role(self) -> str:
        """The argument of `pmc_cvx.completion` that it gives, as errors spell it."""
        if self.name is None:
            return "exposure"
        return f"covariates[{self.name!r}]"


@dataclass(frozen=True)
class Reading:
    """A problem, with the accounts of the files that it came from. A saved one needs none."""

    problem: pmc.Problem
    counts: Account
    beside: list[tuple[SideFile, Account]]

    @property
    def observed(self) -> float:
        """The share of the counts that were observed."""
        return self.problem.n_observed / math.prod(vars(self.problem)["counts"].shape)

    def lines(self) -> list[str]:
        """Say what was read."""
        problem = self.problem
        d1, d2 = self.problem.shape
        what = f"{d1} x {d2} counts"
        if problem.operator is not None:
            what = f"{problem.counts.size} measurements of {d1} x {d2} rates"
        lines = [f"Read {what}, {1 - self.observed:.1%} missing and {self.observed:.1%} observed."]
        if self.counts:
            lines += describe(self.counts)
        for file, account in self.beside:
            if file.name is None:
                role = "exposure"
            else:
                role = f"covariate {file.name}"
            rows, columns = account["shape"]
            lines.append(f"Read the {role} from {file.path}: {rows} x {columns} values.")
            lines += [f"  {each}" for each in describe(account)]
        return lines


def side_files(args: Namespace) -> list[SideFile]:
    """Return the files that ``--exposure`` and ``--covariate`` name."""
    if args.exposure:
        files = [SideFile.parse(None, args.exposure)]
    else:
        files = []
    for each in args.covariate or ():
        name, _, text = each.partition("=")
        if not (name and text) or name in [file.name for file in files]:
            raise InputError(f"--covariate takes NAME=FILE, each name once, not {each!r}.")
        files.append(SideFile.parse(name, text))
    return files


def read_problem(args: Namespace, model: dict[str, Any]) -> Reading:
    """Build the problem, or load it and change its ``model``."""
    files = side_files(args)
    options = _reading_options(args)
    if args.variable is None and archive.is_archive(args.input):
        saved = load_problem(args.input)
        if saved.kind == "recovery" and files:
            raise InputError("--exposure and --covariate are for completion.")
        like = pd.DataFrame(np.broadcast_to(0.0, saved.shape), *matrix_labels(saved), copy=False)
        arguments, accounts = _read_beside(files, like, options)
        return Reading(saved.replace(**model, **arguments), {}, accounts)
    counts = read_with(args.input, replace(options, keep_sparse=args.link == "log"))
    arguments, accounts = _read_beside(files, counts, options)
    with _naming(files):
        return Reading(pmc.completion(counts, **model, **arguments), counts.attrs, accounts)


def _read_beside(
    files: list[SideFile], counts: pd.DataFrame, options: Options
) -> tuple[dict[str, Any], list[tuple[SideFile, Account]]]:
    arguments: dict[str, Any] = {}
    accounts = []
    for file in files:
        role = file.name or "exposure"
        values, account = read_aligned(file.path, counts, options, role, file.column)
        accounts.append((file, account))
        if file.name is None:
            arguments["exposure"] = values
        else:
            arguments.setdefault("covariates", {})[file.name] = values
    return arguments, accounts


@contextmanager
def _naming(files: list[SideFile]) -> Iterator[None]:
    """Put the name of the file before an error about the exposure or a covariate."""
    try:
        yield
    except InputError as error:
        for file in files:
            if str(error).startswith(file.role):
                raise InputError(f"{file.path}: {error}") from None
        raise


def _reading_options(args: Namespace) -> Options:
    options = {name: getattr(args, name) for name in _READING} | {"skip_rows": args.skip_rows or 0}
    if args.long and all(field.isdecimal() for field in args.long):
        options["long"] = [int(field) - 1 for field in args.long]
    if args.sep == r"\t":
        options["sep"] = "\t"
    return Options.checked(**options)
