"""The independently bracketed optima."""

import pytest

from benchmarks.cases import load_case
from tests.helpers import quietly

SMALL = ["thousands", "millions", "billions"]
SUN = ["sun_penalised", "sun_unboxed", "sun_constrained", "sun_slack_ball", "sun_recovery"]
ALL = [*SUN, "bike_heavy", "bike_light", "mostly_zeros", *SMALL]
RUNS = [(case, solver) for solver in ("scs", "admm") for case in ALL]


@pytest.mark.parametrize(("case", "solver"), RUNS + [(case, "clarabel") for case in SMALL])
def test_the_interval_is_met(request, case, solver):
    if case.startswith("bike"):
        request.getfixturevalue("shared")
    problem, least, most = load_case(case)
    solution = quietly(problem.solve, solver)
    assert solution.status == "optimal"
    assert least * (1 - 1e-12) <= solution.objective <= most + 1e-6 * max(1, solution.objective)
    assert solution.lower_bound <= most
    assert problem.certify(solution.matrix, solution.dual).gap <= 1.001e-6


def test_pmlsvt_is_exact_under_a_heavy_penalty(shared):
    problem, least, _ = load_case("bike_heavy")
    assert quietly(problem.solve, "pmlsvt-listing").objective == pytest.approx(least, rel=1e-6)


def test_pmlsvt_is_far_off_under_a_light_penalty():
    problem, least, _ = load_case("sun_penalised")
    solution = quietly(problem.solve, "pmlsvt-listing")
    assert solution.objective / least == pytest.approx(1.17, abs=0.01)
    assert solution.status == "not_converged"
    assert solution.lower_bound <= least
