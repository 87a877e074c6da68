"""Covariates, vectors, AnnData objects and operators as people have them."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, sparse
from scipy.sparse.linalg import LinearOperator

import pmc_cvx as pmc
from tests.helpers import assert_solves, plain_model, small_counts

COUNTS = pd.DataFrame(small_counts((9, 5)), [f"s{k}" for k in range(9)])
SITES = pd.DataFrame({"depth": np.cos(np.arange(9)), "soil": ["clay", "peat", "sand"] * 3})
SITES.index = COUNTS.index
DUMMIES = pd.get_dummies(SITES, drop_first=True).astype(float)


@pytest.mark.parametrize(
    ("counts", "covariates"),
    [
        (COUNTS, SITES[::-1]),
        (COUNTS, dict(SITES)),
        (COUNTS.to_numpy(), SITES),
        (COUNTS, SITES.astype({"soil": pd.CategoricalDtype(["bog", "clay", "peat", "sand"])})),
        (COUNTS, {"depth": SITES.depth, "soil": SITES[["soil"]].to_numpy()}),
    ],
)
def test_text_and_categories_become_named_dummies(counts, covariates):
    with pytest.warns(UserWarning, match="row effects"):
        found = pmc.completion(counts, lam=3, covariates=covariates).covariates
    assert list(found) == list(DUMMIES)
    np.testing.assert_array_equal([each[:, 2] for each in found.values()], DUMMIES.T)


def test_numbered_categories_are_not_one_slope():
    batch = pd.Series([1, 2, 3] * 3, COUNTS.index, dtype="category")
    with pytest.warns(UserWarning, match="row effects"):
        problem = pmc.completion(COUNTS, lam=3).replace(covariates=batch.to_frame("batch"))
    assert list(problem.covariates) == ["batch_2", "batch_3"]


def test_a_covariate_may_be_unknown_where_nothing_is_observed(tmp_path):
    distance = np.random.default_rng(0).normal(size=COUNTS.shape)
    known = pmc.completion(COUNTS, lam=3, covariates={"d": distance}).solve(tol=1e-9)
    with pytest.warns(pmc.UndeterminedWarning, match="'d' is not finite.*undefined"):
        found = known.problem.replace(
            covariates={"d": np.where(COUNTS.isna(), -np.inf, distance)}
        ).solve()
    assert_solves(found, known.objective)
    found.save(tmp_path / "s.mat")
    assert pmc.load(tmp_path / "s.mat").verify().gap < 2e-6


FLAT = np.arange(1.0, 6)


@pytest.mark.parametrize(
    "arguments",
    [
        *({name: FLAT} for name in ("exposure", "background", "lower", "upper", "baseline")),
        {"exposure": pd.Series(FLAT)},
        {"covariates": {"c": FLAT}},
        {"covariates": pd.DataFrame({"c": FLAT})},
        {"exposure": FLAT, "link": "log", "absent": "zero"},
    ],
)
def test_a_flat_vector_on_a_square_table_is_refused(arguments):
    counts = small_counts((5, 5), observed=1)
    with pytest.raises(pmc.InputError, match=r"flat vector.*\(5, 1\)"):
        pmc.completion(sparse.csr_array(counts) if "absent" in arguments else counts, **arguments)


def test_a_square_table_takes_a_row_or_a_constant():
    counts = small_counts((5, 5))
    np.testing.assert_array_equal(pmc.completion(counts, exposure=[FLAT]).exposure[3], FLAT)
    assert np.all(pmc.completion(counts, exposure=np.full(5, 2)).exposure == 2)


def test_an_anndata_object_is_taken_with_its_labels():
    anndata = pytest.importorskip("anndata")
    cells = anndata.AnnData(sparse.csr_matrix([[0.0, 3], [2, 1]]))
    cells.var_names = ["CD4", "CD8"]
    problem = pmc.completion(cells, lam=0.1)
    np.testing.assert_array_equal(problem.counts, [[0, 3], [2, 1]])
    assert list(problem.labels[1]) == ["CD4", "CD8"]


KERNEL, SHAPE = np.outer([1, 2, 1], [1, 4, 3]) / 32, (5, 6)
BLUR = np.array([signal.convolve2d(x.reshape(SHAPE), KERNEL, "same").ravel() for x in np.eye(30)]).T
IMAGE = np.random.default_rng(0).poisson(BLUR @ np.linspace(2, 60, 30)).reshape(SHAPE)
OPTIMUM = plain_model(pmc.recovery(IMAGE.ravel(), BLUR, shape=SHAPE, lam=0.1))[0]


class Blur:
    """What a PyLops operator has."""

    shape, dims, dimsd = (30, 30), SHAPE, SHAPE

    def __init__(self, dtype):
        self.dtype = np.dtype(dtype)

    def matvec(self, x):
        return BLUR.astype(self.dtype) @ x.astype(self.dtype)

    def rmatvec(self, w):
        return w.astype(self.dtype) @ BLUR.astype(self.dtype)


def test_an_operator_that_knows_its_shapes_takes_an_image():
    problem = pmc.recovery(IMAGE, Blur(float), lam=0.1, exposure=np.ones(SHAPE))
    assert_solves(problem.replace(counts=IMAGE).solve(), OPTIMUM)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_the_rounding_of_an_fft_is_not_a_negative_entry(kind):
    rounded = kind(np.where(BLUR == 0, -1e-17, BLUR))
    assert_solves(pmc.recovery(IMAGE.ravel(), rounded, shape=SHAPE, lam=0.1).solve(), OPTIMUM)
    with pytest.raises(pmc.InputError, match="at least 0"):
        pmc.recovery(IMAGE.ravel(), kind(BLUR - 1e-9), shape=SHAPE)


def test_single_precision_limits_the_proof_and_says_so():
    problem = pmc.recovery(IMAGE, Blur(np.float32), lam=0.1)
    assert problem.solve(tol=1e-4).status == "optimal"
    with pytest.warns(pmc.ConvergenceWarning, match="single precision"):
        tight = problem.solve("admm", tol=1e-9)
    assert tight.lower_bound <= OPTIMUM
    assert tight.iterations < 2000


def test_a_wrong_transpose_is_still_refused():
    wrong = LinearOperator((30, 30), BLUR.__matmul__, lambda w: 1.001 * w @ BLUR, dtype=np.float32)
    with pytest.raises(pmc.InputError, match="transpose"):
        pmc.recovery(IMAGE, wrong, shape=SHAPE)
