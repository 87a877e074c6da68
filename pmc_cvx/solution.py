"""An answer with its proof."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.base.deferred import OnDemand
from pmc_cvx.check.certificate import Certificate, Proof, strict_gap
from pmc_cvx.check.distance.entries import entry_bounds
from pmc_cvx.check.distance.radius import radius
from pmc_cvx.check.factored.statement import Factors
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.errors import ConvergenceWarning, InputError
from pmc_cvx.files.archive import installed_versions, save
from pmc_cvx.files.disk import PathName
from pmc_cvx.files.pickles import solution_fields, solution_state
from pmc_cvx.files.proofs import write_proof
from pmc_cvx.inputs.answers import (
    checked_candidate,
    checked_dual,
    defined_rates,
    entry_positions,
    labelled,
    labelled_factors,
    matrix_labels,
)
from pmc_cvx.inputs.checks import number
from pmc_cvx.inputs.data import at_current_values
from pmc_cvx.inputs.dense_work import check_room_to_prove
from pmc_cvx.inputs.effects import Effects, effects_of, effects_on_factors
from pmc_cvx.inputs.factored import Rates
from pmc_cvx.model.rank import svd_of_factors, svd_of_matrix
from pmc_cvx.search.answers import as_given, prove
from pmc_cvx.search.attempts import WITHOUT_ADMM
from pmc_cvx.search.estimates import own_variables
from pmc_cvx.search.sensitivity import built_in_multipliers
from pmc_cvx.solvers.auto import refined
from pmc_cvx.solvers.profile import profile
from pmc_cvx.solvers.refinement import resume
from pmc_cvx.solvers.registry import RULES, with_rule
from pmc_cvx.solvers.run import Record

if TYPE_CHECKING:
    import cvxpy as cp

    from pmc_cvx.problem import Problem


_SLACK = 1.01  # Another machine rounds a gap in another way.
_ONE_NAME_FOR_ALL_RULES = ("0.1.", "0.2.", "0.3.")  # These releases called each "pmlsvt".
_ROUNDING = 1e-13  # Relative, in a gap and in the rates that are compared.
_EXACT_GAPS = (1e-8, 1.0)  # The range of the gap for which an exact proof is refined.
_LEAST_BUDGET = 10.0  # Seconds for that, outright.
_BUDGET = 5.0  # And for each of the solve's.


class Status(StrEnum):
    """What was proved. Each member equals its string."""

    OPTIMAL = "optimal"
    UNCERTIFIED = "uncertified"
    NOT_CONVERGED = "not_converged"

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A matrix, and a proof of how close to optimal it is. All of it is in the user's units.

    Attributes
    ----------
    problem : Problem
        Its CVXPY parameters keep the values with which it was solved.
    matrix : ndarray, shape (d1, d2)
        Within the bounds, the total and the ball and, if ``gap`` is finite, any added constraints.
    objective, lower_bound : float
        The optimal value lies between them, up to rounding. `verify` has no such allowance.
    gap : float
        ``(objective - lower_bound) / max(1, abs(objective))``, or infinity if infeasible.
    violation : float
        The most by which a constraint is broken, in that constraint's units.
    status : {"optimal", "uncertified", "not_converged"}
        ``"optimal"`` means feasible with ``gap <= tol``, also relative to a small objective.
        ``"uncertified"`` means that the conic solver converged, but that added terms leave no
        independent bound.
    dual : Dual
        The dual point behind ``lower_bound``. ``problem.certify(matrix, dual)`` checks it.
    equivalent_lam, equivalent_radius : float
        The penalised and the constrained problem with these values share this answer.
    constraint_duals : tuple
        The multiplier of each constraint from ``subject_to``, in order, with CVXPY's signs.
    notes : tuple of str
        Why some entries are not determined by the data, or mean little, if there are any.
    tol : float
        The gap that was asked for.
    solver : str
        The one that finished. Each rule of PMLSVT has a name of its own.
    iterations : int
    seconds : float
        The time to formulate, solve and certify.
    versions : dict
        The versions of the packages that computed it.

    Examples
    --------
    >>> solution = pmc.completion([[5, 0], [0, 40]], lam=0.25).solve(tol=1e-10)
    >>> round(solution.lower_bound, 4), round(solution.objective, 4)  # 45 log(1.25)
    (10.0415, 10.0415)
    """

    problem: Problem
    matrix: OnDemand[Array] = OnDemand()  # noqa: RUF009
    objective: float
    lower_bound: float
    gap: float
    violation: float
    status: Status
    dual: Dual
    equivalent_lam: float
    equivalent_radius: float
    solver: str
    iterations: int
    seconds: float
    tol: float = 1e-6
    notes: tuple[str, ...] = ()
    constraint_duals: tuple[Array, ...] = ()
    versions: dict[str, str] = field(default_factory=installed_versions)
    _records: tuple[Record, ...] = ()
    _coefficients: tuple[float, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        return solution_state(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "variables" in state:
            fields = solution_fields(state)
        else:  # Releases up to 0.3 pickled the fields, and could cache too few factors.
            fields = state | {"problem": at_current_values(state["problem"])}
            fields.pop("_thin_svd", None)
        vars(self).update(fields, status=Status(fields["status"]))

    def __repr__(self) -> str:
        name = "lam" if self.problem.radius is None else "radius"
        return (
            f"<Solution: {self.status}, {name}={getattr(self.problem, name) or 0:.6g}, "
            f"objective {self.objective:.10g}, gap {self.gap:.1e}, "
            f"{solver_title(self)}, {self.iterations} iterations, {self.seconds:.3g} s>"
        )

    @property
    def lam(self) -> float | None:
        """The problem's ``lam``, such as the one that `estimate_rates` chose."""
        return self.problem.lam

    @property
    def effects(self) -> Effects:
        """Under the log link, the intercept, effects, coefficients and interaction."""
        if (point := point_of(self)) is not None:
            return effects_on_factors(self.problem, point)
        named = zip(self.problem.covariate_names, self._coefficients, strict=True)
        return effects_of(self.problem, self.matrix, dict(named))

    @property
    def factors(self) -> tuple[Array | pd.DataFrame, Array, Array | pd.DataFrame]:
        """The thin SVD ``(left, values, right)`` of the matrix that is penalised.

        That matrix is ``(left * values) @ right.T``: the rates, or ``(X - baseline) / scale``,
        or the interaction under the log link. The values fall, and those that are zero
        to the accuracy of the solve are left out, but never more than 0.1% of the matrix in
        Frobenius norm, unless it is next to zero. With labels, ``left`` and ``right`` are
        DataFrames.
        """
        left, values, right = self._thin_svd
        if labels := matrix_labels(self.problem):
            left_frame, right_frame = labelled_factors(labels, left, right)
            return left_frame, values, right_frame
        return left, values, right

    @property
    def rank(self) -> int:
        """The number of values in `factors`."""
        return int(self._thin_svd[1].size)

    @cached_property
    def _thin_svd(self) -> tuple[Array, Array, Array]:
        size = abs(self.objective)
        if size < np.inf:
            slack = float(np.clip(self.objective - self.lower_bound, 0.0, self.tol * size))
        else:
            slack = 0.0
        if (point := point_of(self)) is not None:
            return svd_of_factors(point, self.equivalent_lam, slack)
        check_room_to_prove(self.problem, "The SVD of the answer")
        model = self.problem.model
        G = self.dual.matrix
        parts = model.penalty.parts(model.link.unknown(self.matrix), np.array(self._coefficients))
        unit = model.typical_entry / float(np.mean(model.penalty.scale))
        if self.problem.baseline is not None and self.problem.scale is None:
            # Z is then in standard deviations of a count.
            unit = min(unit, 1.0)
        return svd_of_matrix(parts.interaction, G, self.equivalent_lam, slack, unit)

    def rates(self, rows: object = slice(None), columns: object = slice(None)) -> Array:
        """Return ``matrix[rows, columns]``, without building the matrix of a solution on factors.

        Parameters
        ----------
        rows, columns : int, slice or array_like
            They index as in NumPy, so two lists name single entries, and ``*numpy.ix_(rows,
            columns)`` names a block. Anything but integers and masks is taken as labels.

        Returns
        -------
        ndarray
            NaN where a covariate is unknown.

        Examples
        --------
        >>> solution = pmc.completion([[5, 0], [0, 40]], lam=0.25).solve(tol=1e-10)
        >>> solution.rates([0, 1], [0, 1]).round(2)
        array([ 4., 32.])
        """
        i, j = entry_positions(self.problem, rows, columns)
        point = point_of(self)
        if point is None:
            return defined_rates(self.problem, self.matrix, (i, j))
        return point.rates(i, j)

    @cached_property
    def history(self) -> pd.DataFrame:
        """The iteration, seconds, objective, lower bound and gap at each check."""
        return pd.DataFrame(list(self._records), columns=list(Record._fields))

    @cached_property
    def multipliers(self) -> Mapping[str | int, Any]:
        """The multiplier of each constraint, which is zero unless it binds.

        An added constraint's key is its name, or else its position, and its value has CVXPY's sign
        and layout. ``"lower"`` and ``"upper"`` have shape (d1, d2). They, ``"total"`` and
        ``"radius"`` are the rates at which the objective falls if the bound is relaxed, or the
        total or the radius is raised.
        """
        problem = self.problem
        if point_of(self) is not None:  # It has no constraints.
            zeros = np.broadcast_to(0.0, problem.shape)
            return {"lower": zeros, "upper": zeros, "total": 0.0, "radius": 0.0}
        given = as_given(problem.model, candidate_of(problem, self, "matrix"))
        built_in = built_in_multipliers(problem.model, given, checked_dual(problem, self.dual))
        added = problem.terms.laid_out(self.constraint_duals) if problem.terms else {}
        return added | built_in

    def value(self, variable: cp.Expression | str) -> Array:
        """Return the value that one of your own variables has in this solution.

        Parameters
        ----------
        variable : cvxpy.Variable or str
            The variable, or an expression in such. One that has a name keeps it through saving.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import cvxpy as cp
        >>> level = cp.Variable(name="level")
        >>> problem = pmc.completion([[4, 8]]).subject_to(lambda X: X == level)
        >>> float(problem.solve(tol=1e-10).value("level").round(3))
        6.0
        """
        if self.problem.terms is None or self.dual.auxiliary is None:
            raise InputError("This solution has no variables but its matrix.")
        return self.problem.terms.value(variable, self.dual.auxiliary)

    def profile(
        self, function: Callable[[cp.Expression], cp.Expression], delta: float = 1.92
    ) -> tuple[float, float]:
        """Return the range of a quantity over the feasible points that are nearly optimal.

        Its ends come from dual bounds, so it is never too narrow. Under a penalty it is not a
        confidence interval: the penalty is part of the objective, and shrinks the range's centre.

        Parameters
        ----------
        function : callable
            It is called as in `Problem.plus`, and returns an affine scalar.
        delta : float
            How far the objective may be above the least. With no penalty, 1.92 gives the usual 95%
            likelihood-ratio interval.

        Returns
        -------
        least, most : float

        Warns
        -----
        ConvergenceWarning
            If no point was found near an end, so that the true range may be narrower.

        Examples
        --------
        >>> solution = pmc.completion([[100]], lam=0).solve()
        >>> [round(end) for end in solution.profile(lambda X: X[0, 0])]
        [82, 121]
        """
        problem, delta = self.problem, number(delta, "delta", positive=True)
        start = candidate_of(problem, self, "matrix"), checked_dual(problem, self.dual)
        terms = problem._terms()  # noqa: SLF001
        g = terms.affine(function, matrix_labels(problem))
        least, most, sharp = profile(problem.model, terms, g, delta, start, self.objective)
        if not sharp:
            message = "No point was found near an end of the profile. The range may be narrower."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return float(least), float(most)

    def verify(self) -> Certificate:
        """Prove the bounds again in exact arithmetic, starting from ``matrix`` and ``dual``.

        The optimum is between the certificate's ``lower_bound`` and ``objective``, whatever the
        rounding. The latter is at least the objective of an exactly feasible point, and is not
        noticeably below that of ``matrix``. If no such point is proved, it is infinite and
        ``feasible`` is False. Added terms are taken in their compiled cone form. A witness that is
        too rough for ``tol`` is refined by solving further, unless the solve stopped short of that.

        Returns
        -------
        Certificate

        Raises
        ------
        InputError
            For a ``LinearOperator``, and a ``quad_form`` that is not proved convex.
        TooLargeError
            If it would need too much memory or time.

        Examples
        --------
        >>> solution = pmc.completion([[5, 0], [0, 40]], lam=0.25).solve(tol=1e-10)
        >>> exact = solution.verify()
        >>> bool(exact.lower_bound <= 45 * np.log(1.25) <= exact.objective)
        True
        """
        return exact_proof(self)[0]

    def save_proof(self, folder: PathName) -> Certificate:
        """Write the proof of `verify`, so that anyone can check it without this library.

        ``python check.py proof.json`` then says what the problem is, and bounds its minimum.

        Parameters
        ----------
        folder : path
            It gets those two files, and is made if need be.

        Returns
        -------
        Certificate
            That of `verify`.

        Raises
        ------
        InputError
            As `verify` does, and if one of the files exists and is not that of a proof.
        SolverError
            If neither bound is proved.

        Examples
        --------
        >>> solution = pmc.completion([[5, 0], [0, 40]], lam=0.25).solve(tol=1e-10)
        >>> solution.save_proof("proof").gap < 1e-9
        True
        """
        certificate, proof = exact_proof(self)
        write_proof(folder, proof)
        return certificate

    def entry_bounds(self) -> tuple[Array, Array]:
        """Return ``(least, most)``, of shape (d1, d2), between which every optimal matrix lies.

        Wherever `distance_bound` is small, every interval narrows as the root of the gap.
        Otherwise only those at observed counts and active bounds do, and the rest are what the box
        and the objective imply. These are not confidence intervals: they say how well the problem
        was solved, and nothing of the noise in the counts.

        Returns
        -------
        least, most : ndarray, shape (d1, d2)

        Examples
        --------
        >>> solution = pmc.completion([[5, 0], [0, 40]], lam=0.25).solve(tol=1e-10)
        >>> least, most = solution.entry_bounds()
        >>> bool(31.99 < least[1, 1] <= 32 <= most[1, 1] < 32.01)
        True
        """
        problem = self.problem
        least, most = entry_bounds(certify_solution(problem, self))
        least = np.minimum(least, self.matrix)
        most = np.maximum(most, self.matrix)
        return least.clip(problem.lower, problem.upper), most.clip(problem.lower, problem.upper)

    def distance_bound(self) -> float:
        """Bound ``||X - matrix||_F / ||matrix||_F`` for every optimal matrix ``X``.

        That is the ``distance`` of `cross_check`. The bound is proved from the duality gap, and
        falls as its root, so solve with ``tol=1e-12`` first.

        Returns
        -------
        float
            It is infinite on factors, and above a rank of 110 unless every entry is measured. If
            the optimum is not unique, it is infinite or large enough to cover all the optima.

        Examples
        --------
        >>> solution = pmc.completion([[5, 9], [None, 40]], lam=0.25).solve(tol=1e-12)
        >>> solution.distance_bound() < 1e-4
        True
        >>> tied = pmc.completion([[5, None], [None, 40]], lam=0.25).solve(tol=1e-12)
        >>> tied.distance_bound() > 0.5
        True
        """
        return self._distance_bound

    @cached_property
    def _distance_bound(self) -> float:
        if point_of(self) is not None or not (size := norm(self.matrix)) < np.inf:
            return np.inf
        proof = certify_solution(self.problem, self)
        moved = norm(self.problem.model.link.rates(proof.primal.matrix) - self.matrix)
        return (moved + _ROUNDING * size + radius(proof).rates) / (size or 1.0)

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the matrix with its labels, from the counts and any operator.

        Returns
        -------
        pandas.DataFrame
            NaN where a covariate is unknown.

        Examples
        --------
        >>> solution = pmc.completion([[5, 0], [0, 40]], lam=0.25).solve(tol=1e-10)
        >>> solution.to_frame().shape
        (2, 2)
        """
        return labelled(self.problem, defined_rates(self.problem, self.matrix))

    def save(self, path: PathName) -> None:
        """Write the solution and its problem, atomically, to a ``.npz`` or ``.mat`` file.

        Parameters
        ----------
        path : path
            Its suffix, ``.npz`` or ``.mat``, chooses the format.

        Examples
        --------
        >>> solution = pmc.completion([[5, 0], [0, 40]], lam=0.25).solve(tol=1e-10)
        >>> solution.save("solution.npz")
        """
        save(path, self.problem, vars(self))


def rule_of(answer: object) -> str:
    """Return PMLSVT's rule, given a solution or a solver's name, or "" for anything else."""
    if isinstance(answer, str):
        return RULES.get(answer, "")
    if not isinstance(answer, Solution) or answer.solver not in RULES:
        return ""
    if answer.versions.get("pmc_cvx", "").startswith(_ONE_NAME_FOR_ALL_RULES):
        return "not recorded"
    return RULES[answer.solver]


def solver_title(solution: Solution) -> str:
    """Name the solver, with its rule if it has one."""
    return with_rule(solution.solver, rule_of(solution))


def point_of(solution: Solution) -> Factors | None:
    """Return the factors of a solution that is held on factors."""
    given = vars(solution)["matrix"]
    if not isinstance(given, Rates):
        return None
    return given.point


def candidate_of(problem: Problem, answer: object, name: str) -> Candidate:
    """Check a matrix, or a solution, that is offered as an answer to ``problem``."""
    check_room_to_prove(problem, "Scoring a whole matrix")
    if not isinstance(answer, Solution):
        return checked_candidate(problem, answer, name)
    names = problem.covariate_names
    same = names and names == answer.problem.covariate_names
    found = checked_candidate(
        problem, answer.matrix, name, answer.effects.coefficients if same else None
    )
    return replace(found, auxiliary=own_variables(problem.model, found.matrix, answer.dual))


def certify_solution(problem: Problem, solution: Solution) -> Proof:
    """Have a solution checked again, trusting none of its figures."""
    given = as_given(problem.model, candidate_of(problem, solution, "matrix"))
    dual = checked_dual(problem, solution.dual)
    claimed = strict_gap(problem.model.data.total, certificate_of(solution))
    aim = solution.objective if solution.gap < np.inf else None
    return prove(
        problem.model, given, dual, _SLACK * claimed + _ROUNDING, resume, WITHOUT_ADMM, aim
    )


def exact_proof(solution: Solution) -> tuple[Certificate, Any]:
    """Return what the exact checker proves of a solution, and the proof as its file holds it."""
    from pmc_cvx.search.exact.verification import verified  # FLINT is slow to import.

    problem = solution.problem
    given = as_given(problem.model, candidate_of(problem, solution, "matrix"))
    stopped_short = solution.status == Status.NOT_CONVERGED and solution.gap > solution.tol
    gap = float(np.clip(2 * solution.gap if stopped_short else solution.tol, *_EXACT_GAPS))
    seconds = 0.0 if stopped_short else _LEAST_BUDGET + _BUDGET * solution.seconds
    refine = partial(refined, problem.model, gap, seconds)
    return verified(problem, given, checked_dual(problem, solution.dual), gap, resume, refine)


def certificate_of(solution: Solution) -> Certificate:
    """Return what a solution claims."""
    feasible = solution.gap < np.inf
    return Certificate(solution.objective, solution.lower_bound, solution.violation, feasible)
