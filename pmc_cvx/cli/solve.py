"""``pmc-cvx solve``."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import pmc_cvx as pmc
from pmc_cvx.builders.from_file import load_problem
from pmc_cvx.cli.outcome import Outcome
from pmc_cvx.errors import InputError
from pmc_cvx.files import archive, writer
from pmc_cvx.files.disk import suffix_of
from pmc_cvx.inputs.changes import arguments_of
from pmc_cvx.plots import canvas

_LAYOUT = ("header", "index", "long", "absent", "duplicates", "blank", "totals", "skip_rows")
_READING = (*_LAYOUT, "missing", "decimal", "sep", "encoding", "sheet", "variable")
_FIGURES = ("status", "gap", "objective", "lower_bound", "solver", "iterations", "seconds", "lam")


def run(args: Namespace) -> Outcome:
    """Check where the results go, then read, solve and write."""
    if args.plot == "":
        args.plot = str(Path(args.output or args.input).with_suffix(".png"))
    if args.output is not None:
        _check_target(args.output, args.input, writer.SUFFIXES + archive.SUFFIXES)
    if args.plot is not None:
        _check_target(args.plot, args.input, canvas.SUFFIXES)
        canvas.load("figure")
    solution = _solve(args)
    if args.output is not None and Path(args.output).suffix.lower() in archive.SUFFIXES:
        solution.save(args.output)
    elif args.output is not None:
        writer.write_table(solution.to_frame(), args.output)
    if args.plot is not None:
        _plot(solution, args.plot)
    return _outcome(solution, [name for name in (args.output, args.plot) if name])


def _check_target(name: str, source: str, suffixes: tuple[str, ...]) -> None:
    suffix_of(name, suffixes)
    target = Path(name)
    if target.exists() and Path(source).exists() and target.samefile(source):
        raise InputError(f"{name} is the input, which is never overwritten. Choose another name.")
    if target.is_dir() or not target.resolve().parent.is_dir():
        raise InputError(f"{name} cannot be written: it must be a file in a folder that exists.")


def _solve(args: Namespace) -> pmc.Solution:
    problem, limits = _problem(args), _given(args, ("max_iter", "time_limit", "allow_large"))
    settings = {"solver": args.solver, "tol": args.tol, "progress": args.progress}
    if problem.lam is not None or problem.radius is not None or problem.terms is not None:
        return problem.solve(**settings, **limits)
    if limits:
        raise InputError(f"--{next(iter(limits))} needs --lam, --radius or --rank.")
    if problem.kind == "recovery" or (problem.baseline is not None and not problem.margins):
        return pmc.cross_validate(problem, **settings).solution
    given = arguments_of(problem)
    names = ("counts", "lower", "upper", "total", "exposure", "background")
    return pmc.estimate_rates(**{name: given[name] for name in names}, **settings)


def _problem(args: Namespace) -> pmc.Problem:
    model = _given(args, ("lam", "radius", "rank", "lower", "upper"))
    if args.variable is None and archive.is_archive(args.input):
        return load_problem(args.input).replace(**model)
    return pmc.completion(pmc.read_counts(args.input, **_reading_options(args)), **model)


def _reading_options(args: Namespace) -> dict[str, Any]:
    options = _given(args, _READING)
    if args.long and all(field.isdecimal() for field in args.long):
        options["long"] = [int(field) - 1 for field in args.long]
    if args.sep == r"\t":
        options["sep"] = "\t"
    return options


def _given(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def _plot(solution: pmc.Solution, path: str) -> None:
    if solution.problem.kind == "recovery":
        figure = canvas.new_figure(6, 4.5)
        pmc.plots.estimated(solution, figure.subplots())
    else:
        figure = canvas.new_figure(14, 4.2)
        left, middle, right = figure.subplots(1, 3)
        pmc.plots.observed(solution.problem, left)
        pmc.plots.estimated(solution, middle)
        pmc.plots.residuals(solution, right)
    canvas.save_figure(figure, path)


def _outcome(solution: pmc.Solution, written: list[str]) -> Outcome:
    problem = solution.problem
    missing, (d1, d2) = float(np.mean(~problem.mask)), problem.shape
    read = (
        f"{d1} x {d2} counts"
        if problem.operator is None
        else f"{problem.counts.size} measurements of {d1} x {d2} rates"
    )
    strength = (
        f"lam={problem.lam or 0:.6g}" if problem.radius is None else f"radius={problem.radius:.6g}"
    )
    baseline = "" if problem.baseline is None else ", around a baseline"
    lines = [
        f"Read {read}, {missing:.1%} missing.",
        f"Solved with {solution.solver} at {strength}{baseline}, in {solution.seconds:.2g} s.",
        f"Status {solution.status}: objective {solution.objective:.10g}, gap {solution.gap:.1e}.",
        f"Wrote {' and '.join(written)}." if written else "Use -o FILE to write the rates.",
    ]
    data = {name: getattr(solution, name) for name in _FIGURES}
    data |= {"radius": problem.radius, "shape": [d1, d2], "missing": missing, "written": written}
    return Outcome("\n".join(lines), data, 0 if solution.status == "optimal" else 1)
