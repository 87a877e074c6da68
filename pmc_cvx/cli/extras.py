"""What ``pmc-cvx solve`` writes besides the rates: factors, and prediction intervals."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

import pmc_cvx as pmc
from pmc_cvx.errors import InputError
from pmc_cvx.files import writer
from pmc_cvx.selection.intervals import check_request


def extra_targets(args: Namespace) -> dict[str, str]:
    """Return the name of each further file, by what it holds."""
    targets: dict[str, str] = {}
    if args.factors is not None:
        targets |= {part: _beside(args.factors, part) for part in ("left", "values", "right")}
    if args.intervals is not None:
        if args.output is None:
            raise InputError("--intervals needs -o FILE, beside which it writes both ends.")
        targets |= {part: _beside(args.output, part) for part in ("low", "high")}
    return targets


def check_extras(problem: pmc.Problem, args: Namespace) -> None:
    """Refuse, before the solve, intervals that could not be made after it."""
    if args.intervals is not None:
        check_request(problem, args.intervals)


def write_extras(solution: pmc.Solution, targets: dict[str, str], args: Namespace) -> None:
    """Write each of the `extra_targets`."""
    tables = {}
    if args.factors is not None:
        names = [f"factor_{k + 1}" for k in range(solution.rank)]
        left, values, right = solution.factors
        tables["values"] = pd.DataFrame({"value": values}, names)
        tables["left"], tables["right"] = (
            pd.DataFrame(x).set_axis(names, axis=1) for x in (left, right)
        )
    if args.intervals is not None:
        ends = pmc.prediction_intervals(solution, args.intervals, progress=args.progress)
        tables["low"], tables["high"] = map(pd.DataFrame, ends)
    for part, table in tables.items():
        writer.write_table(table, targets[part])


def _beside(name: str, part: str) -> str:
    """Turn ``rates.csv`` into ``rates_part.csv``. Any name that is not a table's gets ``.csv``."""
    path = Path(name)
    if path.suffix.lower() in writer.SUFFIXES:
        suffix = path.suffix
    else:
        suffix = ".csv"
    return str(path.parent / f"{path.stem}_{part}{suffix}")
