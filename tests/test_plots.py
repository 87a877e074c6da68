import numpy as np
import pandas as pd
import pytest

import pmc_cvx as pmc
from pmc_cvx import plots
from tests.helpers import small_counts

FRAME = pd.DataFrame(small_counts(), [*"abcde", "$x^$"]).rename_axis("place")
PROBLEM = pmc.completion(FRAME, lam=0.5)


@pytest.fixture
def ax(monkeypatch):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    monkeypatch.setattr(pyplot, "show", lambda: pytest.fail("show was called"))
    figure, ax = pyplot.subplots()
    yield ax
    figure.canvas.draw()
    pyplot.close("all")


def test_observed_marks_gaps_and_keeps_labels(ax):
    assert plots.observed(PROBLEM, ax) is ax
    np.testing.assert_array_equal(ax.images[0].get_array().mask, FRAME.isna())
    assert [label.get_text() for label in ax.get_yticklabels()] == list(FRAME.index)
    assert ax.get_ylabel() == "place"


def test_estimates_residuals_and_spectrum(ax):
    solution = PROBLEM.solve()
    X = solution.matrix
    np.testing.assert_array_equal(plots.estimated(solution).images[0].get_array(), X)
    drawn = plots.residuals(solution, ax).images[0].get_array().filled(np.nan)
    np.testing.assert_allclose(drawn, (FRAME - X) / np.sqrt(X))
    assert plots.spectrum(solution).lines[0].get_ydata()[0] == pytest.approx(np.linalg.norm(X, 2))


def test_convergence_has_a_curve_for_each_solver(ax):
    plots.convergence([PROBLEM.solve("scs"), PROBLEM.solve("admm")], ax)
    assert [line.get_label() for line in ax.lines] == ["scs", "admm"]


def test_path_and_cross_validation(ax):
    assert list(plots.path(pmc.path(PROBLEM, [2, 1])).lines[0].get_xdata()) == [2, 1]
    result = pmc.cross_validate(PROBLEM)
    np.testing.assert_array_equal(
        plots.cross_validation(result, ax).lines[0].get_ydata(), result.deviance
    )


def test_a_cross_check_shows_failed_rows(ax):
    plots.cross_check(pmc.cross_check(PROBLEM, {"good": "admm", "crash": lambda p: 1 / 0}), ax)
    assert [text.get_text()[:6] for text in ax.texts] == ["passed", "failed"]


def test_effects_stand_beside_the_interaction(ax):
    solution = PROBLEM.replace(link="log").solve()
    above, beside = plots.effects(solution, ax).child_axes
    np.testing.assert_array_equal(ax.images[0].get_array(), solution.effects.interaction)
    assert [bar.get_height() for bar in above.patches] == list(solution.effects.columns)
    assert [bar.get_width() for bar in beside.patches] == list(solution.effects.rows)


def test_the_names_of_solutions_are_shown_as_given(ax):
    names = [r"US$ 5 \ run^^2 US$", "_warm"]
    solution = pmc.completion([[8, 1, 3], [2, 30, 6]], lam=0.5).solve()
    pmc.plots.convergence(dict.fromkeys(names, solution), ax).figure.draw_without_rendering()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == names
