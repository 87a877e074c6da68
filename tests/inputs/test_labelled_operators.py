"""A recovery matches its operator to its counts by label, and labels its answer."""

import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import pmc_cvx as pmc
from pmc_cvx.operators import by_column, convolution, separable

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RANDOM = np.random.default_rng(0)
LINKS, DAYS, FLOWS = ["l1", "l2", "l3"], ["mon", "tue"], ["ab", "ac", "bc", "ca"]
LOADS = pd.DataFrame([[50.0, 90], [6, 3], [20, 31]], LINKS, DAYS)
ROUTING = pd.DataFrame(RANDOM.random((3, 4)), LINKS, FLOWS)
OTHER = pd.DataFrame(RANDOM.random((3, 4)), LINKS, FLOWS)
MIXING = pd.DataFrame(RANDOM.random((2, 2)), DAYS, ["early", "late"])
MASKS = xr.DataArray(RANDOM.random((3, 2, 4, 2)), {"l": LINKS, "d": DAYS, "f": FLOWS, "t": DAYS})
X = RANDOM.uniform(5, 50, (4, 2))
TURN = [2, 0, 1]
FLAT = pd.DataFrame(MASKS[:, 0].to_numpy().reshape(3, 8), LINKS)
FLAT.columns = pd.MultiIndex.from_product([FLOWS, DAYS])

# Each operator has its measurements in another order than the counts, beside the true means.
CASES = {
    "left": (LOADS, separable(ROUTING.iloc[TURN], None), ROUTING @ X, DAYS),
    "both": (
        LOADS,
        separable(ROUTING.iloc[TURN], MIXING[::-1]),
        ROUTING @ X @ MIXING.to_numpy().T,
        ["early", "late"],
    ),
    "sparse": (
        LOADS,
        separable(ROUTING.iloc[TURN].astype(pd.SparseDtype(float, 0)), None),
        ROUTING @ X,
        DAYS,
    ),
    "frames": (
        LOADS,
        by_column([ROUTING.iloc[TURN], OTHER.iloc[::-1, ::-1]]),
        np.column_stack([ROUTING @ X[:, 0], OTHER @ X[:, 1]]),
        DAYS,
    ),
    "stacked frames": (
        LOADS,
        by_column(xr.DataArray([OTHER, ROUTING], {"d": DAYS[::-1], "l": LINKS, "f": FLOWS})),
        np.column_stack([ROUTING @ X[:, 0], OTHER @ X[:, 1]]),
        DAYS,
    ),
    "masks": (LOADS.mon, MASKS[TURN, 0], np.tensordot(MASKS[:, 0], X), DAYS),
    "four axes": (LOADS, MASKS[TURN, ::-1], np.tensordot(MASKS, X), DAYS),
    "flat": (LOADS[["mon"]], FLAT.iloc[TURN], np.tensordot(MASKS[:, 0], X), DAYS),
}


def fit(counts, means):
    y, mu = np.ravel(counts), np.ravel(means)
    return np.sum(y * np.log(y / mu) - y + mu)


def reloaded(problem, path):
    problem.save(path)
    return pmc.load(path)


@pytest.mark.parametrize(("counts", "operator", "means", "columns"), CASES.values(), ids=CASES)
def test_measurements_are_matched_and_the_answer_is_labelled(
    counts, operator, means, columns, tmp_path
):
    truth = pd.DataFrame(X, FLOWS, columns)
    built = pmc.recovery(counts, operator, shape=(4, 2), upper=(truth + 99)[::-1])
    copies = [built.replace(), pickle.loads(pickle.dumps(built))]
    copies += [reloaded(built, tmp_path / name) for name in ("p.npz", "p.mat")]
    for problem in (built, *copies):
        np.testing.assert_array_equal(problem.upper, truth + 99)
        assert problem.objective(truth.iloc[::-1, ::-1]) == pytest.approx(fit(counts, means))
        frame = problem.replace(lam=0.1).solve().to_frame()
        assert (list(frame.index), list(frame.columns)) == (FLOWS, columns)


@pytest.mark.parametrize("name", ["left", "both", "frames", "masks", "flat"])
def test_what_is_kept_follows_new_counts_into_their_order(name, tmp_path):
    counts, operator, means, columns = CASES[name]
    truth, hours = pd.DataFrame(X, FLOWS, columns), 1 + counts / 40
    built = pmc.recovery(counts, operator, shape=(4, 2), exposure=hours, lower=truth / 2)
    turned = counts.iloc[TURN, ::-1] if counts.ndim == 2 else counts.iloc[TURN]
    for problem in (built, reloaded(built, tmp_path / "p.npz")):
        changed = problem.replace(counts=turned)
        wanted = fit(counts, np.ravel(hours) * np.ravel(means))
        assert changed.objective(truth) == pytest.approx(wanted)
        assert changed.certify(truth * 0.51).feasible
        assert not changed.certify(truth * 0.49).feasible


def test_a_completion_keeps_its_arrays_with_their_labels():
    hours = 1 + LOADS / 40
    problem = pmc.completion(LOADS, exposure=hours, upper=99 * hours, covariates={"c": hours**2})
    changed = problem.replace(counts=LOADS.iloc[TURN, ::-1])
    np.testing.assert_array_equal(changed.exposure, hours.iloc[TURN, ::-1])
    np.testing.assert_array_equal(changed.upper, 99 * changed.exposure)
    np.testing.assert_array_equal(changed.covariates["c"], changed.exposure**2)
    np.testing.assert_array_equal(problem.replace(counts=LOADS.add_prefix("next ")).exposure, hours)
    shifted = LOADS[::-1].rename({"l2": "new"})  # No permutation of the old labels.
    with pytest.raises(pmc.InputError, match="'new' is in only one"):
        problem.replace(counts=shifted)
    capped = pmc.completion(LOADS).subject_to(lambda X: X[0, 0] <= 3)
    for moved in (LOADS[::-1], LOADS.iloc[:, ::-1], shifted):
        with pytest.raises(pmc.InputError, match="added terms go by position"):
            capped.replace(counts=moved)
    assert capped.replace(counts=LOADS.add_prefix("next ")).terms is capped.terms


def test_frames_are_left_in_their_own_order_if_the_counts_have_no_labels():
    operator = by_column([ROUTING, OTHER[::-1]])
    means = np.column_stack([ROUTING @ X[:, 0], OTHER[::-1] @ X[:, 1]])
    assert pmc.recovery(LOADS.to_numpy(), operator).objective(X) == pytest.approx(fit(LOADS, means))


def test_an_operator_for_other_measurements_is_refused():
    with pytest.raises(pmc.InputError, match="'l3' is in only one"):
        pmc.recovery(LOADS, separable(ROUTING.rename({"l3": "l4"}), None))
    with pytest.raises(pmc.InputError, match="labels of the factor A differ"):
        pmc.recovery(LOADS, separable(ROUTING.rename(str.upper), None))


def test_a_blurred_image_keeps_the_labels_of_its_counts():
    solution = pmc.recovery(LOADS, convolution([[1], [2], [1]], (3, 2)), lam=0.1).solve()
    assert solution.rates("l2", "tue") == solution.matrix[1, 1]


@pytest.mark.parametrize("order", ["C", "F"])
def test_an_operator_with_four_axes_takes_a_matrix_of_counts(order):
    masks, hours = MASKS.to_numpy(), np.array([[1.0], [2], [3]])
    counts = pmc.datasets.sample_measurements(X, masks, order=order, exposure=hours)
    assert counts.shape == (3, 2)
    problem = pmc.recovery(counts, masks, order=order, exposure=hours)
    assert problem.objective(X) == pytest.approx(fit(counts, hours * np.tensordot(masks, X)))
    with pytest.raises(pmc.InputError, match="counts has shape"):
        pmc.recovery(counts.T, masks)


@pytest.mark.parametrize(
    ("dims", "shape", "order", "scrambled"),
    [
        ((2, 6), (6, 2), "C", True),
        ((2, 6), (2, 6), "F", True),
        ((2, 6), (6, 2), "F", False),
        ((3, 3), (3, 3), "F", True),
        ((2, 2, 3), (4, 3), "C", False),
        ((2, 2, 3), (3, 4), "C", True),
    ],
)
def test_a_shape_that_scrambles_the_declared_one_is_refused(dims, shape, order, scrambled):
    size = np.prod(dims)
    operator = aslinearoperator(sparse.eye_array(size))
    operator.dims = operator.dimsd = dims
    with pytest.raises(pmc.InputError, match="dims") if scrambled else nullcontext():
        assert pmc.recovery(np.arange(size), operator, shape=shape, order=order).shape == shape


def test_frames_whose_column_labels_partly_move_are_refused():
    frames = [pd.DataFrame(np.ones((2, 3)), columns=list(names)) for names in ("abc", "bax")]
    with pytest.raises(pmc.InputError, match="a frame differ from those of another: 'c'"):
        pmc.operators.by_column(frames)
