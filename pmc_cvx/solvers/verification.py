"""Run the exact proof on an answer, with the points that `interior` proposes."""

from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from pmc_cvx.base.arrays import Array
from pmc_cvx.errors import InputError, PmcError, TooLargeError
from pmc_cvx.inputs.data import ProblemData
from pmc_cvx.model.model import Candidate, Model
from pmc_cvx.proof.bound import Dual
from pmc_cvx.proof.certificate import Certificate
from pmc_cvx.proof.primal import Evaluation, evaluate
from pmc_cvx.solvers.interior import inner_duals, inner_points

_GAPS = (1e-8, 1.0)  # The range of the gap at which no more dual points are tried.
_LOOSE = 0.01  # Of that gap: what the terms' own variables may add to the objective.


def verified(problem: ProblemData, primal: Evaluation, dual: Dual, gap: float) -> Certificate:
    """Prove both bounds in exact arithmetic, and try to reach the relative ``gap``."""
    if find_spec("flint") is None:
        raise PmcError("verify needs the extra 'verify'. Install it: pip install python-flint")
    from pmc_cvx.proof.rigorous.enclosure import enclose

    model = problem.model
    gap = float(np.clip(np.nan_to_num(gap), *_GAPS))
    if primal.feasible:
        near = _with_tight_variables(model, primal, gap)
    else:
        near = None
    inner = inner_points(model, near or primal.candidate, dual)
    duals = inner_duals(model, primal, dual, gap)
    least, most = enclose(problem, near, primal.objective, inner, duals, gap)
    return Certificate(most, least, primal.violation, most < np.inf)


def feasible_beside(problem: ProblemData, primal: Evaluation, dual: Dual) -> Evaluation:
    """Move an answer that meets added constraints only within the tolerance, until it is exact.

    It is returned as it is if that fails, or if the exact proof is not installed.
    """
    model = problem.model
    if primal.exact or not primal.feasible or model.added is None or find_spec("flint") is None:
        return primal
    from pmc_cvx.proof.rigorous.enclosure import feasible_point

    with suppress(InputError, TooLargeError):
        inner = inner_points(model, primal.candidate, dual)
        if (point := feasible_point(problem, primal.candidate, inner)) is not None:
            return evaluate(model, point)
    return primal


def _with_tight_variables(model: Model, primal: Evaluation, gap: float) -> Candidate:
    """Solve for the terms' own variables again, if they break a cone or cost too much.

    An answer is scored by the terms' formulas, so the variables that CVXPY adds can be far off.
    """
    near = primal.candidate
    if model.added is None or near.auxiliary is None or near.auxiliary.size == 0:
        return near
    form = model.added.form

    def broken(own: Array) -> float:
        relative = form.violations(np.append(near.matrix, own), model.feasibility_scale)[1]
        return float(relative.max(initial=0.0))

    excess = form.cost(np.append(near.matrix, near.auxiliary)) - primal.cost
    if abs(excess) <= _LOOSE * gap * abs(primal.objective) and broken(near.auxiliary) <= gap:
        return near
    from pmc_cvx.conic.feasible_set import best_completion  # CVXPY is slow to import.

    own = best_completion(form, near.matrix, model.feasibility_scale.unit)
    better = broken(own) <= max(broken(near.auxiliary), gap if excess > 0 else 0.0)
    return replace(near, auxiliary=own) if better else near
