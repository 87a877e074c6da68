import numpy as np
import pytest

import pmc_cvx as pmc
from examples.validate_solver import my_solver
from pmc_cvx.testing import assert_optimal, check_solver, reference_problems
from tests.helpers import quietly, small_counts

# Constant counts y have the answer y / (1 + lam / sqrt(d1 d2)).
FLAT, ANSWER = pmc.completion(np.full((4, 9), 6), lam=3), np.full((4, 9), 4.0)


def test_the_figures_match_the_closed_form():
    report = pmc.cross_check(FLAT, {"exact": ANSWER, "high": 1.5 * ANSWER, "ours": "admm"})
    assert [report[name].passed for name in report] == [True, False, True]
    assert report["high"].distance == pytest.approx(0.5, rel=1e-3)
    assert report["high"].suboptimality == pytest.approx(108 / (216 * np.log(1.5)) - 1, abs=1e-5)
    assert report["ours"].seconds > 0
    assert not report
    assert list(report.to_frame().index) == ["exact", "high", "ours"]
    assert "high: It is suboptimal by 0.233" in str(report)


def test_an_infeasible_candidate_fails_although_its_objective_is_lower():
    verdict = pmc.cross_check(FLAT.replace(upper=3), ANSWER)["matrix"]
    assert verdict.suboptimality < 0
    assert verdict.violation == pytest.approx(1)
    assert not verdict.passed


def test_a_broken_candidate_is_a_failed_row_and_the_rest_survives():
    broken = {"crash": lambda p: 1 / 0, "nan": ANSWER * np.nan, "shape": ANSWER.T, "declines": "pg"}
    report = pmc.cross_check(FLAT, broken | {"nothing": lambda p: None, "good": lambda p: ANSWER})
    assert [name for name in report if report[name].passed] == ["good"]
    assert "ZeroDivisionError" in report["crash"].reason


def test_ctrl_c_in_a_candidate_is_not_swallowed():
    def interrupted(problem):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pmc.cross_check(FLAT, [interrupted])


def test_a_report_says_when_distance_means_little():
    assert "distance means little" in str(
        pmc.cross_check(pmc.completion(small_counts(), radius=1e4), "admm")
    )
    assert "distance means little" not in str(pmc.cross_check(FLAT, "admm"))


def test_a_report_and_a_benchmark_say_how_far_a_distance_can_be_trusted():
    tied = pmc.completion([[5, None], [None, 40]], lam=0.25)
    report = pmc.cross_check(tied, np.array([[4, 11], [11, 32]]))
    assert report.passed
    assert "not proved unique" in report.notes[0]
    for printed in (str(pmc.cross_check(FLAT, 2 * ANSWER)), str(pmc.benchmark(FLAT, "admm"))):
        stated = float(printed.split("proved to be within ")[1].split()[0])
        assert 0 < stated < 1e-4
    assert "not proved unique" in str(pmc.benchmark(tied, "admm"))


def test_a_reference_is_reused_only_if_it_solves_this_problem():
    reference = FLAT.solve()
    assert pmc.cross_check(FLAT.replace(), ANSWER.tolist(), reference=reference).passed
    with pytest.raises(pmc.InputError, match="does not solve this problem"):
        pmc.cross_check(FLAT.replace(lam=1), ANSWER, reference=reference)


def test_assert_optimal_says_what_is_wrong():
    assert_optimal(FLAT, ANSWER)
    with pytest.raises(AssertionError, match=r"breaks upper at \[0, 0\] by 1"):
        assert_optimal(FLAT.replace(upper=3), ANSWER)
    with pytest.raises(AssertionError, match="suboptimal by"):
        assert_optimal(FLAT, 1.1 * ANSWER)


def test_correct_solvers_pass_the_suite():
    assert check_solver("scs", seed=1).passed
    assert check_solver(my_solver, kind="completion", form="penalised", supports=["box"]).passed


@pytest.mark.parametrize(
    ("mistake", "caught_by"),
    [
        (lambda p: p.replace(lam=p.lam / 2), "easy"),
        (lambda p: p.replace(lower=0, upper=np.inf), "box_active"),
        (lambda p: p.replace(counts=np.nan_to_num(p.counts)), "easy"),
        (lambda p: p.replace(order="C") if p.kind == "recovery" else p, "recovery_column_order"),
    ],
    ids=["lam halved", "box ignored", "missing read as zero", "wrong order"],
)
def test_the_suite_catches_a_subtle_mistake(mistake, caught_by):
    report = check_solver(lambda p: quietly(mistake(p).solve, "admm"), form="penalised")
    assert report[caught_by].reason.startswith(("It is suboptimal", "It is infeasible"))


def test_the_suite_catches_a_solver_that_stops_early():
    report = check_solver(
        lambda p: my_solver(p, 10), kind="completion", form="penalised", supports=[]
    )
    assert "suboptimal" in report["easy"].reason


def test_the_suite_is_seeded_and_can_be_filtered():
    plain = reference_problems(kind="completion", form="constrained", supports=[])
    assert list(plain) == ["easy_constrained", "high_rank_constrained"]
    np.testing.assert_array_equal(
        plain["easy_constrained"].counts, reference_problems()["easy"].counts
    )
    with pytest.raises(pmc.InputError, match="No reference problem"):
        reference_problems(where=lambda problem: False)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_the_suite_has_optima_of_high_rank(link):
    for name, problem in reference_problems(link=link, seed=2).items():
        if "high_rank" in name:
            assert problem.solve("admm").rank > 30


def test_size_multiplies_the_sides_whatever_the_filters():
    extras = ["box", "sparse", "log", "structured", "transmission"]
    small, large = (reference_problems(supports=extras, size=size) for size in (1, 3))
    assert {name: (3 * p.shape[0], 3 * p.shape[1]) for name, p in small.items()} == {
        name: p.shape for name, p in large.items()
    }
    alone = reference_problems(kind="recovery", size=3)["recovery"]
    np.testing.assert_array_equal(alone.counts, large["recovery"].counts)
    with pytest.raises(pmc.InputError, match="size is 0"):
        reference_problems(size=0)


def test_a_solver_that_yields_is_judged_on_its_last_iterate():
    def spoils_its_array(problem):
        X = ANSWER.copy()
        yield 2 * X
        yield X
        X *= 3

    def endless(problem):
        while True:
            yield 2 * ANSWER

    report = pmc.cross_check(FLAT, [spoils_its_array, endless, lambda p: iter(())])
    assert [each.passed for each in report.values()] == [True, False, False]
    assert "no iterate" in report["<lambda>"].reason


def test_the_distance_is_right_to_the_digits_shown():
    counts = np.array([5.0, 40, 900])
    exact = np.diag(counts) / 1.25  # The closed form for lam=0.25.
    report = pmc.cross_check(pmc.completion(np.diag(counts), lam=0.25), exact * (1 + 2e-5))
    assert report["matrix"].distance == pytest.approx(2e-5, rel=0.02)
