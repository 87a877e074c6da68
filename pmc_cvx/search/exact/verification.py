"""Run the exact proof on an answer."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pmc_cvx.check.certificate import Certificate
from pmc_cvx.check.upper import Evaluation
from pmc_cvx.check.witness import Dual
from pmc_cvx.model.model import Model
from pmc_cvx.search.answers import checked
from pmc_cvx.search.interior import Resume, inner_points
from pmc_cvx.search.multipliers import added_multipliers, balanced, needed_gradient

_GAPS = (1e-8, 1.0)  # The range of the gap at which no more dual points are tried.
_MARGINS = (0.0, 3e-12, 1e-10, 1e-8)  # Of each multiplier.


def verified(
    problem: Any, given: Evaluation, dual: Dual, gap: float, resume: Resume
) -> Certificate:
    """Prove both bounds in exact arithmetic, and try to reach the relative ``gap``."""
    from pmc_cvx.check.exact.enclosure import enclose, exact_arithmetic  # FLINT is slow to import.
    from pmc_cvx.check.exact.statement import ExactStatement
    from pmc_cvx.search.exact.dual_witness import dual_point
    from pmc_cvx.search.exact.primal_witness import primal_points
    from pmc_cvx.search.exact.size import check_size

    check_size(problem)
    model = problem.model
    gap = float(np.clip(np.nan_to_num(gap), *_GAPS))
    with exact_arithmetic():
        statement = ExactStatement.of(problem)
        near = checked(model, given, resume)
        inner = inner_points(model, near.candidate, dual, resume)
        points = primal_points(statement, model, near.candidate, inner) if given.feasible else None
        duals = (dual_point(statement, model, x) for x in _duals(model, near, dual, gap, resume))
        least, most = enclose(statement, points, duals, near.objective, gap)
    return Certificate(most, least, given.violation, most < np.inf)


def _duals(
    model: Model, near: Evaluation, dual: Dual, gap: float, resume: Resume
) -> Iterator[Dual]:
    """Yield ``dual`` with its multipliers ever further inside, then Newton's for this ``gap``."""
    if model.added is None:
        yield dual
        return
    yield from _moved_inside(model, dual)
    if near.feasible and (found := resume(model, near.candidate, dual, gap / 10, 0)):
        yield from _moved_inside(model, found[1].dual)


def _moved_inside(model: Model, dual: Dual) -> Iterator[Dual]:
    given = added_multipliers(model.form, dual)
    wanted = needed_gradient(model, dual, given[1])
    for margin in _MARGINS:
        if (added := balanced(model.form, given, wanted, margin)) or not margin:
            yield replace(dual, added=added or given)
