import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pmc_cvx as pmc
from pmc_cvx.cli import main
from tests.helpers import plain_model, small_counts

FRAME = pd.DataFrame(small_counts(), ["=SUM(A1)", *"bcdef"], ["@x", *"WXYZ"]).rename_axis("+place")
PROBLEM = pmc.completion(FRAME, lam=0.5)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("counts.csv")
    PROBLEM.save("p.npz")
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_demo(run):
    status, out, _ = run("demo --json")
    assert status == 0
    passed = {name: row["passed"] for name, row in json.loads(out).items()}
    assert passed == {"scs": True, "admm": True, "pmlsvt": True} | dict.fromkeys(
        ["pmlsvt-listing", "pmlsvt-text"], False
    )


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".npy", ".npz", ".mat"])
def test_what_solve_writes_passes_check(run, suffix):
    status, out, err = run(f"solve counts.csv --lam 0.5 -o rates{suffix}")
    assert (status, err) == (0, "")
    assert f"6 x 5 counts, {FRAME.isna().mean(axis=None):.1%} missing" in out
    assert run(f"check p.npz rates{suffix}")[0] == 0


def test_solve_writes_the_optimum_and_keeps_formulas_as_text(run):
    run("solve p.npz -o rates.csv")
    run("solve p.npz -o rates.xlsx")
    written = pd.read_csv("rates.csv", index_col=0)
    np.testing.assert_allclose(written, plain_model(PROBLEM)[1], rtol=1e-2)
    assert (written.index.name, written.index[0], written.columns[0]) == (
        "'+place",
        "'=SUM(A1)",
        "'@x",
    )
    assert pmc.read_counts("rates.csv").index[0] == "=SUM(A1)"
    cell = openpyxl.load_workbook("rates.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=SUM(A1)", "s")


def test_with_no_strength_lam_is_chosen(run):
    pytest.importorskip("matplotlib")
    FRAME.stack().to_csv("long.csv", index_label=["place", "day"], header=["n"])
    PROBLEM.replace(lam=None).save("bare.mat")
    for source in ("long.csv --long place day n", "long.csv --long 1 2 3", "bare.mat"):
        found = json.loads(run(f"--json solve {source} -o rates.csv --plot")[1])
        assert found["lam"] == pytest.approx(pmc.estimate_rates(FRAME).lam)
    assert Path("rates.png").read_bytes().startswith(b"\x89PNG")


def test_check_aligns_labels_and_fails_wrong_answers(run):
    best = PROBLEM.solve().to_frame()
    best.iloc[::-1].to_csv("shuffled.csv")
    assert run("check p.npz shuffled.csv")[0] == 0
    for wrong in (1.1 * best, -best, best * np.nan):
        np.savetxt("wrong.txt", wrong)
        status, out, _ = run("check p.npz wrong.txt --json")
        assert (status, json.loads(out)["passed"]) == (1, False)
        assert "NaN" not in out
        assert "Infinity" not in out


def test_not_converged_exits_with_1(run):
    status, out, err = run("solve p.npz --max-iter 3")
    assert (status, "not_converged" in out, "--max-iter" in err) == (1, True, True)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve nothing.csv", "does not exist"),
        ("solve counts.csv -o ./counts.csv", "never overwritten"),
        ("solve counts.csv -o no/rates.csv", "folder"),
        ("solve counts.csv -o rates.doc", "must end in"),
        ("solve counts.csv --lam -1", "lam is -1"),
        ("solve counts.csv --rank 2", "finite upper"),
        ("solve counts.csv --solver fast", "must be one of"),
        ("solve counts.csv --radius 1 --lower 5", "too small"),
        ("solve years.csv", "--header or --no-header"),
        ("check counts.csv counts.csv", "must end in"),
        ("check p.npz years.csv", "shape|not a count"),
        ("check p.npz p.npz", "not an answer"),
        ("reproduce everything --out out", "must be one of"),
    ],
)
def test_a_mistake_exits_with_2_and_one_line(run, line, words):
    Path("years.csv").write_text("place,2020,2021\na,1,2\n")
    before = Path("counts.csv").read_bytes()
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert any(each in err for each in words.split("|"))
    assert Path("counts.csv").read_bytes() == before


def test_help_and_version_import_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "pmc_cvx"]
    for flag, words in (("--help", "reproduce"), ("--version", pmc.__version__)):
        done = subprocess.run([*command, flag], capture_output=True, text=True, check=True)
        assert words in done.stdout
        assert "numpy" not in done.stderr


def test_a_folder_of_answers_fails_if_one_is_wrong_or_missing(run):
    assert run("suite --out problems --kind recovery --form penalised --supports total")[0] == 0
    Path("answers").mkdir()
    for file in Path("problems").iterdir():
        np.savetxt(f"answers/{file.stem}.txt", pmc.load(file).solve().matrix)
    assert run("check problems answers")[0] == 0
    np.savetxt("answers/recovery.txt", 1.5 * np.loadtxt("answers/recovery.txt"))
    Path("answers/recovery_low_counts.txt").unlink()
    status, out, _ = run("check problems answers --json")
    failed = {name for name, row in json.loads(out)["problems"].items() if not row["passed"]}
    assert (status, failed) == (1, {"recovery", "recovery_low_counts"})


def test_verify(run):
    run("solve p.npz -o s.npz")
    status, out, _ = run("verify s.npz --json")
    assert status == 0
    assert json.loads(out)["objective"] == pytest.approx(plain_model(PROBLEM)[0], rel=2e-6)
    assert (run("verify s.npz --tol 1e-15")[0], run("verify p.npz")[0]) == (1, 2)


def test_an_exposure_and_a_covariate_are_matched_by_label(run):
    random = np.random.default_rng(0)
    distance = pd.DataFrame(random.standard_normal(FRAME.shape), FRAME.index, FRAME.columns)
    depth = pd.Series(random.uniform(1, 2, 6), FRAME.index)
    depth[::-1].to_csv("depth.csv", header=["depth"])
    distance.iloc[::-1, ::-1].to_csv("d.csv")
    distance.stack().to_csv("long.csv", header=["km"])
    wanted = pmc.completion(FRAME, lam=3, exposure=depth, covariates={"d": distance}).solve()
    for file in ("d.csv", "long.csv"):
        line = f"solve counts.csv --lam 3 --exposure depth.csv --covariate d={file}"
        found = json.loads(run(f"{line} --json")[1])
        assert found["coefficients"] == pytest.approx(wanted.effects.coefficients, rel=1e-6)
    assert "The coefficient of d" in run(line)[1]
    assert "never overwritten" in run(f"{line} -o depth.csv")[2]
    depth[1:].to_csv("depth.csv", header=["depth"])
    assert "lacks the row" in run(line)[2]
    assert json.loads(run("solve counts.csv --link log --json")[1])["link"] == "log"


@pytest.mark.parametrize(
    "outputs",
    ["-o fit_values.csv --factors fit.csv", "-o ./fit_left.csv --factors fit.csv"],
)
def test_two_outputs_of_one_name_are_refused_before_anything_is_written(run, outputs):
    status, _, err = run(f"solve p.npz {outputs}")
    assert (status, list(Path().glob("fit*"))) == (2, [])
    assert "Two outputs would be written to" in err


def test_a_failed_write_leaves_every_output_as_it_was(run, monkeypatch):
    assert run("solve counts.csv --lam 2 -o rates.csv --factors fit.csv")[0] == 0
    before = {each: each.read_bytes() for each in Path().iterdir()}
    written = []

    def fsync(descriptor):
        written.append(descriptor)
        if len(written) == 3:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", fsync)
    status, _, err = run("solve counts.csv --lam 0.1 -o rates.csv --factors fit.csv")
    assert (status, "No space left" in err) == (2, True)
    assert {each: each.read_bytes() for each in Path().iterdir()} == before
