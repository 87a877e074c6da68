"""Runs are kept, merged and drawn again, also from a trace in another language."""

import io
import json
import pickle
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import pmc_cvx as pmc
from pmc_cvx.cli import main
from tests.test_pickles import everything

FLAT, ANSWER = pmc.completion(np.full((4, 9), 6), lam=3), np.full((4, 9), 4.0)
PROBLEMS = {"flat": FLAT, "capped": FLAT.replace(upper=3)}


def creeping(speed):
    return lambda problem: (ANSWER * (1 + speed**k) for k in range(30))


@pytest.fixture(scope="module")
def runs():
    solvers = {f"Chambolle-Pock {k}": creeping(k / 10) for k in range(1, 6)}
    solvers |= {"crash": lambda p: 1 / 0, "paper": "pmlsvt-listing", "ours": "admm"}
    return pmc.benchmark(PROBLEMS, solvers, repeats=2)


def drawn(runs):
    figures = [
        pmc.plots.traces(runs, "capped"),
        pmc.plots.traces(runs, "flat", "iteration", y="distance"),
        pmc.plots.performance_profile(runs, by="iteration"),
        pmc.plots.scaling(runs),
    ]
    plt.close("all")
    return figures


@pytest.mark.parametrize("keep_default_na", [True, False])
def test_a_csv_gives_back_every_table_and_figure(runs, keep_default_na):
    text = io.StringIO(runs.to_frame().to_csv())
    again = pmc.Runs.from_frame(pd.read_csv(text, keep_default_na=keep_default_na))
    assert (str(again), again.to_latex()) == (str(runs), runs.to_latex())
    assert again.failures == runs.failures
    pd.testing.assert_frame_equal(again.to_frame(), runs.to_frame())
    for first, second in zip(drawn(runs), drawn(again), strict=True):
        for x, y in zip(first.lines, second.lines, strict=True):
            np.testing.assert_allclose(x.get_xydata(), y.get_xydata())


def test_a_frame_that_is_not_of_runs_is_refused(runs):
    frame = runs.to_frame()
    for damaged, words in [
        (frame.drop(columns="gap"), "lacks gap"),
        (pd.concat([frame, frame]), "two runs"),
        (frame.assign(seconds="soon"), "not a number"),
        (frame.assign(solver=np.nan), "keep_default_na"),
        (frame[:0], "at least one row"),
    ]:
        with pytest.raises(pmc.InputError, match=words):
            pmc.Runs.from_frame(damaged)


def test_only_what_changed_is_run_again(runs, monkeypatch):
    monkeypatch.setattr("pmc_cvx.validation.reference.solve_quietly", None)
    new = pmc.benchmark(PROBLEMS, {"crash": creeping(0.5)}, references=runs.references)
    for earlier in (runs, pickle.loads(pickle.dumps(runs)), pmc.Runs.from_frame(runs.to_frame())):
        merged = new.merge(earlier)
        assert (list(merged.times()), merged.failures) == (list(runs.times()), {})
        assert merged.times().ours.equals(runs.times().ours)
        assert list(merged.references) == list(PROBLEMS)
    assert runs.failures


def test_runs_and_references_of_other_problems_are_refused(runs):
    other = {"flat": FLAT.replace(lam=1)}
    with pytest.raises(pmc.InputError, match=r"references\['flat'\]: .*does not solve"):
        pmc.benchmark(other, "admm", references=runs.references)
    with pytest.raises(pmc.InputError, match="two different problems"):
        pmc.benchmark(other, "admm").merge(runs)
    with pytest.raises(pmc.InputError, match="clock"):
        pmc.benchmark(PROBLEMS, "admm", clock="cpu").merge(runs)


def test_runs_that_an_earlier_release_pickled_still_work(runs):
    old = everything("format_4")["others"]["runs"]
    assert "admm" in str(old)
    assert old.to_latex() == pmc.Runs.from_frame(old.to_frame()).to_latex()
    assert list(runs.merge(old).times().index) == ["problem", *PROBLEMS]


def test_a_long_legend_is_in_the_figure_and_clear_of_the_curves(runs):
    for ax in [*drawn(runs), pmc.plots.traces(runs, "flat", ax=plt.subplots()[1])]:
        ax.figure.draw_without_rendering()
        legend = ax.get_legend().get_window_extent()
        assert not legend.overlaps(ax.get_window_extent())
        assert not legend.overlaps(ax.xaxis.label.get_window_extent())
        assert all(ax.figure.bbox.contains(*corner) for corner in legend.corners())
    plt.close("all")


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="LaTeX is not installed")
def test_eight_solvers_fit_a_page(runs, tmp_path):
    source = rf"\documentclass{{article}}\begin{{document}}{runs.to_latex()}\end{{document}}"
    (tmp_path / "table.tex").write_text(source)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "table.tex"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert not re.search("Overfull", said)


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FLAT.save("flat.npz")

    def run(*flags, **changes):
        iterates = np.dstack([ANSWER * (1 + 0.1**k) for k in range(5)])
        variables = {"iterates": iterates, "seconds": np.arange(5) / 2} | changes
        savemat("mine.mat", {name: x for name, x in variables.items() if x is not None})
        return main(["check", "flat.npz", "mine.mat", *flags]), *capsys.readouterr()

    return run


def test_a_trace_gives_the_table_and_the_figure(check, tmp_path):
    status, out, _ = check("--json", "--table", "runs.csv", "--plot", "curves.png")
    assert (status, json.loads(out)["seconds"]) == (0, 1.5)  # 1e-2 of the rates costs 1.2e-4.
    runs = pmc.Runs.from_frame(pd.read_csv("runs.csv"))
    np.testing.assert_allclose(runs.to_frame().distance, 0.1 ** np.arange(5), rtol=1e-2)
    assert (tmp_path / "curves.png").stat().st_size > 0
    check("--table", "times.tex", iterations=10 * np.arange(5))
    assert (tmp_path / "times.tex").read_text() == runs.to_latex()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"seconds": None}, "not their seconds"),
        ({"seconds": [1, 2]}, "5 times"),
        ({"seconds": [1, 2, 1, 2, 3]}, "never fall"),
        ({"seconds": [1, 2, 3, 4, np.nan]}, "5 times"),
        ({"iterations": [1, 1, 2, 3, 4]}, "rise"),
        ({"iterates": np.ones((5, 4, 9))}, "(4, 9, k)"),
        ({"iterates": np.full((4, 9, 5), np.nan)}, "Iterate 1"),
        ({"iterates": None, "seconds": None, "X": ANSWER}, "need a trace"),
    ],
)
def test_a_bad_trace_is_refused_by_name(check, changes, words, tmp_path):
    status, _, error = check("--table", "times.tex", **changes)
    assert (status, words in error, (tmp_path / "times.tex").exists()) == (2, True, False)


def test_the_command_projects_on_request(check):
    FLAT.replace(upper=4).save("flat.npz")
    status, out, _ = check(iterates=1.001 * ANSWER, seconds=1)
    assert (status, "--project" in out) == (1, True)
    assert check("--project", iterates=1.001 * ANSWER, seconds=1)[0] == 0
