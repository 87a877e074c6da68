"""Parameters, folds of one's own, counts that leak, and the discrepancy principle."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import kl_div

import pmc_cvx as pmc
from tests.helpers import plain_model, quietly, small_counts, small_recovery

Y = small_counts((8, 6))
SEEN = ~np.isnan(Y)
FOLDS = np.add.outer(np.arange(8), np.arange(6)) % 3 - (np.arange(6) == 0) * 9
WEIGHT = cp.Parameter(nonneg=True, value=1.0, name="w")


def roughness(X):
    return cp.sum_squares(cp.diff(X, axis=0)) + cp.sum_squares(cp.diff(X, axis=1))


SMOOTH = pmc.completion(Y).plus(lambda X: WEIGHT * roughness(X))


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_parameter_is_tuned_on_one_s_own_folds_with_no_lam(n_jobs):
    def deviance(w, held_out):
        training = pmc.completion(np.where(held_out, np.nan, Y))
        X = plain_model(training, cost=lambda X: w * roughness(X))[1]
        return 2 * kl_div(Y, X)[held_out & SEEN].mean()

    grid = [0.001, 0.03, 1]
    expected = [np.mean([deviance(w, k == FOLDS) for k in range(3)]) for w in grid]
    result = pmc.cross_validate(SMOOTH, parameters={WEIGHT: grid}, folds=FOLDS, n_jobs=n_jobs)
    best = grid[np.argmin(expected)]
    assert result.deviance == pytest.approx(expected, rel=0.03)
    assert list(result.best_parameters.values()) == [best]
    assert (result.solution.lam, WEIGHT.value) == (None, 1)
    optimum = plain_model(pmc.completion(Y), cost=lambda X: best * roughness(X))[0]
    assert result.solution.objective == pytest.approx(optimum, rel=2e-6)
    assert pmc.plots.cross_validation(result).get_xlabel() == "w"
    plt.close("all")


def test_lam_is_tuned_too_only_if_there_is_one():
    tuned = {"parameters": {WEIGHT: [0, 0.01]}, "folds": 2}
    result = pmc.cross_validate(SMOOTH.replace(lam=1), n_lams=3, extend=False, **tuned)
    frame = result.to_frame()
    assert (frame.index.names, len(frame)) == (["w", "lam"], 6)
    assert frame.deviance.idxmin() == (result.best_parameters[WEIGHT], result.best_lam)
    plain = pmc.cross_validate(pmc.completion(Y), result.lams[:3], folds=2, extend=False)
    assert result.deviance[:3] == pytest.approx(plain.deviance, rel=0.03)
    legend = pmc.plots.cross_validation(result).get_legend()
    assert [x.get_text() for x in legend.get_texts()] == ["w=0.0", "w=0.01", "best"]
    plt.close("all")
    assert pmc.cross_validate(SMOOTH.replace(radius=90), **tuned).solution.problem.radius == 90


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"parameters": {WEIGHT: 1}}, "list of values"),
        ({"parameters": {WEIGHT: []}}, "list of values"),
        ({"parameters": {WEIGHT: [-1]}}, "cannot be -1"),
        ({"parameters": {cp.Parameter(): [1]}}, "not a cvxpy.Parameter of"),
        ({"folds": FOLDS.T}, "shape"),
        ({"folds": 0 * FOLDS}, "two or more"),
        ({"folds": FOLDS, "split": "thinning"}, "hold out entries"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(pmc.InputError, match=words):
        pmc.cross_validate(SMOOTH, **options)


FILLED = np.nan_to_num(Y)
LEAKS = {
    "observed": lambda X: cp.sum(cp.kl_div(Y[SEEN], X[SEEN])),
    "filled": lambda X: cp.norm1(X - FILLED),
    "transposed": lambda X: cp.norm1(X.T - FILLED.T),
    "logarithms": lambda X: cp.sum_squares(X[SEEN] - np.log(Y[SEEN] + 0.5)),
    "weights": lambda X: cp.norm1(cp.multiply(1 / (1 + FILLED), X)),
    "a block": lambda X: cp.sum_squares(X[:4] - FILLED[:4]),
    "one by one": lambda X: sum(cp.abs(X[i, j] - Y[i, j]) for i, j in np.argwhere(SEEN)),
}


@pytest.mark.parametrize("name", LEAKS)
def test_a_term_that_holds_the_counts_is_refused(name, tmp_path):
    problem = pmc.completion(Y, lam=0.3).plus(LEAKS[name])
    problem.save(tmp_path / "p.npz")
    for each in (problem, pmc.load(tmp_path / "p.npz")):
        with pytest.raises(pmc.InputError, match="cannot hold them out"):
            pmc.cross_validate(each)
    with pytest.raises(pmc.InputError, match="prediction_intervals cannot"):
        pmc.prediction_intervals(quietly(problem.solve, "admm", max_iter=2))


@pytest.mark.parametrize("mean", [0.5, 3, 50])
def test_other_constants_are_not_taken_for_the_counts(mean):
    counts, lags = small_counts((8, 6), mean), np.abs(np.subtract.outer(range(8), range(6)))
    others = (lags, np.nan_to_num(small_counts((8, 6), mean, seed=1)), counts == np.nanmax(counts))
    problem = pmc.completion(counts).plus(lambda X: sum(0.1 * cp.norm1(X - C) for C in others))
    assert np.isfinite(quietly(pmc.cross_validate, problem, [0.5], folds=2).deviance).all()


def test_the_discrepancy_of_a_closed_form():
    """With ``X = diag(y) / (1 + lam)``, the deviance is a function of lam times the sum."""
    problem = pmc.completion(np.diag([5, 40]))
    for target in (None, 0.01, 30):
        lam = brentq(lambda x, t=target: 90 * kl_div(1, 1 / (1 + x)) - (t or 4), 0, 9)
        assert pmc.discrepancy(problem, target).lam == pytest.approx(lam, rel=1e-3)


@pytest.mark.parametrize(
    "problem", [pmc.completion(Y, link="log"), SMOOTH.replace(parameters={WEIGHT: 1e-4})]
)
def test_the_deviance_is_the_target(problem):
    solution = pmc.discrepancy(problem, 20)
    assert 2 * kl_div(Y, solution.matrix)[SEEN].sum() == pytest.approx(20, rel=1e-3)
    assert solution.status == "optimal"


def test_a_target_that_no_lam_reaches_is_said_to_be_so():
    with pytest.raises(pmc.InputError, match="No lam gives .* however large"):
        pmc.discrepancy(pmc.completion(Y, baseline="margins"), 1e4)
    with pytest.raises(pmc.InputError, match="No lam gives .* however small"):
        pmc.discrepancy(small_recovery(m=60), 1)
