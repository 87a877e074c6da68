import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import pmc_cvx as pmc
from benchmarks.cases import load_table
from benchmarks.gaps import GAPS
from pmc_cvx.cli import main
from pmc_cvx.estimators import PoissonImputer
from pmc_cvx.selection.gaps import long_gaps
from tests.helpers import quietly, small_counts, small_recovery

RANDOM = np.random.default_rng(0)
RATES = pmc.datasets.low_rank_rates((60, 40), 2, 40)
HIDDEN = RANDOM.random(RATES.shape) < 0.3


@pytest.mark.parametrize("theta", [3, 1e9])
@pytest.mark.parametrize("model", [{"link": "log", "lam": 200}, {"baseline": "margins", "lam": 12}])
def test_the_intervals_are_near_those_of_the_true_distribution(theta, model):
    truth = stats.nbinom(theta, theta / (theta + 2 * RATES))
    counts = truth.rvs(random_state=1)
    solution = pmc.completion(counts, mask=~HIDDEN, exposure=2, **model).solve()
    low, high = pmc.prediction_intervals(solution, 0.8)
    assert 0.77 < ((low <= counts) & (counts <= high))[HIDDEN].mean() < 0.87
    assert 0.9 < (high - low).mean() / np.diff(truth.interval(0.8), axis=0).mean() < 1.5


@pytest.mark.parametrize("pattern", ["block", "shuffled block", "dropouts"])
def test_the_intervals_cover_gaps_that_are_not_random(pattern):
    covered = []
    for seed in range(6):
        random = np.random.default_rng(seed)
        counts = random.poisson(pmc.datasets.low_rank_rates((40, 24), 3, 300, seed=seed))
        hidden = GAPS[pattern](counts.shape, random)
        solution = pmc.estimate_rates(counts, mask=~hidden)
        low, high = pmc.prediction_intervals(solution, 0.9)
        covered.append(((low <= counts) & (counts <= high))[hidden].mean())
    assert 0.9 < np.mean(covered) < 0.99


def test_only_gaps_that_chance_does_not_explain_are_long():
    assert not long_gaps(HIDDEN).any()
    block = GAPS["shuffled block"](HIDDEN.shape, np.random.default_rng(0))
    assert np.mean(long_gaps(block | HIDDEN) == block) > 0.97
    outage = np.zeros((60, 40), bool)
    outage[7, 10:16] = True
    np.testing.assert_array_equal(long_gaps(outage), outage)


def test_a_gap_that_cannot_be_imitated_is_refused():
    counts = small_counts((4, 7), observed=1)
    counts[2, 1:] = np.nan
    with pytest.raises(pmc.InputError, match="block, not at random"):
        pmc.prediction_intervals(pmc.completion(counts, lam=0.3).solve())


def test_a_count_that_cannot_be_held_out_has_an_interval():
    counts = np.random.default_rng(0).poisson(9, (3, 30))
    dummy = np.zeros(counts.shape)
    dummy[0, 0] = 1
    solution = pmc.completion(counts, link="log", lam=3, covariates={"dummy": dummy}).solve()
    low, high = pmc.prediction_intervals(solution)
    assert np.all(low <= high)
    assert (low[0, 0], high[0, 0]) == pytest.approx(stats.poisson.interval(0.9, 9), abs=2)


def test_a_table_of_two_rows_covers_new_counts():
    rates, random = pmc.datasets.low_rank_rates((2, 200), 2, 100), np.random.default_rng(0)
    low, high = pmc.prediction_intervals(pmc.completion(random.poisson(rates), lam=0.3).solve())
    again = random.poisson(rates, (20, *rates.shape))
    assert 0.87 < np.mean((low <= again) & (again <= high)) < 0.97


@pytest.mark.parametrize("name", ["oaks", "ew_deaths"])
def test_coverage_on_a_real_table(name, shared):
    visible, hidden, exposure, _ = load_table(name)
    low, high = pmc.prediction_intervals(pmc.estimate_rates(visible, link="log", **exposure))
    assert 0.88 < ((low <= hidden) & (hidden <= high))[~np.isnan(hidden)].mean() < 0.96


def test_labels_unknown_exposures_and_the_plot():
    counts = pd.DataFrame(small_counts((8, 6))).add_prefix("week ")
    unknown = counts.isna().to_numpy() & (np.arange(6) < 3)
    solution = pmc.completion(counts, lam=0.3, exposure=np.where(unknown, np.nan, 1)).solve()
    low, high = pmc.prediction_intervals(solution, folds=3)
    assert list(high.columns) == list(counts.columns)
    np.testing.assert_array_equal(low.isna(), unknown)
    line = pmc.plots.intervals(solution, low, high, row=2).get_lines()[1]
    np.testing.assert_array_equal(line.get_ydata(), counts.iloc[2])


def test_the_command_writes_both_ends(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("counts.npy", small_counts((8, 6)))
    assert main(["solve", "counts.npy", "--lam", "0.3", "--intervals", "0.9", "-o", "r.npy"]) == 0
    assert np.all(
        (np.load("r_low.npy") <= np.load("r.npy")) & (np.load("r.npy") <= np.load("r_high.npy"))
    )


@pytest.mark.parametrize(
    ("problem", "level", "words"),
    [
        (pmc.completion(small_counts((3, 3)), lam=1), 0.9, "too few"),
        (pmc.completion(small_counts(), lam=1), 90, "between 0 and 1"),
        (pmc.completion(small_counts(), lam=1), 0, "between 0 and 1"),
        (small_recovery(lam=1), 0.9, "completion"),
    ],
)
def test_what_has_no_interval_is_refused(problem, level, words):
    with pytest.raises(pmc.InputError, match=words):
        pmc.prediction_intervals(problem.solve(), level)


def test_the_imputer_passes_scikit_learns_checks(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("SCIPY_ARRAY_API", "1")  # Beside AnnData, version 1.6 needs it to import this.
        from sklearn.utils.estimator_checks import check_estimator
    quietly(check_estimator, PoissonImputer(lam=3.0))


def test_a_training_row_gets_the_joint_fit_and_an_empty_row_the_column_effects():
    counts = np.where(HIDDEN, np.nan, np.random.default_rng(0).poisson(RATES))
    imputer = PoissonImputer(lam=60.0, tol=1e-10).fit(counts)
    filled, effects = imputer.transform(counts), imputer.solution_.effects
    np.testing.assert_array_equal(filled[~HIDDEN], counts[~HIDDEN])
    np.testing.assert_allclose(filled[HIDDEN], imputer.solution_.matrix[HIDDEN], rtol=1e-3)
    empty = imputer.transform(np.full((1, 40), np.nan))[0]
    np.testing.assert_allclose(empty, np.exp(effects.intercept + effects.columns))


def test_the_imputer_in_a_pipeline_with_names_and_a_search():
    counts = pd.DataFrame(np.where(HIDDEN, np.nan, RATES.round())[:30, :8]).add_prefix("x")
    target = RATES[:30].sum(axis=1)
    search = GridSearchCV(
        make_pipeline(PoissonImputer(), Ridge()), {"poissonimputer__lam": [None, 9.0]}, cv=2
    )
    assert search.fit(counts, target).score(counts, target) > 0.9
    imputer = PoissonImputer(9.0).set_output(transform="pandas").fit(counts)
    assert list(imputer.transform(counts).columns) == list(counts.columns)
    for wrong, words in ((-counts, "Negative values"), (counts.iloc[:, ::-1], "feature names")):
        with pytest.raises(ValueError, match=words):
            imputer.transform(wrong)


@pytest.mark.parametrize("shape", [(1, 80), (80, 1)])
@pytest.mark.parametrize("model", [{"lam": 0.05}, {"lam": 10, "link": "log"}])
def test_a_table_of_one_line_is_covered(shape, model):
    random = np.random.default_rng(0)
    rates = 100 * np.exp(random.normal(0, 0.7, shape))
    solution = pmc.completion(random.poisson(rates), **model).solve("admm")
    low, high = pmc.prediction_intervals(solution, level=0.9)
    again = random.poisson(rates, (50, *shape))
    assert 0.8 < np.mean((low <= again) & (again <= high)) < 0.98
