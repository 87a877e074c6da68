"""Proofs that a problem has no feasible point, or no minimum.

With no fit and no costs, the optimum is zero if any point is feasible. So a lower bound above zero
proves that none is (Farkas's lemma).
"""

from dataclasses import replace
from math import fsum

import numpy as np

from pmc_cvx.base.arrays import EPS, Array, Indices, Long, Mask, sum_down
from pmc_cvx.check.design import Regressors
from pmc_cvx.check.lower import Relaxation, relaxation
from pmc_cvx.check.minorant import minorant_of
from pmc_cvx.check.statement import Statement
from pmc_cvx.check.witness import Correction, Dual

_TIE = 1e-13  # Of its terms. A bound that is this little below zero is zero but for rounding.
_NO_RATE = 1e-6  # Of the rate that gives one count.
_DEPENDENT = 16 * EPS  # Of its terms. A sum of regressors that is this small is their rounding.
_FALLS = 1e6  # Times that rounding.


def reach_of_total(statement: Statement) -> tuple[float, float]:
    """Return the least and the most that the entries can sum to, rounded outward."""
    box = statement.box
    least, most = (np.broadcast_to(x, statement.shape) for x in (box.lower, box.upper))
    return sum_down(least), float(most.sum()) * (1 + 32 * EPS)


def without_rate(statement: Statement, held: Mask | bool = False) -> Indices:
    """Return the positive counts whose mean must be zero, if ``held`` entries are at ``lower``."""
    box = statement.box
    lower = np.broadcast_to(box.lower, statement.shape)
    spare = box.total is None or box.total > fsum(lower.flat)
    positive = np.where(held | (not spare), lower, box.upper) > 0
    if statement.penalty.radius == 0:
        positive &= np.asarray(statement.penalty.centre) > 0
    return statement.data.unexplained(positive.astype(float))


def constraints_of(statement: Statement) -> Statement:
    """Return the statement with no cost: no ``lam``, no ridge, and no added cost."""
    penalty = statement.penalty
    return replace(
        statement,
        penalty=replace(penalty, lam=0.0, design=replace(penalty.design, ridge=0.0)),
        form=statement.form and statement.form.without_costs(),
        nonnegative=True,
    )


def farkas(constraints: Statement, dual: Dual, correction: Correction | None) -> Relaxation:
    """Return the relaxation whose minimum, if it is positive, proves ``constraints`` infeasible."""
    with np.errstate(all="ignore"):
        minorant = minorant_of(constraints, dual, correction)
        return relaxation(constraints, dual, minorant, np.inf, with_fit=False)


def forces_zero_rate(relaxed: Relaxation) -> bool:
    """Whether the constraints leave a positive count no rate, up to their rounding.

    If the minimum is ``-shortfall``, an entry with the slope ``s > 0`` is within ``shortfall / s``
    of its lower bound.
    """
    statement = relaxed.statement
    shortfall = -relaxed.minimum(0.0)
    if not shortfall <= _TIE * relaxed.minorant.size:
        return False
    held = relaxed.slope * _NO_RATE * statement.feasibility_scale.unit > max(shortfall, 0.0)
    return without_rate(statement, held).size > 0


def combination(free: Regressors, theta: Array) -> tuple[Array, Array]:
    """Return ``D theta`` and the size of its terms, with the covariates as the user gave them."""
    k = free.n_covariates
    flat = np.empty((0, *free.shape)) if free.covariates is None else free.covariates
    terms = [each.astype(Long) * x for each, x in zip(flat, theta[theta.size - k :], strict=True)]
    terms += [np.expand_dims(theta[span], 1 - axis) for axis, span in free.spans.items()]
    if free.intercept:
        terms.append(theta[-k - 1])
    zeros = np.zeros(free.shape, Long)
    return sum(terms, zeros).astype(float), sum(map(np.abs, terms), zeros).astype(float)


def _moves(free: Regressors, theta: Array, still: Mask) -> tuple[Array, Array]:
    """Return `combination`, and the rounding of each entry plus a typical ``still`` one's."""
    moves, terms = combination(free, theta)
    return moves, _DEPENDENT * (terms + (np.median(terms[still]) if still.any() else 0.0))


def is_collinear(free: Regressors, theta: Array, seen: Mask) -> bool:
    """Whether ``theta`` has a coefficient and yet moves no observed entry, but for rounding."""
    moves, rounding = _moves(free, theta, seen)
    return bool(theta[-1] != 0 and np.all(np.abs(moves[seen]) <= rounding[seen]))


def has_no_minimum(statement: Statement, theta: Array) -> bool:
    """Whether ``theta`` lowers a zero count's rate for ever, at no cost and within the bounds."""
    data = statement.data
    box = statement.box
    positive = ~data.unseen_by_counts
    zero = data.unseen_by_counts & (data.sensitivity > 0)
    moves, rounding = _moves(statement.penalty.design.unpenalised, theta, positive)
    may_rise = ~(positive | zero) & (box.upper == np.inf)
    may_fall = ~positive & (box.lower == -np.inf)
    allowed = (may_rise | (moves <= rounding)) & (may_fall | (moves >= -rounding))
    return bool(allowed.all() and np.any(zero & (moves < -_FALLS * rounding)))
