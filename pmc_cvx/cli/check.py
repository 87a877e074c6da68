"""``pmc-cvx check``."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import pmc_cvx as pmc
from pmc_cvx.cli.outcome import Outcome
from pmc_cvx.errors import InputError
from pmc_cvx.files import archive
from pmc_cvx.files.reader.beside import find_by_text, read_candidate
from pmc_cvx.files.reader.counts import SUFFIXES
from pmc_cvx.inputs.answers import labelled, matrix_labels
from pmc_cvx.inputs.labelled import has_labels
from pmc_cvx.loading.contents import load_problem
from pmc_cvx.validation.report import Report, Verdict, tabulate


def run(args: Namespace) -> Outcome:
    """Judge a candidate, or a folder of them, against references that are solved afresh."""
    if Path(args.problem).is_dir():
        return _folders(Path(args.problem), Path(args.candidate), args)
    problem = load_problem(args.problem)
    frame, judged = _candidate(Path(args.candidate), problem, args.variable)
    report = pmc.cross_check(problem, {"candidate": frame.to_numpy()}, args.tol)
    assert report.reference is not None
    data = report.to_frame().to_dict(orient="index")["candidate"]
    data |= {"lower_bound": report.reference.lower_bound, "tol": args.tol, "notes": report.notes}
    return Outcome(f"Judged {judged}.\n{report}", data | {"judged": judged}, int(not report))


def _folders(problems: Path, answers: Path, args: Namespace) -> Outcome:
    """Match files by stem. An answer that is missing or unreadable fails."""
    if not answers.is_dir():
        raise InputError(f"{problems} is a folder, so {answers} must be a folder of answers.")
    files = _by_stem(problems, archive.SUFFIXES)
    offered = _by_stem(answers, SUFFIXES)
    if not files:
        raise InputError(f"{problems} has no .mat or .npz file. Write some with pmc-cvx suite.")
    verdicts = {}
    judged = dict.fromkeys(files, "nothing")
    notes = []
    for name, (file, *twins) in files.items():
        if twins:
            raise InputError(f"{file} and {twins[0]} have the same stem. Keep one.")
        problem = load_problem(file)
        try:
            frame, judged[name] = _candidate(_only(offered, name), problem, args.variable)
        except InputError as error:
            verdicts[name] = Verdict(False, str(error))
            continue
        report = pmc.cross_check(problem, {name: frame.to_numpy()}, args.tol)
        verdicts[name] = report[name]
        notes += [f"{name}: {note}" for note in report.notes]
    notes += [f"{offered[name][0]} matches no problem." for name in offered if name not in files]
    return _table(Report(verdicts, args.tol, notes=tuple(notes)), judged)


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
