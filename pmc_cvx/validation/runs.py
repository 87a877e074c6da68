"""What a benchmark has recorded, and its tables."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Shape
from pmc_cvx.base.caller import warn_caller
from pmc_cvx.inputs.checks import number
from pmc_cvx.solvers.registry import with_rule
from pmc_cvx.validation.latex import comparison
from pmc_cvx.validation.trace import Point, Trace

_COLUMNS = ["problem", "solver", "iteration", "seconds", "suboptimality", "distance", "violation"]
_NO_ITERATE = Point(1, np.nan, np.inf, np.nan, np.nan, np.inf)


@dataclass(frozen=True, eq=False, repr=False)
class Runs:
    """What `benchmark` returns. It prints the times to its ``tol``, and why any run failed."""

    _traces: dict[tuple[Hashable, Hashable], Trace]
    _shapes: dict[Hashable, Shape]
    _solvers: tuple[Hashable, ...]
    _tol: float
    _notes: tuple[str, ...]

    @property
    def failures(self) -> dict[tuple[Hashable, Hashable], str]:
        """The reason why each run failed that did, by problem and solver."""
        return {key: each.failure for key, each in self._traces.items() if each.failure}

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each iterate that was scored.

        Returns
        -------
        pandas.DataFrame
            ``problem``, ``solver``, ``iteration``, ``seconds``, and then ``suboptimality``,
            ``distance`` and ``violation`` as in `cross_check`. So an infeasible iterate may have
            a negative suboptimality. A run that failed at once has one row, where it is infinite.
            If PMLSVT is among the solvers, a last column gives its ``rule``.

        Examples
        --------
        >>> runs = pmc.benchmark(pmc.completion([[5, 0], [0, 40]], lam=0.25), "admm")
        >>> runs.to_frame().iteration.tolist()[:3]
        [1, 2, 3]
        """
        rows = [
            (*key, *point, each.rule)
            for key, each in self._traces.items()
            for point in each.points or (_NO_ITERATE,)
        ]
        frame = pd.DataFrame(rows, columns=[*_COLUMNS, "gap", "rule"]).drop(columns="gap")
        return frame if any(frame.rule) else frame[_COLUMNS]

    def times(self, tol: float | None = None) -> pd.DataFrame:
        """Return the seconds until a feasible iterate would pass `cross_check` at ``tol``.

        Parameters
        ----------
        tol : float, optional
            By default that of the benchmark.

        Returns
        -------
        pandas.DataFrame
            Problems by solvers. It is infinite if that never happened or the run failed, and NaN
            if the benchmark was interrupted before the run. The name of the column axis gives the
            rule of any PMLSVT whose own name does not.

        Examples
        --------
        >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
        >>> runs = pmc.benchmark(problem, {"ours": "admm", "counts": lambda p: p.counts})
        >>> np.isfinite(runs.times(1e-4)).to_numpy().tolist()
        [[True, False]]
        """
        checked = checked_tol(self, tol)
        table = _table(self, lambda each: each.seconds_to(checked))
        ruled = [title for name, title in titles_of(self).items() if title != str(name)]
        return table.rename_axis(columns="; ".join(["solver", *ruled]))

    def to_latex(self, tol: float | None = None) -> str:
        """Return a LaTeX ``tabular`` that needs no package.

        For each solver it has the seconds to reach ``tol``, with the fastest in bold, and the least
        suboptimality of a feasible iterate.

        Parameters
        ----------
        tol : float, optional
            By default that of the benchmark.

        Returns
        -------
        str

        Examples
        --------
        >>> runs = pmc.benchmark(pmc.completion([[5, 0], [0, 40]], lam=0.25), "admm")
        >>> "tol = 1e-4" in runs.to_latex(1e-4)
        True
        """
        checked = checked_tol(self, tol)
        seconds = _table(self, lambda each: each.seconds_to(checked))
        failed = _table(self, lambda each: bool(each.failure)) == 1
        seconds.columns = list(titles_of(self).values())
        return comparison(seconds, _table(self, _least_suboptimality), failed, checked)

    def __repr__(self) -> str:
        titles = pd.Index(titles_of(self).values(), name="solver")
        times = self.times().set_axis(titles, axis=1)
        table = times.to_string(float_format="{:.3g}".format, na_rep="-")
        lines = [f"Seconds to a proved suboptimality of {self._tol:g}:", table]
        for (problem, solver), reason in self.failures.items():
            lines.append(f"{solver} failed on {problem}. {reason}")
        return "\n".join(lines + [f"Note: {note}" for note in self._notes])


def checked_tol(runs: Runs, tol: float | None) -> float:
    """Return ``tol`` or the benchmark's, and warn if the solvers were stopped before it."""
    stopped_at = vars(runs)["_tol"]
    if tol is None:
        return stopped_at
    if (tol := number(tol, "tol", positive=True)) < stopped_at:
        warn_caller(
            f"The solvers were stopped at tol={stopped_at:g}, so one that did not reach {tol:g} "
            "might have. Run the benchmark with the smaller tol."
        )
    return tol


def traces_of(runs: Runs) -> dict[tuple[Hashable, Hashable], Trace]:
    """Return each run by problem and solver."""
    return vars(runs)["_traces"]


def titles_of(runs: Runs) -> dict[Hashable, str]:
    """Return what each solver is called in a table or a legend."""
    rules = {solver: each.rule for (_, solver), each in traces_of(runs).items() if each.rule}
    return {name: with_rule(name, rules.get(name, "")) for name in vars(runs)["_solvers"]}


def shapes_of(runs: Runs) -> dict[Hashable, Shape]:
    """Return each problem's shape."""
    return vars(runs)["_shapes"]


def _table(runs: Runs, figure: Callable[[Trace], float]) -> pd.DataFrame:
    """Return ``figure`` for each problem that was begun, and for each solver."""
    traces = traces_of(runs)
    solvers = vars(runs)["_solvers"]
    problems = list(dict.fromkeys(problem for problem, _ in traces))
    cells = [
        [figure(traces[p, s]) if (p, s) in traces else np.nan for s in solvers] for p in problems
    ]
    index = pd.Index(problems, name="problem", tupleize_cols=False)
    columns = pd.Index(list(solvers), name="solver", tupleize_cols=False)
    return pd.DataFrame(cells, index, columns, dtype=float)


def _least_suboptimality(trace: Trace) -> float:
    return min((each.suboptimality for each in trace.points if each.gap < np.inf), default=np.inf)
