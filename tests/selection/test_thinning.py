"""Cross-validation that deals each count among the folds, and the one call for a recovery."""

import json

import numpy as np
import pytest
from scipy import sparse
from scipy.special import kl_div

import pmc_cvx as pmc
from benchmarks.instruments import INSTRUMENTS
from pmc_cvx.cli import main
from pmc_cvx.selection.folds import folds_of
from tests.helpers import quietly, small_counts, small_recovery

TABLE = sparse.csr_array(np.random.default_rng(0).poisson(0.6, (40, 25)))


def point_sources(seed=0):
    """Return a blur, a background, and two exposures of a few sources in bands that fade."""
    line = sparse.diags_array([0.15, 0.7, 0.15], offsets=[-1, 0, 1], shape=(12, 12))
    blur, spectrum = pmc.operators.separable(sparse.kron(line, line), None), 0.55 ** np.arange(6)
    sky = np.full(144, 0.05)
    sky[[20, 77, 78, 120]] = 6, 30, 15, 6
    means = blur(np.outer(sky, spectrum)) + 0.6 * spectrum
    return blur, 0.6 * spectrum, *np.random.default_rng(seed).poisson(means, (2, 144, 6))


def test_the_parts_add_up_and_are_independent_poisson_counts():
    counts = np.random.default_rng(0).poisson(20, (100, 100)).astype(float)
    counts[0, 0] = np.nan
    problem = pmc.completion(counts, exposure=2.0, background=3.0)
    pairs = [fold.divide(problem) for fold in folds_of(problem, "thinning", 4, seed=1)]
    parts = np.array([test.counts for _, test in pairs])
    assert np.array_equal(parts.sum(axis=0), counts[problem.mask])
    assert parts.mean(axis=1) == pytest.approx(np.full(4, 5), abs=0.1)
    assert np.cov(parts) == pytest.approx(5 * np.eye(4), abs=0.3)
    training, test = pairs[2]
    assert np.array_equal(training.counts[problem.mask] + test.counts, counts[problem.mask])
    assert (training.exposure, training.background, training.n_observed) == (1.5, 2.25, 9999)


def test_the_deviance_is_that_of_each_part_at_its_share_of_the_means():
    problem = small_recovery(exposure=2.0, background=1.0, scale="margins")
    result, deviances = pmc.cross_validate(problem, [3.0], folds=3, extend=False), []
    for fold in folds_of(problem, "thinning", 3, seed=0):
        part = fold.divide(problem)[1].counts
        options = {"exposure": 4 / 3, "background": 2 / 3, "scale": "margins", "shape": (4, 3)}
        fit = pmc.recovery(problem.counts - part, problem.operator, lam=6**0.5, **options).solve()
        means = (2 * problem.operator @ fit.matrix.ravel() + 1) / 3
        deviances.append(2 * kl_div(part, means).mean())
    assert result.deviance[0] == pytest.approx(np.mean(deviances), rel=0.02)


def test_auto_thins_only_a_recovery_of_whole_counts():
    whole = small_recovery()
    chosen = [
        pmc.cross_validate(problem, [1.0], extend=False).split
        for problem in (
            whole,
            whole.replace(counts=whole.counts + 0.5),
            pmc.completion(small_counts()),
        )
    ]
    assert chosen == ["thinning", "entries", "entries"]
    assert "split='entries'" in repr(pmc.cross_validate(whole, [1.0], split="entries"))


def overdispersed(means, ratio):
    """Draw counts whose variance is ``ratio`` times their mean."""
    random = np.random.default_rng(0)
    return random.poisson(random.gamma(means / (ratio - 1), ratio - 1) if ratio > 1 else means)


def split_of(counts, operator, **options):
    problem = pmc.recovery(counts, operator, **options)
    return pmc.cross_validate(problem, [5.0], extend=False, folds=2).split


@pytest.mark.parametrize("name", ["pet16", "moving16", "blur64", "bin64"])
def test_auto_holds_out_entries_if_the_counts_are_overdispersed(name):
    case = INSTRUMENTS[name]()
    means = case.apply(case.truth) + case.background
    options = {"operator": case.operator(), "background": case.background}
    splits = [split_of(overdispersed(means, ratio), **options) for ratio in (1, 2, 5)]
    assert splits == ["thinning", "entries", "entries"]


def test_the_one_call_is_not_misled_by_overdispersion_unless_told_to_thin(tmp_path, capsys):
    truth = 5 * pmc.datasets.dynamic_phantom(12, 8)
    scan = pmc.operators.separable(pmc.datasets.parallel_beam(12, 10), None)
    counts = overdispersed(scan(truth), 5)
    auto, thinned = (
        pmc.estimate_rates(counts, operator=scan, split=x) for x in ("auto", "thinning")
    )
    assert np.linalg.norm(auto.matrix - truth) < 0.7 * np.linalg.norm(thinned.matrix - truth)
    pmc.recovery(counts, scan).save(file := tmp_path / "scan.npz")
    lams = []
    for flags in ([], ["--split", "thinning"]):
        assert main(["solve", str(file), "--json", *flags]) == 0
        lams.append(json.loads(capsys.readouterr().out)["lam"])
    assert lams[0] > 2 * lams[1]


def test_stars_that_no_other_pixel_sees_are_thinned_even_if_overdispersed():
    sky = np.full((24, 24), 0.2)
    sky[[3, 9, 14, 20], [17, 4, 11, 21]] = 3000, 900, 2000, 1500
    blur = pmc.operators.convolution(np.outer(*[[0.001, 0.998, 0.001]] * 2), sky.shape)
    assert split_of(overdispersed(blur(sky) + 1, 5), blur, background=1) == "thinning"


def test_a_large_overdispersed_table_is_refused_unless_told_to_thin(monkeypatch):
    counts = overdispersed(pmc.datasets.low_rank_rates((60, 50), 2, 3), 5)
    options = {"lams": [60, 40], "extend": False, "folds": 2}
    monkeypatch.setenv("PMC_CVX_MAX_CELLS", "2000")
    whole = pmc.completion(sparse.csr_array(counts), absent="zero", link="log")
    with pytest.raises(pmc.InputError, match='overdispersed.*split="thinning"'):
        pmc.cross_validate(whole, **options)
    assert pmc.cross_validate(whole, split="thinning", **options).solution.status == "optimal"


def test_counts_that_are_not_whole_and_an_unknown_split_are_refused():
    problem = pmc.completion(small_counts() + 0.25)
    with pytest.raises(pmc.InputError, match=r"whole counts, but one is 26\.25"):
        pmc.cross_validate(problem, split="thinning")
    with pytest.raises(pmc.InputError, match="split"):
        pmc.cross_validate(problem, split="rows")


def test_the_result_depends_on_the_seed_and_not_on_the_workers():
    def deviance(**options):
        return pmc.cross_validate(small_recovery(), [2, 1], extend=False, **options).deviance

    assert np.array_equal(deviance(n_jobs=2), deviance())
    assert not np.array_equal(deviance(seed=1), deviance())


@pytest.mark.parametrize("absent", ["zero", "missing"])
def test_a_table_that_is_too_large_stays_sparse_and_scores_as_a_dense_one(absent, monkeypatch):
    exposure = np.linspace(1, 2, 40)[:, None]
    problem = pmc.completion(TABLE, absent=absent, link="log", exposure=exposure)
    options = {"lams": [9, 4], "extend": False, "folds": 2}
    dense = pmc.cross_validate(problem, split="thinning", solver="admm", **options)
    monkeypatch.setenv("PMC_CVX_MAX_CELLS", "500")
    problem = pmc.completion(TABLE, absent=absent, link="log", exposure=exposure)
    result = pmc.cross_validate(problem, **options)
    assert (result.split, result.solution.solver) == ("thinning", "factored")
    assert result.deviance == pytest.approx(dense.deviance, rel=0.01)


def test_on_factors_the_grid_goes_on_until_the_deviance_rises():
    rates = pmc.datasets.low_rank_rates((40, 25), 3, 30)
    counts = sparse.csr_array(np.random.default_rng(0).poisson(rates))
    problem = pmc.completion(counts, absent="zero", link="log")
    result = pmc.cross_validate(problem, [80, 60], split="thinning", solver="factored", folds=2)
    assert result.lams[-1] < result.best_lam < 60


def test_on_factors_a_table_with_no_signal_ends_the_grid_early():
    problem = pmc.completion(TABLE, absent="zero", link="log")
    result = pmc.cross_validate(problem, split="thinning", solver="factored", folds=2)
    assert result.lams.size < 10
    assert result.deviance[-1] > result.deviance.min()


def test_thinning_predicts_a_second_exposure_better_and_the_one_call_better_still():
    blur, background, first, second = point_sources()
    problem = pmc.recovery(first, blur, background=background)

    def deviance(solution):
        return 2 * kl_div(second, blur(solution.matrix) + background).sum()

    entries, thinned = (pmc.cross_validate(problem, split=x).solution for x in ("entries", "auto"))
    best = pmc.estimate_rates(first, operator=blur, background=background)
    assert best.status == "optimal"
    assert deviance(best) < deviance(thinned) <= deviance(entries)


def test_counts_with_next_to_no_noise_get_the_plain_model():
    sums = np.kron(np.eye(3), np.ones(2))
    flows = np.random.default_rng(0).uniform(1e9, 9e9, (6, 5)).round()
    best = quietly(pmc.estimate_rates, sums @ flows, operator=pmc.operators.separable(sums, None))
    assert (best.status, best.problem.scale, best.problem.baseline) == ("optimal", None, None)
    assert sums @ best.matrix == pytest.approx(sums @ flows, rel=0.01)


@pytest.mark.parametrize("link", [None, "transmission"])
def test_the_one_call_takes_a_flat_operator_under_each_link(link):
    given = small_recovery()
    options = {"operator": given.operator, "shape": (4, 3), "exposure": 200, "link": link}
    assert quietly(pmc.estimate_rates, given.counts, **options).problem.link == (link or "identity")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scale": "margins"}, "To set scale, use recovery"),
        ({"ridge": 1}, "no ridge with an operator"),
        ({"link": "log"}, "link"),
        ({"operator": None, "shape": (6, 5)}, "no shape without an operator"),
    ],
)
def test_the_one_call_names_what_it_does_not_take(options, words):
    operator = pmc.operators.separable(np.eye(6), None)
    with pytest.raises(pmc.InputError, match=words):
        pmc.estimate_rates(small_counts(), **{"operator": operator} | options)
