import numpy as np
import pytest

import pmc_cvx as pmc
from benchmarks.cases import load_case
from tests.helpers import assert_solves, plain_model, quietly, small_counts, small_recovery

COUNTS = small_counts()
PLAIN = pmc.completion(COUNTS, lam=0.3)
PROBLEMS = {
    "plain": PLAIN,
    "active box": PLAIN.replace(lower=6, upper=12),
    "total": PLAIN.replace(total=400, upper=15),
    "baseline": PLAIN.replace(baseline="margins", lam=1.0),
    "baseline, total and box": PLAIN.replace(baseline="margins", lam=1.0, total=400, upper=16),
    "mostly zeros": pmc.completion(COUNTS // 14, lam=0.8),
    "background": PLAIN.replace(background=5, exposure=np.arange(1, 6)),
    "recovery": small_recovery(lam=0.5),
    "recovery with a total": small_recovery(m=40, lam=0.5, total=230, lower=12),
}


def accelerated(problem, **options):
    return problem.solve("pmlsvt", **options)


@pytest.fixture
def no_admm(monkeypatch):
    monkeypatch.setattr("pmc_cvx.solvers.admm.iteration.solve", None)


@pytest.mark.usefixtures("no_admm")
@pytest.mark.parametrize("name", PROBLEMS)
def test_it_reaches_the_textbook_optimum_and_proves_it_alone(name):
    assert_solves(accelerated(PROBLEMS[name]), plain_model(PROBLEMS[name])[0])


@pytest.mark.usefixtures("no_admm")
@pytest.mark.parametrize("case", ["sun_penalised", "bike_light", "sun_recovery"])
def test_it_certifies_the_papers_problems_within_its_budget(case):
    try:
        problem, least, most = load_case(case)
    except SystemExit as reason:
        pytest.skip(str(reason))
    solution = accelerated(problem, max_iter=2000)
    assert solution.status == "optimal"
    assert solution.lower_bound <= most
    assert least <= solution.objective <= most * (1 + 1e-6)


@pytest.mark.parametrize("link", ["identity", "transmission"])
def test_it_certifies_the_suite(link):
    for name, problem in pmc.testing.reference_problems(form="penalised", link=link).items():
        assert quietly(accelerated, problem).status == "optimal", name


def test_its_first_step_is_the_papers():
    problem = PLAIN.replace(lower=1, upper=25)
    ours, papers = (
        quietly(problem.solve, "pmlsvt", max_iter=1, t=2, rule=rule).matrix
        for rule in ("accelerated", "listing")
    )
    np.testing.assert_allclose(ours, papers, rtol=1e-2)


def test_it_stays_at_a_warm_start_that_is_optimal():
    assert accelerated(PLAIN, warm_start=PLAIN.solve(tol=1e-11)).iterations == 10


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (PLAIN.replace(radius=50), {}, "needs lam"),
        (PLAIN.replace(link="log"), {}, "log link"),
        (PLAIN.subject_to(lambda X: X[0, 0] <= 3), {}, "subject_to"),
        (PLAIN, {"projection": "paper"}, "nearest point"),
        (PLAIN, {"eta": 1}, "must exceed 1"),
    ],
)
def test_it_declines_the_rest_by_name(problem, options, words):
    with pytest.raises(pmc.InputError, match=words):
        accelerated(problem, **options)
