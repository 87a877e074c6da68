"""Files as Octave reads and writes them."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pmc_cvx as pmc
from pmc_cvx.cli import main

pytestmark = pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")

LABELS = ["Zürich", "東京", "a \N{GRINNING FACE} b"]
PROBLEM = pmc.completion(pd.DataFrame([[5, 9], [7, np.nan], [1, 12]], LABELS, ["x", ""]), lam=0.3)


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def octave(code):
    command = ["octave-cli", "--norc", "--quiet", "--eval", code]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout


def test_labels_and_the_shape_arrive_whole():
    PROBLEM.save("p.mat")
    lines = octave(r"load p.mat; printf('%s\n', row_labels{:}); disp(shape(1) / 2)").splitlines()
    assert lines[:3] == LABELS
    assert float(lines[3]) == 1.5


def test_observed_zeros_survive_a_matrix_that_drops_them():
    counts = sparse.eye_array(150, format="csr")
    counts.data[::2] = 0
    pmc.completion(counts, absent="missing", link="log", lam=1).save("p.mat")
    octave("load p.mat; counts = 2 * counts; save -v7 again.mat")
    again = pmc.load("again.mat")
    assert again.n_observed == 150
    np.testing.assert_array_equal(again.counts.diagonal(), 2 * counts.data)


def test_check_asks_which_matrix_of_a_workspace_to_judge(capsys):
    PROBLEM.solve().save("s.mat")
    octave("load s.mat; X = 2 * matrix; save -v7 w.mat")
    assert main(["check", "s.mat", "w.mat"]) == 2
    assert "--variable" in capsys.readouterr().err
    for name, status in (("X", 1), ("matrix", 0)):
        assert main(["check", "s.mat", "w.mat", "--variable", name, "--json"]) == status
        assert json.loads(capsys.readouterr().out)["judged"] == f"{name} in w.mat"


def test_the_one_matrix_added_to_a_problem_is_judged(capsys):
    PROBLEM.save("p.mat")
    octave("load p.mat; n = 3; X = ones(n, 2); save -v7 w.mat")
    assert main(["check", "p.mat", "w.mat"]) == 1
    assert "Judged X in w.mat" in capsys.readouterr().out


def test_a_problem_written_by_hand_keeps_its_arguments():
    octave(
        "format = 'pmc_cvx'; format_version = 1; counts = [1 2; 3 4]; mask = [1 0; 1 1] > 0;"
        "rank = 2; upper = 5; save -v7 p.mat"
    )
    problem = pmc.load("p.mat")
    assert (problem.radius, problem.mask.sum()) == (pytest.approx(5 * 8**0.5), 3)


def test_the_example_solves_the_completion_problems(capsys):
    assert main(["suite", "--out", "problems", "--kind", "completion"]) == 0
    octave(f"addpath('{Path(__file__).parents[2] / 'examples'}'); solve_suite problems answers")
    assert main(["check", "problems", "answers", "--table", "runs.csv"]) == 0
    assert pd.read_csv("runs.csv").groupby("problem").size().min() > 5
    written = len(list(Path("problems").iterdir()))
    assert f"\n{written} of {written} passed" in capsys.readouterr().out


def test_octaves_other_formats_are_read_or_named():
    octave("s.Y = [1 5; 3 4]; save -v7 s.mat s; save text.mat s; save -binary binary.mat s")
    np.testing.assert_array_equal(pmc.read_counts("s.mat"), [[1, 5], [3, 4]])
    for name in ("text.mat", "binary.mat"):
        with pytest.raises(pmc.InputError, match="-v7"):
            pmc.read_counts(name)
