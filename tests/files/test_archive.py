import datetime as dt
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.io
from dateutil import tz
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import pmc_cvx as pmc
from tests.helpers import assert_solves, plain_model, quietly, small_counts, small_recovery

pytestmark = pytest.mark.parametrize("suffix", [".npz", ".mat"])

COUNTS, RECOVERY = small_counts(), small_recovery(lam=0.3, total=200)
DATA = "counts shape lam radius rank lower upper total exposure background baseline margins order"


def rewrite(path, **changes):
    found = dict(np.load(path)) if path.suffix == ".npz" else scipy.io.loadmat(path, spmatrix=False)
    found = {
        key: each for key, each in (found | changes).items() if each is not None and key[0] != "_"
    }
    np.savez(path, **found) if path.suffix == ".npz" else scipy.io.savemat(path, found)


@pytest.mark.parametrize(
    "problem",
    [
        pmc.completion(COUNTS, rank=1, lower=1, upper=12, exposure=np.arange(1, 6)),
        pmc.completion(COUNTS, lam=1, baseline="margins", background=0.5),
        pmc.completion([[4]], lam=1),
        pmc.completion([[4, 2, 7]], lam=1, baseline=3),
        RECOVERY,
        RECOVERY.replace(
            operator=sparse.csr_array(RECOVERY.operator), order="F", exposure=np.arange(1, 21)
        ),
    ],
)
def test_a_solution_comes_back_whole(problem, suffix, tmp_path):
    solution = problem.solve("admm")
    solution.save(tmp_path / f"s{suffix}")
    loaded = pmc.load(tmp_path / f"s{suffix}")
    for name in DATA.split():
        np.testing.assert_equal(getattr(loaded.problem, name), getattr(problem, name))
    for name in vars(solution).keys() - {"problem", "dual", "_shortfall"}:
        np.testing.assert_equal(getattr(loaded, name), getattr(solution, name))
    assert loaded.problem.certify(loaded.matrix, loaded.dual).gap <= 1.001e-6


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["Zürich", "=1+1 \N{GRINNING FACE}", ""], name="place"),
        pd.Index([1, "1", 2.5], dtype=object),
        pd.Index([dt.date(2024, 1, day) for day in (1, 2, 9)]),
        pd.date_range("2024-03-30", periods=3, tz="Europe/Paris"),
        pd.DatetimeIndex(["2024-01-01T00:00+02:00", None, "2024-01-05T00:00+02:00"]),
        pd.date_range("2024-03-30", periods=3, tz=tz.tzutc()),
        pd.date_range("2024-03-30", periods=3, tz=tz.tzoffset(None, -9000)),
        pd.period_range("2024-01", periods=3, freq="M"),
        pd.to_timedelta([1, 2, 3], unit="h"),
        pd.interval_range(0, 3),
        pd.CategoricalIndex(["b", "a", "c"], ["c", "b", "a", "z"], ordered=True),
        pd.MultiIndex.from_arrays([["a", "a", "b"], [1, 2, 1]], names=["x", "y"]),
    ],
    ids=lambda index: str(index.dtype),
)
def test_labels_keep_their_types(index, suffix, tmp_path):
    pmc.completion(pd.DataFrame(np.ones((3, 2)), index)).save(tmp_path / f"p{suffix}")
    pd.testing.assert_index_equal(pmc.load(tmp_path / f"p{suffix}").labels[0], index)


def test_version_1_files_open(suffix):
    folder = Path(__file__).parent.parent / "fixtures"
    solution = pmc.load(folder / f"version_1_solution{suffix}")
    expected = pd.DataFrame(
        4.0, ["north", "south"], pd.period_range("2024-01", periods=2, freq="M")
    )
    pd.testing.assert_frame_equal(solution.to_frame(), expected, rtol=1e-3)
    assert (solution.status, solution.lam, solution.versions["pmc_cvx"]) == ("optimal", 1, "0.1.0")
    assert solution.problem.certify(solution.matrix, solution.dual).gap <= 1e-6
    problem = pmc.load(folder / f"version_1_recovery{suffix}")
    np.testing.assert_array_equal(problem.operator.toarray(), np.eye(3, 4, 1))
    np.testing.assert_array_equal(problem.counts, [3, np.nan, 0])
    assert (problem.order, problem.radius, problem.total, problem.exposure) == ("F", 9, 8, 2)


def test_version_2_files_open(suffix):
    folder = Path(__file__).parent.parent / "fixtures"
    changed = pmc.load(folder / f"version_2_terms{suffix}")
    plain = pmc.completion([[3, 1], [2, 9]], lam=0.3)
    optimum, _, duals = plain_model(plain, lambda X: [cp.sum(X[0]) == 5], cp.tv)
    for solution in (changed, changed.problem.solve()):
        assert_solves(solution, optimum)
        assert solution.constraint_duals[0] == pytest.approx(duals[0], abs=1e-3)
    # These counts are exactly 2 * 3^c, so no effect and no interaction is needed.
    logged = pmc.load(folder / f"version_2_log{suffix}")
    assert logged.status == "optimal"
    assert logged.effects.coefficients == pytest.approx({"c": np.log(3)}, abs=1e-6)


@pytest.mark.parametrize("kind", ["separable", "by_column", "convolution"])
def test_version_3_operators_open(kind, suffix):
    # Each operator doubles the matrix, so a diagonal count y gives 1 - y / (2 x) + lam / 2 = 0.
    solution = pmc.load(Path(__file__).parent.parent / f"fixtures/version_3_{kind}{suffix}")
    for each in (solution, solution.problem.solve(tol=1e-10)):
        assert each.status == "optimal"
        np.testing.assert_allclose(each.matrix, np.diag([5, 40]) / 2.5, atol=1e-3)


def test_version_4_opens(suffix):
    """The first is a diagonal table, whose optimum is ``y / (1 + lam / scale)``."""
    folder = Path(__file__).parent.parent / "fixtures"
    scaled, stack = (pmc.load(folder / f"version_4_{x}{suffix}") for x in ("scale", "stack"))
    assert scaled.matrix == pytest.approx(np.diag([6 / 1.25, 20]), abs=1e-3)
    assert scaled.status == stack.status == "optimal"
    assert (stack.problem.margins, stack.problem.scale_margins) == (True, True)
    assert stack.problem.operator.frames[1].boundary == "wrap"
    assert stack.verify().gap <= 2e-6


def test_version_5_opens(suffix):
    """A diagonal table, whose second rate would be 32 but for a cap of 20."""
    solution = pmc.load(Path(__file__).parent.parent / "fixtures" / f"version_5_names{suffix}")
    assert solution.status == "optimal"
    assert list(solution.multipliers)[:3] == ["cap", 1, "ball"]
    assert solution.multipliers["cap"] == pytest.approx(40 / 20 - 1.25, rel=1e-4)
    assert [np.shape(part) for part in solution.multipliers["ball"]] == [(1,), (2,)]
    assert solution.value("rates") == pytest.approx([4, 20], rel=1e-4)


def test_version_3_transmission_and_factors_open(suffix):
    folder = Path(__file__).parent.parent / "fixtures"
    transmission = pmc.load(folder / f"version_3_transmission{suffix}")
    assert (transmission.status, transmission.problem.link) == ("optimal", "transmission")
    np.testing.assert_allclose(transmission.matrix, np.log([[2, 4], [5, 10]]), atol=1e-4)
    # There is one count in each row and each column, so every rate is the mean.
    factored = pmc.load(folder / f"version_3_factors{suffix}")
    assert (factored.status, factored.solver, factored.rank) == ("optimal", "factored", 0)
    np.testing.assert_allclose(factored.matrix, np.full((150, 150), 1 / 150), rtol=1e-6)


def test_a_file_cut_anywhere_is_refused(suffix, tmp_path):
    path = tmp_path / f"p{suffix}"
    pmc.completion([[1, 2]], lam=1).save(path)
    whole = path.read_bytes()
    for length in range(0, len(whole) - 8, 1 if suffix == ".mat" else 37):
        path.write_bytes(whole[:length])
        with pytest.raises(pmc.InputError, match="truncated|not a saved"):
            pmc.load(path)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format_version": 6}, "version 6.*Upgrade"),
        ({"format": None, "variables": None}, "not a saved pmc_cvx"),
        ({"order": "F"}, "has order"),
        ({"kind": "recovery"}, "no operator"),
        ({"shape": [5, 6]}, "shape is"),
        ({"rank": 2, "upper": 9}, "at most one"),
        ({"lam": None}, "lacks the variable lam"),
        ({"counts": -np.ones((2, 2))}, r"counts\[0, 0\] is -1"),
        ({"counts": np.array([[{}, 1]])}, "pickled|not a number|damaged"),
    ],
)
def test_a_newer_foreign_or_altered_file_is_refused(changes, words, suffix, tmp_path):
    pmc.completion(COUNTS, lam=1).save(path := tmp_path / f"p{suffix}")
    rewrite(path, **changes)
    with pytest.raises(pmc.InputError, match=words):
        pmc.load(path)


def test_python_code_refuses_to_be_saved(suffix, tmp_path):
    free = RECOVERY.replace(operator=aslinearoperator(RECOVERY.operator))
    with pytest.raises(pmc.InputError, match="Python code"):
        free.save(tmp_path / f"p{suffix}")
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_old_file(suffix, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    RECOVERY.save(path := tmp_path / f"p{suffix}")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(pmc.InputError, match="No space"):
        RECOVERY.replace(lam=9).save(path)
    assert pmc.load(path).lam == 0.3
    assert list(tmp_path.iterdir()) == [path]


def test_a_mask_in_a_file_is_honoured(suffix, tmp_path):
    pmc.completion([[1, 2], [3, 4]], lam=1).save(path := tmp_path / f"p{suffix}")
    rewrite(path, mask=np.eye(2))
    np.testing.assert_array_equal(pmc.load(path).counts, [[1, np.nan], [np.nan, 4]])


def test_an_edited_rank_is_honoured_or_refused(suffix, tmp_path):
    pmc.completion(np.ones((4, 4)), rank=1, upper=5).save(path := tmp_path / f"p{suffix}")
    rewrite(path, rank=4)
    with pytest.raises(pmc.InputError, match="radius of 40, but radius is 20"):
        pmc.load(path)
    rewrite(path, radius=None, variables=None)
    assert pmc.load(path).radius == 40


@pytest.mark.parametrize(
    "changes",
    [{"matrix": np.full((6, 5), 9.0)}, {"lam": 3.0}, {"upper": 5.0}, {"dual": np.zeros((6, 5))}],
    ids=lambda changes: next(iter(changes)),
)
def test_an_edited_solution_loses_its_status(changes, suffix, tmp_path):
    pmc.completion(COUNTS, lam=1).solve().save(path := tmp_path / f"s{suffix}")
    rewrite(path, **changes)
    with pytest.warns(pmc.ConvergenceWarning, match="edited"):
        loaded = pmc.load(path)
    assert loaded.status == "not_converged"
    assert loaded.objective == pytest.approx(loaded.problem.objective(loaded.matrix))


def test_an_edited_status_is_not_repeated(suffix, tmp_path):
    short = quietly(pmc.completion(COUNTS, lam=1).solve, "admm", max_iter=2)
    short.save(path := tmp_path / f"s{suffix}")
    assert pmc.load(path).gap == short.gap
    rewrite(path, status="optimal")
    assert quietly(pmc.load, path).status == "not_converged"


def sparse_part(X):
    S = cp.Variable(X.shape)
    return 0.3 * cp.normNuc(X - S) + 0.2 * cp.sum(cp.abs(S))


TERMS = {
    "totals": (lambda X: [cp.sum(X, axis=1) == 70, X[0, 0] <= 3], lambda X: 0),
    "variation": (lambda X: [], lambda X: 0.05 * cp.tv(X)),
    "huber": (lambda X: [cp.norm(X - 12, "fro") <= 30], lambda X: 0.02 * cp.sum(cp.huber(X - 9))),
    "cones": (lambda X: [X[:2, :2] + X[:2, :2].T >> 9 * np.eye(2)], lambda X: cp.exp(X[3, 0] / 9)),
    "own variable": (lambda X: [], sparse_part),
    "linear": (lambda X: [], lambda X: 0.1 * X[0, 0]),
}


@pytest.mark.parametrize("name", TERMS)
def test_added_terms_come_back_and_solve_alike(name, suffix, tmp_path):
    (rules, cost), plain = TERMS[name], pmc.completion(COUNTS, lam=0.4)
    solution = plain.subject_to(rules).plus(cost).solve()
    solution.save(path := tmp_path / f"s{suffix}")
    loaded, optimum = pmc.load(path), plain_model(plain, rules, cost)[0]
    assert_solves(loaded, optimum)
    assert loaded.problem.certify(loaded.matrix, loaded.dual).gap <= 1.1e-6
    np.testing.assert_equal(loaded.constraint_duals, solution.constraint_duals)
    again = loaded.problem.solve()
    assert_solves(again, optimum)
    for found, expected in zip(again.constraint_duals, solution.constraint_duals, strict=True):
        np.testing.assert_allclose(found, expected, atol=5e-3)
    assert pmc.cross_check(loaded.problem, solution.matrix).passed
    assert not pmc.cross_check(loaded.problem, plain.solve().matrix * 1.1).passed


def test_only_files_that_need_it_get_version_2(suffix, tmp_path):
    for version, problem in enumerate((RECOVERY, RECOVERY.subject_to(lambda X: X >= 1)), 1):
        problem.save(path := tmp_path / f"p{suffix}")
        found = np.load(path) if suffix == ".npz" else scipy.io.loadmat(path, spmatrix=False)
        assert found["format_version"] == version


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"terms_weights": -np.ones(20)}, "wrong weights"),
        ({"terms_kinds": "cube"}, "cube"),
        ({"terms_b": np.zeros(3)}, "shape"),
        ({"terms_offset": np.nan}, "not finite"),
    ],
)
def test_saved_terms_that_no_proof_could_rest_on_are_refused(changes, words, suffix, tmp_path):
    pmc.completion(COUNTS, lam=1).plus(cp.tv).save(path := tmp_path / f"p{suffix}")
    rewrite(path, **changes)
    with pytest.raises(pmc.InputError, match=words):
        pmc.load(path)


def test_labels_that_name_a_dateutil_file_load(suffix, tmp_path):
    index = pd.date_range("2024-03-30", periods=3, tz="Europe/Paris")
    pmc.completion(pd.DataFrame(np.ones((3, 2)), index)).save(path := tmp_path / f"p{suffix}")
    labels = (np.load(path) if suffix == ".npz" else scipy.io.loadmat(path, spmatrix=False))[
        "labels"
    ].item()
    rewrite(path, labels=labels.replace("Europe/Paris", "tzfile('/share/zoneinfo/Europe/Paris')"))
    assert [x.isoformat() for x in pmc.load(path).labels[0]] == [x.isoformat() for x in index]
