"""The problem: its data, and everything that a user does with it."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pmc_cvx import solvers
from pmc_cvx.arrays import Array
from pmc_cvx.errors import InputError
from pmc_cvx.files.archive import save
from pmc_cvx.files.disk import PathName
from pmc_cvx.inputs.arguments import completion_fields, recovery_fields
from pmc_cvx.inputs.checks import number, whole_number
from pmc_cvx.inputs.data import ProblemData
from pmc_cvx.inputs.operator import to_sensing
from pmc_cvx.model.bound import Dual
from pmc_cvx.model.certificate import Certificate, best_bound, judge, score
from pmc_cvx.model.feasibility import check_feasible
from pmc_cvx.model.model import Model
from pmc_cvx.model.operators import Sensing
from pmc_cvx.model.referee import Referee
from pmc_cvx.progress import gap_bar
from pmc_cvx.solution import Solution, conclude, warn_about

_STRENGTHS = ("lam", "radius", "rank")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem(ProblemData):
    """An immutable, picklable problem. Build one with `completion` or `recovery`.

    Its data are attributes: ``kind``, ``counts``, ``mask``, ``shape``, ``lam``, ``radius``,
    ``rank``, ``lower``, ``upper``, ``total``, ``exposure``, ``background``, ``baseline``,
    ``operator``, ``order`` and ``labels``.
    """

    _added: Any = None  # The user's terms. Their class is not named, as CVXPY is slow to import.

    def __post_init__(self) -> None:
        super().__post_init__()
        check_feasible(self._model)

    def __repr__(self) -> str:
        given = [name for name in ("lam", "radius", "total") if getattr(self, name) is not None]
        parts = [f"{self.kind} {self.shape[0]} x {self.shape[1]}", f"{self.mask.sum()} counts"]
        parts += [f"{name}={getattr(self, name):.6g}" for name in given]
        parts += ["baseline"] * (self.baseline is not None) + ["added terms"] * bool(self._added)
        return f"<Problem: {', '.join(parts)}>"

    @cached_property
    def _model(self) -> Model:
        return dataclasses.replace(self._plain_model(), added=self._added)

    def solve(
        self,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        time_limit: float | None = None,
        *,
        warm_start: Any = None,
        progress: bool = False,
        allow_large: bool = False,
        **options: Any,
    ) -> Solution:
        """Solve the problem, and prove how close to optimal the answer is.

        Parameters
        ----------
        solver : {"auto", "scs", "clarabel", "admm", "pmlsvt", "pg", "apg"}
        tol : float
            The status is ``"optimal"`` when the certified relative gap is at most this.
        max_iter : int, optional
            Each solver has its own default.
        time_limit : float, optional
            In seconds. It is checked between iterations.
        warm_start : Solution or array_like of shape (d1, d2), optional
            Where the iterative solvers start. The conic solvers start cold.
        progress : bool
            Show a progress bar on standard error.
        allow_large : bool
            Lift the conic solvers' size limits.
        **options
            Passed to the solver.

        Warns
        -----
        ConvergenceWarning
            If the solver stops short of ``tol``.
        UndeterminedWarning
            If the data do not determine some entries.
        """
        limits = (tol, max_iter, time_limit)
        return warn_about(self._solve(solver, *limits, warm_start, progress, allow_large, options))

    def _solve(
        self,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        time_limit: float | None = None,
        warm_start: Any = None,
        progress: bool = False,
        allow_large: bool = False,
        options: dict[str, Any] | None = None,
    ) -> Solution:
        """Solve without warnings. Filtering them instead would not be safe between threads."""
        options = dict(options or {})
        tol = number(tol, "tol", positive=True)
        if time_limit is not None and time_limit != np.inf:
            time_limit = number(time_limit, "time_limit")
        if max_iter is not None:
            options["max_iter"] = whole_number(max_iter, "max_iter")
        start = None if warm_start is None else self._start(warm_start)
        plan = solvers.plan(self._model, solver, options, allow_large, warm=start is not None)
        with gap_bar(progress) as watch:
            referee = Referee(self._model, tol, time_limit, start, watch)
            name = solvers.run(plan, referee)
        return conclude(self, referee, name)

    def objective(self, X: Any) -> float:
        """Return the objective at ``X``, of shape (d1, d2), whether or not ``X`` is feasible."""
        return score(self._model, self._matrix(X, "X")).objective

    def certify(self, X: Any, dual: Any = None) -> Certificate:
        """Bound how far ``X`` is from optimal, without solving the problem.

        Parameters
        ----------
        X : array_like, shape (d1, d2)
        dual : Dual or array_like of shape (d1, d2), optional
            A solution's ``dual``, or any guess ``G`` at the nuclear term's subgradient. The bound
            holds for any guess. Without one it comes from ``X`` alone, and can be loose.
        """
        found = judge(self._model, self._matrix(X, "X"))
        guess = None if dual is None else self._dual(dual)
        return found.certificate(best_bound(self._model, found, guess).value)

    def replace(self, **changes: Any) -> "Problem":
        """Return a copy with some of the builder's arguments changed, and the added terms kept.

        A new ``lam``, ``radius`` or ``rank`` displaces the other two. A new ``mask`` hides more
        counts. ``baseline="margins"`` is fitted again.
        """
        arguments = self._arguments()
        if unknown := sorted(changes.keys() - arguments.keys()):
            raise InputError(f"replace takes {', '.join(arguments)}, but not {unknown[0]}.")
        if any(changes.get(name) is not None for name in _STRENGTHS):
            arguments |= dict.fromkeys(_STRENGTHS)
        arguments |= changes
        if self.operator is None:
            fields = completion_fields(**arguments)
        else:
            fields = recovery_fields(sensing=self._sensing(arguments, changes), **arguments)
        if fields["shape"] != self.shape and self._added:
            raise InputError(f"The added terms were written for the shape {self.shape}.")
        if not fields["labels"] and fields["counts"].shape == self.counts.shape:
            fields["labels"] = self.labels
        return Problem(**fields, _added=self._added)

    def subject_to(self, constraints: Callable[[Any], Any]) -> "Problem":
        """Return a new problem with more constraints.

        ``constraints(X)`` is called once, now, with a CVXPY expression in the user's units. It
        returns a convex CVXPY constraint or a list of them, and may use variables of its own.
        """
        return dataclasses.replace(self, _added=self._terms().with_constraints(constraints))

    def plus(self, cost: Callable[[Any], Any]) -> "Problem":
        """Return a new problem with ``cost(X)``, a convex CVXPY scalar, added to the objective."""
        return dataclasses.replace(self, _added=self._terms().with_cost(cost))

    def to_cvxpy(self) -> tuple[Any, Any]:
        """Return an ordinary ``cvxpy.Problem`` whose value is the objective, and its matrix."""
        from pmc_cvx.conic.program import hand_over

        return hand_over(self._model)

    def save(self, path: PathName) -> None:
        """Write the problem, atomically, to a ``.npz`` or ``.mat`` file that `load` reads."""
        save(path, self._savable())

    def _savable(self) -> ProblemData:
        if self._added:
            raise InputError(
                "This problem has terms from subject_to or plus. They are Python code, which a "
                "data file cannot hold. Save the plain problem and add them again after loading."
            )
        return self

    def _terms(self) -> Any:
        from pmc_cvx.conic.terms import Terms

        return self._added or Terms.none(self.shape, self._model.typical_rate)

    def _arguments(self) -> dict[str, Any]:
        """Return the arguments that build this problem."""
        names = ("counts", *_STRENGTHS, "lower", "upper", "total", "exposure", "background")
        arguments = {name: getattr(self, name) for name in names}
        if self.rank is not None:
            arguments["radius"] = None
        if self.labels:
            labelled = pd.DataFrame if self.operator is None else pd.Series
            arguments["counts"] = labelled(self.counts, *self.labels)
        if self.operator is not None:
            return arguments | {"operator": self.operator, "shape": self.shape, "order": self.order}
        baseline = "margins" if self.margins else self.baseline
        return arguments | {"mask": None, "absent": None, "baseline": baseline}

    @staticmethod
    def _sensing(arguments: dict[str, Any], changes: dict[str, Any]) -> Sensing:
        """Take the operator out of ``arguments``, and check it only if it has changed."""
        given = {name: arguments.pop(name) for name in ("operator", "shape", "order")}
        return to_sensing(**given) if changes.keys() & given.keys() else Sensing(*given.values())

    def _start(self, warm_start: Any) -> tuple[Array, Dual | None]:
        if isinstance(warm_start, Solution):
            return self._matrix(warm_start.matrix, "warm_start"), self._dual(warm_start.dual)
        return self._matrix(warm_start, "warm_start"), None

    def _dual(self, dual: Any) -> Dual:
        if not isinstance(dual, Dual):
            return Dual(self._matrix(dual, "dual"))
        slopes = dual.slopes if getattr(dual.slopes, "shape", None) == self.counts.shape else None
        return Dual(self._matrix(dual.matrix, "dual"), slopes, dual.added)


def require_problem(problem: Any) -> None:
    """Refuse anything but a `Problem`, such as the bare counts."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must come from completion or recovery, but is a {type(problem).__name__}."
        )
