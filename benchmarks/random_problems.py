"""Seeded random problems that cover every option of the built-in model."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import pmc_cvx as pmc
from pmc_cvx import datasets


def random_problem(seed: int, largest: int = 30) -> pmc.Problem:
    """Draw mean rates from 0.05 to 1e8, 5% to 100% observed, and a faint to a crushing penalty."""
    random = np.random.default_rng(seed)
    shape = tuple(int(side) for side in random.integers(2, largest + 1, size=2))
    mean, share = _log_uniform(random, 0.05, 1e8), random.uniform(0.05, 1.0)
    rates = datasets.low_rank_rates(shape, int(random.integers(1, 5)), mean, seed=random)
    build = _recovery if random.random() < 0.3 else _completion
    problem = build(random, rates, share).replace(**_box(random, rates))
    return problem.replace(**_strength(random, problem, rates))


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
    detector = _detector(random, rates.shape, rates.mean())
    counts = datasets.sample_counts(rates, **detector, seed=random)
    mask = datasets.bernoulli_mask(rates.shape, share, seed=random)
    mask.flat[random.integers(mask.size)] = True
    baseline = "margins" if random.random() < 0.25 else None
    return pmc.completion(counts, mask=mask, baseline=baseline, **detector)


def _recovery(random, rates, share):
    m, form = max(int(share * rates.size), 1), random.integers(3)
    rows = random.random((m, rates.size)) < (0.5 if form == 0 else 0.1)
    rows[np.arange(m), random.integers(rates.size, size=m)] = True
    rows = rows / rows.sum(axis=1).mean()
    operator = (rows, sparse.csr_array(rows), aslinearoperator(sparse.csr_array(rows)))[form]
    options = _detector(random, m, rates.mean()) | {"order": "CF"[random.integers(2)]}
    counts = datasets.sample_measurements(rates, operator, **options, seed=random)
    return pmc.recovery(counts, operator, shape=rates.shape, **options)


def _box(random, rates):
    low, high = np.quantile(rates, [0.1, 0.9])
    by_entry = {"lower": rates * random.uniform(0, 1, rates.shape), "upper": 1.2 * rates}
    box = [{}, {}, {"lower": low}, {"lower": low, "upper": high}, by_entry][random.integers(5)]
    if random.random() < 0.25:
        box["total"] = rates.clip(box.get("lower", 0), box.get("upper", np.inf)).sum()
    return box


def _strength(random, problem, rates):
    spread = 1.0 if problem.baseline is None else np.sqrt(problem.baseline)
    if random.random() < 0.7:
        noise = np.sqrt(max(rates.shape) / rates.mean()) * np.mean(spread)
        flat = np.sqrt(rates.size) * np.mean(spread)  # About where the answer stops changing.
        return {"lam": _log_uniform(random, 1e-3 * min(noise, flat), 10 * flat)}
    feasible = rates.clip(problem.lower, problem.upper)
    centre = 0.0 if problem.baseline is None else problem.baseline
    radius = np.linalg.norm((feasible - centre) / spread, "nuc")
    boxed = problem.total is not None or np.any(problem.lower > 0)
    return {"radius": radius * _log_uniform(random, 1.0 if boxed else 0.2, 2.0)}
