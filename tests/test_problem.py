import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest

import pmc_cvx as pmc
from tests.helpers import small_counts, small_recovery


def test_the_objective_is_the_formula():
    problem = pmc.completion([[3, 0], [None, 2]], lam=0.5, exposure=2, background=1)
    fit = (3 * np.log(3 / 9) - 3 + 9) + 1 + (2 * np.log(2 / 3) - 2 + 3)
    assert problem.objective(np.diag([4.0, 1.0])) == pytest.approx(fit + 0.5 * 5)


def test_a_problem_is_immutable_and_picklable():
    problem = pickle.loads(pickle.dumps(small_recovery(lam=0.5)))
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.lam = 2
    for array in (problem.counts, problem.operator, problem.mask):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    assert problem.solve().status == "optimal"


def test_the_callers_arrays_are_neither_changed_nor_shared():
    counts, upper = small_counts(), np.full((6, 5), 50.0)
    problem = pmc.completion(counts, lam=0.5, upper=upper, mask=np.eye(6, 5) == 0)
    problem.solve()
    np.testing.assert_array_equal(counts, small_counts())
    counts[:], upper[:] = 0, 0
    assert problem.upper.min() == 50
    assert np.nanmax(problem.counts) > 0


def test_replace_swaps_the_strength_and_keeps_the_rest():
    problem = pmc.completion(small_counts(), rank=2, lower=1, upper=40)
    assert problem.radius == pytest.approx(40 * np.sqrt(2 * 30))
    assert problem.replace(upper=80).radius == pytest.approx(80 * np.sqrt(2 * 30))
    changed = problem.replace(lam=0.2)
    assert (changed.lam, changed.radius, changed.rank, changed.lower) == (0.2, None, None, 1)
    with pytest.raises(pmc.InputError, match="not lambda_"):
        problem.replace(lambda_=1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"radius": 1e4}, "ball is slack"),
        ({"lam": 0.5, "mask": np.indices((6, 5))[0] != 2}, "row 2"),
        ({"lam": 0.5, "mask": np.indices((6, 5))[1] != 4}, "column 4"),
        ({"lam": 0}, "no nuclear term"),
    ],
)
def test_undetermined_entries_get_a_warning(change, words):
    with pytest.warns(pmc.UndeterminedWarning, match=words):
        pmc.completion(small_counts(), **change).solve()


def test_auto_is_conic_when_small_and_admm_when_large():
    assert pmc.completion(small_counts(), lam=1).solve().solver == "scs"
    assert pmc.completion(small_counts((100, 60)), lam=2).solve().solver == "admm"


@pytest.mark.parametrize(("solver", "shape"), [("clarabel", (70, 105)), ("scs", (300, 2300))])
def test_a_size_that_would_exhaust_a_conic_solver_is_refused(solver, shape):
    with pytest.raises(pmc.TooLargeError, match='"admm".*allow_large=True'):
        pmc.completion(np.ones(shape), lam=1).solve(solver)


@pytest.mark.parametrize(
    ("solver", "options", "words"),
    [
        ("pmlsvt", {"radius": 50}, "needs lam"),
        ("pmlsvt-listing", {"lam": 1, "baseline": "margins"}, "no baseline"),
        ("pg", {"lam": 1}, "needs radius"),
        ("apg", {"radius": 50}, "needs lower > 0"),
    ],
)
def test_a_solver_that_declines_says_why_and_names_another(solver, options, words):
    with pytest.raises(pmc.InputError, match=f'{words}.*solver="admm"'):
        pmc.completion(small_counts(), **options).solve(solver)


def test_every_public_name_loads():
    for module in (pmc, pmc.datasets, pmc.metrics, pmc.plots, pmc.testing, pmc.theory):
        assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_pickles_of_the_last_release_load_and_solve():
    with (Path(__file__).parent / "fixtures" / "release_0_2.pickle").open("rb") as file:
        solutions = pickle.load(file)
    for solution in solutions.values():
        assert solution.problem.certify(solution.matrix, solution.dual).gap <= 1.02e-6
        assert solution.problem.solve().objective == pytest.approx(solution.objective, rel=2e-6)
        assert solution.history.gap.iloc[-1] == solution.gap


def test_a_ball_is_reached_where_least_squares_coefficients_miss_it():
    # The constant log-rate 1 is in the ball, with a norm of 2. Least squares leaves sqrt(5).
    arguments = {"link": "log", "effects": "none", "covariates": {"c": [[1, 0], [0, 0]]}}
    problem = pmc.completion([[3, 4], [5, 2]], lower=np.e, radius=2.01, **arguments)
    assert problem.solve().status == "optimal"
