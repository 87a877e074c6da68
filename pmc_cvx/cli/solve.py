"""``pmc-cvx solve``."""

import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pmc_cvx as pmc
from pmc_cvx.base.limits import check_cells
from pmc_cvx.cli.extras import check_extras, extra_targets, write_extras
from pmc_cvx.cli.inputs import Reading, read_problem, side_files
from pmc_cvx.cli.outcome import Outcome
from pmc_cvx.errors import InputError
from pmc_cvx.files import archive, writer
from pmc_cvx.files.disk import all_or_none, claiming, suffix_of, writable
from pmc_cvx.files.reader.tenx import is_tenx_member
from pmc_cvx.inputs.changes import arguments_of
from pmc_cvx.inputs.fields import names_in
from pmc_cvx.plots import canvas
from pmc_cvx.solution import rule_of, solver_title

_FIGURES = ("status", "gap", "objective", "lower_bound", "solver", "iterations", "seconds", "lam")


def run(args: Namespace) -> Outcome:
    """Check where the results go, then read, solve and write."""
    extras = extra_targets(args)
    unnamed = list(extras.values())
    if args.plot == "":
        beside = Path(args.output or args.input)
        args.plot = str(beside.with_suffix(".png")) if beside.name else "rates.png"
        unnamed.append(args.plot)
    targets = {args.output: writer.SUFFIXES + archive.SUFFIXES, args.plot: canvas.SUFFIXES}
    for name, suffixes in (targets | dict.fromkeys(extras.values(), writer.SUFFIXES)).items():
        if name is not None:
            suffix_of(name, suffixes)
            _check_target(name, [args.input, *(each.path for each in side_files(args))])
    if args.plot is not None:
        canvas.load("figure")
    written = [name for name in (args.output, args.plot, *extras.values()) if name]
    _check_distinct(written)
    with claiming(unnamed):
        return _read_solve_and_write(args, extras, written)


def _read_solve_and_write(args: Namespace, extras: dict[str, str], written: list[str]) -> Outcome:
    model = _given(args, (*names_in("strength"), "lower", "upper"))
    if args.link not in (None, "auto"):
        model["link"] = args.link
    read = read_problem(args, model)
    problem = read.problem
    if args.plot or args.intervals or Path(args.output or "").suffix.lower() in writer.SUFFIXES:
        check_cells(problem.shape, "A table or a plot of the rates (but see --factors)")
    check_extras(problem, args)
    if early := args.progress and not args.json:  # A misreading should show before a long solve.
        print(*read.lines(), sep="\n", flush=True)
    solution = _solve(problem, args)
    lines = [] if early else read.lines()
    if solution.status != "optimal" and (kept := list(filter(os.path.exists, written))):
        unwritten = (
            f"Nothing was written, as an answer that is not proved would replace {kept[0]}. "
            "Delete that, or choose another name."
        )
        return _outcome(solution, lines, read, [], unwritten)
    with all_or_none():
        if args.output is not None and Path(args.output).suffix.lower() in archive.SUFFIXES:
            solution.save(args.output)
        elif args.output is not None:
            writer.write_table(solution.to_frame(), args.output)
        if args.plot is not None:
            _plot(solution, args.plot)
        write_extras(solution, extras, args)
    last = f"Wrote {' and '.join(written)}." if written else "Use -o FILE to write the rates."
    return _outcome(solution, lines, read, written, last)


def _check_target(name: str, sources: list[str]) -> None:
    """Refuse an output that cannot be written, or that is an input or a part of one."""
    target = writable(name)
    for source in filter(os.path.exists, sources):
        folder = os.path.isdir(source)
        files = filter(is_tenx_member, Path(source).iterdir()) if folder else [Path(source)]
        same = target.exists() and any(x.exists() and target.samefile(x) for x in files)
        if same or (folder and is_tenx_member(target) and target.parent.samefile(source)):
            raise InputError(f"{name} is an input, and is never overwritten. Choose another name.")


def _check_distinct(names: list[str]) -> None:
    """Refuse two outputs that would be one file. Windows and macOS ignore the case of a name."""
    taken = set()
    for name in names:
        target = str(Path(name).resolve())
        if sys.platform in ("win32", "darwin"):
            target = target.casefold()
        if target in taken:
            raise InputError(f"Two outputs would be written to {name}. Choose another name.")
        taken.add(target)


def _solve(problem: pmc.Problem, args: Namespace) -> pmc.Solution:
    limits = _given(args, ("max_iter", "time_limit", "allow_large"))
    settings = {"solver": args.solver, "tol": args.tol, "progress": args.progress}
    if problem.lam is not None or problem.radius is not None or problem.terms is not None:
        if args.link == "auto" and not problem.covariates:
            raise InputError("--link auto chooses lam too. For a given model, name the link.")
        if args.split is not None:
            raise InputError("--split is for choosing lam, but the model is already given.")
        return problem.solve(**settings, **limits)
    if limits:
        raise InputError(f"--{next(iter(limits))} needs --lam, --radius or --rank.")
    settings |= _given(args, ("split",))
    own_baseline = problem.baseline is not None and not problem.margins
    if problem.kind == "recovery" or own_baseline or problem.scale is not None:
        if args.link == "auto":
            raise InputError("--link auto is for completion with no baseline or scale of its own.")
        return pmc.cross_validate(problem, **settings).solution
    given = arguments_of(problem) | _given(args, ("link",))
    names = ("counts", *names_in("box", "detector", "link"))
    return pmc.estimate_rates(**{name: given[name] for name in names}, **settings)


def _given(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def _plot(solution: pmc.Solution, path: str) -> None:
    if solution.problem.counts.ndim == 1:
        figure = canvas.new_figure(6, 4.5)
        pmc.plots.estimated(solution, figure.subplots())
    else:
        figure = canvas.new_figure(14, 4.2)
        left, middle, right = figure.subplots(1, 3)
        pmc.plots.observed(solution.problem, left)
        pmc.plots.estimated(solution, middle)
        pmc.plots.residuals(solution, right)
    canvas.save_figure(figure, path)


def _outcome(
    solution: pmc.Solution, lines: list[str], read: Reading, written: list[str], last: str
) -> Outcome:
    problem = solution.problem
    if problem.radius is None:
        strength = f"lam={problem.lam or 0:.6g}"
    else:
        strength = f"radius={problem.radius:.6g}"
    if problem.baseline is not None:
        strength += ", around a baseline"
    if problem.scale is not None:
        strength += ", with a scale"
    if problem.link != "identity":
        strength += f", under the {problem.link} link"
    if problem.covariates:
        coefficients = solution.effects.coefficients
    else:
        coefficients = {}
    lines = [
        *lines,
        f"Solved with {solver_title(solution)} at {strength}, in {solution.seconds:.2g} s.",
        f"Status {solution.status}: objective {solution.objective:.10g}, gap {solution.gap:.1e}.",
        *(f"The coefficient of {name} is {value:.6g}." for name, value in coefficients.items()),
        last,
    ]
    data = {name: getattr(solution, name) for name in _FIGURES}
    data |= {name: getattr(problem, name) for name in ("radius", "link", "shape")}
    data |= {"rule": rule_of(solution) or None, "notes": solution.notes}
    data |= {"missing": 1 - read.observed, "coefficients": coefficients}
    data |= {"read": read.counts, "read_beside": {x.role: account for x, account in read.beside}}
    return Outcome("\n".join(lines), data | {"written": written}, int(solution.status != "optimal"))
