"""What each release pickled opens whole. fixtures/write_pickles.py wrote the old files."""

import io
import pickle
import subprocess
import sys
from decimal import Decimal
from functools import cache
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import pmc_cvx as pmc
from tests.helpers import assert_solves, plain_model, small_counts

FIXTURES = Path(__file__).parent / "fixtures"
each_release = pytest.mark.parametrize("release", ["0_1", "0_2", "0_3", "format_4", "0_4"])


@cache
def everything(release):
    return pickle.loads((FIXTURES / f"everything_{release}.pickle").read_bytes())


@pytest.mark.filterwarnings("ignore::pmc_cvx.UndeterminedWarning")
@each_release
def test_each_problem_still_has_the_optimum_that_its_release_proved(release, tmp_path):
    for name, old in everything(release)["solutions"].items():
        assert old.status == "optimal", name
        assert old.history.gap.iloc[-1] == old.gap
        assert old.problem.objective(old.matrix) == pytest.approx(old.objective, rel=2e-6), name
        assert_solves(old.problem.solve(warm_start=old), old.objective, slack=1e-6)
        if old.problem.terms is not None:
            assert old.problem.terms.nonnegative_matrix == (old.problem.link == "identity")
        assert old.rank == len(old.factors[1]) > 0
        old.problem.replace().save(tmp_path / "problem.npz")
        assert (pmc.load(tmp_path / "problem.npz").terms is None) == (old.problem.terms is None)


@pytest.mark.parametrize("release", ["0_2", "0_3", "format_4"])
def test_the_proofs_hold_and_a_parameter_can_be_set(release):
    solutions = everything(release)["solutions"]
    for name, old in solutions.items():
        assert old.problem.certify(old.matrix, old.dual).gap < 2e-6, name
    problem = solutions["parameter"].problem
    cap = problem.terms.items[0].settings[0].parameter
    assert problem.replace(parameters={cap: 30}).solve().matrix.max() == pytest.approx(30)


@each_release
def test_the_other_objects_work(release):
    plain, others = everything(release)["solutions"]["plain"], everything(release)["others"]
    assert list(plain.to_frame().columns) == list("abc")
    assert others["certificate"].objective == pytest.approx(plain.objective)
    assert others["path"].to_frame().objective[0.25] == pytest.approx(plain.objective, rel=2e-6)
    assert others["validation"].best_lam in others["validation"].to_frame().index
    assert list(others["report"].to_frame().passed) == [True, False]
    assert others["verdict"].reason in str(others["report"])
    if "imputer" in others:
        assert np.isfinite(others["imputer"].transform([[1, np.nan, 3]])).all()


def test_factors_that_a_release_lost_are_found_again():
    state = vars(everything("0_3")["solutions"]["plain"])
    lost = (np.empty((4, 0)), np.empty(0), np.empty((3, 0)))
    solution = object.__new__(pmc.Solution)
    solution.__setstate__(state | {"_thin_svd": lost})
    assert solution.rank > 0


@pytest.mark.skipif(not cp.__version__.startswith("1.9."), reason="CVXPY 1.9 wrote it.")
def test_an_old_huber_cost_opens_under_the_cvxpy_that_wrote_it():
    (old,) = pickle.loads((FIXTURES / "huber_cvxpy_1_9.pickle").read_bytes())["solutions"].values()
    assert_solves(old.problem.solve(), old.objective, slack=1e-6)


def test_an_old_module_can_be_the_first_that_a_process_needs():
    script = "import pickle; print(pickle.loads(b'cpmc_cvx.model.form\\nConeForm\\n.').__module__)"
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert said.stdout.strip() == "pmc_cvx.model.added.form", said.stderr


PLAIN = pmc.completion(small_counts(), lam=0.3)


def huber(X, weight=0.05):
    return weight * cp.sum(cp.huber(X - 12))


def copied(value):
    return pickle.loads(pickle.dumps(value))


def test_a_pickle_names_no_class_of_cvxpy_and_only_two_of_ours():
    named = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module.partition(".")[0], name))
            return super().find_class(module, name)

    w = cp.Parameter(nonneg=True, value=0.05)
    solution = PLAIN.plus(lambda X: huber(X - cp.Variable(), w)).solve()
    Noting(io.BytesIO(pickle.dumps(solution))).load()
    assert {package for package, _ in named} <= {"builtins", "numpy", "scipy", "pmc_cvx"}
    assert {name for package, name in named if package == "pmc_cvx"} == {"Problem", "Solution"}


def test_under_another_cvxpy_the_terms_are_their_cones(monkeypatch):
    w = cp.Parameter(nonneg=True, value=0.05)
    problem = PLAIN.plus(lambda X: huber(X, w)).subject_to(lambda X: X[0] <= 15)
    held = pickle.dumps(problem.solve("admm"))
    monkeypatch.setattr(cp, "__version__", "99.0")
    solution = pickle.loads(held)
    optimum, _, (dual,) = plain_model(PLAIN, lambda X: [X[0] <= 15], huber)
    assert_solves(solution, optimum)
    assert_solves(solution.problem.solve(), optimum)
    assert solution.problem.certify(solution.matrix, solution.dual).gap < 2e-6
    np.testing.assert_allclose(solution.constraint_duals[0], dual, atol=1e-2)
    assert solution.verify().gap < 2e-6
    with pytest.raises(pmc.InputError, match="another CVXPY"):
        solution.problem.replace(parameters={w: 1})


@pytest.mark.parametrize("order", [1, -1], ids=["problem first", "problem last"])
def test_leaves_that_are_pickled_beside_a_problem_are_still_its_own(order):
    w, level = cp.Parameter(nonneg=True, value=0.0), cp.Variable()
    problem = PLAIN.plus(lambda X: huber(X, w)).subject_to(lambda X: X[0] == level)
    problem, w, level = copied(copied((problem, w, level)[::order]))[::order]
    w.value = 0.05
    solution = problem.subject_to(lambda _: level <= 7).solve()
    assert_solves(solution, plain_model(PLAIN, lambda X: [X[0] == 7], huber)[0])
    assert level.value == pytest.approx(7, rel=1e-5)


def test_a_copy_takes_the_original_parameter_and_keeps_a_files_terms(tmp_path):
    PLAIN.subject_to(lambda X: X[0] <= 15).save(tmp_path / "capped.npz")
    w = cp.Parameter(nonneg=True, value=0.0)
    problem = copied(pmc.load(tmp_path / "capped.npz").plus(lambda X: huber(X, w)))
    optimum = plain_model(PLAIN, lambda X: [X[0] <= 15], huber)[0]
    assert_solves(problem.replace(parameters={w: 0.05}).solve(), optimum)


def test_what_no_file_can_hold_is_pickled():
    counts = pd.DataFrame([[5, 9], [7, 4]], [Decimal(1), Decimal(2)])
    for found, given in zip(copied(pmc.completion(counts)).labels, counts.axes, strict=True):
        pd.testing.assert_index_equal(found, given, exact=True)
    code = pmc.recovery([5, 0, 0, 40], aslinearoperator(np.eye(4)), shape=(2, 2), lam=0.25)
    assert_solves(copied(code).solve(), 45 * np.log(1.25))
    factor = pd.DataFrame([[1, 0], [1, 1]], counts.index, ["a", "b"])
    problem = copied(pmc.recovery(counts, pmc.operators.separable(factor, None)))
    assert problem.replace(counts=counts[::-1]).operator.left.tolist() == [[1, 1], [1, 0]]


def test_a_path_on_factors_stays_on_factors_and_holds_its_counts_once():
    counts = sparse.csr_array(small_counts((12, 9), observed=1))
    path = pmc.path(pmc.completion(counts, absent="zero", link="log"), [9, 3], solver="factored")
    first, second = copied(path)
    assert (first.lam, second.lam) == (9, 3)
    assert first.problem.stored_counts is second.problem.stored_counts
    np.testing.assert_array_equal(second.matrix, path[1].matrix)
    np.testing.assert_array_equal(second.dual.matrix, path[1].dual.matrix)
