"""``pmc-cvx check``."""

from argparse import Namespace
from typing import Any

import pandas as pd

import pmc_cvx as pmc
from pmc_cvx.cli.outcome import Outcome
from pmc_cvx.errors import InputError
from pmc_cvx.files.archive import is_archive
from pmc_cvx.files.reader.counts import read_candidate
from pmc_cvx.files.writer import has_labels
from pmc_cvx.inputs.answers import matrix_labels


def run(args: Namespace) -> Outcome:
    """Judge the candidate against a reference that is solved afresh."""
    saved = pmc.load(args.problem)
    problem = saved.problem if isinstance(saved, pmc.Solution) else saved
    frame = _candidate(args, problem)
    if frame.shape != problem.shape:
        raise InputError(f"{args.candidate} has shape {frame.shape}, but must be {problem.shape}.")
    for axis, wanted in enumerate(matrix_labels(problem)):
        frame = _in_order(frame, axis, wanted)
    report = pmc.cross_check(problem, {"candidate": frame.to_numpy()}, args.tol)
    assert report.reference is not None
    data = report.to_frame().to_dict(orient="index")["candidate"]
    data |= {"lower_bound": report.reference.lower_bound, "tol": args.tol, "notes": report.notes}
    return Outcome(str(report), data, 0 if report.passed else 1)


def _candidate(args: Namespace, problem: pmc.Problem) -> pd.DataFrame:
    if args.variable is not None or not is_archive(args.candidate):
        return read_candidate(args.candidate, problem.shape, args.variable)
    saved = pmc.load(args.candidate)
    if not isinstance(saved, pmc.Solution):
        raise InputError(f"{args.candidate} is a problem, not an answer. Is it in variable=?")
    return saved.to_frame()


def _in_order(frame: pd.DataFrame, axis: int, wanted: Any) -> pd.DataFrame:
    """Match labels as text, since a text file forgets their types."""
    if not (has_labels(frame.axes[axis]) and has_labels(wanted)):
        return frame
    own = frame.axes[axis].to_flat_index().astype(str)
    for words in (wanted.to_flat_index().astype(str), pd.Index([str(each) for each in wanted])):
        if list(own) == list(words):
            return frame
        if own.is_unique and sorted(own) == sorted(words):
            return frame.take(own.get_indexer(words), axis=axis)
    raise InputError(
        f"The candidate's {('row', 'column')[axis]} labels differ from the problem's. "
        "Use the same labels, or none to match by position."
    )
