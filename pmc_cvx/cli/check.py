"""``pmc-cvx check``."""

from argparse import Namespace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import pmc_cvx as pmc
from pmc_cvx.base.deferred import replace_fields
from pmc_cvx.cli.outcome import Outcome
from pmc_cvx.errors import InputError
from pmc_cvx.files import archive
from pmc_cvx.files.disk import all_or_none, suffix_of, writable, writing
from pmc_cvx.files.escaping import escape
from pmc_cvx.files.reader.beside import find_by_text, read_candidate
from pmc_cvx.files.reader.counts import SUFFIXES
from pmc_cvx.files.traces import is_trace, read_trace
from pmc_cvx.inputs.answers import labelled, matrix_labels
from pmc_cvx.inputs.checks import number
from pmc_cvx.inputs.labelled import has_labels
from pmc_cvx.loading.contents import load_problem
from pmc_cvx.plots import canvas
from pmc_cvx.validation.crosscheck import joined, report_of, verdict_on
from pmc_cvx.validation.reference import reference_for
from pmc_cvx.validation.report import Report, Verdict, tabulate
from pmc_cvx.validation.runs import Optimum, Runs
from pmc_cvx.validation.trace import Rules, Trace, point_of

_PANELS = 4  # In a row of the figure.


class Judged(NamedTuple):
    """A report, words that say which matrix it is on, and the curve if that is of a trace."""

    report: Report
    words: str
    runs: Runs | None = None


def run(args: Namespace) -> Outcome:
    """Judge a candidate, or a folder of them, against references that are solved afresh."""
    for name, suffixes in ((args.table, (".tex", ".csv")), (args.plot, canvas.SUFFIXES)):
        if name is not None:
            suffix_of(name, suffixes)
            writable(name)
    if args.plot is not None:
        canvas.load("figure")
    number(args.tol, "tol", positive=True)
    if Path(args.problem).is_dir():
        return _folders(Path(args.problem), Path(args.candidate), args)
    found = _judge(Path(args.problem), Path(args.candidate), "candidate", args)
    report, judged = found.report, found.words
    assert report.reference is not None
    data = report.to_frame().to_dict(orient="index")["candidate"]
    data |= {"lower_bound": report.reference.lower_bound, "tol": args.tol, "notes": report.notes}
    text = f"Judged {judged}.\n{report}{_write_curves([found], args)}"
    return Outcome(text, data | {"judged": judged}, int(not report))


def _folders(problems: Path, answers: Path, args: Namespace) -> Outcome:
    """Match files by stem. An answer that is missing or unreadable fails."""
    if not answers.is_dir():
        raise InputError(f"{problems} is a folder, so {answers} must be a folder of answers.")
    files = _by_stem(problems, archive.SUFFIXES)
    offered = _by_stem(answers, SUFFIXES)
    if not files:
        raise InputError(f"{problems} has no .mat or .npz file. Write some with pmc-cvx suite.")
    found = {}
    for name, (file, *twins) in files.items():
        if twins:
            raise InputError(f"{file} and {twins[0]} have the same stem. Keep one.")
        shape = load_problem(file).shape
        try:
            found[name] = _judge(file, _only(offered, name), name, args)
        except InputError as error:  # A table must count it against the solver.
            failed: Any = {(name, _solver_name(args)): Trace((), str(error))}
            runs = Runs(failed, {name: shape}, (_solver_name(args),), args.tol, ())
            found[name] = Judged(
                Report({name: Verdict(False, str(error))}, args.tol), "nothing", runs
            )
    notes = [f"{offered[name][0]} matches no problem." for name in offered if name not in files]
    report = joined({name: each.report for name, each in found.items()}, args.tol, notes)
    outcome = _table(report, {name: each.words for name, each in found.items()})
    return replace_fields(outcome, text=outcome.text + _write_curves(list(found.values()), args))


def _judge(file: Path, candidate: Path, name: str, args: Namespace) -> Judged:
    problem = load_problem(file)
    if args.variable in (None, "iterates") and is_trace(candidate):
        return _judge_trace(problem, file.stem, candidate, name, args)
    if args.table or args.plot:
        raise InputError(f"--table and --plot need a trace, but {candidate} has no iterates.")
    frame, words = _candidate(candidate, problem, args.variable)
    return Judged(
        pmc.cross_check(problem, {name: frame.to_numpy()}, args.tol, project=args.project), words
    )


def _judge_trace(problem: pmc.Problem, stem: str, path: Path, name: str, args: Namespace) -> Judged:
    """Score every iterate. The verdict is on the first that passes, or else on the last."""
    iterates = read_trace(path, problem.shape)
    reference, rules = (
        reference_for(problem, "auto", args.tol),
        Rules(args.tol, project=args.project),
    )
    points, verdict, words = [], Verdict(False), ""
    for X, k, seconds in zip(*iterates, strict=True):
        try:
            score = reference.score(X, args.tol, args.project)
        except InputError as error:
            raise InputError(f"Iterate {k:.0f} in {path}: {error}") from None
        points.append(point_of(score, int(k), float(seconds)))
        if not verdict.passed:
            verdict = replace_fields(verdict_on(reference, score, rules), seconds=float(seconds))
            words = f"iterate {k:.0f} in {path.name}"
    solver = _solver_name(args)
    traces: Any = {(stem, solver): Trace(tuple(points), projected=args.project)}
    optima = (Optimum.of(stem, reference, args.tol),)
    runs = Runs(traces, {stem: problem.shape}, (solver,), args.tol, (), _optima=optima)
    return Judged(report_of(reference, {name: verdict}, args.tol), words, runs)


def _solver_name(args: Namespace) -> str:
    return Path(args.candidate).resolve().stem


def _write_curves(found: list[Judged], args: Namespace) -> str:
    """Write the table and the figure of `benchmark`, and return a line that says so."""
    if not (names := [name for name in (args.table, args.plot) if name]):
        return ""
    runs = reduce(lambda earlier, x: x.merge(earlier), (x.runs for x in found if x.runs))
    if not runs.references:
        raise InputError(f"No trace was read. {next(iter(runs.failures.values()))}")
    with all_or_none():
        if args.table:
            with writing(args.table) as file:
                file.write(_table_of_runs(runs, args.table).encode())
        if args.plot:
            canvas.save_figure(_figure(runs), args.plot)
    return f"\nWrote {' and '.join(names)}."


def _table_of_runs(runs: Runs, name: str) -> str:
    if name.lower().endswith(".tex"):
        return runs.to_latex()
    frame = runs.to_frame()
    names = {x: frame[x].map(escape) for x in ("problem", "solver", "failure")}
    return frame.assign(**names).to_csv(index=False)


def _figure(runs: Runs) -> Any:
    names = list(runs.references)
    columns = min(len(names), _PANELS)
    rows = int(np.ceil(len(names) / columns))
    figure = canvas.new_figure(4.0 * columns, 3.2 * rows)
    for k, name in enumerate(names, start=1):
        pmc.plots.traces(runs, name, ax=figure.add_subplot(rows, columns, k))
    return figure


def _table(report: Report, judged: dict[str, str]) -> Outcome:
    rows = report.to_frame().assign(judged=judged).to_dict(orient="index")
    passed = sum(verdict.passed for verdict in report.values())
    text = tabulate(report, judged=list(judged.values())) + f"\n{passed} of {len(report)} passed."
    data = {"passed": report.passed, "tol": report.tol, "problems": rows, "notes": report.notes}
    return Outcome(text, data, int(not report))


def _by_stem(folder: Path, suffixes: tuple[str, ...]) -> dict[str, list[Path]]:
    found: dict[str, list[Path]] = {}
    for file in sorted(folder.iterdir()):
        plain = Path(file.name.removesuffix(".gz"))
        if plain.suffix.lower() in suffixes and not file.name.startswith("."):
            found.setdefault(plain.stem, []).append(file)
    return found


def _only(offered: dict[str, list[Path]], name: str) -> Path:
    if name not in offered:
        raise InputError(f"The answer is missing: no file is named {name}.")
    if len(offered[name]) > 1:
        raise InputError(f"{' and '.join(x.name for x in offered[name])} both answer it. Keep one.")
    return offered[name][0]


def _candidate(path: Path, problem: pmc.Problem, variable: str | None) -> tuple[pd.DataFrame, str]:
    """Return the matrix to judge, in the problem's order, and words that say which it is."""
    saved = archive.is_archive(path)
    if saved and variable is None and archive.holds_factors(path):
        solution = pmc.load(path)
        assert isinstance(solution, pmc.Solution)
        return _ordered(solution.to_frame(), path, problem), f"the factors in {path.name}"
    if saved and variable is None:
        variable = _sole_answer(path)
    rows, columns = [axis.nlevels for axis in matrix_labels(problem)] or (1, 1)
    frame, variable = read_candidate(path, problem.shape, variable, (rows, columns))
    if saved and variable == "matrix" and frame.shape == problem.shape:
        frame = labelled(load_problem(path), frame.to_numpy())
    if variable is None:
        judged = path.name
    else:
        judged = f"{variable} in {path.name}"
    return _ordered(frame, path, problem), judged


def _ordered(frame: pd.DataFrame, path: Path, problem: pmc.Problem) -> pd.DataFrame:
    if frame.shape != problem.shape:
        raise InputError(f"{path} has shape {frame.shape}, but must be {problem.shape}.")
    for axis, wanted in enumerate(matrix_labels(problem)):
        frame = _in_order(frame, axis, wanted)
    return frame


def _sole_answer(path: Path) -> str:
    names = archive.answers_in(path)
    if not names:
        raise InputError(f"{path} is a problem, not an answer. Is it in variable=?")
    if len(names) > 1:
        raise InputError(f"{path} holds {', '.join(names)}. Choose the answer with variable=.")
    return names[0]


def _in_order(frame: pd.DataFrame, axis: int, wanted: Any) -> pd.DataFrame:
    """Match labels as text, since a text file forgets their types."""
    if not (has_labels(frame.axes[axis]) and has_labels(wanted)):
        return frame
    order = find_by_text(frame.axes[axis], wanted)
    if order is not None and len(set(order)) == len(order):
        return frame.take(order, axis=axis)
    raise InputError(
        f"The candidate's {('row', 'column')[axis]} labels differ from the problem's. "
        "Use the same labels, or none to match by position."
    )
