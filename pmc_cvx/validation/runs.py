"""What a benchmark has recorded, and its tables."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Shape
from pmc_cvx.base.caller import warn_caller
from pmc_cvx.base.deferred import Later, OnDemand
from pmc_cvx.errors import InputError
from pmc_cvx.files.escaping import unescape
from pmc_cvx.inputs.checks import choice, number
from pmc_cvx.solution import Solution
from pmc_cvx.solvers.registry import with_rule
from pmc_cvx.validation.crosscheck import PROJECT
from pmc_cvx.validation.latex import comparison
from pmc_cvx.validation.reference import Reference, on_distances
from pmc_cvx.validation.trace import Point, Trace

By = Literal["seconds", "iteration"]

_NO_ITERATE = Point(1, np.nan, np.inf, np.nan, np.nan, np.inf)
_OF_RUN = ("failure", "stopped", "time_limit", "projected")
_OF_OPTIMUM = ("optimum_low", "optimum_high", "distance_bound", "note")
_COLUMNS = [
    *("problem", "solver", *Point._fields, *_OF_RUN),
    *("rows", "columns", *_OF_OPTIMUM, "tol", "clock"),
]
_TEXTS = ("failure", "stopped", "note", "clock", "rule")
_ROUNDING = 1e-9  # Relative, in the bounds on one optimum.


@dataclass(frozen=True, eq=False)
class Optimum:
    """What is proved of one problem. ``note`` says if that is too little."""

    problem: Hashable
    optimum_low: float = -np.inf
    optimum_high: float = np.inf
    distance_bound: OnDemand[float] = OnDemand(np.nan)  # noqa: RUF009
    note: str = ""
    solution: Solution | None = None

    @classmethod
    def of(cls, name: Hashable, reference: Reference | str, tol: float) -> "Optimum":
        """Describe a reference, or the reason why there is none."""
        if isinstance(reference, str):
            return cls(name, note=reference)
        best = reference.solution
        bound: Any = Later(best.distance_bound)
        most = best.objective if best.gap < np.inf else np.inf
        return cls(name, best.lower_bound, most, bound, "".join(reference.looseness(tol)), best)


@dataclass(frozen=True, eq=False, repr=False)
class Runs:
    """What `benchmark` returns. It prints the times to its ``tol``, and why any run fell short.

    It is drawn by `plots.traces`, `plots.performance_profile` and `plots.scaling`.

    Examples
    --------
    >>> runs = pmc.benchmark(pmc.completion([[5, 0], [0, 40]], lam=0.25), "admm")
    >>> list(runs.references), runs.failures
    (['problem'], {})
    """

    _traces: dict[tuple[Hashable, Hashable], Trace]
    _shapes: dict[Hashable, Shape]
    _solvers: tuple[Hashable, ...]
    _tol: float
    _notes: tuple[str, ...]
    _clock: str = "wall"
    _optima: tuple[Optimum, ...] = ()

    @property
    def failures(self) -> dict[tuple[Hashable, Hashable], str]:
        """The error that ended each run that had one, by problem and solver."""
        return {key: each.failure for key, each in self._traces.items() if each.failure}

    @property
    def references(self) -> dict[Hashable, Solution]:
        """The solutions that the runs were scored against, by problem. A frame holds none."""
        return {each.problem: each.solution for each in self._optima if each.solution}

    def merge(self, earlier: "Runs") -> "Runs":
        """Return these runs together with others. Where both have a run, this one's is kept.

        Parameters
        ----------
        earlier : Runs
            It must be on the same clock, and mean the same problem by each name.

        Returns
        -------
        Runs
            Its ``tol`` is the larger of the two.

        Examples
        --------
        >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
        >>> earlier = pmc.benchmark(problem, "admm")
        >>> runs = pmc.benchmark(problem, "pmlsvt", references=earlier.references)
        >>> list(runs.merge(earlier).times())
        ['admm', 'pmlsvt']
        """
        if not isinstance(earlier, Runs):
            raise InputError(f"earlier must be Runs, but is a {type(earlier).__name__}.")
        if earlier._clock != self._clock:
            raise InputError(
                f'Runs with clock="{self._clock}" and "{earlier._clock}" do not merge.'
            )
        optima = {each.problem: each for each in earlier._optima}
        for new in self._optima:
            old, shape = optima.get(new.problem, new), self._shapes[new.problem]
            low, high = (
                max(new.optimum_low, old.optimum_low),
                min(new.optimum_high, old.optimum_high),
            )
            if (
                low - high > _ROUNDING * abs(low)
                or earlier._shapes.get(new.problem, shape) != shape
            ):
                raise InputError(f"{new.problem!r} names two different problems. Rename one.")
            optima[new.problem] = new if new.solution or not old.solution else old
        return Runs(
            earlier._traces | self._traces,
            earlier._shapes | self._shapes,
            tuple(dict.fromkeys(earlier._solvers + self._solvers)),
            max(earlier._tol, self._tol),
            earlier._notes + self._notes,
            self._clock,
            tuple(optima.values()),
        )

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each iterate that was scored. `from_frame` undoes it.

        Returns
        -------
        pandas.DataFrame
            ``problem``, ``solver``, ``iteration``, ``seconds``, and then ``suboptimality``,
            ``distance`` and ``violation`` as in `cross_check`. So an infeasible iterate may have
            a negative suboptimality. A run that failed at once has one row, where it is infinite.
            ``gap`` is what ``tol`` applies to. With repeats, ``fastest`` and ``slowest`` are the
            range of the time. The rest describe the run, its problem and the benchmark. If PMLSVT
            is among the solvers, a last column gives its ``rule``.

        Examples
        --------
        >>> runs = pmc.benchmark(pmc.completion([[5, 0], [0, 40]], lam=0.25), "admm")
        >>> runs.to_frame().iteration.tolist()[:3]
        [1, 2, 3]
        """
        optima = {each.problem: each for each in self._optima}
        rows = []
        for (problem, solver), run in self._traces.items():
            optimum = optima.get(problem) or Optimum(problem)
            rest = [getattr(run, x) for x in _OF_RUN] + list(self._shapes[problem])
            rest += [getattr(optimum, x) for x in _OF_OPTIMUM] + [self._tol, self._clock, run.rule]
            rows += [(problem, solver, *point, *rest) for point in run.points or (_NO_ITERATE,)]
        frame = pd.DataFrame(rows, columns=[*_COLUMNS, "rule"])
        return frame if any(frame.rule) else frame[_COLUMNS]

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "Runs":
        """Return the runs that `to_frame` gave, also after they have been a CSV file.

        Parameters
        ----------
        frame : pandas.DataFrame
            Problems and solvers may have been renamed, or left out.

        Returns
        -------
        Runs
            It gives every table and figure, but has no `references`.

        Examples
        --------
        >>> import pandas as pd
        >>> runs = pmc.benchmark(pmc.completion([[5, 0], [0, 40]], lam=0.25), "admm")
        >>> runs.to_frame().to_csv("runs.csv")
        >>> pmc.Runs.from_frame(pd.read_csv("runs.csv")).to_latex() == runs.to_latex()
        True
        """
        traces, shapes, optima = {}, {}, {}
        frame = _checked_frame(frame)
        for key, rows in frame.groupby(["problem", "solver"], sort=False):
            first = rows.iloc[0]
            scored = rows.dropna(subset="seconds").sort_values("iteration")
            if scored.iteration.duplicated().any():
                raise InputError(f"The frame has two runs of {key[1]!r} on {key[0]!r}. Keep one.")
            points = map(Point._make, scored[list(Point._fields)].itertuples(index=False))
            traces[key] = Trace(tuple(points), **{x: first[x] for x in (*_OF_RUN, "rule")})
            shapes[key[0]] = (int(first["rows"]), int(first["columns"]))
            optima[key[0]] = Optimum(key[0], *first[list(_OF_OPTIMUM)])
        solvers, tol = tuple(dict.fromkeys(frame.solver)), float(frame.tol.max())
        return cls(traces, shapes, solvers, tol, (), frame.clock.iloc[0], tuple(optima.values()))

    def times(self, tol: float | None = None, by: By = "seconds") -> pd.DataFrame:
        """Return the seconds until a feasible iterate would pass `cross_check` at ``tol``.

        Parameters
        ----------
        tol : float, optional
            By default that of the benchmark.
        by : {"seconds", "iteration"}
            Iterations do not depend on the machine. A function that only returns takes one.

        Returns
        -------
        pandas.DataFrame
            Problems by solvers. It is infinite if that never happened in time or the run failed,
            and NaN if there was no such run. The name of the column axis gives the rule of any
            PMLSVT whose own name does not.

        Examples
        --------
        >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
        >>> runs = pmc.benchmark(problem, {"ours": "admm", "counts": lambda p: p.counts})
        >>> np.isfinite(runs.times(1e-4)).to_numpy().tolist()
        [[True, False]]
        """
        checked, by = checked_tol(self, tol), choice(by, "by", ("seconds", "iteration"))
        table = _table(self, lambda run: run.cost_to(checked, by) if run else np.nan).astype(float)
        ruled = [title for name, title in titles_of(self).items() if title != str(name)]
        return table.rename_axis(columns="; ".join(["solver", *ruled]))

    def to_latex(self, tol: float | None = None, by: By = "seconds") -> str:
        """Return a LaTeX ``tabular`` that needs no package, and is no wider than a page.

        For each solver it has the seconds to reach ``tol``, with half the range of any repeats, and
        the least suboptimality of a feasible iterate. The fastest is bold, and so is any whose
        range overlaps with its own. Solvers that do not fit side by side follow below.

        Parameters
        ----------
        tol : float, optional
            By default that of the benchmark.
        by : {"seconds", "iteration"}

        Returns
        -------
        str

        Examples
        --------
        >>> runs = pmc.benchmark(pmc.completion([[5, 0], [0, 40]], lam=0.25), "admm")
        >>> "tol = 1e-4" in runs.to_latex(1e-4)
        True
        """
        checked, by = checked_tol(self, tol), choice(by, "by", ("seconds", "iteration"))
        return comparison(_titled(self, lambda run: run), checked, by, unit_of(self, by))

    def __repr__(self) -> str:
        def cell(run: Trace | None) -> str:
            if (point := run and run.first_within(self._tol)) is None:
                return "-" if run is None else "inf"
            spread = f" ({point.fastest:.3g} to {point.slowest:.3g})" if point.fastest >= 0 else ""
            return f"{point.seconds:.3g}{spread}"

        unit = unit_of(self, "seconds")
        lines = [f"{unit[0].upper()}{unit[1:]} to a proved suboptimality of {self._tol:g}:"]
        lines += [_titled(self, cell).to_string(), *_shortfalls(self)]
        notes = [f"{each.problem}: {each.note}" for each in self._optima if each.note]
        notes += self._notes
        bounds = ((each.problem, each.distance_bound) for each in self._optima)
        notes += [f"{name}: {on_distances(bound)}" for name, bound in bounds if bound >= 0]
        return "\n".join(lines + [f"Note: {note}" for note in notes])


def checked_tol(runs: Runs, tol: float | None) -> float:
    """Return ``tol`` or the benchmark's, and warn if the solvers were stopped before it."""
    if tol is None:
        return runs._tol
    if (tol := number(tol, "tol", positive=True)) < runs._tol:
        warn_caller(
            f"The solvers were stopped at tol={runs._tol:g}, so one that did not reach {tol:g} "
            "might have. Run the benchmark with the smaller tol."
        )
    return tol


def traces_of(runs: Runs) -> dict[tuple[Hashable, Hashable], Trace]:
    """Return each run by problem and solver."""
    return runs._traces


def titles_of(runs: Runs) -> dict[Hashable, str]:
    """Return what each solver is called in a table or a legend."""
    rules = {solver: each.rule for (_, solver), each in runs._traces.items() if each.rule}
    return {name: with_rule(name, rules.get(name, "")) for name in runs._solvers}


def shapes_of(runs: Runs) -> dict[Hashable, Shape]:
    """Return each problem's shape."""
    return runs._shapes


def distance_bound_of(runs: Runs, problem: Hashable) -> float:
    """Return how far the optimal matrices may be from a problem's reference, or NaN."""
    return next((each.distance_bound for each in runs._optima if each.problem == problem), np.nan)


def unit_of(runs: Runs, by: str) -> str:
    """Say what is counted."""
    if by == "iteration":
        return "iterations"
    return "CPU seconds" if runs._clock == "cpu" else "seconds"


def _table(runs: Runs, cell: Callable[[Trace | None], object]) -> pd.DataFrame:
    """Return a ``cell`` for each problem that was begun, and for each solver."""
    problems = list(dict.fromkeys(problem for problem, _ in runs._traces))
    cells = [[cell(runs._traces.get((p, s))) for s in runs._solvers] for p in problems]
    index = pd.Index(problems, name="problem", tupleize_cols=False)
    columns = pd.Index(list(runs._solvers), name="solver", tupleize_cols=False)
    return pd.DataFrame(cells, index, columns, dtype=object)


def _titled(runs: Runs, cell: Callable[[Trace | None], object]) -> pd.DataFrame:
    return _table(runs, cell).set_axis(pd.Index(titles_of(runs).values(), name="solver"), axis=1)


def _shortfalls(runs: Runs) -> Iterator[str]:
    """Say why each run did not reach ``tol``, and which solvers were scored by projections."""
    problems: dict[tuple[Hashable, str, str], list[str]] = {}
    for (problem, solver), run in runs._traces.items():
        infeasible = any(x.gap == np.inf and x.violation > 0 for x in run.points[-1:])
        if run.failure:
            yield f"{solver} failed on {problem}. {run.failure}"
        elif not run.first_within(runs._tol):
            why = f" Its last iterate is infeasible. {PROJECT * (not run.projected)}" * infeasible
            problems.setdefault((solver, run.stopped or "ended short", why), []).append(
                str(problem)
            )
        elif run.projected and any(each.violation > 0 for each in run.points):
            problems.setdefault((solver, "was scored by projections", ""), []).append(str(problem))
    for (solver, stopped, why), names in problems.items():
        yield f"{solver} {stopped} on {', '.join(names)}.{why}".strip()


def _checked_frame(frame: Any) -> pd.DataFrame:
    """Give each column its type again. In a CSV file, empty text is the same as NaN."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError("frame must be a DataFrame from Runs.to_frame(), with at least one row.")
    if missing := [name for name in _COLUMNS if name not in frame]:
        raise InputError(f"The frame lacks {', '.join(missing)}. Take it from Runs.to_frame().")
    frame = frame.reindex(columns=[*_COLUMNS, "rule"])
    if frame[["problem", "solver"]].isna().any(axis=None):
        raise InputError(
            "A name is missing. If it is empty or NA, read with keep_default_na=False."
        )
    numbers = [name for name in _COLUMNS[2:] if name not in _TEXTS]
    try:
        frame = frame.assign(**{name: pd.to_numeric(frame[name]) for name in numbers})
        frame = frame.astype(dict.fromkeys(("iteration", "rows", "columns"), int))
    except (TypeError, ValueError) as error:
        raise InputError(f"The frame has a cell that is not a number: {error}") from None
    if frame.clock.nunique() != 1 or frame.gap.isna().any():
        raise InputError("The frame must have one clock, and a gap in every row.")
    frame = frame.assign(**{name: frame[name].fillna("").astype(str) for name in _TEXTS})
    return frame.assign(**{name: frame[name].map(_unescaped) for name in ("problem", "solver")})


def _unescaped(name: object) -> object:
    return unescape(name) if isinstance(name, str) else name
