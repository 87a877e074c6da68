"""What each release pickled opens whole. fixtures/write_pickles.py wrote the files."""

import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import pmc_cvx as pmc
from tests.helpers import assert_solves

FIXTURES = Path(__file__).parent / "fixtures"
each_release = pytest.mark.parametrize("release", ["0_1", "0_2", "0_3"])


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


@pytest.mark.parametrize("release", ["0_2", "0_3"])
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
    solution = pickle.loads(pickle.dumps(everything("0_3")["solutions"]["plain"]))
    vars(solution)["_thin_svd"] = (np.empty((4, 0)), np.empty(0), np.empty((3, 0)))
    assert pickle.loads(pickle.dumps(solution)).rank > 0


def test_an_old_module_can_be_the_first_that_a_process_needs():
    script = "import pickle; print(pickle.loads(b'cpmc_cvx.model.form\\nConeForm\\n.').__module__)"
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert said.stdout.strip() == "pmc_cvx.model.added.form", said.stderr


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("builders", "completion"),
        ("loading", "load"),
        ("crosscheck", "cross_check"),
        ("builders.from_data", "recovery"),
        ("builders.from_file", "load"),
    ],
)
def test_a_function_is_found_where_a_release_kept_it(module, name):
    assert pickle.loads(f"cpmc_cvx.{module}\n{name}\n.".encode()) is getattr(pmc, name)
