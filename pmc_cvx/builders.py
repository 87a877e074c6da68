"""The two builders."""

from typing import Any, Literal

import numpy as np

from pmc_cvx.inputs.arguments import completion_fields, recovery_fields
from pmc_cvx.inputs.doubts import warn_of_doubts
from pmc_cvx.inputs.fields import UNSET_EXPOSURE
from pmc_cvx.inputs.kinds import Absent, Covariates, Link, Table
from pmc_cvx.model.design import EffectsName
from pmc_cvx.problem import Problem


def completion(
    counts: Table,
    *,
    lam: float | None = None,
    radius: float | None = None,
    rank: int | None = None,
    lower: Table | None = 0.0,
    upper: Table | None = np.inf,
    total: float | None = None,
    exposure: Table = 1.0,
    background: Table = 0.0,
    mask: Table | None = None,
    baseline: Table | None = None,
    scale: Table | None = None,
    absent: Absent | None = None,
    link: Link | None = None,
    effects: EffectsName | None = None,
    ridge: float | None = None,
    covariates: Covariates | None = None,
) -> Problem:
    """Build the problem of estimating a matrix of rates from counts of some of its entries.

    ::

        minimise    sum of kl(counts, exposure * X + background) over the observed entries
                    + lam * ||X||_*,  or subject to ||X||_* <= radius
        subject to  lower <= X <= upper,  sum(X) = total

    where ``kl(y, mu) = y log(y / mu) - y + mu``. Under the log link the nuclear norm is that of
    ``Z``, whose rows and columns sum to zero, and ``ridge (||a||^2 + ||b||^2) / 2`` is added::

        log X = m + a[i] + b[j] + sum_k beta[k] C[k] + Z,   sum(a) = sum(b) = 0

    Parameters
    ----------
    counts : array_like or sparse matrix, shape (d1, d2)
        Nonnegative, and not necessarily whole. NaN, None and masked entries are unobserved. It
        may be an object of pandas, xarray, Arrow, polars or AnnData, as may any other matrix here.
        Those that have labels are matched to its own. A row or a column that looks like a total
        or like annotation is refused, unless ``counts.attrs["keep"]`` lists its label.
    lam, radius, rank : number, optional
        At most one. ``rank`` sets the paper's ``radius = max(upper) * sqrt(rank * d1 * d2)``.
        It does not constrain the rank of the answer. With none of the three there is no nuclear
        term, and `cross_validate` can choose ``lam``. To solve with missing entries and no penalty,
        say ``lam=0``.
    lower, upper : float or array_like
        Bounds on the rates, with ``lower >= 0``. They broadcast to (d1, d2).
    total : float, optional
        The known sum of all the rates.
    exposure, background : float or array_like
        They broadcast to (d1, d2). Their values at unobserved entries are ignored.
    mask : array_like of bool, shape (d1, d2), optional
        False hides a count. A NaN count is unobserved whatever the mask says.
    baseline : array_like or "margins", optional
        A positive matrix ``E``, or the row-times-column fit to the observed counts. The nuclear
        norm then applies to ``(X - E) / sqrt(E)``.
    scale : array_like or "margins", optional
        A positive matrix ``S``, or the root of that same fit. The nuclear norm then applies to
        ``(X - E) / S`` by entry, where ``E`` is zero if there is no baseline.
    absent : {"zero", "missing"}, optional
        What the entries that sparse ``counts`` do not store mean. Required for SciPy's.
    link : {"identity", "log"}, optional
        The default is "identity", unless there are covariates. The log link takes no ``total``,
        ``background``, ``baseline``, ``scale`` or ``rank``.
    effects : {"both", "rows", "columns", "none"}, optional
        Which of ``a`` and ``b`` the log link has; both by default. "none" drops ``m`` too.
        Only the rows of ``Z`` sum to zero under "rows", and only its columns under "columns".
    ridge : float, optional
        The penalty on the effects; 0.5 by default.
    covariates : dict or DataFrame, optional
        Each ``C[k]`` by name. It broadcasts to (d1, d2), so a column describes rows. A DataFrame
        describes the rows or the columns, and a categorical column in it becomes indicators of all
        levels but the first. A value may be unknown only where the count is unobserved.

    Returns
    -------
    Problem

    Raises
    ------
    InputError
        If an argument is malformed, or under the log link the data have no minimum.
    InfeasibleError
        If no matrix meets the constraints with a finite objective.

    References
    ----------
    Cao and Xie (2016), Poisson matrix recovery and completion, IEEE Trans. Signal Process. 64(6).

    Robin, Josse, Moulines and Sardy (2019), J. Multivariate Anal. 173, for the log link.

    Examples
    --------
    >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
    >>> problem.solve(tol=1e-10).matrix.round(2)  # A diagonal shrinks to y / (1 + lam).
    array([[ 4.,  0.],
           [ 0., 32.]])
    """
    strength: dict[str, Any] = {"lam": lam, "radius": radius, "rank": rank}
    box = {"lower": lower, "upper": upper, "total": total}
    detector = {"exposure": exposure, "background": background}
    log = {"link": link, "effects": effects, "ridge": ridge, "covariates": covariates}
    shared = strength | box | detector | log
    problem = Problem(**completion_fields(counts, mask, absent, baseline, scale, **shared))
    warn_of_doubts(problem)
    return problem


def recovery(
    counts: Table,
    operator: Table,
    *,
    shape: tuple[int, int] | None = None,
    order: Literal["C", "F"] = "C",
    lam: float | None = None,
    radius: float | None = None,
    rank: int | None = None,
    lower: Table | None = 0.0,
    upper: Table | None = np.inf,
    total: float | None = None,
    exposure: Table = UNSET_EXPOSURE,
    background: Table = 0.0,
    baseline: Table | None = None,
    scale: Table | None = None,
    link: Literal["identity", "transmission"] | None = None,
) -> Problem:
    """Build the problem of estimating a matrix of rates from counts of linear measurements.

    It is the problem of `completion`, with the means ``exposure * A(X) + background``. Under
    the transmission link ``X`` holds attenuations, and the means are ``exposure * exp(-A(X))``.

    Parameters
    ----------
    counts : array_like, shape (m,) or that of the operator's output
        Nonnegative. NaN marks a measurement that was lost.
    operator : structured operator, array_like, sparse matrix or LinearOperator
        ``A``, with nonnegative entries: one from `pmc_cvx.operators`, or of shape (m, d1, d2) or
        (m, d1 d2), or (m1, m2, d1, d2) for a matrix of counts. A ``LinearOperator``, from SciPy or
        PyLops, needs an ``rmatvec``. Labels of measurements are matched to those of the counts.
    shape : (d1, d2), optional
        Required with a flat operator that does not know it.
    order : {"C", "F"}
        A flat operator acts on ``X.ravel(order)``. The paper and MATLAB use ``"F"``.
    lam, radius, rank, lower, upper, total
        As in `completion`.
    exposure, background : float or array_like
        They broadcast to the shape of the counts.
    baseline, scale : array_like or "margins", optional
        As in `completion`. Here "margins" is a rank-one matrix that is fitted through the operator,
        and has no meaning under transmission.
    link : {"identity", "transmission"}, optional
        The default is "identity". Transmission needs an ``exposure``, and takes no background,
        which would not be convex.

    Returns
    -------
    Problem

    References
    ----------
    Cao and Xie (2016), Poisson matrix recovery and completion, IEEE Trans. Signal Process. 64(6).

    Examples
    --------
    >>> sums = pmc.operators.separable([[1, 1]], None)  # Each column is measured by its sum.
    >>> problem = pmc.recovery([[8, 6]], sums, lam=0.1)
    >>> problem.shape, problem.solve().status
    ((2, 2), 'optimal')
    """
    shared: dict[str, Any] = {"lower": lower, "upper": upper, "total": total, "exposure": exposure}
    fields = recovery_fields(
        counts,
        operator,
        shape,
        order,
        link,
        lam=lam,
        radius=radius,
        rank=rank,
        background=background,
        baseline=baseline,
        scale=scale,
        **shared,
    )
    problem = Problem(**fields)
    warn_of_doubts(problem)
    return problem
