import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import pmc_cvx as pmc

COUNTS = np.array([[1, np.nan, 3], [0, 5, 6]])
FRAME = pd.DataFrame(COUNTS, ["a", "b"], pd.date_range("2024-01-01", periods=3))
FILLED = np.nan_to_num(COUNTS)


@pytest.mark.parametrize(
    ("counts", "options"),
    [
        ([[1, None, 3], [0, 5, 6]], {}),
        (COUNTS.astype(np.float16), {}),
        (FILLED.astype(np.uint8), {"mask": ~np.isnan(COUNTS)}),
        (np.ma.masked_less(np.nan_to_num(COUNTS, nan=-7), 0), {}),
        (np.ma.masked_equal(np.array([[1, "x", 3], [0, 5, 6]], dtype=object), "x"), {}),
        (FRAME.astype("Int64"), {}),
        (FRAME, {"mask": FRAME.astype("Int64") >= 0}),
        (FRAME.astype(object), {}),
        (
            sparse.coo_array(([1, 3, 0, 5, 6], ([0, 0, 1, 1, 1], [0, 2, 0, 1, 2]))),
            {"absent": "missing"},
        ),
        (sparse.csr_matrix(COUNTS), {"absent": "zero"}),
    ],
)
def test_every_container_gives_the_same_counts(counts, options):
    np.testing.assert_array_equal(pmc.completion(counts, **options).counts, COUNTS)


def test_labels_survive_and_align():
    shuffled = (FRAME.fillna(2) + 1).iloc[::-1, [2, 0, 1]]
    problem = pmc.completion(FRAME, lam=1, exposure=shuffled, upper=pd.Series({"b": 9, "a": 8}))
    np.testing.assert_array_equal(problem.exposure, [[2, 3, 4], [1, 6, 7]])
    np.testing.assert_array_equal(problem.upper[:, 0], [8, 9])
    frame = problem.replace(lam=2).solve().to_frame()
    assert frame.index.equals(FRAME.index)
    assert frame.columns.equals(FRAME.columns)


def test_values_under_unobserved_entries_are_ignored():
    problem = pmc.completion(COUNTS / 2, lam=1, exposure=COUNTS * 0 + 1, background=COUNTS * 0)
    assert problem.objective(FILLED + 1) == pmc.completion(COUNTS / 2, lam=1).objective(FILLED + 1)


@pytest.mark.parametrize(
    ("counts", "options", "words"),
    [
        ([[1, 2], [-3, 4]], {}, r"counts\[1, 0\] is -3"),
        ([[1, np.inf]], {}, r"counts\[0, 1\] is inf"),
        ([[1, "many"]], {}, r"counts\[0, 1\] is 'many'"),
        ([[None, None]], {}, "no observed entry"),
        ([1, 2], {}, r"counts has shape \(2,\)"),
        ([[1, 2], [3]], {}, "ragged"),
        ([[1j]], {}, "real numbers"),
        (sparse.eye_array(2), {}, 'absent="zero"'),
        (COUNTS, {"lam": 1, "radius": 2}, "not lam and radius"),
        (COUNTS, {"lam": -1}, "lam is -1"),
        (COUNTS, {"rank": 1}, "finite upper"),
        (COUNTS, {"lower": [0, 5, 0], "upper": 4}, r"lower is above upper at \[0, 1\]"),
        (COUNTS, {"exposure": [1, 2]}, r"exposure has shape \(2,\)"),
        (COUNTS, {"background": -COUNTS}, r"background\[0, 0\]"),
        (COUNTS, {"mask": np.ones((3, 2))}, "mask has shape"),
        (COUNTS, {"baseline": FILLED}, r"baseline\[0, 1\] is 0"),
        (FRAME, {"mask": FRAME.notna().rename({"b": "c"})}, "row labels of mask differ"),
    ],
)
def test_a_bad_argument_is_named_with_its_position(counts, options, words):
    with pytest.raises(pmc.InputError, match=words):
        pmc.completion(counts, **options)


NEGATIVE = np.array([[1.0, 1, 1, 1], [1, 1, -1, 1]])


@pytest.mark.parametrize(
    ("operator", "words"),
    [
        (NEGATIVE, r"operator\[1, 2\] is -1"),
        (NEGATIVE.reshape(2, 2, 2), r"operator\[1, 1, 0\] is -1"),
        (sparse.csr_array(NEGATIVE), r"operator\[1, 2\] is -1"),
        (LinearOperator((2, 4), NEGATIVE.dot, NEGATIVE.T.dot), r"operator\[1, 2\] is -1"),
        (LinearOperator((2, 4), abs(NEGATIVE).dot, NEGATIVE.T.dot), "not the transpose"),
        (LinearOperator((2, 4), abs(NEGATIVE).dot), "needs an rmatvec"),
        (np.ones((3, 4)), "operator has 3 rows"),
        (np.ones((2, 5)), r"operator has shape \(2, 5\)"),
    ],
)
def test_a_bad_operator_is_refused(operator, words):
    with pytest.raises(pmc.InputError, match=words):
        pmc.recovery([1, 2], operator, shape=(2, 2))


def test_a_huge_sparse_shape_is_refused_before_it_is_filled():
    with pytest.raises(pmc.TooLargeError, match="PMC_CVX_MAX_CELLS"):
        pmc.completion(sparse.coo_array((10**6, 10**6)), absent="zero")
