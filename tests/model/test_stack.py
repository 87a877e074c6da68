"""Columns that are images, each with a structured operator of its own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import pmc_cvx as pmc
from benchmarks.independent import textbook
from tests.helpers import assert_solves, quietly

RANDOM = np.random.default_rng(0)
KERNEL, LEFT, RIGHT, WHOLE = (RANDOM.random(x) for x in ((3, 2), (2, 3), (6, 4), (12, 12)))
STACK = pmc.operators.by_column(
    [
        pmc.operators.convolution(KERNEL, (3, 4), "reflect"),
        pmc.operators.separable(LEFT, RIGHT),
        WHOLE,
    ]
)


def by_hand(X):
    blurred = ndimage.convolve(X[:, 0].reshape(3, 4), KERNEL, mode="reflect")
    both_sides = LEFT @ X[:, 1].reshape(3, 4) @ RIGHT.T
    return np.column_stack([blurred.ravel(), both_sides.ravel(), WHOLE @ X[:, 2]])


COUNTS = RANDOM.poisson(by_hand(RANDOM.uniform(1, 9, (12, 3))))
PROBLEM = pmc.recovery(COUNTS, STACK, lam=0.5)


def test_each_column_is_an_image_read_row_by_row():
    X = RANDOM.random((12, 3))
    assert STACK(X) == pytest.approx(by_hand(X))


@pytest.mark.parametrize("solver", ["admm", "scs", "clarabel"])
def test_it_is_solved_and_verified_as_its_matrix_is(solver):
    matrix = np.array([by_hand(each.reshape(12, 3)).ravel() for each in np.eye(36)]).T
    optimum = quietly(textbook, pmc.recovery(COUNTS.ravel(), matrix, shape=(12, 3), lam=0.5))[0]
    solution = PROBLEM.solve(solver)
    assert_solves(solution, optimum)
    assert solution.verify().lower_bound == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_it_is_saved_and_pickled_with_its_structure(suffix, tmp_path):
    PROBLEM.solve().save(tmp_path / f"s{suffix}")
    loaded, X = pmc.load(tmp_path / f"s{suffix}"), RANDOM.random((12, 3))
    assert loaded.verify().gap <= 2e-6
    for operator in (loaded.problem.operator, pickle.loads(pickle.dumps(STACK))):
        assert operator.frames[0].boundary == "reflect"
        assert operator(X) == pytest.approx(by_hand(X))


def test_the_frames_follow_their_columns_and_the_pixels_cannot():
    counts = pd.DataFrame(COUNTS, [f"p{k}" for k in range(12)], list("abc"))
    problem, X = pmc.recovery(counts, STACK), RANDOM.random((12, 3))
    reversed_ = problem.replace(counts=counts[list("cba")]).operator
    assert reversed_(X[:, ::-1])[:, ::-1] == pytest.approx(by_hand(X))
    with pytest.raises(pmc.InputError, match="rows are in a new order"):
        problem.replace(counts=counts[::-1])


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (pmc.operators.convolution(KERNEL, (4, 4)), "frame 1 takes 16 pixels"),
        (pmc.operators.separable(LEFT, None), "frame 1 has None for a factor"),
        (pd.DataFrame(WHOLE).add_prefix("p"), "frame 1 has labels"),
        (-WHOLE, "frame 1"),
    ],
)
def test_a_frame_that_does_not_fit_is_named(other, words):
    with pytest.raises(pmc.InputError, match=words):
        pmc.operators.by_column([STACK.frames[0], other])
