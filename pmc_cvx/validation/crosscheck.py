"""Judge solvers and matrices against a certified reference."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pmc_cvx.base.deferred import Later, replace_fields
from pmc_cvx.check.certificate import strict_gap
from pmc_cvx.inputs.checks import number, seconds_allowed
from pmc_cvx.problem import Problem, checked_problem
from pmc_cvx.solution import Solution, rule_of
from pmc_cvx.solvers.registry import SolverName
from pmc_cvx.validation.diagnosis import likely_cause
from pmc_cvx.validation.entrants import Entrant, by_name, formed
from pmc_cvx.validation.reference import UNIQUE, Reference, Score, on_distances, reference_for
from pmc_cvx.validation.report import Report, Verdict
from pmc_cvx.validation.trace import OUT_OF_TIME, PASSED, Recorder, Rules

PROJECT = "With project=True, the nearest feasible point is scored."
_MOST_ITERATES = 10_000  # With no time limit, a solver that yields may never end.


def cross_check(
    problem: Problem,
    candidates: Entrant | Sequence[Entrant] | Mapping[str, Entrant],
    tol: float = 1e-4,
    *,
    reference: SolverName | Solution = "auto",
    project: bool = False,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Report:
    """Compare candidates with a certified solution of ``problem``.

    A candidate that raises, declines the problem or returns NaN gets a failed row.

    Parameters
    ----------
    problem : Problem
    candidates : dict, list or one candidate
        Each is the name of one of our solvers, a function as in `benchmark`, a matrix or a
        `Solution`. A dict gives them names. A solver is stopped once it has passed, and is
        otherwise judged on its last iterate.
    tol : float
        A candidate passes if it is feasible and its suboptimality is at most this, also relative
        to a small objective.
    reference : str or Solution
        The solver of the reference, or a solution to use as it is. Its proof is checked against
        ``problem``. A solver must reach a gap of ``min(1e-6, tol / 100)``, and then goes on towards
        1e-12, so that the distances to its answer mean something.
    project : bool
        Score an infeasible matrix by the nearest feasible point. Its violation is still reported.
    time_limit : float, optional
        The seconds that each solver may take. Without it, a function is stopped at its 10,000th
        iterate.
    progress : bool, optional
        Show a progress bar. By default there is one at a terminal or in a notebook.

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
    from tqdm.auto import tqdm

    problem = checked_problem(problem)
    limit = seconds_allowed(time_limit)
    most = _MOST_ITERATES if limit == np.inf else np.inf
    rules = Rules(number(tol, "tol", positive=True), limit, bool(project), most=most)
    named = by_name(candidates, "candidates")
    hidden = None if progress is None else not progress
    verdicts = {}
    with tqdm(desc="cross_check", total=len(named), disable=hidden, leave=False) as bar:
        bar.set_postfix_str("the reference")
        best = reference_for(problem, reference, rules.tol)
        for name, each in named.items():
            bar.set_postfix_str(str(name))
            judge = _run if isinstance(each, str) or callable(each) else _given
            verdicts[name] = judge(best, each, rules)
            bar.update()
    return report_of(best, verdicts, rules.tol)


def report_of(reference: Reference, verdicts: dict[str, Verdict], tol: float) -> Report:
    """Return the report. The bound on its distances is proved only when its notes are read."""
    best = reference.solution
    notes: Any = Later(_notes, reference, tol, verdicts)
    trust: Any = Later(lambda: on_distances(best.distance_bound()))
    return Report(verdicts, tol, best, notes, trust)


def joined(reports: Mapping[str, Report], tol: float, notes: Iterable[str] = ()) -> Report:
    """Put together reports on several problems, each with one verdict of its own name."""
    verdicts = {name: report[name] for name, report in reports.items()}

    def all_notes() -> tuple[str, ...]:
        own = ((name, x) for name, report in reports.items() for x in report.notes)
        named = (f"{name}: {x}" for name, x in own if x not in _stops(reports[name]))
        return (*named, *_stops(verdicts), *notes)

    later: Any = Later(all_notes)
    return Report(verdicts, tol, notes=later)


def _given(reference: Reference, answer: object, rules: Rules) -> Verdict:
    """Judge a matrix or a solution."""
    seconds = answer.seconds if isinstance(answer, Solution) else np.nan
    try:
        score = reference.score(formed(answer), project=rules.project)
    except Exception as error:  # The other rows survive.
        return Verdict(False, f"{type(error).__name__}: {error}", seconds=seconds)
    ours = getattr(answer, "problem", None) is reference.solution.problem
    return replace_fields(
        verdict_on(reference, score, rules, ours), seconds=seconds, rule=rule_of(answer)
    )


def _run(reference: Reference, solver: Any, rules: Rules) -> Verdict:
    """Judge a solver by the last iterate that was scored."""
    run = Recorder(reference, rules).run(solver)
    if run.failure:
        return Verdict(False, run.failure, rule=run.rule)
    seconds = run.points[-1].seconds
    ending = f"It {run.stopped}. " if run.stopped else ""
    if run.stopped == OUT_OF_TIME:
        ending = f"It {OUT_OF_TIME} after {seconds:.3g} s, with time_limit={rules.time_limit:g}. "
    late = seconds > rules.time_limit
    verdict = verdict_on(reference, run.score, rules, run.ours, ending, late)
    stopped_at = run.points[-1].iteration if run.stopped == PASSED else 0
    return replace_fields(verdict, seconds=seconds, rule=run.rule, _stopped_at=stopped_at)


def verdict_on(
    reference: Reference,
    score: Score,
    rules: Rules,
    ours: bool = False,
    ending: str = "",
    late: bool = False,
) -> Verdict:
    """Return the verdict on a score. A mistake is looked for only when the reason is read."""

    def reason() -> str:
        beaten = _is_beaten(reference, score, rules.tol)
        cause = likely_cause(reference.solution, score, rules.tol) if beaten and not ours else ""
        return ending + _reason(reference.solution, score, rules, beaten) + cause

    within = score.gap <= rules.tol
    why: Any = Later(reason) if not within else f"{ending}Its answer came too late." if late else ""
    figures = (score.evaluation.objective, score.suboptimality, score.distance, score.violation)
    return Verdict(within and not late, why, *figures, matrix=score.rates)


def _reason(best: Solution, score: Score, rules: Rules, beaten: bool) -> str:
    """Say what is wrong with a matrix that did not pass."""
    found, tol = score.evaluation, rules.tol
    if not found.feasible:
        remedy = "No feasible point was found to project it onto." if rules.project else PROJECT
        if found.violation == found.worst.relative == 0:
            return f"No point beside it was proved to meet the added constraints. {remedy}"
        worst = found.worst
        return f"It is infeasible: it breaks {worst.constraint} by {worst.amount:.3g}. {remedy}"
    if found.objective == np.inf:
        return "Its objective is infinite, as when a positive count is given a rate of zero."
    if not beaten:
        return f"It may be within tol={tol:g}, but the reference's bound does not prove that."
    apart = abs(found.objective) / (found.objective - best.objective)
    digits = int(np.clip(np.log10(apart + 1) + 3, 8, 17))  # Enough to tell the two apart.
    own, least = (f"{each.objective:.{digits}g}" for each in (found, best))
    return (
        f"It is suboptimal by {score.gap:.3g}, above tol={tol:g}: its objective is {own}, "
        f"and {least} can be reached."
    )


def _is_beaten(reference: Reference, score: Score, tol: float) -> bool:
    """Whether the reference is feasible, and has a lower objective by more than ``tol``."""
    best = reference.solution
    beside = replace(score.certificate, lower_bound=best.objective)
    gap = strict_gap(best.problem.model.data.total, beside)
    return best.gap < np.inf and max(gap, reference.above(beside.objective, best.objective)) > tol


def _stops(verdicts: Mapping[str, Verdict]) -> list[str]:
    stops = ((name, vars(each).get("_stopped_at")) for name, each in verdicts.items())
    named = ", ".join(f"{name} at iterate {k:,}" for name, k in stops if k)
    return [f"Stopped once they passed, so the figures are of that moment: {named}."] * bool(named)


def _notes(reference: Reference, tol: float, verdicts: dict[str, Verdict]) -> tuple[str, ...]:
    notes, bound = list(reference.solution.notes), reference.solution.distance_bound()
    if bound > UNIQUE or any(0 < each.distance < bound for each in verdicts.values()):
        notes.append(on_distances(bound))
    return (*notes, *reference.looseness(tol), *_stops(verdicts))
