"""Judge solvers and matrices against a certified reference."""

import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from pmc_cvx.check.certificate import Certificate, strict_gap
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import number
from pmc_cvx.problem import Problem, checked_problem
from pmc_cvx.solution import Solution, rule_of
from pmc_cvx.solve import solve_quietly
from pmc_cvx.solvers.auto import Request
from pmc_cvx.solvers.registry import SolverName
from pmc_cvx.validation.diagnosis import likely_cause
from pmc_cvx.validation.entrants import Entrant, by_name, snapshot
from pmc_cvx.validation.reference import Reference, Score, reference_for
from pmc_cvx.validation.report import Report, Verdict

_MOST_ITERATES = 10_000  # A solver that yields may never end.


def cross_check(
    problem: Problem,
    candidates: Entrant | Sequence[Entrant] | Mapping[str, Entrant],
    tol: float = 1e-4,
    *,
    reference: SolverName | Solution = "auto",
) -> Report:
    """Compare candidates with a certified solution of ``problem``.

    A candidate that raises, declines the problem or returns NaN gets a failed row.

    Parameters
    ----------
    problem : Problem
    candidates : dict, list or one candidate
        Each is the name of one of our solvers, a function ``solver(problem) -> matrix``, a matrix
        or a `Solution`. A dict gives them names. A function that yields its iterates is judged
        on the last, or on the 10,000th.
    tol : float
        A candidate passes if it is feasible and its suboptimality is at most this, also relative
        to a small objective.
    reference : str or Solution
        The solver of the reference, or a solution to use as it is. Its proof is checked against
        ``problem``. A solver must reach a gap of ``min(1e-6, tol / 100)``, and then goes on towards
        1e-12, so that the distances to its answer mean something.

    Returns
    -------
    Report

    Examples
    --------
    >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
    >>> candidates = {"right": np.diag([4, 32]), "wrong": np.diag([5, 40])}
    >>> report = pmc.cross_check(problem, candidates)
    >>> report["right"].passed, report["wrong"].passed
    (True, False)
    """
    problem = checked_problem(problem)
    tol = number(tol, "tol", positive=True)
    named = by_name(candidates, "candidates")
    best = reference_for(problem, reference, tol)
    verdicts = {name: _verdict(best, each, tol) for name, each in named.items()}
    return Report(verdicts, tol, best.solution, _notes(best, tol, verdicts), best.on_distances())


def _verdict(reference: Reference, candidate: Any, tol: float) -> Verdict:
    best = reference.solution
    problem = best.problem
    seconds = np.nan
    foreign = not isinstance(candidate, str) and getattr(candidate, "problem", None) is not problem
    rule = rule_of(candidate)
    try:
        if isinstance(candidate, str):
            candidate = solve_quietly(problem, Request(candidate, min(tol, 1e-6)))
        if isinstance(candidate, Solution):
            seconds = candidate.seconds
        elif callable(candidate):
            started = time.perf_counter()
            candidate = _final(candidate(problem))
            seconds = time.perf_counter() - started
        score = reference.score(candidate)
    except (Exception, SystemExit) as error:  # The other rows survive anything but Ctrl-C.
        return Verdict(False, f"{type(error).__name__}: {error}", seconds=seconds, rule=rule)
    reason = "" if score.gap <= tol else _reason(score, best, tol)
    if reason and foreign and _is_beaten(best, score.certificate, tol):
        reason += likely_cause(best, score, tol)
    return Verdict(
        passed=not reason,
        reason=reason,
        objective=score.evaluation.objective,
        suboptimality=score.suboptimality,
        distance=score.distance,
        violation=score.certificate.violation,
        seconds=seconds,
        matrix=score.rates,
        rule=rule_of(candidate),
    )


def _final(result: object) -> object:
    """Return what a solver returned, or the last thing that it yields."""
    if not isinstance(result, Iterator):
        return result
    last = deque(map(snapshot, islice(result, _MOST_ITERATES)), maxlen=1)
    if not last:
        raise InputError("The solver yielded no iterate.")
    return last[0]


def _reason(score: Score, best: Solution, tol: float) -> str:
    """Say what is wrong with a matrix that did not pass."""
    found = score.evaluation
    if not found.feasible and found.violation == found.worst.relative == 0:
        return "No point beside it was proved to meet the added constraints."
    if not found.feasible:
        return f"It is infeasible: it breaks {found.worst.constraint} by {found.worst.amount:.3g}."
    if found.objective == np.inf:
        return "Its objective is infinite, as when a positive count is given a rate of zero."
    if not _is_beaten(best, score.certificate, tol):
        return f"It may be within tol={tol:g}, but the reference's bound does not prove that."
    return (
        f"It is suboptimal by {score.gap:.2g}, above tol={tol:g}: its "
        f"objective is {found.objective:.8g}, and {best.objective:.8g} can be reached."
    )


def _is_beaten(best: Solution, proof: Certificate, tol: float) -> bool:
    """Whether ``best`` is feasible, and has a lower objective by more than ``tol``."""
    beside = replace(proof, lower_bound=best.objective)
    return best.gap < np.inf and not strict_gap(best.problem.model.data.total, beside) <= tol


def _notes(reference: Reference, tol: float, verdicts: dict[str, Verdict]) -> tuple[str, ...]:
    notes = list(reference.solution.notes)
    hidden = any(0 < each.distance < reference.distance_bound for each in verdicts.values())
    if hidden or not reference.is_unique:
        notes.append(reference.on_distances())
    return (*notes, *reference.looseness(tol))
