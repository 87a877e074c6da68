import joblib
import numpy as np
import pandas as pd
import pytest
import threadpoolctl

import pmc_cvx as pmc
from pmc_cvx import datasets, metrics
from pmc_cvx.base.parallel import run_tasks
from tests.helpers import assert_solves, plain_model, quietly, small_counts, small_recovery

TRUTH = datasets.low_rank_rates((24, 20), 2, 30)
COUNTS = datasets.sample_counts(TRUTH, 0.7)
PROBLEM = pmc.completion(COUNTS, baseline="margins")


def monotone(X):
    return [X[:, 1:] >= X[:, :-1]]


def test_every_point_of_a_path_matches_a_plain_model():
    problem = pmc.completion(small_counts(), radius=50)
    path = pmc.path(problem, n_lams=5)
    assert (np.diff(path.lams) < 0).all()
    for lam, solution in zip(path.lams, path, strict=True):
        assert_solves(solution, plain_model(problem.replace(lam=lam))[0])


def test_a_path_with_a_baseline_starts_at_the_baseline():
    path = pmc.path(PROBLEM)
    assert len(path.to_frame()) == 20
    np.testing.assert_allclose(path[0].matrix, PROBLEM.baseline, rtol=1e-3)
    assert path[-1].equivalent_radius > 10


def test_added_constraints_hold_along_a_path_and_after_cross_validation():
    problem = pmc.completion(small_counts())
    (solution,) = pmc.path(problem.subject_to(monotone), [0.5])
    assert_solves(solution, plain_model(problem.replace(lam=0.5), monotone)[0])
    chosen = pmc.cross_validate(problem.subject_to(monotone), n_lams=3, folds=2, extend=False)
    assert np.diff(chosen.solution.matrix).min() >= -1e-6


def test_leaving_one_out_matches_a_loop_written_by_hand():
    counts, lam, deviances = np.array([[3, 9, 4], [20, 31, 7], [5, 8, 14.0]]), 0.4, []
    for held in np.eye(9, dtype=bool).reshape(9, 3, 3):
        fold = pmc.completion(counts, mask=~held, baseline="margins", lam=lam * np.sqrt(8 / 9))
        y, mu = counts[held][0], plain_model(fold)[1][held][0]
        deviances.append(2 * (y * np.log(y / mu) - y + mu))
    found = pmc.cross_validate(pmc.completion(counts, baseline="margins"), [lam], folds=9)
    assert found.deviance[0] == pytest.approx(np.mean(deviances), rel=0.01)
    assert found.standard_error[0] == pytest.approx(np.std(deviances, ddof=1) / 3, rel=0.01)


def test_cross_validation_is_seeded_and_refits_at_the_best():
    found = pmc.cross_validate(PROBLEM)
    assert found.solution.lam == found.best_lam == found.lams[found.deviance.argmin()]
    limit = found.deviance.min() + found.standard_error[found.deviance.argmin()]
    assert found.one_se_lam == found.lams[found.deviance <= limit].max()
    np.testing.assert_array_equal(pmc.cross_validate(PROBLEM).deviance, found.deviance)
    assert not np.array_equal(pmc.cross_validate(PROBLEM, seed=1).deviance, found.deviance)


@pytest.mark.parametrize("lams", [[200, 100], [0.3, 0.15]])
def test_the_grid_is_extended_past_a_best_end(lams):
    problem = pmc.completion(COUNTS) if lams[0] > 1 else PROBLEM
    found = pmc.cross_validate(problem, lams)
    assert not lams[1] <= found.best_lam <= lams[0]
    assert list(pmc.cross_validate(problem, lams, extend=False).lams) == lams


def test_a_fold_may_empty_a_row():
    counts = small_counts()
    counts[3, 1:] = np.nan
    assert np.isfinite(pmc.cross_validate(pmc.completion(counts)).deviance).all()


def test_recovery_is_cross_validated():
    found = pmc.cross_validate(small_recovery(m=40))
    assert found.solution.status == "optimal"
    assert found.deviance.min() < 2  # Poisson noise alone gives about 1.


def test_estimate_rates_keeps_labels_and_beats_the_margins():
    frame = pd.DataFrame(COUNTS).rename(index="row {}".format)
    solution = pmc.estimate_rates(frame)
    assert solution.status == "optimal"
    assert solution.to_frame().index.equals(frame.index)
    assert f"lam={solution.lam:.6g}" in repr(solution)
    assert metrics.poisson_kl(TRUTH, solution.matrix) < metrics.poisson_kl(TRUTH, PROBLEM.baseline)


@pytest.mark.parametrize("options", [{}, {"upper": 2}, {"total": 5}])
@pytest.mark.parametrize(
    "counts", [np.zeros((3, 4)), 40 * np.eye(6), [[0, 0, 0], [None] * 3, [4, 9, 1]]]
)
def test_no_estimated_rate_is_zero(counts, options):
    solution = quietly(pmc.estimate_rates, counts, **options)
    assert solution.status == "optimal"
    assert solution.matrix.min() > 0


def blas_threads():
    return max(
        pool["num_threads"]
        for pool in threadpoolctl.threadpool_info()
        if pool["user_api"] == "blas"
    )


def test_workers_use_one_blas_thread_and_show_progress(capsys):
    with joblib.parallel_config("threading"):
        assert list(run_tasks(blas_threads, [(), ()], 2, True, "work")) == [1, 1]
    assert "2/2" in capsys.readouterr().err


def test_processes_give_the_serial_result():
    expected = pmc.cross_validate(PROBLEM).deviance
    np.testing.assert_array_equal(pmc.cross_validate(PROBLEM, n_jobs=2).deviance, expected)


def test_a_dask_cluster_gives_the_serial_result():
    distributed = pytest.importorskip("dask.distributed")
    ordered = pmc.completion(small_counts()).subject_to(monotone)

    def work(n_jobs):
        paths = (pmc.path(PROBLEM, n_jobs=n_jobs), pmc.path(ordered, [1, 0.5], n_jobs=n_jobs))
        return [
            pmc.estimate_rates(COUNTS, n_jobs=n_jobs).matrix,
            *(path[-1].matrix for path in paths),
        ]

    cluster = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.Client(**cluster) as client, joblib.parallel_config("dask"):
        spread = work(-1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 3
    for found, expected in zip(spread, work(None), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9)
