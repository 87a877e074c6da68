"""The log link, against a textbook CVXPY model, a Poisson regression and bracketed optima."""

import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import wrightomega, xlogy

import pmc_cvx as pmc
from benchmarks.cases import DATA, load_table
from benchmarks.independent import Term, evaluate, textbook
from pmc_cvx.model.losses import log_omega
from tests.helpers import assert_solves, quietly, small_counts

RANDOM = np.random.default_rng(0)
COUNTS = small_counts((7, 6), mean=4.0)
DISTANCE, EXPOSURE = RANDOM.standard_normal((7, 6)), RANDOM.uniform(0.5, 2, (7, 6))
COVARIATES = {"distance": DISTANCE, "height": RANDOM.standard_normal((7, 1))}
PLAIN = pmc.completion(COUNTS, link="log", lam=1.5)
CHANGES = {
    "plain": {},
    "ball": {"radius": 1.0},
    "box": {"lower": 2, "upper": 6},
    "ball in a box": {"radius": 1.0, "lower": 2, "upper": 6},
    "no ridge": {"ridge": 0},
    "rows": {"effects": "rows"},
    "columns": {"effects": "columns", "ridge": 3},
    "none": {"effects": "none"},
    "covariates": {"covariates": COVARIATES, "exposure": EXPOSURE},
    "covariates, ball": {"covariates": COVARIATES, "radius": 0.5},
}
BRACKETS = json.loads((DATA / "log_optima.json").read_text())


@pytest.mark.parametrize("solver", ["admm", "scs", "clarabel"])
@pytest.mark.parametrize("name", CHANGES)
def test_each_option_matches_the_textbook_model(name, solver):
    problem = PLAIN.replace(**CHANGES[name])
    solution, (optimum, _, coefficients) = problem.solve(solver), quietly(textbook, problem)
    assert_solves(solution, optimum)
    assert solution.effects.coefficients == pytest.approx(coefficients, abs=5e-3)
    assert problem.certify(solution.matrix, solution.dual).gap <= 1.1e-6
    assert solution.verify().gap <= 1.1e-6


@pytest.mark.parametrize("solver", ["admm", "scs", "clarabel"])
def test_added_terms_receive_the_log_rates(solver):
    rule = Term("rule", lambda logs: logs[0] <= logs[1] - 0.5, None)
    cost = Term("cost", lambda logs: cp.sum_squares(cp.diff(logs, axis=1)), None, is_cost=True)
    solution = PLAIN.subject_to(rule.expression).plus(cost.expression).solve(solver)
    assert_solves(solution, quietly(textbook, PLAIN, [rule, cost])[0])
    assert PLAIN.subject_to(rule.expression).solve(solver, 1e-8).verify().gap <= 1e-6


def test_a_heavy_penalty_leaves_a_poisson_regression():
    seen = ~np.isnan(COUNTS)
    rows, columns = np.nonzero(seen)
    design, y = np.column_stack([np.eye(7)[rows], np.eye(6)[columns], DISTANCE[seen]]), COUNTS[seen]

    def fit(theta):
        mu = np.exp(design @ theta)
        return np.sum(xlogy(y, y / mu) - y + mu), (mu - y) @ design

    best = minimize(fit, np.zeros(14), jac=True, tol=1e-10)
    solution = PLAIN.replace(lam=1e3, ridge=0, covariates={"d": DISTANCE}).solve(tol=1e-9)
    assert_solves(solution, best.fun)
    assert solution.effects.coefficients["d"] == pytest.approx(best.x[-1], abs=1e-5)


@pytest.mark.parametrize("name", BRACKETS)
def test_a_bracketed_optimum_is_met(shared, name):
    (visible, _, exposure, covariates), case = load_table(name), BRACKETS[name]
    options = {"lam": case["lam"], "ridge": case["ridge"], **exposure, **covariates}
    solution = quietly(pmc.completion(visible, link="log", **options).solve)
    assert solution.status == "optimal"
    assert solution.lower_bound <= case["optimum_at_most"]
    assert solution.objective >= case["optimum_at_least"]


def test_the_effects_add_up_to_the_log_rates_and_keep_their_labels():
    frame = pd.DataFrame(COUNTS, list("abcdefg"), list("UVWXYZ"))
    distance = pd.DataFrame(DISTANCE, frame.index, frame.columns)
    solution = pmc.completion(frame, lam=1.5, covariates={"d": distance[::-1]}).solve()
    found = solution.effects
    rest = found.interaction.add(found.rows, axis=0) + found.columns + found.intercept
    np.testing.assert_allclose(rest + found.coefficients["d"] * distance, np.log(solution.matrix))
    for sums in (found.rows.sum(), found.columns.sum(), found.interaction.sum(axis=1)):
        np.testing.assert_allclose(sums, 0, atol=1e-12)


def test_a_covariates_units_do_not_matter():
    one, other = (PLAIN.replace(covariates={"d": k * DISTANCE + k}).solve() for k in (1, 1e9))
    assert 1e9 * other.effects.coefficients["d"] == pytest.approx(one.effects.coefficients["d"])


def test_the_best_coefficients_are_found_when_none_are_given():
    problem = PLAIN.replace(covariates=COVARIATES)
    optimum, rates, coefficients = quietly(textbook, problem)
    assert problem.objective(rates) == pytest.approx(optimum, rel=1e-6)
    assert problem.objective(rates, coefficients=dict.fromkeys(coefficients, 1.0)) > 1.1 * optimum
    assert pmc.cross_check(problem, {"textbook": rates})
    assert not pmc.cross_check(problem, {"zero": 0 * rates})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"total": 100}, "total"),
        ({"background": 1}, "background"),
        ({"baseline": "margins"}, "baseline"),
        ({"rank": 2, "upper": 50}, "rank"),
        ({"covariates": {"a": DISTANCE, "b": 2 * DISTANCE + 1}}, "'b' is collinear with 'a'"),
        ({"covariates": COVARIATES, "ridge": 0}, "'height' is collinear with the effects"),
        ({"covariates": {"dry": COUNTS == 0}}, "'dry' separates"),
        ({"covariates": {"gap": np.full(COUNTS.shape, np.inf)}}, "must be finite"),
        ({"counts": COUNTS * (np.arange(7) != 2)[:, None], "ridge": 0}, "row 2 has only zero"),
        ({"link": "identity", "covariates": COVARIATES}, "needs link"),
    ],
)
def test_what_has_no_meaning_or_no_minimum_is_refused(changes, words):
    with pytest.raises(pmc.InputError, match=words):
        PLAIN.replace(**changes)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_solution_is_saved_with_its_coefficients(tmp_path, suffix):
    solution = PLAIN.replace(covariates=COVARIATES, effects="rows", ridge=2).solve()
    solution.save(path := tmp_path / f"s{suffix}")
    again = pmc.load(path)
    assert again.effects.coefficients == solution.effects.coefficients
    assert_solves(again.problem.solve(), solution.objective, slack=1e-6)


def test_a_path_and_the_handed_over_program_match_the_textbook_model():
    last = pmc.path(PLAIN, n_lams=3)[-1]
    assert_solves(last, optimum := quietly(textbook, last.problem)[0])
    program, logs = last.problem.to_cvxpy()
    assert program.solve(cp.CLARABEL) == pytest.approx(optimum, rel=1e-6)
    np.testing.assert_allclose(np.exp(logs.value), last.matrix, rtol=1e-2)


def test_auto_takes_the_link_that_made_the_data():
    random = np.random.default_rng(1)
    u, v = random.standard_normal((2, 30))
    counts = random.poisson(np.exp(3 + 0.8 * np.outer(u, v)))
    assert pmc.estimate_rates(counts, link="auto").problem.link == "log"
    assert pmc.estimate_rates(counts).problem.link == "identity"
    assert pmc.estimate_rates(COUNTS, link="auto", background=0.1).problem.link == "identity"
    assert pmc.estimate_rates(COUNTS, covariates=COVARIATES).problem.link == "log"


def test_the_proximal_operators_root_is_wrights_omega():
    x = np.concatenate([-np.geomspace(1e-3, 600, 30), np.geomspace(1e-3, 1e12, 30)])
    np.testing.assert_allclose(np.exp(log_omega(x)), wrightomega(x), rtol=1e-12)


@pytest.mark.parametrize(("far", "count"), [(2000.0, 0.0), (-2000.0, np.nan)])
def test_a_log_rate_that_no_rate_can_hold_is_not_called_optimal(far, count):
    distance = np.abs(np.subtract.outer(np.arange(6.0), np.arange(6.0)))
    counts = np.round(100 * np.exp(-distance))
    distance[0, 5], counts[0, 5] = far, count
    problem = pmc.completion(counts, link="log", lam=5, covariates={"distance": distance})
    with pytest.warns(pmc.ConvergenceWarning, match=r"log-rate at \[0, 5\] left the range"):
        solution = problem.solve()
    coefficients = solution.effects.coefficients
    assert solution.status == "not_converged"
    assert coefficients["distance"] == pytest.approx(-1, abs=0.1)
    assert solution.objective == pytest.approx(
        evaluate(problem, [], solution.matrix, coefficients)[0]
    )


def test_a_tiny_ball_in_a_box_gives_the_bounded_regression():
    rates = np.outer([1.0, 30, 900], [1, 5, 0.2, 3])
    options = {"link": "log", "ridge": 0, "lower": 0.9 * rates, "upper": 1.1 * rates}
    solution = pmc.completion(rates, radius=1e-9, **options).solve()
    assert solution.status == "optimal"
    assert solution.matrix == pytest.approx(rates, rel=1e-3)
