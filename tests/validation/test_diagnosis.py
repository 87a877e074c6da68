import re
import warnings

import numpy as np
import pytest

import pmc_cvx as pmc
from pmc_cvx.testing import check_solver, reference_problems
from tests.helpers import quietly

SUITE = reference_problems(supports=["log", "covariates", "transmission", "box"])
SUITE |= reference_problems()


def reason(problem, matrix):
    with warnings.catch_warnings(action="error", category=UserWarning):
        verdict = pmc.cross_check(problem, {"mine": matrix})["mine"]
    assert not verdict.passed
    return verdict.reason


def answer(problem):
    return quietly(problem.solve, "admm", 1e-9).matrix


def ratio_in(text):
    return float(re.search(r"which is (\S+) times the true one", text)[1])


def douglas_rachford(problem, iterations=600, rank=None):
    counts, seen = np.nan_to_num(problem.counts), problem.mask
    step, state = counts[seen].mean() / problem.lam, counts
    for _ in range(iterations):
        left, values, right = np.linalg.svd(state, full_matrices=False)
        low_rank = (left * np.maximum(values - step * problem.lam, 0))[:, :rank] @ right[:rank]
        point = 2 * low_rank - state
        root = (point - step + np.sqrt((point - step) ** 2 + 4 * step * counts)) / 2
        fitted = np.where(seen, root, point).clip(problem.lower, problem.upper)
        state = state + fitted - low_rank
    return fitted


def test_the_ratio_of_lam_matches_the_closed_form():
    problem = pmc.completion(np.diag([5.0, 40]), lam=0.25)  # The optimum is y / (1 + lam).
    assert "lam=1.75, which is 7 times" in reason(problem, problem.counts / 2.75)


@pytest.mark.parametrize("ratio", [0.07, 1.7])
@pytest.mark.parametrize(
    "name",
    [
        "mostly_zeros",
        "box_active",
        "known_total",
        "background",
        "baseline",
        "recovery_detector",
        "log",
        "log_box_active",
        "transmission",
    ],
)
def test_any_wrong_lam_is_named_with_its_ratio(name, ratio):
    problem = SUITE[name]
    text = reason(problem, answer(problem.replace(lam=ratio * problem.lam)))
    assert ratio_in(text) == pytest.approx(ratio, rel=0.01)


def test_a_wrong_radius_is_named_with_its_ratio():
    problem = SUITE["easy_constrained"]
    text = reason(problem, answer(problem.replace(radius=0.7 * problem.radius)))
    assert ratio_in(text) == pytest.approx(0.7, rel=0.01)


@pytest.mark.parametrize(
    ("name", "mistake", "words"),
    [
        ("easy", lambda p: p.replace(lam=2 * p.lam), "lam doubled"),
        ("log", lambda p: p.replace(lam=p.lam / 2), "lam halved"),
        ("easy", lambda p: p.replace(lam=p.lam * p.n_observed), "loss is averaged"),
        ("fully_observed", lambda p: p.replace(lam=0), "lam=0"),
        ("easy_constrained", lambda p: p.replace(radius=p.radius / 2), "radius halved"),
        ("easy", lambda p: p.replace(counts=np.nan_to_num(p.counts)), "read as zero"),
        ("mostly_zeros", lambda p: p.replace(mask=p.counts > 0), "zero counts read as missing"),
        ("box_active", lambda p: p.replace(lower=0, upper=None), "box ignored"),
        ("recovery_column_order", lambda p: p.replace(order="C"), "other order"),
    ],
)
def test_a_failed_verdict_names_a_likely_cause(name, mistake, words):
    assert words in reason(SUITE[name], answer(mistake(SUITE[name])))


@pytest.mark.parametrize("rank", [3, 12, 25])
def test_a_truncated_svd_is_named_with_its_rank(rank):
    problem = SUITE["high_rank"]
    assert f"Its rank is about {rank}," in reason(problem, douglas_rachford(problem, rank=rank))


def test_the_suite_catches_a_truncated_svd():
    report = check_solver(
        lambda p: douglas_rachford(p, rank=30), kind="completion", form="penalised", supports=[]
    )
    assert report["easy"].passed
    assert not report["high_rank"].passed


@pytest.mark.parametrize("name", ["easy", "high_rank", "box_active"])
def test_no_cause_is_invented(name):
    problem = SUITE[name]
    noise = np.random.default_rng(0).uniform(0.8, 1.0, problem.shape)
    for matrix in (
        np.full(problem.shape, np.nanmean(problem.counts)),
        (noise * answer(problem)).clip(problem.lower),
        douglas_rachford(problem, iterations=3),
    ):
        assert "Likely" not in reason(problem, matrix)
