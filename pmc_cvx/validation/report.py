"""Verdicts on candidate answers, and the table of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array
from pmc_cvx.base.deferred import OnDemand
from pmc_cvx.solution import Solution, solver_title

_FORMATS = {
    "objective": ".10g",
    "suboptimality": ".1e",
    "distance": ".1e",
    "violation": ".1e",
    "seconds": ".3f",
}


@dataclass(frozen=True, eq=False)
class Verdict:
    """How one candidate compares with a certified reference.

    Attributes
    ----------
    passed : bool
        Whether it is feasible, with a suboptimality within the tolerance.
    reason : str
        Why it did not pass.
    objective : float
    suboptimality : float
        A proved upper bound on ``(objective - optimum) / max(1, abs(optimum))``.
    distance : float
        ``||X - reference.matrix||_F / ||reference.matrix||_F``.
    violation : float
        The most by which a constraint is broken, in that constraint's units.
    seconds : float
        NaN for a matrix that was computed elsewhere.
    matrix : ndarray or None
        The one that was scored, after any projection. It is None if the candidate gave no usable
        matrix, and the suboptimality is then infinite.
    rule : str
        If the candidate is our PMLSVT, its rule: "accelerated", "listing" or "text".
    """

    passed: bool
    reason: OnDemand[str] = OnDemand("")  # noqa: RUF009
    objective: float = np.nan
    suboptimality: float = np.inf
    distance: float = np.nan
    violation: float = np.nan
    seconds: float = np.nan
    matrix: Array | None = field(default=None, repr=False)
    rule: str = ""
    _stopped_at: int = field(default=0, repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Report(Mapping[str, Verdict]):
    """A `Verdict` for each name. It prints as a table, and is true only if every one passed.

    Attributes
    ----------
    tol : float
    reference : Solution or None
        None in a report on several problems.
    notes : tuple of str
        What to know before reading the figures.

    Examples
    --------
    >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
    >>> candidates = {"right": np.diag([4, 32]), "wrong": np.diag([5, 40])}
    >>> report = pmc.cross_check(problem, candidates)
    >>> list(report), bool(report)
    (['right', 'wrong'], False)
    """

    _verdicts: dict[str, Verdict]
    tol: float
    reference: Solution | None = None
    notes: OnDemand[tuple[str, ...]] = OnDemand(())  # noqa: RUF009
    _on_distances: OnDemand[str] = OnDemand("")  # noqa: RUF009

    def __getitem__(self, name: str) -> Verdict:
        return self._verdicts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._verdicts)

    def __len__(self) -> int:
        return len(self._verdicts)

    def __bool__(self) -> bool:
        return self.passed

    @property
    def passed(self) -> bool:
        """Whether every candidate passed."""
        return all(verdict.passed for verdict in self.values())

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each name.

        Returns
        -------
        pandas.DataFrame
            The fields of each `Verdict`. It has ``rule`` only if PMLSVT is among them.

        Examples
        --------
        >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
        >>> candidates = {"right": np.diag([4, 32]), "wrong": np.diag([5, 40])}
        >>> report = pmc.cross_check(problem, candidates)
        >>> report.to_frame()["passed"].tolist()
        [True, False]
        """
        columns = [*_FORMATS, "passed", "reason"]
        if any(verdict.rule for verdict in self.values()):
            columns.append("rule")
        rows = [[getattr(verdict, name) for name in columns] for verdict in self.values()]
        return pd.DataFrame(rows, index=list(self), columns=columns)

    def __repr__(self) -> str:
        return tabulate(self)


def outward(least: float, most: float) -> str:
    """Write an interval with ten digits, rounded so that it still holds all that it did."""
    ends = ((least, ROUND_FLOOR), (most, ROUND_CEILING))
    low, high = (float(Context(10, rounding).create_decimal(end)) for end, rounding in ends)
    return f"[{low:.10g}, {high:.10g}]"


def tabulate(report: Report, **columns: list[str]) -> str:
    """Return the table, with any more ``columns``, then the reasons and the notes."""
    formatters = {name: f"{{:{spec}}}".format for name, spec in _FORMATS.items()}
    frame = report.to_frame().drop(columns="reason").assign(**columns)
    reasons = [f"{name}: {each.reason}" for name, each in report.items() if not each.passed]
    lines = [frame.to_string(formatters=formatters, na_rep="-"), *reasons]
    lines += [f"Note: {note}" for note in report.notes]
    if (trust := report._on_distances) and trust not in report.notes:
        lines.insert(0, trust)
    if (best := report.reference) is not None:
        most = best.objective if best.gap < np.inf else np.inf  # An infeasible one proves none.
        interval = outward(best.lower_bound, most)
        lines.insert(0, f"The optimum is proved to lie in {interval} (from {solver_title(best)}).")
    return "\n".join(lines)
