"""Time several solvers on several problems, against optima that are proved."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from pmc_cvx.base.caller import warn_caller
from pmc_cvx.errors import InputError, PmcError
from pmc_cvx.inputs.checks import number, seconds_allowed, whole_number
from pmc_cvx.problem import Problem, checked_problem
from pmc_cvx.validation.entrants import SolverFunction, by_name
from pmc_cvx.validation.reference import Reference, reference_for
from pmc_cvx.validation.runs import Runs
from pmc_cvx.validation.trace import Trace, trace

Solver = str | SolverFunction


def benchmark(
    problems: Problem | Mapping[Any, Problem],
    solvers: Solver | Sequence[Solver] | Mapping[str, Solver],
    tol: float = 1e-6,
    time_limit: float | None = 10,
    repeats: int = 1,
    *,
    progress: bool | None = None,
) -> Runs:
    """Record each solver's true suboptimality against time and iteration, on each problem.

    Iterates are scored as in `cross_check`, ever more sparsely, while the solver's clock is
    stopped. A solver that raises, or gives NaN or the wrong shape, fails on that problem alone.
    Ctrl-C returns the runs that have finished, with a warning.

    Parameters
    ----------
    problems : Problem or dict of Problem
    solvers : dict, list or one solver
        Each is the name of one of ours, or a function of the problem that yields its iterates, or
        returns a matrix or a `Solution`. For one of ours with options, pass a function such as
        ``lambda problem: problem.solve("pmlsvt-listing", eta=2)``. It gets a full curve too.
    tol : float
        A solver is stopped at a feasible iterate whose suboptimality is at most this.
    time_limit : float or None
        The seconds that one run may take. It is checked between iterates.
    repeats : int
        How often each is run. The times are medians.
    progress : bool, optional
        Show a progress bar. By default there is one at a terminal or in a notebook.

    Returns
    -------
    Runs
        It has ``to_frame()``, ``times(tol)``, ``to_latex(tol)`` and ``failures``, and is drawn by
        `plots.traces`, `plots.performance_profile` and `plots.scaling`.

    Examples
    --------
    >>> def shrink(problem):  # The optimum is the counts over 1.25.
    ...     for divisor in (1.0, 1.2, 1.25, 1.3):
    ...         yield problem.counts / divisor
    >>> runs = pmc.benchmark(pmc.completion([[5, 0], [0, 40]], lam=0.25), shrink)
    >>> runs.to_frame().suboptimality.round(3).tolist()
    [0.107, 0.004, 0.0]
    """
    from tqdm.auto import tqdm

    named_problems = _named_problems(problems)
    named_solvers = _named_solvers(solvers)
    tol = number(tol, "tol", positive=True)
    repeats = whole_number(repeats, "repeats")
    limit = seconds_allowed(time_limit)
    traces: dict[tuple[Hashable, Hashable], Trace] = {}
    notes: list[str] = []
    on_distances: list[str] = []
    total = len(named_problems) * len(named_solvers)
    hidden = None if progress is None else not progress
    try:
        with tqdm(desc="benchmark", total=total, unit="run", disable=hidden) as bar:
            for name, problem in named_problems.items():
                bar.set_postfix_str(str(name))
                reference = _reference(problem, tol)
                if isinstance(reference, str):
                    notes.append(f"{name}: {reference}")
                else:
                    notes += [f"{name}: {each}" for each in reference.looseness(tol)]
                    on_distances.append(f"{name}: {reference.on_distances()}")
                for label, solver in named_solvers.items():
                    traces[name, label] = _repeated(reference, solver, tol, limit, repeats)
                    bar.update()
    except KeyboardInterrupt:
        notes.append(f"The benchmark was interrupted after {len(traces)} of its {total} runs.")
    for note in notes:
        warn_caller(note)
    shapes = {name: problem.shape for name, problem in named_problems.items()}
    return Runs(traces, shapes, tuple(named_solvers), tol, (*notes, *on_distances))


def _reference(problem: Problem, tol: float) -> Reference | str:
    """Return the reference, or the reason why there is none."""
    try:
        return reference_for(problem, "auto", tol)
    except PmcError as error:
        return f"There is no reference. {type(error).__name__}: {error}"


def _repeated(
    reference: Reference | str, solver: Solver, tol: float, time_limit: float, repeats: int
) -> Trace:
    """Run a solver so many times, or until it fails."""
    if isinstance(reference, str):
        return Trace((), reference)
    traces: list[Trace] = []
    while len(traces) < repeats and not any(each.failure for each in traces):
        traces.append(trace(reference, solver, tol, time_limit))
    return _median(traces, tol)


def _median(traces: list[Trace], tol: float) -> Trace:
    """Return the median run. If all scored the same iterations, each time is their median."""
    if traces[-1].failure:
        return traces[-1]
    ranked = sorted(traces, key=lambda each: (each.seconds_to(tol), each.least_gap))
    middle = ranked[len(ranked) // 2]
    if len({tuple(point.iteration for point in each.points) for each in traces}) > 1:
        return middle
    seconds = np.median([[point.seconds for point in each.points] for each in traces], axis=0)
    pairs = zip(middle.points, seconds.tolist(), strict=True)
    return middle._replace(points=tuple(point._replace(seconds=x) for point, x in pairs))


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
