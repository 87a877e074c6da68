"""A log-link answer, split into its parts and labelled."""

from dataclasses import dataclass

import pandas as pd

from pmc_cvx.base.arrays import Array
from pmc_cvx.base.deferred import OnDemand
from pmc_cvx.check.factored.statement import Factors
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.answers import labelled
from pmc_cvx.inputs.data import ProblemData
from pmc_cvx.inputs.factored import Interaction
from pmc_cvx.inputs.log_link import checked_coefficients
from pmc_cvx.inputs.losses import on_log_scale


@dataclass(frozen=True, eq=False)
class Effects:
    """``log X = intercept + rows[i] + columns[j] + sum_k coefficients[k] C[k] + interaction``.

    If the counts have labels, the arrays are Series and a DataFrame.

    Attributes
    ----------
    intercept : float
    rows, columns : ndarray, shapes (d1,) and (d2,)
        Each sums to zero, and is all zero if the model leaves it out.
    coefficients : dict
        By the covariates' names.
    interaction : ndarray, shape (d1, d2)

    Examples
    --------
    >>> solution = pmc.completion([[10, 10], [40, 40]], link="log", lam=1, ridge=0).solve()
    >>> np.exp(solution.effects.rows).round(2)
    array([0.5, 2. ])
    """

    intercept: float
    rows: Array | pd.Series
    columns: Array | pd.Series
    coefficients: dict[str, float]
    interaction: OnDemand[Array | pd.DataFrame] = OnDemand()  # noqa: RUF009


def effects_of(problem: ProblemData, rates: Array, coefficients: dict[str, float]) -> Effects:
    """Split ``rates``, given the coefficients."""
    model = problem.model
    if not on_log_scale(problem.link):
        raise InputError('Only a solution under link="log" has effects.')
    parts = model.penalty.parts(
        model.link.unknown(rates), checked_coefficients(problem, coefficients)
    )
    if not problem.labels:
        return Effects(parts.intercept, parts.rows, parts.columns, coefficients, parts.interaction)
    rows, columns = map(pd.Series, (parts.rows, parts.columns), problem.labels)
    return Effects(
        parts.intercept, rows, columns, coefficients, labelled(problem, parts.interaction)
    )


def effects_on_factors(problem: ProblemData, point: Factors) -> Effects:
    """Return the parts of balanced factors. The interaction is built when it is asked for."""
    rows = point.rows.copy()
    columns = point.columns.copy()
    if problem.labels:
        rows, columns = map(pd.Series, (rows, columns), problem.labels)
    return Effects(point.intercept, rows, columns, {}, Interaction(point, problem.labels))
