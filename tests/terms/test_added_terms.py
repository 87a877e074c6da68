import pickle

import cvxpy as cp
import numpy as np
import pytest

import pmc_cvx as pmc
from tests.helpers import assert_solves, plain_model, quietly, small_counts, small_recovery

COUNTS = small_counts((6, 6))
PROBLEM = pmc.completion(COUNTS, lam=0.4)


def flat_first_row(X):
    level = cp.Variable()
    return [X[0] == level, level >= 20]


CONSTRAINTS = {
    "row totals": lambda X: [cp.sum(X, axis=1) == np.linspace(60, 120, 6)],
    "monotone rows": lambda X: [X[:, 1:] >= X[:, :-1]],
    "symmetry": lambda X: [X == X.T],
    "pinned entries": lambda X: [X[0, 1] == 3, X[4, 2] == 40],
    "own variable": flat_first_row,
    "ball": lambda X: [cp.norm(X - 12, "fro") <= 15],
    "largest entries": lambda X: [cp.sum_largest(X, 3) <= 50],
    "semidefinite": lambda X: [X + X.T >> 10 * np.eye(6)],
    "none": lambda X: [],
}
COSTS = {
    "total variation": lambda X: 0.05 * cp.tv(X),
    "quadratic": lambda X: 0.01 * cp.sum_squares(X[:, 1:] - X[:, :-1]),
    "huber": lambda X: 0.02 * cp.sum(cp.huber(X - 10)),
    "linear": lambda X: 0.3 * X[1, 2] - 0.2 * X[0, 0],
    "constant": lambda X: 2.5,
}


@pytest.mark.parametrize("solver", ["scs", "clarabel", "admm"])
@pytest.mark.parametrize("name", CONSTRAINTS)
def test_a_constraint_matches_a_plain_model(name, solver):
    problem = PROBLEM.subject_to(CONSTRAINTS[name])
    solution = problem.solve(solver)
    assert_solves(solution, plain_model(PROBLEM, CONSTRAINTS[name])[0])
    assert problem.certify(solution.matrix, solution.dual).gap <= 2e-6


@pytest.mark.parametrize("solver", ["scs", "clarabel", "admm"])
@pytest.mark.parametrize("name", COSTS)
def test_a_cost_matches_a_plain_model(name, solver):
    assert_solves(
        PROBLEM.plus(COSTS[name]).solve(solver), plain_model(PROBLEM, cost=COSTS[name])[0]
    )


def test_terms_chain_survive_pickling_and_leave_the_original_alone():
    base, rule, cost = small_recovery(radius=50), CONSTRAINTS["monotone rows"], COSTS["quadratic"]
    problem = pickle.loads(pickle.dumps(base.subject_to(rule).plus(cost))).replace(lam=0.3)
    assert_solves(problem.solve(), plain_model(base.replace(lam=0.3), rule, cost)[0])
    assert_solves(base.solve(), plain_model(base)[0])


@pytest.mark.parametrize("c", [1.0, 1e6])
def test_duals_are_in_the_users_units(c):
    def rules(X, c=1.0):
        return [cp.sum(X, axis=1) == c * np.linspace(60, 120, 6), 10 * X[0, 0] <= c * 30]

    solution = pmc.completion(c * COUNTS, lam=0.4).subject_to(lambda X: rules(X, c)).solve(tol=1e-8)
    for found, expected in zip(
        solution.constraint_duals, plain_model(PROBLEM, rules)[2], strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-2, atol=1e-4)


def test_the_violation_of_an_added_constraint_is_reported():
    certificate = PROBLEM.subject_to(lambda X: X[0, 0] <= 4).certify(np.full((6, 6), 7.0))
    assert certificate.violation == pytest.approx(3)
    assert not certificate.feasible


def test_a_cost_with_no_bound_is_uncertified(monkeypatch):
    def cost(X):
        return -cp.sum(cp.log(X))

    assert_solves(PROBLEM.plus(cost).solve("clarabel"), plain_model(PROBLEM, cost=cost)[0])
    monkeypatch.setattr("pmc_cvx.solvers.newton.turns._MOST_VARIABLES", 0)  # As if too large.
    solution = PROBLEM.plus(cost).solve("clarabel")
    assert solution.status == "uncertified"
    assert solution.objective == pytest.approx(plain_model(PROBLEM, cost=cost)[0], rel=1e-6)


def test_a_cost_that_falls_without_limit_is_an_error():
    with pytest.raises(pmc.SolverError, match="without limit"):
        PROBLEM.plus(lambda X: -5 * cp.sum(X)).solve()


def test_a_term_that_is_not_convex_is_named():
    with pytest.raises(pmc.InputError, match=r"Constraint 1, .*norm1.* is not convex"):
        PROBLEM.subject_to(lambda X: [X >= 1, cp.norm1(X) >= 5])
    with pytest.raises(pmc.InputError, match=r"The cost, .*log.* is not convex"):
        PROBLEM.plus(lambda X: cp.log(X[0, 0]))


@pytest.mark.parametrize("solver", ["scs", "clarabel", "admm"])
@pytest.mark.parametrize(
    "rules",
    [
        lambda X: [X[0, 0] >= 5, X[0, 0] <= 4.999],
        lambda X: [cp.sum(X) <= -1],
        lambda X: [X[0, 0] == 0],
        lambda X: [X >= 30],
    ],
    ids=["each other", "the box", "a positive count", "the ball"],
)
def test_constraints_that_contradict_are_infeasible(rules, solver):
    with pytest.raises(pmc.InfeasibleError):
        PROBLEM.replace(radius=100).subject_to(rules).solve(solver)


@pytest.mark.parametrize("solver", [cp.CLARABEL, cp.SCS])
@pytest.mark.parametrize(
    "problem",
    [PROBLEM, small_recovery(radius=50), PROBLEM.subject_to(flat_first_row).plus(COSTS["huber"])],
)
def test_to_cvxpy_has_the_same_answer_and_value(problem, solver):
    program, X = problem.to_cvxpy()
    solution = problem.solve(tol=1e-8)
    assert quietly(program.solve, solver) == pytest.approx(solution.objective, rel=1e-4)
    np.testing.assert_allclose(X.value, solution.matrix, atol=5e-3 * solution.matrix.max())


@pytest.mark.parametrize(
    ("cone", "inside", "outside", "amount"),
    [
        (lambda X: cp.ExpCone(X[0, 0], X[0, 1], X[1, 0]), [1, 1, 3], [2, 1, np.e], 1.0),
        (lambda X: cp.PowCone3D(X[0, 0], X[0, 1], X[1, 0], 0.5), [4, 9, 5], [4, 9, 8], 2.0),
        (lambda X: cp.PowConeND(X[0], X[1, 0], np.array([0.5, 0.5])), [4, 9, 5], [4, 9, 8], 2.0),
    ],
)
def test_a_matrix_outside_a_cone_is_infeasible_by_its_closed_form(cone, inside, outside, amount):
    problem = pmc.completion([[4, 5], [6, 7]], lam=0.1).subject_to(cone)
    within, beyond = (problem.certify(np.reshape([*x, 7.0], (2, 2))) for x in (inside, outside))
    assert (within.feasible, beyond.feasible) == (True, False)
    assert beyond.violation == pytest.approx(amount)
