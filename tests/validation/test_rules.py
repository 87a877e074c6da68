"""PMLSVT has three rules, and whatever shows a result says which one ran."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import pmc_cvx as pmc
from pmc_cvx.cli import main
from tests.helpers import assert_solves, plain_model, quietly, small_counts
from tests.test_pickles import everything

PROBLEM = pmc.completion(small_counts(), lam=0.3, lower=1)
SOLVERS = {"paper": "pmlsvt", "mine": lambda p: quietly(p.solve, "pmlsvt", rule="text")}
TITLES = ["paper (rule: accelerated)", "mine (rule: text)"]


def test_the_default_rule_converges():
    assert_solves(PROBLEM.solve("pmlsvt"), plain_model(PROBLEM)[0])


@pytest.mark.parametrize("rule", ["listing", "text"])
def test_a_rule_of_the_paper_has_a_name(rule):
    named = quietly(PROBLEM.solve, f"pmlsvt-{rule}")
    by_option = quietly(PROBLEM.solve, "pmlsvt", rule=rule)
    np.testing.assert_array_equal(named.matrix, by_option.matrix)
    assert named.solver == by_option.solver == f"pmlsvt-{rule}"
    with pytest.raises(pmc.InputError, match="no option rule"):
        PROBLEM.solve(f"pmlsvt-{rule}", rule="accelerated")


def test_a_report_says_the_rule_whatever_the_row_is_called():
    report = pmc.cross_check(PROBLEM, SOLVERS | {"other": "admm"})
    assert report.to_frame().rule.tolist() == ["accelerated", "text", ""]
    assert "accelerated" in str(report)
    ticks = pmc.plots.cross_check(report).get_yticklabels()
    assert [each.get_text() for each in ticks] == [*TITLES, "other"]
    plt.close("all")


def test_each_table_and_legend_of_a_benchmark_says_the_rule():
    runs = pmc.benchmark(PROBLEM, SOLVERS, repeats=2)
    assert list(runs.times()) == list(SOLVERS)
    assert set(runs.to_frame().rule) == {"accelerated", "text"}
    for table in (str(runs), runs.times().to_string(), runs.to_latex()):
        assert all(title in table for title in TITLES)
    for plot in (pmc.plots.traces, pmc.plots.performance_profile, pmc.plots.scaling):
        assert set(TITLES) <= {each.get_text() for each in plot(runs).get_legend().get_texts()}
    plt.close("all")


def test_a_solution_and_the_command_say_the_rule(tmp_path, capsys):
    solution = PROBLEM.solve("pmlsvt")
    solution.save(file := Path(tmp_path, "solution.mat"))
    assert main(["solve", str(file), "--solver", "pmlsvt"]) == 0
    legend = pmc.plots.convergence(solution).get_legend().get_texts()[0].get_text()
    plt.close("all")
    for text in (repr(pmc.load(file)), capsys.readouterr().out, legend):
        assert "pmlsvt (rule: accelerated)" in text


def test_an_old_solution_is_not_taken_for_ours():
    assert "pmlsvt (rule: not recorded)" in repr(everything("format_4")["others"]["pmlsvt"])
