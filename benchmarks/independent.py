"""The model as the manual states it, sharing no code with the library."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np


@dataclass(frozen=True)
class Term:
    """An added term, once for CVXPY and once for NumPy.

    A cost's ``formula`` gives its value. A constraint's gives the two sides of ``left <= right``.
    """

    name: str
    expression: Callable
    formula: Callable
    is_cost: bool = False


def unknown(problem, rates):
    return np.log(rates) if problem.link == "log" else rates


def means(problem, rates):
    signal = rates if problem.operator is None else problem.operator @ rates.ravel(problem.order)
    if problem.link == "transmission":
        signal = np.exp(-signal)
    return (problem.exposure * signal + problem.background)[problem.mask]


def centre_of(problem):
    return 0.0 if problem.baseline is None else problem.baseline


def scale_of(problem):
    if problem.scale is not None:
        return problem.scale
    return 1.0 if problem.baseline is None else np.sqrt(problem.baseline)


def penalised(problem, X, coefficients):
    """Return ``Z`` and the ridge's cost."""
    if problem.link != "log":
        return (X - centre_of(problem)) / scale_of(problem), 0.0
    Z, cost = X - sum(coefficients[name] * C for name, C in problem.covariates.items()), 0.0
    for axis in {"both": (1, 0), "rows": (1,), "columns": (0,), "none": ()}[problem.effects]:
        effect = Z.mean(axis=axis, keepdims=True)
        Z, cost = Z - effect, cost + problem.ridge / 2 * np.sum((effect - effect.mean()) ** 2)
    return Z, cost


def evaluate(problem, terms, rates, coefficients=None):
    """Return the objective, and the largest violation relative to its own row."""
    X, y = unknown(problem, rates), problem.counts[problem.mask].astype(np.longdouble)
    # A large lam magnifies the rounding of the logarithms.
    Z, ridge = penalised(problem, unknown(problem, rates.astype(np.longdouble)), coefficients)
    mu, Z, ridge = means(problem, rates), Z.astype(float), float(ridge)
    logs = np.log1p((mu - y)[y > 0] / y[y > 0])
    far = mu[y > 0] < y[y > 0] / 2
    logs[far] = np.log(mu[y > 0] / y[y > 0])[far]
    fit, size = float(np.sum(mu - y) - y[y > 0] @ logs), np.linalg.norm(Z, "nuc")
    costs = sum(term.formula(X) for term in terms if term.is_cost)
    rules = [(problem.lower, rates), (rates, np.minimum(problem.upper, 1e300))]
    rules += [] if problem.total is None else [equal(rates.sum(), problem.total)]
    worst = max(_violation(*rule, 1e-300) for rule in rules)
    if problem.radius is not None:
        worst = max(worst, _violation(size, problem.radius, float(problem.link == "log") or 1e-300))
    added = [_violation(*term.formula(X), 1.0) for term in terms if not term.is_cost]
    return fit + (problem.lam or 0.0) * size + ridge + costs, max([worst, *added])


def equal(left, right):
    return np.append(left, right), np.append(right, left)


def _violation(left, right, least):
    return np.max((left - right) / np.maximum(np.maximum(np.abs(left), np.abs(right)), least))


def textbook(problem, terms=(), **settings):
    """Solve with Clarabel. Return the value, the rates and the covariates' coefficients."""
    beta = {name: cp.Variable() for name in problem.covariates}
    X, cost, rules = _log(problem, beta) if problem.link == "log" else _linear(problem)
    cost += sum(term.expression(X) for term in terms if term.is_cost)
    rules += [term.expression(X) for term in terms if not term.is_cost]
    value = cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL, **settings)
    rates = np.exp(X.value) if problem.link == "log" else X.value
    found = {name: float(each.value) for name, each in beta.items()}
    return value, rates.clip(problem.lower, problem.upper), found


def _observed(problem):
    columns = (problem.counts, problem.exposure, problem.background)
    return (np.broadcast_to(each, problem.mask.shape)[problem.mask] for each in columns)


def _nuclear(problem, Z):
    if problem.radius is None:
        return problem.lam * cp.normNuc(Z) if problem.lam else 0.0, []
    return 0.0, [cp.normNuc(Z) <= problem.radius]


def _bounds(X, lower, upper):
    rules = []
    for sign, bound in ((1, lower), (-1, upper)):
        if (kept := np.isfinite(full := np.broadcast_to(bound, X.shape))).any():
            rules.append(sign * X[np.nonzero(kept)] >= sign * full[kept])
    return rules


def _linear(problem):
    """State a problem whose unknown is the matrix itself: rates, or attenuations."""
    y, exposure, background = _observed(problem)
    unit = 1.0 if problem.link == "transmission" else y.mean() or 1.0
    X = unit * cp.Variable(problem.shape)
    if problem.operator is None:
        signal = X[np.nonzero(problem.mask)]
    else:
        signal = (problem.operator @ np.eye(X.size))[problem.mask] @ cp.vec(X, problem.order)
    cost, rules = _nuclear(problem, (X - centre_of(problem)) / scale_of(problem))
    rules += _bounds(X, problem.lower, problem.upper)
    rules += [] if problem.total is None else [cp.sum(X) == problem.total]
    if problem.link == "transmission":
        return X, cost + _exponential_fit(y, np.log(exposure) - signal), rules
    return X, cost + cp.sum(cp.kl_div(y, cp.multiply(exposure, signal) + background)), rules


def _log(problem, beta):
    y, exposure, _ = _observed(problem)
    Z = cp.Variable(problem.shape)
    cost, rules = _nuclear(problem, Z)
    X = Z + sum(beta[name] * C for name, C in problem.covariates.items())
    X += 0.0 if problem.effects == "none" else cp.Variable()
    for axis, name in ((1, "rows"), (0, "columns")):
        if problem.effects in (name, "both"):
            effect = cp.Variable(np.ones(problem.shape).sum(axis=axis, keepdims=True).shape)
            X, cost = X + effect, cost + problem.ridge / 2 * cp.sum_squares(effect)
            rules += [cp.sum(effect) == 0, cp.sum(Z, axis=axis) == 0]
    with np.errstate(divide="ignore"):
        rules += _bounds(X, np.log(problem.lower), np.log(problem.upper))
    logs = X[np.nonzero(problem.mask)] + np.log(exposure)
    return X, cost + _exponential_fit(y, logs), rules


def _exponential_fit(y, log_means):
    constant = y[y > 0] @ np.log(y[y > 0]) - y.sum()
    return cp.sum(cp.exp(log_means)) - y @ log_means + constant
