"""Time several solvers on several problems, against optima that are proved."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from pmc_cvx.base.caller import warn_caller
from pmc_cvx.errors import InputError, PmcError
from pmc_cvx.inputs.checks import choice, number, seconds_allowed, whole_number
from pmc_cvx.problem import Problem, checked_problem
from pmc_cvx.solution import Solution
from pmc_cvx.validation.entrants import SolverFunction, by_name
from pmc_cvx.validation.reference import Reference, reference_for
from pmc_cvx.validation.runs import Optimum, Runs
from pmc_cvx.validation.trace import CLOCKS, Point, Rules, Trace, trace, warm_up

Solver = str | SolverFunction


def benchmark(
    problems: Problem | Mapping[Any, Problem],
    solvers: Solver | Sequence[Solver] | Mapping[str, Solver],
    tol: float = 1e-6,
    time_limit: float | None = 10,
    repeats: int = 1,
    *,
    progress: bool | None = None,
    project: bool = False,
    clock: Literal["wall", "cpu"] = "wall",
    references: Mapping[Any, Solution] | None = None,
) -> Runs:
    """Record each solver's true suboptimality against time and iteration, on each problem.

    Iterates are scored as in `cross_check`, ever more sparsely, while the solver's clock is
    stopped. Each solver is first warmed up by one run that does not count, and is cut short if it
    can be. A solver that raises, or gives NaN or the wrong shape, fails on that problem alone.
    Ctrl-C returns the runs that have finished, with a warning.

    Parameters
    ----------
    problems : Problem or dict of Problem
    solvers : dict, list or one solver
        Each is the name of one of ours, or a function of the problem. That yields its iterates,
        passes them to a parameter named ``callback``, or returns a matrix or a `Solution`. In place
        of a matrix it may give a function that forms one, which is called off the clock. For one of
        ours with options, pass ``lambda problem: problem.solve("pmlsvt-listing", eta=2)``.
    tol : float
        A solver is stopped at a feasible iterate whose suboptimality is at most this.
    time_limit : float or None
        The seconds that one run may take. It is checked between iterates. An iterate or an answer
        that comes later does not count.
    repeats : int
        How often each is run. The times are medians, and the tables give their range.
    progress : bool, optional
        Show a progress bar. By default there is one at a terminal or in a notebook.
    project : bool
        Score an infeasible iterate by the nearest feasible point. Its violation is still reported.
    clock : {"wall", "cpu"}
        The CPU time of all this process's threads, and of its finished children, is the steadier
        on a busy machine.
    references : dict of Solution, optional
        By problem name, such as the ``references`` of earlier runs. Each is checked against its
        problem. Any other problem is solved.

    Returns
    -------
    Runs

    Examples
    --------
    >>> def shrink(problem):  # The optimum is the counts over 1.25.
    ...     for divisor in (1.0, 1.2, 1.25, 1.3):
    ...         yield problem.counts / divisor
    >>> runs = pmc.benchmark(pmc.completion([[5, 0], [0, 40]], lam=0.25), shrink)
    >>> runs.to_frame().suboptimality.round(3).tolist()
    [0.12, 0.004, 0.0]
    """
    from tqdm.auto import tqdm

    named_problems = _named_problems(problems)
    named_solvers = _named_solvers(solvers)
    tol = number(tol, "tol", positive=True)
    repeats = whole_number(repeats, "repeats")
    rules = Rules(tol, seconds_allowed(time_limit), bool(project), choice(clock, "clock", CLOCKS))
    given = _checked_references(named_problems, references, tol)
    traces: dict[tuple[Hashable, Hashable], Trace] = {}
    optima: list[Optimum] = []
    notes = []
    cold = set(named_solvers)
    total = len(named_problems) * len(named_solvers)
    hidden = None if progress is None else not progress
    try:
        with tqdm(desc="benchmark", total=total, unit="run", disable=hidden) as bar:
            for name, problem in named_problems.items():
                bar.set_postfix_str(str(name))
                reference = given.get(name) or _reference(problem, tol)
                optima.append(Optimum.of(name, reference, tol))
                for label, solver in named_solvers.items():
                    if label in cold and isinstance(reference, Reference):
                        warm_up(reference, solver, rules)
                        cold.remove(label)
                    traces[name, label] = _repeated(reference, solver, rules, repeats)
                    bar.update()
    except KeyboardInterrupt:
        notes.append(f"The benchmark was interrupted after {len(traces)} of its {total} runs.")
    for note in [f"{each.problem}: {each.note}" for each in optima if each.note] + notes:
        warn_caller(note)
    shapes = {name: problem.shape for name, problem in named_problems.items()}
    return Runs(traces, shapes, tuple(named_solvers), tol, tuple(notes), clock, tuple(optima))


def _checked_references(
    problems: dict[Hashable, Problem], references: object, tol: float
) -> dict[Hashable, Reference]:
    """Check each reference against its problem, before any solver is run."""
    references = {} if references is None else references
    if not isinstance(references, Mapping):
        raise InputError("references must be a dict of solutions by problem name.")
    found = {}
    for name in (name for name in problems if name in references):
        if not isinstance(references[name], Solution):
            raise InputError(f"references[{name!r}] must be a Solution.")
        try:
            found[name] = reference_for(problems[name], references[name], tol)
        except InputError as error:
            raise InputError(f"references[{name!r}]: {error}") from None
    return found


def _reference(problem: Problem, tol: float) -> Reference | str:
    """Return the reference, or the reason why there is none."""
    try:
        return reference_for(problem, "auto", tol)
    except PmcError as error:
        return f"There is no reference. {type(error).__name__}: {error}"


def _repeated(reference: Reference | str, solver: Solver, rules: Rules, repeats: int) -> Trace:
    """Run a solver so many times, or until it fails."""
    if isinstance(reference, str):
        return Trace((), reference)
    traces: list[Trace] = []
    while len(traces) < repeats and not any(each.failure for each in traces):
        traces.append(trace(reference, solver, rules))
    return traces[-1] if traces[-1].failure or repeats == 1 else _median(traces, rules.tol)


def _median(traces: list[Trace], tol: float) -> Trace:
    """Return the median run, with the range of the times at which the runs came as near.

    If all scored the same iterations, each time is their median.
    """
    ranked = sorted(traces, key=lambda x: (x.cost_to(tol), min(each.gap for each in x.points)))
    middle = ranked[len(ranked) // 2]
    alike = len({tuple(point.iteration for point in each.points) for each in traces}) == 1

    def spread(k: int, point: Point) -> Point:
        if alike:
            times = [each.points[k].seconds for each in traces]
            point = point._replace(seconds=float(np.median(times)))
        else:
            times = [each.cost_to(max(point.gap, tol)) for each in traces]
        return point._replace(fastest=min(times), slowest=max(times))

    return middle._replace(points=tuple(spread(*each) for each in enumerate(middle.points)))


def _named_problems(problems: object) -> dict[Hashable, Problem]:
    if isinstance(problems, list | tuple):
        raise InputError("problems must be one problem, or a dict that gives each a name.")
    named: dict[Any, Any] = (
        dict(problems) if isinstance(problems, Mapping) else {"problem": problems}
    )
    if not named:
        raise InputError("problems is empty.")
    return {name: checked_problem(problem) for name, problem in named.items()}


def _named_solvers(solvers: object) -> dict[str, Solver]:
    named = by_name(solvers, "solvers")
    for name, solver in named.items():
        if not (isinstance(solver, str) or callable(solver)):
            raise InputError(
                f"The solver {name!r} is a {type(solver).__name__}, but must be the name of one of "
                "ours, or a function of the problem. To judge a matrix, use cross_check."
            )
    return named
