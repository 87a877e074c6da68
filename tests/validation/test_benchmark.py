import itertools
import pickle
import shutil
import subprocess

import numpy as np
import pytest

import pmc_cvx as pmc
from pmc_cvx.validation.reference import Reference
from tests.helpers import quietly, small_counts

# Constant counts y have the answer y / (1 + lam / sqrt(d1 d2)).
FLAT, ANSWER = pmc.completion(np.full((4, 9), 6), lam=3), np.full((4, 9), 4.0)
EASY = pmc.completion(small_counts(), lam=0.3, lower=1, upper=25)


def true_suboptimality(level):
    def objective(x):
        return 36 * (x - 6 - 6 * np.log(x / 6)) + 18 * x

    return objective(level) / objective(4.0) - 1


def creeping(clock, seconds=1.0):
    """Return a solver that works in place, and whose k-th iterate is 4 + 4 / k."""

    def solver(problem):
        X = np.empty(problem.shape)
        for k in itertools.count(1):
            clock.now += seconds
            X[:] = 4 + 4 / k
            yield X

    return solver


def test_the_curve_is_the_closed_form_and_ends_at_tol(clock):
    frame = pmc.benchmark(FLAT, creeping(clock), tol=1e-5, time_limit=None).to_frame()
    assert list(frame)[:7] == [
        *("problem", "solver", "iteration", "seconds", "suboptimality", "distance", "violation")
    ]
    expected = true_suboptimality(4 + 4 / frame.iteration)
    np.testing.assert_allclose(frame.suboptimality, expected, atol=1e-10)
    np.testing.assert_allclose(frame.distance, 1 / frame.iteration, atol=1e-5)
    assert expected.iloc[-1] <= 1e-5 < expected.iloc[-2]
    assert frame.iteration[0] == 1
    assert frame.iteration.diff()[1:].is_monotonic_increasing
    assert len(frame) < frame.iteration.iloc[-1] / 5


def test_scoring_is_off_the_clock_and_the_last_iterate_is_scored(clock, monkeypatch):
    score = Reference.score

    def slow_score(*arguments):
        clock.now += 1000
        return score(*arguments)

    monkeypatch.setattr(Reference, "score", slow_score)
    runs = pmc.benchmark(FLAT, {"mine": creeping(clock), "ours": "admm"}, time_limit=47)
    mine, ours = (rows for _, rows in runs.to_frame().groupby("solver"))
    assert mine.seconds.tolist() == mine.iteration.tolist()
    assert mine.iteration.iloc[-1] == 47
    assert runs.times().to_numpy().tolist() == [[np.inf, 0.0]]
    assert runs.times(1e-2).loc["problem", "mine"] == mine.seconds[mine.suboptimality <= 1e-2].min()
    assert len(ours) > 3


def test_the_last_iterate_is_a_copy():
    def spoils_its_array(problem):
        X = 2 * ANSWER
        for _ in range(4):
            yield X
        X /= 2
        yield X
        X *= 5

    last = pmc.benchmark(FLAT, spoils_its_array).to_frame().iloc[-1]
    assert (last.iteration, last.distance) == (5, pytest.approx(0, abs=1e-5))


def test_repeats_take_the_median(clock):
    speeds = iter([99.0, 9.0, 1.0, 2.0])  # The first is the warm-up.
    runs = pmc.benchmark(FLAT, lambda p: creeping(clock, next(speeds))(p), 1e-2, None, repeats=3)
    frame = runs.to_frame()
    for column, speed in {"seconds": 2, "fastest": 1, "slowest": 9}.items():
        assert frame[column].tolist() == (speed * frame.iteration).tolist()
    k = frame.iteration.iloc[-1]
    assert f"{2 * k} ({k} to {9 * k})" in str(runs)
    assert rf"\textbf{{{2 * k}}}$_{{\pm200\%}}$" in runs.to_latex()


def test_a_slow_first_run_does_not_decide_the_median(clock):
    speeds = iter([1.0, 50.0, 1.0, 2.0])
    runs = pmc.benchmark(FLAT, lambda p: creeping(clock, next(speeds))(p), 1e-2, 40, repeats=3)
    assert runs.times().iloc[0, 0] == 2 * runs.to_frame().iteration.iloc[-1]


def test_an_infeasible_iterate_never_counts():
    runs = pmc.benchmark(FLAT.replace(upper=3), lambda p: iter([ANSWER] * 3))
    frame = runs.to_frame()
    assert len(frame) == 3
    assert (frame.suboptimality < 0).all()
    np.testing.assert_allclose(frame.violation, 1)
    assert runs.times(1.0).iloc[0, 0] == np.inf
    assert "-- & --" in runs.to_latex()
    assert "project=True" in str(runs)


def test_a_failure_is_kept_to_its_run_with_the_reason():
    def late(problem):
        yield 1.001 * ANSWER
        raise MemoryError("no room")

    solvers = {
        "late": late,
        "nan": lambda p: iter([ANSWER * np.nan]),
        "shape": lambda p: ANSWER,
        "empty": lambda p: iter(()),
        "declines": "pg",
        "ours": "admm",
    }
    runs = pmc.benchmark({"flat": FLAT, "easy": EASY}, solvers, tol=1e-9)
    solved = np.isfinite(runs.times(1e-4))
    assert solved.to_numpy().tolist() == [[0, 0, 1, 0, 0, 1], [0, 0, 0, 0, 0, 1]]
    assert runs.failures["flat", "late"] == "MemoryError: no room"
    assert "must have shape (6, 5)" in runs.failures["easy", "shape"]
    assert "nan failed on flat. InputError: the matrix[0, 0] is nan" in str(runs)
    assert set(runs.to_frame().solver) == set(solvers)
    assert pickle.loads(pickle.dumps(runs)).failures == runs.failures


def test_ctrl_c_keeps_the_finished_runs():
    def interrupted(problem):
        yield np.ones(problem.shape)
        if problem is EASY:
            raise KeyboardInterrupt

    problems = {"flat": FLAT, "easy": EASY, "never": FLAT}
    with pytest.warns(UserWarning, match="interrupted after 3 of its 6"):
        runs = pmc.benchmark(problems, ["admm", interrupted])
    assert runs.times().isna().to_numpy().tolist() == [[False, False], [False, True]]
    assert "not run" in runs.to_latex()
    assert pmc.plots.performance_profile(runs).lines[0].get_ydata()[0] == 1


@pytest.mark.parametrize(
    ("solver", "problem"),
    [
        *[(name, EASY) for name in ("admm", "scs", "clarabel", "auto", "pmlsvt")],
        ("apg", EASY.replace(radius=65, lower=6)),
        ("admm", EASY.subject_to(lambda X: X[0] <= X[1])),
        ("admm", EASY.replace(link="log", covariates={"c": np.arange(30).reshape(6, 5) % 4})),
        ("factored", pmc.completion(small_counts().T, link="log", lam=1)),
    ],
)
def test_our_solvers_give_whole_curves_that_end_at_their_answers(solver, problem):
    frame = pmc.benchmark(problem, solver, time_limit=None).to_frame()
    assert frame.iteration[0] == 1
    assert frame.iteration.diff().min() > 0
    assert frame.seconds.is_monotonic_increasing
    assert frame.suboptimality.round(7).nunique() >= 4
    solution = quietly(problem.solve, solver)
    assert frame.suboptimality.iloc[-1] <= max(1e-6, 1.01 * solution.gap)


def test_a_function_that_returns_our_solution_gets_its_curve_and_no_other_does():
    solvers = {
        "solution": lambda p: p.solve("pmlsvt", rule="accelerated"),
        "spoilt": lambda p: 2 * p.solve("admm").matrix,
        "other": lambda p: (p.solve("admm"), p.replace(lam=1).solve("admm"))[1],
    }
    runs = pmc.benchmark(EASY, solvers)
    sizes = runs.to_frame().groupby("solver").size()
    assert (sizes["solution"] > 8, sizes["spoilt"], sizes["other"]) == (True, 1, 1)
    assert np.isfinite(runs.times()).to_numpy().tolist() == [[True, False, False]]


def test_a_tolerance_below_the_benchmarks_is_a_warning():
    runs = pmc.benchmark(FLAT, "admm", tol=1e-3)
    with pytest.warns(UserWarning, match="stopped at tol=0.001"):
        runs.times(1e-8)


def test_the_progress_bar_counts_the_runs(capsys):
    pmc.benchmark(FLAT, ["admm", "pmlsvt"], progress=True)
    assert "2/2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([FLAT], "admm"), "a dict"),
        (({}, "admm"), "problems is empty"),
        (({"a": ANSWER}, "admm"), "completion or recovery"),
        ((FLAT, {}), "solvers is empty"),
        ((FLAT, "adm"), "must be one of"),
        ((FLAT, ANSWER), "use cross_check"),
        ((FLAT, "admm", 0), "tol is 0"),
        ((FLAT, "admm", 1e-6, -1), "time_limit is -1"),
        ((FLAT, "admm", 1e-6, 1, 0), "repeats is 0"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(pmc.InputError, match=words):
        pmc.benchmark(*arguments)


NAMES = ["_a_b", "50% & #1", r"$\x{", "[1]", "*", '~^<>|"', "λ=2 é Ø 漢", "a\n\nb", "", 7, (1, 2)]


@pytest.fixture(scope="module")
def odd_runs():
    solvers = dict.fromkeys(NAMES[:3], lambda p: ANSWER) | {"crash": lambda p: 1 / 0}
    return pmc.benchmark(dict.fromkeys(NAMES, FLAT), solvers, tol=3e-7)


def test_the_table_escapes_names_and_prints_small_numbers(odd_runs):
    table = odd_runs.to_latex()
    assert table.isascii()
    for part in (r"\_a\_b", r"50\% \& \#1", r"$\lambda$=2 \'{e}", "tol = 3e-7", "{failed}"):
        assert part in table


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="LaTeX is not installed")
def test_the_table_compiles_whatever_the_names(odd_runs, tmp_path):
    source = rf"\documentclass{{article}}\begin{{document}}{odd_runs.to_latex()}\end{{document}}"
    (tmp_path / "table.tex").write_text(source)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "table.tex"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout


def test_the_plots_show_names_as_they_are(odd_runs):
    for ax in (
        pmc.plots.traces(odd_runs, NAMES[2]),
        pmc.plots.performance_profile(odd_runs),
        pmc.plots.scaling(odd_runs),
    ):
        ax.figure.canvas.draw()
        assert [text.get_text() for text in ax.get_legend().get_texts()][:3] == NAMES[:3]
    with pytest.raises(pmc.InputError, match="problem must be one of"):
        pmc.plots.traces(odd_runs, "unknown")


def test_the_profile_and_the_scaling_are_those_of_the_times(clock):
    problems = {n: pmc.completion(np.full((n, n), 6), lam=n / 2) for n in (2, 3, 4)}

    def taking(seconds):
        def solver(problem):
            clock.now += seconds[problem.shape[0]]
            return np.full(problem.shape, 4.0)

        return solver

    runs = pmc.benchmark(problems, {"a": taking({2: 1, 3: 6, 4: 5}), "b": taking({2: 4, 3: 2})})
    a, b = pmc.plots.performance_profile(runs).lines
    np.testing.assert_allclose(a.get_xydata(), [[1, 2 / 3], [3, 1], [8, 1]])
    np.testing.assert_allclose(b.get_xydata(), [[1, 1 / 3], [4, 2 / 3], [8, 2 / 3]])
    a, b, missed, _ = pmc.plots.scaling(runs).lines
    np.testing.assert_allclose(a.get_xydata(), [[4, 1], [9, 6], [16, 5]])
    assert list(missed.get_xdata()) == [16]
