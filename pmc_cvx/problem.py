"""The problem: its data, and everything that a user does with it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pmc_cvx.base.deferred import replace_fields
from pmc_cvx.base.threads import threads_for
from pmc_cvx.check.certificate import Certificate
from pmc_cvx.check.witness import Dual
from pmc_cvx.errors import InputError
from pmc_cvx.files.archive import save
from pmc_cvx.files.disk import PathName
from pmc_cvx.files.pickles import problem_fields, problem_state
from pmc_cvx.inputs.answers import checked_candidate, checked_dual, matrix_labels
from pmc_cvx.inputs.changes import changed_fields
from pmc_cvx.inputs.data import ProblemData, at_current_values
from pmc_cvx.inputs.dense_work import check_room_to_prove
from pmc_cvx.inputs.doubts import DOUBTFUL_ARGUMENTS, warn_of_doubts
from pmc_cvx.inputs.kinds import Table
from pmc_cvx.search.answers import as_given, prove
from pmc_cvx.search.attempts import ATTEMPTS, WITHOUT_SOLVERS
from pmc_cvx.search.estimates import own_variables
from pmc_cvx.search.existence import check_feasible
from pmc_cvx.solution import Solution
from pmc_cvx.solve import fits_densely, handed_over, solve_quietly
from pmc_cvx.solvers.auto import Request
from pmc_cvx.solvers.conflicts import naming_conflicts
from pmc_cvx.solvers.refinement import resume
from pmc_cvx.solvers.registry import SolverName

if TYPE_CHECKING:
    import cvxpy as cp

    from pmc_cvx.terms.terms import Constraints, Terms


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem(ProblemData):
    """An immutable, picklable problem. Build one with `completion` or `recovery`.

    Its data are attributes: ``kind``, ``counts``, ``mask``, ``shape``, ``lam``, ``radius``,
    ``rank``, ``lower``, ``upper``, ``total``, ``exposure``, ``background``, ``baseline``,
    ``scale``, ``operator``, ``order``, ``labels``, ``link``, ``effects``, ``ridge`` and
    ``covariates``.
    An argument that was not set is None. Bounds, exposure and background are floats or full arrays.
    An operator that was given as an array has shape (m, d1 d2), and acts on ``X.ravel(order)``.

    Examples
    --------
    >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
    >>> problem.kind, problem.shape, problem.radius
    ('completion', (2, 2), None)
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stored_counts is None:  # Sparse counts were checked as they are.
            with naming_conflicts(replace_fields(self.model, added=None)):
                check_feasible(self.model, self.counts.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (type(self),), problem_state(self)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        # Releases up to 0.3 pickled the fields themselves.
        super().__setstate__(problem_fields(state) if "variables" in state else state)

    def __copy__(self) -> Problem:
        return self

    def __deepcopy__(self, memo: dict[int, object]) -> Problem:
        return self  # It is immutable, and a copy should still set the user's own variables.

    def __repr__(self) -> str:
        given = [name for name in ("lam", "radius", "total") if getattr(self, name) is not None]
        parts = [f"{self.kind} {self.shape[0]} x {self.shape[1]}", f"{self.n_observed} counts"]
        parts += [f"{name}={getattr(self, name):.6g}" for name in given]
        if self.link != "identity":
            parts.append(f"{self.link} link")
        parts += [name for name in ("baseline", "scale") if getattr(self, name) is not None]
        if self.terms:
            parts.append("added terms")
        return f"<Problem: {', '.join(parts)}>"

    def solve(
        self,
        solver: SolverName = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        time_limit: float | None = None,
        *,
        warm_start: Solution | Table | bool | None = None,
        progress: bool = False,
        allow_large: bool = False,
        **options: object,
    ) -> Solution:
        """Solve the problem, and prove how close to optimal the answer is.

        Parameters
        ----------
        solver : {"auto", "scs", "clarabel", "admm", "factored", "pmlsvt", "pg", "apg"}
            "pmlsvt" runs our accelerated rule. The paper's two are "pmlsvt-listing" and
            "pmlsvt-text", or ``rule="listing"`` and ``rule="text"``.
        tol : float
            The status is ``"optimal"`` when the certified relative gap is at most this.
        max_iter : int, optional
            Each solver has its own default. With it, "auto" runs only its first solver.
        time_limit : float, optional
            In seconds. It is checked between iterations.
        warm_start : Solution or array_like of shape (d1, d2), optional
            Where to start. Clarabel, as an interior-point method, ignores it. True and False both
            mean a cold start, as a problem keeps nothing between solves.
        progress : bool
            Show a progress bar on standard error.
        allow_large : bool
            Lift the conic solvers' size limits.
        **options
            Passed to the solver, such as a Dask ``client`` for "factored".

        Returns
        -------
        Solution

        Raises
        ------
        InputError
            If there is no ``lam`` or ``radius``, and nothing else sets some entries.
        InfeasibleError
            If the constraints are proved to conflict. It names them.

        Warns
        -----
        ConvergenceWarning
            If the solver stops short of ``tol``.
        UndeterminedWarning
            If the data do not determine some entries.

        Examples
        --------
        >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
        >>> problem.solve("admm").status
        'optimal'
        """
        request = Request(solver, tol, max_iter, time_limit, progress, allow_large, options)
        start = None if isinstance(warm_start, bool) else warm_start  # CVXPY's habit.
        return handed_over(solve_quietly(at_current_values(self), request, start))

    def objective(self, X: Table, *, coefficients: Mapping[str, float] | None = None) -> float:
        """Return the objective at the rates ``X``, whether or not they are feasible.

        Parameters
        ----------
        X : array_like, shape (d1, d2)
            The rates.
        coefficients : dict, optional
            The covariates' coefficients, by name. By default a search finds those that minimise the
            objective at ``X``, which takes one SVD for each step.

        Returns
        -------
        float

        Examples
        --------
        >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
        >>> problem.objective([[5, 0], [0, 40]])  # A perfect fit, and a nuclear norm of 45.
        11.25
        """
        check_room_to_prove(self, "objective")
        model = at_current_values(self).model
        return as_given(model, checked_candidate(self, X, "X", coefficients)).objective

    def certify(
        self,
        X: Table,
        dual: Dual | Table | None = None,
        *,
        coefficients: Mapping[str, float] | None = None,
    ) -> Certificate:
        """Bound how far ``X`` is from optimal.

        Parameters
        ----------
        X : array_like, shape (d1, d2)
        dual : Dual or array_like of shape (d1, d2), optional
            A solution's ``dual``, or any guess ``G`` at the nuclear term's subgradient. The bound
            holds for any guess. Without one, a limited number of ADMM steps from ``X`` look for it.
        coefficients : dict, optional
            As in `objective`.

        Returns
        -------
        Certificate

        Examples
        --------
        >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
        >>> problem.certify([[4, 0], [0, 32]]).gap < 1e-9
        True
        """
        check_room_to_prove(self, "certify")
        candidate = checked_candidate(self, X, "X", coefficients)
        guess = None if dual is None else checked_dual(self, dual)
        model = at_current_values(self).model
        own = own_variables(model, candidate.matrix, guess)
        attempts = ATTEMPTS if dual is None and fits_densely(self) else WITHOUT_SOLVERS
        with threads_for(self.shape):
            given = as_given(model, replace_fields(candidate, auxiliary=own))
            return prove(model, given, guess, 0.0, resume, attempts).certificate

    def replace(
        self, *, parameters: Mapping[cp.Parameter, Table] | None = None, **changes: object
    ) -> Problem:
        """Return a copy with some of the builder's arguments changed, and the added terms kept.

        Parameters
        ----------
        parameters : dict, optional
            Values for CVXPY parameters in the added terms. The copy keeps them, whatever
            ``value`` the parameters are given later.
        **changes
            Arguments of `completion` or `recovery`. A new ``lam``, ``radius`` or ``rank`` displaces
            the other two. A new ``mask`` hides more counts. ``"margins"`` is fitted again.
            If new counts have the old labels in another order, all that is kept follows them.

        Returns
        -------
        Problem

        Examples
        --------
        >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
        >>> problem.replace(radius=30).lam is None
        True
        """
        fields = changed_fields(self, changes)
        if parameters is not None and parameters != {}:
            fields["terms"] = self._terms().with_parameters(parameters, matrix_labels(self))
        changed = Problem(**fields)
        if changes.keys() & DOUBTFUL_ARGUMENTS:
            warn_of_doubts(changed)
        return changed

    def subject_to(self, constraints: Callable[[cp.Expression], Constraints]) -> Problem:
        """Return a new problem with more constraints.

        Parameters
        ----------
        constraints : callable
            It is called once, now, with a CVXPY expression for the rates or, under the log link,
            their logarithms. It returns a convex CVXPY constraint, a list of them, or a dict that
            names them. It may use variables and parameters of its own. Each solve takes a
            parameter's ``value`` afresh.

        Returns
        -------
        Problem

        Examples
        --------
        >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
        >>> solution = problem.subject_to(lambda X: X[0, 0] == X[1, 1]).solve(tol=1e-9)
        >>> solution.matrix.diagonal().round(2)  # The mean count, over 1 + lam.
        array([18., 18.])
        """
        terms = self._terms().with_constraints(constraints, matrix_labels(self))
        return replace_fields(self, terms=terms)

    def plus(self, cost: Callable[[cp.Expression], cp.Expression | float]) -> Problem:
        """Return a new problem with ``cost(X)``, a convex CVXPY scalar, added to the objective.

        Parameters
        ----------
        cost : callable
            It is called as in `subject_to`.

        Returns
        -------
        Problem

        Examples
        --------
        >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
        >>> solution = problem.plus(lambda X: 0.75 * X[1, 1]).solve(tol=1e-9)
        >>> solution.matrix.diagonal().round(2)
        array([ 4., 20.])
        """
        return replace_fields(self, terms=self._terms().with_cost(cost, matrix_labels(self)))

    def to_cvxpy(self) -> tuple[cp.Problem, cp.Expression]:
        """Return an ordinary ``cvxpy.Problem`` whose value is the objective, and its matrix.

        The matrix is what `subject_to` would receive: under the log link, the log-rates. The
        program has your own variables, and each parameter that `replace` has not fixed.

        Returns
        -------
        program : cvxpy.Problem
        X : cvxpy.Expression, shape (d1, d2)

        Examples
        --------
        >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
        >>> program, X = problem.to_cvxpy()
        >>> round(float(program.solve("CLARABEL")), 2)  # 45 log(1.25)
        10.04
        """
        from pmc_cvx.conic.program import hand_over

        return hand_over(at_current_values(self).model, self.terms)

    def save(self, path: PathName) -> None:
        """Write the problem, atomically, to a ``.npz`` or ``.mat`` file that `load` reads.

        Parameters
        ----------
        path : path
            Its suffix, ``.npz`` or ``.mat``, chooses the format.

        Examples
        --------
        >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
        >>> problem.save("problem.npz")
        """
        save(path, at_current_values(self))

    def _terms(self) -> Terms:
        from pmc_cvx.terms.terms import Terms  # CVXPY is slow to import.

        if isinstance(self.terms, Terms):
            return self.terms
        return Terms.over(self.shape, self.model.link.nonnegative)


def checked_problem(problem: object) -> Problem:
    """Refuse anything but a `Problem`, such as the bare counts, and fix its parameters' values."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must come from completion or recovery, but is a {type(problem).__name__}."
        )
    return at_current_values(problem)
