"""What follows a solve: multipliers, conflicts, own variables, profiles and CVXPY's habits."""

import pickle
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import kl_div

import pmc_cvx as pmc
from tests.helpers import plain_model, quietly, small_counts, small_recovery

Y = np.array([[4, 9, 15, np.nan], [11, np.nan, 33, 20], [6, 14, np.nan, 12]])
PLAIN = pmc.completion(Y, lam=0.4)
RECOVERY = small_recovery(lam=0.3)
BEAMS = pmc.recovery(
    [60, 35, 20, 70, 12],
    small_recovery((2, 2), 5).operator,
    shape=(2, 2),
    link="transmission",
    exposure=100,
    lam=1,
)
LIMITS = {  # A problem, limits that bind, and a budget for the first row.
    "identity": (PLAIN, {"lower": 6, "upper": 17, "total": 130, "radius": 41}, 32),
    "scaled": (PLAIN.replace(baseline=12, lam=1), {"lower": 8, "upper": 20, "radius": 4}, 36),
    "log": (PLAIN.replace(link="log"), {"lower": 6, "upper": 22, "radius": 0.05}, 8.0),
    "recovery": (RECOVERY, {"lower": 9, "upper": 19, "total": 170}, 30),
    "transmission": (BEAMS, {"lower": 0.05, "upper": 1.2, "total": 2}, 0.6),
}


@pytest.mark.parametrize(
    ("name", "key"), [(name, key) for name, x in LIMITS.items() for key in (*x[1], "budget")]
)
def test_a_multiplier_is_the_slope_of_the_optimal_value(name, key):
    problem, limits, budget = LIMITS[name]
    level = limits.get(key, budget)

    def solved(level):
        changed = problem.replace(**{key: level}) if key in limits else problem
        cap = level if key == "budget" else 1.05 * budget
        return quietly(
            changed.subject_to(lambda X: {"budget": cp.sum(X[0]) <= cap}).solve, tol=1e-11
        )

    step = 1e-4 * level
    slope = (solved(level + step).objective - solved(level - step).objective) / (2 * step)
    found = np.sum(solved(level).multipliers[key])
    assert abs(slope) > 1e-3
    assert found == pytest.approx(slope if key == "lower" else -slope, rel=2e-3)


def test_what_is_absent_or_slack_costs_nothing():
    found = PLAIN.replace(upper=99).solve(tol=1e-10).multipliers
    assert list(found) == ["lower", "upper", "total", "radius"]
    assert found["upper"].shape == Y.shape
    assert max(np.max(each) for each in found.values()) < 1e-7
    on_factors = pmc.completion(
        sparse.csr_array(np.nan_to_num(Y)), absent="zero", link="log", lam=1
    )
    assert not on_factors.solve("factored").multipliers["lower"].any()


def cones(X):
    ones = np.ones((2, 3))
    return [
        cp.ExpCone(X[:2, :3] / 10, ones, 2 * ones),
        {"ball": cp.SOC(np.array([12.0, 30, 13]), X, axis=1)},
        X[2, 0] >= 5,
    ]


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_multipliers_have_cvxpy_s_layout_and_survive_saving(suffix, tmp_path):
    solution = PLAIN.subject_to(cones).solve(tol=1e-10)
    expected = plain_model(PLAIN, lambda X: [(c := cones(X))[0], c[1]["ball"], c[2]])[2]
    solution.save(tmp_path / f"s{suffix}")
    loaded = pmc.load(tmp_path / f"s{suffix}")
    again = pickle.loads(pickle.dumps(solution))
    for each in (solution, loaded, again, loaded.problem.solve(tol=1e-10)):
        assert list(each.multipliers)[:3] == [0, "ball", 2]
        for found, parts in zip(each.multipliers.values(), expected[:2], strict=False):
            for x, y in zip(found, parts, strict=True):
                assert x.shape == y.shape
                np.testing.assert_allclose(x, y, atol=2e-3)


@pytest.mark.parametrize("name", ["upper", "budget", "", 3])
def test_a_name_is_a_new_string(name):
    named = PLAIN.subject_to(lambda X: {"budget": X[0, 0] <= 9})
    with pytest.raises(pmc.InputError, match="not yet taken"):
        named.subject_to(lambda X: {name: X[0, 1] <= 9})


CONFLICTS = [
    ({}, lambda X: [X <= 90, cp.sum(X, 1) == [40, 80, 50], X >= 1, cp.sum(X) == 200], (1, 3)),
    ({"upper": 40}, lambda X: {"a": X[1] <= 50, "b": X[0, 0] >= 41}, ("b", "upper")),
    ({"total": 100, "lower": 5}, lambda X: [X[1, 1] == 5, X[0, 0] >= 50], (1, "lower", "total")),
    ({"radius": 50, "upper": 99}, lambda X: [X[0] >= 1, X[0, 0] >= 60], (1, "radius")),
    ({}, lambda X: [X[0, 0] <= 3, X[1] >= 2, cp.sqrt(X[0, 0] - 5) >= 0], (0, 2)),
    ({}, lambda X: [cp.norm(X[0]) <= 5, X[1] >= 2, X[0, 1] + X[0, 2] >= 8], (0, 2)),
    ({"lower": 0.0}, lambda X: [X[1] >= 2, X[0, 1] <= -1], (1,)),
    ({}, lambda X: [X[1] >= 2, X[0, 1] == 0], (1,)),
    (
        {"link": "log"},
        lambda X: [X[0, k] + 1 <= X[0, (k + 1) % 3] for k in range(4)][:3],
        (0, 1, 2),
    ),
]


@pytest.mark.parametrize(("options", "rules", "keys"), CONFLICTS)
def test_a_conflict_is_named(options, rules, keys):
    with pytest.raises(pmc.InfeasibleError, match="None of them can be left out") as caught:
        PLAIN.replace(**options).subject_to(rules).solve()
    assert caught.value.constraints == keys == pickle.loads(pickle.dumps(caught.value)).constraints
    assert ", ".join(map(repr, keys)) in str(caught.value)


@pytest.mark.parametrize("seed", range(4))
def test_none_of_a_conflict_can_be_left_out(seed, tmp_path):
    random = np.random.default_rng(seed)
    A, b = random.standard_normal((14, 4)), random.uniform(-9, 3, 14)
    PLAIN.subject_to(lambda X: [a @ X[:, 0] <= x for a, x in zip(A[:, :3], b, strict=True)]).save(
        tmp_path / "p.npz"
    )
    with pytest.raises(pmc.InfeasibleError) as caught:
        pmc.load(tmp_path / "p.npz").solve()

    def status(rows):
        x = cp.Variable(3, nonneg=True)
        program = cp.Problem(cp.Minimize(0), [A[k, :3] @ x <= b[k] for k in rows] + [x >= 1e-6])
        program.solve(cp.CLARABEL)
        return program.status

    keys = caught.value.constraints
    assert status(keys) == "infeasible"
    assert {status(rows) for rows in combinations(keys, len(keys) - 1)} == {"optimal"}


def test_a_conflict_of_the_arguments_is_named():
    with pytest.raises(pmc.InfeasibleError) as caught:
        PLAIN.replace(lower=1, upper=5, total=100)
    assert caught.value.constraints == ("upper", "total")


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_own_variables_belong_to_the_solution(suffix, tmp_path):
    S, level = cp.Variable(Y.shape, name="S"), cp.Variable()
    W, z = cp.Variable((3, 3), symmetric=True, name="W"), cp.Variable(2, complex=True, name="z")
    rules = lambda X: [X[:, :3] + X[:, :3].T == 2 * W, z == X[0, :2] + 2j * X[1, :2]]  # noqa: E731
    problem = PLAIN.plus(lambda X: 0.01 * cp.sum_squares(X - level) + cp.norm1(S - 2 * X))
    first = problem.subject_to(rules).solve(tol=1e-9)
    first.problem.replace(lam=2).solve()
    first.save(tmp_path / f"s{suffix}")
    loaded = pmc.load(tmp_path / f"s{suffix}")
    assert first.value(level) == pytest.approx(first.matrix.mean(), rel=1e-3)
    for each in (first, loaded, pickle.loads(pickle.dumps(first)), loaded.problem.solve(tol=1e-9)):
        X = each.matrix
        np.testing.assert_allclose(each.value("S"), 2 * X, rtol=1e-5)
        np.testing.assert_allclose(each.value(2 * W), X[:, :3] + X[:, :3].T, rtol=1e-6)
        np.testing.assert_allclose(each.value("z"), X[0, :2] + 2j * X[1, :2], rtol=1e-6)
    with pytest.raises(pmc.InputError, match="names are: S, W, z"):
        loaded.value(level)


def test_folds_and_intervals_leave_own_variables_alone():
    counts, S = small_counts((8, 6)), cp.Variable((8, 6))
    problem = pmc.completion(counts).plus(lambda X: 0.3 * cp.normNuc(X - S) + 0.15 * cp.norm1(S))
    solution = pmc.cross_validate(problem, [0.0], folds=2).solution
    pmc.prediction_intervals(solution, folds=2)
    solution.profile(lambda X: S[0, 0])
    np.testing.assert_array_equal(S.value, solution.value(S))


def test_to_cvxpy_keeps_parameters_and_variables():
    cap, weight, level = (
        cp.Parameter(value=150.0),
        cp.Parameter(value=0.1),
        cp.Variable(name="level"),
    )
    problem = PLAIN.subject_to(lambda X: cp.sum(X) <= cap).plus(
        lambda X: weight * cp.norm1(X - level)
    )
    program, X = problem.to_cvxpy()
    cap.value, weight.value = 50.0, 0.2
    assert quietly(program.solve, cp.CLARABEL) == pytest.approx(problem.solve().objective, rel=1e-5)
    assert X.value.sum() == pytest.approx(50)
    assert {x.name()[:4] for x in program.variables()} == {"pmc_", "leve"}
    assert problem.replace(parameters={cap: 70}).to_cvxpy()[0].parameters() == [weight]


def ends(count, delta):
    """Return the likelihood-ratio interval of one Poisson mean."""
    sides = ((1e-9, count), (count, 9 * count + 99))
    return [brentq(lambda x: kl_div(count, x) - delta, *side) for side in sides]


@pytest.mark.parametrize("count", [3, 100, 1e7])
@pytest.mark.parametrize("link", ["identity", "log"])
def test_a_profile_holds_the_likelihood_ratio_interval_and_little_more(count, link):
    options = {"effects": "none"} if link == "log" else {}
    solution = pmc.completion([[count, 7]], lam=0, link=link, **options).solve()
    least, most = np.log(ends(count, 1.92)) if link == "log" else ends(count, 1.92)
    found = solution.profile(lambda X: X[0, 0])
    assert 0 <= least - found[0] <= 3e-3 * (most - least)
    assert 0 <= found[1] - most <= 3e-3 * (most - least)


def test_a_profile_under_a_penalty_and_constraints_is_that_of_the_conic_program():
    problem = PLAIN.replace(upper=21).subject_to(lambda X: cp.sum(X[0]) <= 30)
    solution, X, seen = problem.solve(), cp.Variable(Y.shape, nonneg=True), ~np.isnan(Y)
    objective = cp.sum(cp.kl_div(Y[seen], X[seen])) + 0.4 * cp.normNuc(X)
    rules = [X <= 21, cp.sum(X[0]) <= 30, objective <= solution.objective + 3]
    for g in (lambda X: X[1, 1], lambda X: cp.sum(X[0]), lambda X: X[2, 2] - 2 * X[0, 3] + 5):
        goals = (cp.Minimize(g(X)), cp.Maximize(g(X)))
        true = [cp.Problem(goal, rules).solve(cp.CLARABEL) for goal in goals]
        assert solution.profile(g, 3) == pytest.approx(true, abs=3e-3 * np.ptp(true))


def test_a_quantity_that_is_pinned_has_no_range():
    solution = PLAIN.subject_to(lambda X: cp.sum(X[0]) == 30).solve()
    assert solution.profile(lambda X: cp.sum(X[0])) == pytest.approx((30, 30), rel=1e-6)


def test_a_profile_that_nothing_bounds_is_infinite_and_says_so(monkeypatch):
    monkeypatch.setattr("pmc_cvx.solvers.profile._STEPS", 3)
    solution = quietly(pmc.completion([[5, None]], lam=0).solve)
    with pytest.warns(pmc.ConvergenceWarning, match="may be narrower"):
        assert solution.profile(lambda X: X[0, 1])[1] == np.inf
    with pytest.raises(pmc.InputError, match="affine"):
        solution.profile(lambda X: cp.square(X[0, 0]))


FLOOR = np.where(np.isnan(Y), 25.0, -np.inf)
HABITS = {  # What CVXPY takes, and the same without the habit.
    "infinite floor": (lambda X: X >= FLOOR, lambda X: X[np.isnan(Y)] >= 25),
    "infinite cap": (
        lambda X: cp.abs(X[0] - 9) <= [np.inf, 1, np.inf, 2],
        lambda X: cp.abs(X[0, 1::2] - 9) <= [1, 2],
    ),
    "no limit at all": (lambda X: cp.norm(X) <= np.inf, lambda X: []),
    "true": (
        lambda X: [sum(X[0, j] for j in range(k)) <= 3 * k for k in range(2)],
        lambda X: X[0, 0] <= 3,
    ),
    "empty sum": (
        lambda X: cp.sum(X[:, 4:]) + cp.norm1(X[Y > 99]) + X[0, 0] <= 3,
        lambda X: X[0, 0] <= 3,
    ),
    "empty constraint": (lambda X: [X[Y > 99] <= 1, X[0, 0] <= 3], lambda X: X[0, 0] <= 3),
}


@pytest.mark.parametrize("name", HABITS)
def test_cvxpy_s_habits_work(name):
    habit, plain = (PLAIN.subject_to(rules) for rules in HABITS[name])
    solution = habit.solve(cp.CLARABEL, warm_start=False)
    assert (solution.status, solution.solver) == ("optimal", "clarabel")
    assert solution.objective == pytest.approx(plain.solve().objective, rel=2e-6)
    assert habit.solve("admm").verify().gap <= 1e-6


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        (lambda X: X <= FLOOR, "infinity"),
        (lambda X: X <= Y, "NaN"),
        (lambda X: X == -FLOOR, "infinity"),
        (lambda X: np.ones(3), "needs CVXPY constraints"),
        (lambda X: [False], "needs CVXPY constraints"),
        (lambda X: cp.max(X[Y > 99]) <= 1, "empty selection|failed"),
    ],
)
def test_what_has_no_meaning_is_still_refused(rules, words):
    with pytest.raises(pmc.InputError, match=words):
        PLAIN.subject_to(rules)
