"""Seeded random problems that cover every option, each with a matrix that is feasible.

Mean rates run from 0.05 to 1e8, mixed entries from 0 to 1e12, and ``lam`` from 1e-10 up.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import pmc_cvx as pmc
from benchmarks.independent import Term, equal, penalised, scale_of, unknown
from benchmarks.random_operators import random_operator
from pmc_cvx import datasets


@dataclass(frozen=True)
class Case:
    """A problem, and in ``stated`` the same with a flat operator, for the independent model."""

    problem: pmc.Problem
    stated: pmc.Problem | SimpleNamespace
    terms: list[Term]
    family: str


def random_case(seed: int, largest: int = 8) -> Case:
    """Draw a dense problem. A third have added terms, a third mix scales, a fifth the log link."""
    random = np.random.default_rng(seed)
    rates, share, scales = _rates(random, largest)
    build = random.choice([_completion, _recovery, _log_link], p=[0.55, 0.25, 0.2])
    problem = build(random, rates, share)
    problem = problem.replace(**_box(random, rates, totals=problem.link == "identity"))
    problem = _standardised(seed, problem, rates)
    problem, terms = _completed(random, problem, rates, with_terms=seed % 3 == 0)
    return Case(problem, problem, terms, scales + (", terms" if terms else ""))


def random_instrument(seed: int, largest: int = 8) -> Case:
    """Draw a structured recovery. A quarter are of transmission, and half have a support."""
    random = np.random.default_rng(seed)
    rates, share, scales = _rates(random, largest)
    operator, matrix, output_shape = random_operator(random, rates.shape, stack=seed % 11 == 5)
    supported = random.random() < 0.5
    support = random.random(rates.shape) < (share if supported else 1.0)
    support.flat[random.integers(support.size)] = True
    rates = np.where(support, rates, 0.0)
    if random.random() < 0.25:
        rates = rates * random.uniform(0.1, 8) / max((matrix @ rates.ravel()).max(), rates.max())
        spread = 10 ** random.uniform(0, 4, output_shape) if scales == "mixed" else 1.0
        options = {"link": "transmission", "exposure": _log_uniform(random, 3, 1e6) * spread}
        means = options["exposure"] * np.exp(-matrix @ rates.ravel()).reshape(output_shape)
    else:
        options = _detector(random, output_shape, np.median(rates))
        signal = (matrix @ rates.ravel()).reshape(output_shape)
        means = options.get("exposure", 1.0) * signal + options.get("background", 0.0)
    counts = random.poisson(means).astype(float)
    lost = random.random(output_shape) < random.choice([0, 0.3])
    lost.flat[means.argmax()] = False
    counts[lost] = np.nan

    box = {"upper": np.where(support, np.inf, 0.0)} if supported else _box(random, rates, True)
    problem = pmc.recovery(counts, operator, shape=rates.shape, **options, **box)
    problem = _standardised(seed, problem, rates)
    problem, terms = _completed(random, problem, rates, with_terms=seed % 3 == 0)
    family = scales + (", terms" if terms else "")
    return Case(problem, _with_flat_operator(problem, matrix), terms, family)


def random_table(seed: int, largest: int = 8) -> Case:
    """Draw sparse counts under the log link, of a kind that the solver on factors takes."""
    random = np.random.default_rng(seed)
    rates, share, scales = _rates(random, largest, most=1e12)
    by_line = [(len(rates), 1), (1, rates.shape[1]), ()][random.integers(3)]
    exposure = random.uniform(0.2, 3.0, by_line)
    stored = random.random(rates.shape) < share
    stored[0] = stored[:, 0] = True
    counts = random.poisson(exposure * rates)
    counts[0], counts[:, 0] = counts[0] + 1, counts[:, 0] + 1  # So that there is a minimum.
    problem = pmc.completion(
        sparse.csr_array((counts[stored], np.nonzero(stored)), rates.shape),
        absent=random.choice(["zero", "missing"]).item(),
        exposure=exposure,
        link="log",
        effects=random.choice(["both", "both", "rows", "columns", "none"]).item(),
        ridge=random.choice([0.0, 0.5, 0.5]),
        lam=_log_uniform(random, 1e-2, 3 * np.linalg.norm(rates) + 1),
    )
    return Case(problem, problem, [], scales)


KINDS: dict[str, Callable[[int, int], Case]] = {
    "dense": random_case,
    "structured": random_instrument,
    "sparse": random_table,
}


def _rates(random, largest, most=1e10):
    """Return the true rates, the share of them to measure, and a name for their scales."""
    shape = tuple(int(side) for side in random.integers(2, largest + 1, size=2))
    mean, share = _log_uniform(random, 0.05, 1e8), random.uniform(0.05, 1.0)
    rates = datasets.low_rank_rates(shape, int(random.integers(1, 5)), mean, seed=random)
    if random.random() < 1 / 3:
        return _mixed(random, rates / mean, most), share, "mixed"
    return rates, share, "one scale"


def _standardised(seed, problem, rates):
    """Give one problem in seven a scale, a baseline or both, fitted or as a matrix."""
    if seed % 7 != 4 or problem.link == "log":
        return problem
    random = np.random.default_rng([seed, 1])
    near = (rates + 0.01 * rates.mean() + 1e-9) * random.uniform(0.3, 3, rates.shape)
    given = {"baseline": near, "scale": near ** random.uniform(0, 1)}
    if problem.link == "identity" and random.random() < 0.5:
        given = dict.fromkeys(given, "margins")
    names = (["scale"], ["baseline"], ["baseline", "scale"])[random.integers(3)]
    return problem.replace(**{name: given[name] for name in names})


def _completed(random, problem, rates, with_terms):
    """Add the nuclear term, and any other terms."""
    rates = rates.clip(problem.lower, problem.upper)
    problem = problem.replace(**_strength(random, problem, rates, with_terms))
    terms = _terms(random, problem, unknown(problem, rates)) if with_terms else []
    for term in terms:
        problem = (problem.plus if term.is_cost else problem.subject_to)(term.expression)
    return problem, terms


def _with_flat_operator(problem, matrix):
    same = ("shape", "link", "lam", "radius", "lower", "upper", "total", "covariates")
    same += ("baseline", "scale")
    flat = ("counts", "mask", "exposure", "background")
    return SimpleNamespace(
        **{name: getattr(problem, name) for name in same},
        **{x: np.broadcast_to(getattr(problem, x), problem.mask.shape).ravel() for x in flat},
        operator=matrix,
        order="C",
    )


def _mixed(random, rates, most):
    """Give a few entries, or each row, a scale of its own."""
    if random.random() < 0.5:
        scales = 10 ** random.uniform(-2, np.log10(most) - 0.5, (len(rates), 1))
    else:
        outliers = random.random(rates.shape) < 0.15
        scales = np.where(outliers, 10 ** random.uniform(-2, np.log10(most), rates.shape), 5.0)
    return np.minimum(rates * scales, most)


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
    spread = np.mean(scale_of(problem))
    noise = np.sqrt(max(rates.shape) / rates.mean()) * spread
    flat = np.sqrt(rates.size) * spread  # About where the answer stops changing.
    if problem.link == "log":
        noise, flat = np.sqrt(max(rates.shape) * rates.mean()), np.linalg.norm(rates) + 1
    if problem.link == "transmission":
        noise, flat = np.sqrt(np.nanmean(problem.counts) + 1), np.sum(problem.exposure)
        noise, flat = noise * spread, flat * spread
    if (draw := random.random()) < 0.7:
        least = 1e-10 if draw < 0.15 else max(1e-3 * min(noise, flat), 1e-10)
        return {"lam": _log_uniform(random, least, 10 * flat)}
    Z = penalised(problem, unknown(problem, rates), {"c": 0.0})[0]
    held = with_terms or problem.total is not None or np.any(problem.lower > 0)
    held = held or (problem.baseline is not None and np.any(problem.upper < np.inf))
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
