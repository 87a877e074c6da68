"""Have a matrix checked that was found elsewhere: by a user's solver, or before it was saved."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pmc_cvx.check.certificate import Proof, compare
from pmc_cvx.check.statement import Violation
from pmc_cvx.check.upper import FEASIBILITY_TOL, Evaluation, evaluate_built_in
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.model.model import Model
from pmc_cvx.search.attempts import ATTEMPTS, POINTS, Search
from pmc_cvx.search.estimates import estimated, estimated_bound, given_bound
from pmc_cvx.search.interior import Resume
from pmc_cvx.search.points import into_box_and_ball, into_cones, with_coefficients

_ROUGH = 1e-2  # A relative violation that an inexact solve can explain.


def as_given(model: Model, answer: Candidate) -> Evaluation:
    """Estimate the objective and the violations of ``answer``, as it is."""
    X = answer.matrix
    if X.min() == -np.inf:
        row, column = divmod(int(X.argmin()), model.shape[1])
        broken = [Violation(f"the log link's X > 0 at [{row}, {column}]", 0.0, np.inf)]
        return Evaluation(
            Candidate(model.link.representable(X)), np.inf, np.inf, 0.0, broken, False
        )
    built_in = evaluate_built_in(model.built_in, with_coefficients(model, answer))
    found = estimated(model, built_in)
    own = found.candidate.auxiliary
    if own is not None and own.any() and FEASIBILITY_TOL < found.worst.relative < _ROUGH:
        with np.errstate(all="ignore"):  # The fault may lie with variables that were solved for.
            own = into_cones(model, found.candidate).auxiliary
        again = replace(built_in, candidate=replace(found.candidate, auxiliary=own))
        found = min(found, estimated(model, again), key=lambda each: each.worst.relative)
    return replace(found, feasible=found.feasible or found.worst.relative <= FEASIBILITY_TOL)


def checked(model: Model, given: Evaluation, resume: Resume) -> Evaluation:
    """Return the check's word on what `as_given` found."""
    search = _search_beside(model, given, 0.0, resume)
    if given.feasible:
        search.run(POINTS)
    return _described(search.primal, given)


def prove(
    model: Model,
    given: Evaluation,
    dual: Dual | None,
    tol: float,
    resume: Resume,
    attempts: Sequence[Callable[[Search], None]] = ATTEMPTS,
    aim: float | None = None,
) -> Proof:
    """Bound the optimum too, with whatever help ``dual`` gives, until the gap is ``tol``.

    ``aim`` is an objective that the matrix is said to reach. The terms' variables that come with it
    may be too rough to show that, as earlier releases saved them.
    """
    is_aimed = aim is not None and model.added is not None
    given = replace(given, feasible=True) if is_aimed else given
    search = _search_beside(model, given, tol, resume)
    if aim is not None and is_aimed:
        search.rough = replace(search.rough, objective=aim)
    if dual is None or (aim is None and model.added is None):  # Nothing has to be reproduced.
        start = dual and replace(dual, added=None)
        search.guess = estimated_bound(model, search.rough, start, tol, thorough=True)
        search.improved = True
    else:
        search.guess = given_bound(model, search.rough, dual)
    search.run(attempts)
    return described(search, given)


def described(search: Search, given: Evaluation) -> Proof:
    """Return the search's proof, with the violations named and measured as the user wrote them."""
    assert search.proof is not None
    primal = _described(search.proof.primal, given)
    return Proof(primal, search.proof.bound, compare(primal, search.proof.bound))


def _described(found: Evaluation | None, given: Evaluation) -> Evaluation:
    """Only the check can call a point feasible. If it does not, the estimate says more of why."""
    if found is None or not (found.feasible and given.feasible):
        return replace(given, feasible=False)
    return found if found.matrix is given.matrix else replace(found, violations=given.violations)


def _search_beside(model: Model, given: Evaluation, tol: float, resume: Resume) -> Search:
    """Start from a copy in the box and the ball, so that a rate of -1e-12 does not fail."""
    search = Search(model, tol, resume, given.matrix)
    search.rough = given
    if given.feasible and not evaluate_built_in(model.built_in, given.candidate).feasible:
        X = model.box.clip(given.matrix)
        X = model.box.project(X, np.abs(X) + model.feasibility_scale.unit)
        moved = into_box_and_ball(model, replace(given.candidate, matrix=X))
        search.rough = replace(estimated(model, moved), feasible=True)
    return search
