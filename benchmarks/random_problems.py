"""Seeded random problems that cover every option, each with a matrix that is feasible."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import pmc_cvx as pmc
from benchmarks.independent import Term, equal, penalised, unknown
from pmc_cvx import datasets


@dataclass(frozen=True)
class Case:
    problem: pmc.Problem
    terms: list[Term]
    family: str


def random_case(seed: int, largest: int = 8) -> Case:
    """Draw a problem. A third have added terms, a third mix scales, and a fifth have the log link.

    Mean rates run from 0.05 to 1e8, mixed entries from 0 to 1e10, and ``lam`` from 1e-10 up.
    """
    random = np.random.default_rng(seed)
    shape = tuple(int(side) for side in random.integers(2, largest + 1, size=2))
    mean, share = _log_uniform(random, 0.05, 1e8), random.uniform(0.05, 1.0)
    rates = datasets.low_rank_rates(shape, int(random.integers(1, 5)), mean, seed=random)
    if mixed := random.random() < 1 / 3:
        rates = _mixed(random, rates / mean)
    build = random.choice([_completion, _recovery, _log_link], p=[0.55, 0.25, 0.2])
    problem = build(random, rates, share)
    problem = problem.replace(**_box(random, rates, totals=problem.link == "identity"))
    rates = rates.clip(problem.lower, problem.upper)
    problem = problem.replace(**_strength(random, problem, rates, seed % 3 == 0))
    terms = _terms(random, problem, unknown(problem, rates)) if seed % 3 == 0 else []
    for term in terms:
        problem = (problem.plus if term.is_cost else problem.subject_to)(term.expression)
    return Case(problem, terms, f"{'mixed' if mixed else 'one scale'}{', terms' * bool(terms)}")


def _mixed(random, rates):
    """Give a few entries, or each row, a scale of its own."""
    if random.random() < 0.5:
        scales = 10 ** random.uniform(-2, 9.5, (len(rates), 1))
    else:
        outliers = random.random(rates.shape) < 0.15
        scales = np.where(outliers, 10 ** random.uniform(-2, 10, rates.shape), 5.0)
    return np.minimum(rates * scales, 1e10)


def _log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _detector(random, shape, mean):
    options = {}
    if random.random() < 0.3:
        options["exposure"] = random.uniform(0.2, 3.0, shape)
    if random.random() < 0.3:
        options["background"] = mean * random.uniform(0.0, 0.5, shape)
    return options


def _completion(random, rates, share):
    detector = _detector(random, rates.shape, np.median(rates))
    counts = datasets.sample_counts(rates, **detector, seed=random)
    mask = datasets.bernoulli_mask(rates.shape, share, seed=random)
    mask.flat[random.integers(mask.size)] = True
    baseline = "margins" if random.random() < 0.25 else None
    return pmc.completion(counts, mask=mask, baseline=baseline, **detector)


def _log_link(random, rates, share):
    exposure = random.uniform(0.2, 3.0, rates.shape) if random.random() < 0.3 else 1.0
    counts = datasets.sample_counts(rates, exposure=exposure, seed=random)
    mask = datasets.bernoulli_mask(rates.shape, share, seed=random)
    mask[0] = mask[:, 0] = True
    counts[0], counts[:, 0] = counts[0] + 1, counts[:, 0] + 1  # So that there is a minimum.
    options = {"effects": random.choice(["both", "both", "rows", "columns", "none"]).item()}
    if random.random() < 0.3:
        options["covariates"] = {"c": random.standard_normal(rates.shape)}
    elif random.random() < 0.3:
        options["ridge"] = 0.0
    return pmc.completion(counts, mask=mask, exposure=exposure, link="log", **options)


def _recovery(random, rates, share):
    m, form = max(int(share * rates.size), 1), random.integers(3)
    rows = random.random((m, rates.size)) < (0.5 if form == 0 else 0.1)
    rows[np.arange(m), random.integers(rates.size, size=m)] = True
    rows = rows / rows.sum(axis=1).mean()
    operator = (rows, sparse.csr_array(rows), aslinearoperator(sparse.csr_array(rows)))[form]
    options = _detector(random, m, np.median(rates)) | {"order": "CF"[random.integers(2)]}
    counts = datasets.sample_measurements(rates, operator, **options, seed=random)
    return pmc.recovery(counts, operator, shape=rates.shape, **options)


def _box(random, rates, totals):
    low, high = np.quantile(rates, [0.1, 0.9])
    by_entry = {"lower": rates * random.uniform(0, 1, rates.shape), "upper": 1.2 * rates}
    box = [{}, {}, {"lower": low}, {"lower": low, "upper": high}, by_entry][random.integers(5)]
    if random.random() < 0.25 and totals:
        box["total"] = rates.clip(box.get("lower", 0), box.get("upper", np.inf)).sum()
    return box


def _strength(random, problem, rates, with_terms):
    spread = 1.0 if problem.baseline is None else np.mean(np.sqrt(problem.baseline))
    noise = np.sqrt(max(rates.shape) / rates.mean()) * spread
    flat = np.sqrt(rates.size) * spread  # About where the answer stops changing.
    if problem.link == "log":
        noise, flat = np.sqrt(max(rates.shape) * rates.mean()), np.linalg.norm(rates) + 1
    if (draw := random.random()) < 0.7:
        least = 1e-10 if draw < 0.15 else max(1e-3 * min(noise, flat), 1e-10)
        return {"lam": _log_uniform(random, least, 10 * flat)}
    Z = penalised(problem, unknown(problem, rates), {"c": 0.0})[0]
    held = with_terms or problem.total is not None or np.any(problem.lower > 0)
    return {"radius": np.linalg.norm(Z, "nuc") * _log_uniform(random, 1.001 if held else 0.2, 2.0)}


def _terms(random, problem, truth):
    """Draw one or two terms. ``truth`` meets each constraint."""
    typical, sums = np.abs(truth).mean(), truth.sum(axis=1)
    noise = np.sqrt(np.nanmean(problem.counts) + 1) / typical
    w = _log_uniform(random, 1e-2, 3.0) * noise
    rises, pin = np.where(np.diff(truth[0]) >= 0, 1.0, -1.0), truth[-1, -1]
    length, top = 1.001 * np.linalg.norm(truth[0]), 1.001 * np.linalg.norm(truth, 2)
    choices = [
        Term("totals", lambda X: cp.sum(X, axis=1) == sums, lambda X: equal(X.sum(axis=1), sums)),
        Term("pin", lambda X: X[-1, -1] == pin, lambda X: equal(X[-1, -1], pin)),
        Term(
            "order",
            lambda X: cp.multiply(rises, X[0, :-1]) <= cp.multiply(rises, X[0, 1:]),
            lambda X: (rises * X[0, :-1], rises * X[0, 1:]),
        ),
        Term("length", lambda X: cp.norm(X[0]) <= length, lambda X: (np.linalg.norm(X[0]), length)),
        Term("spectral", lambda X: cp.sigma_max(X) <= top, lambda X: (np.linalg.norm(X, 2), top)),
        _cost("l1", w, lambda X: cp.sum(cp.abs(cp.diff(X))), lambda X: abs(X[1:] - X[:-1]).sum()),
        _cost("variation", w, cp.tv, _variation),
        _cost("squares", w / typical, lambda X: cp.sum_squares(X[0] - X[1]), _distance),
        _cost("nuclear", w, lambda X: cp.normNuc(X[1:]), lambda X: np.linalg.norm(X[1:], "nuc")),
        _cost("maximum", w, lambda X: cp.max(cp.abs(X)), lambda X: abs(X).max()),
        _cost(
            "soft maximum",
            w * typical,
            lambda X: cp.log_sum_exp(X[0] / typical),
            lambda X: np.logaddexp.reduce(X[0] / typical),
        ),
    ]
    choices = choices[: -1 if problem.link == "log" else None]  # That one can fall for ever.
    return [choices[k] for k in random.choice(len(choices), random.integers(1, 3), replace=False)]


def _cost(name, weight, expression, formula):
    return Term(name, lambda X: weight * expression(X), lambda X: weight * formula(X), True)


def _variation(X):
    return np.hypot(X[1:, :-1] - X[:-1, :-1], X[:-1, 1:] - X[:-1, :-1]).sum()


def _distance(X):
    return np.sum((X[0] - X[1]) ** 2)
