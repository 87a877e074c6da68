"""Memory, threads and settings that belong to the process, or to other libraries."""

import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import flint
import numpy as np
import pytest
from scipy import sparse

import pmc_cvx as pmc
from pmc_cvx.base import threads
from pmc_cvx.base.limits import available_memory
from pmc_cvx.estimators import PoissonImputer
from tests.helpers import quietly, small_counts

LIMIT = 2e7  # Bytes: four dense copies of the table below.
DENSE_WORK = {
    "admm": lambda solution: solution.problem.solve("admm"),
    "scs": lambda solution: solution.problem.solve("scs", allow_large=True),
    "cross_validate": lambda solution: pmc.cross_validate(solution.problem, split="entries"),
    "intervals": pmc.prediction_intervals,
    "cross_check": lambda solution: pmc.cross_check(solution.problem, solution),
    "entry_bounds": lambda solution: solution.entry_bounds(),
    "to_cvxpy": lambda solution: solution.problem.to_cvxpy(),
    "subject_to": lambda solution: solution.problem.subject_to(lambda X: X[0, 0] == 1).solve(),
    "verify": lambda solution: solution.verify(),
}


@pytest.fixture(scope="module")
def on_factors():
    counts = sparse.random_array((6000, 100), density=0.05, rng=0, format="csr").ceil() * 3
    problem = pmc.completion(counts, absent="missing", link="log", lam=50)
    return quietly(problem.solve, "factored")


@pytest.mark.parametrize("name", DENSE_WORK)
def test_dense_work_is_refused_before_it_takes_the_memory(name, on_factors, monkeypatch):
    monkeypatch.setenv("PMC_CVX_MAX_MEMORY", str(LIMIT))
    with pytest.raises(pmc.TooLargeError, match="PMC_CVX_MAX_MEMORY"):
        DENSE_WORK[name](on_factors)  # What this imports is not counted below.
    tracemalloc.start()
    try:
        with pytest.raises(pmc.TooLargeError):
            DENSE_WORK[name](on_factors)
        assert tracemalloc.get_traced_memory()[1] < LIMIT
    finally:
        tracemalloc.stop()


def test_auto_turns_to_factors_when_the_dense_work_does_not_fit(on_factors, monkeypatch):
    monkeypatch.setenv("PMC_CVX_MAX_MEMORY", str(LIMIT))
    solution = quietly(on_factors.problem.solve)
    assert (solution.solver, solution.status) == ("factored", "optimal")


@pytest.mark.parametrize(
    ("groups", "folder", "limit_file", "usage"),
    [
        ("0::/", "", "memory.max", "anon"),
        ("0::/job/step", "job/step/", "memory.max", "anon"),
        ("0::/job/step", "job/", "memory.max", "anon"),
        ("5:cpu:/\n4:memory:/job/step", "memory/job/", "memory.limit_in_bytes", "total_rss"),
        ("4:memory:/docker/1f", "memory/", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_limit_of_a_control_group_is_seen(groups, folder, limit_file, usage, monkeypatch):
    files = {
        "/proc/self/cgroup": groups,
        "/sys/fs/cgroup/job/step/memory.max": "max\n",
        f"/sys/fs/cgroup/{folder}{limit_file}": f"{10**12 + 5000}\n",
        f"/sys/fs/cgroup/{folder}memory.stat": f"file 77\n{usage} {10**12}\n",
    }

    def read_text(path):
        if path.as_posix() not in files:
            raise FileNotFoundError(path)
        return files[path.as_posix()]

    with monkeypatch.context() as patch:
        patch.delenv("PMC_CVX_MAX_MEMORY", raising=False)
        patch.setattr(Path, "read_text", read_text)
        found = available_memory()
    assert found == 5000


def test_a_library_with_a_limit_for_each_thread_is_limited_and_restored(monkeypatch):
    local = threading.local()
    mkl = SimpleNamespace(
        internal_api="mkl",
        threading_layer="intel",
        get_num_threads=lambda: getattr(local, "count", 8),
        set_num_threads=lambda count: setattr(local, "count", count),
    )
    monkeypatch.setattr(threads, "_libraries", lambda _: [mkl])
    with threads.one_blas_thread():
        assert mkl.get_num_threads() == 1
    assert mkl.get_num_threads() == 8


def test_verify_in_threads_keeps_the_precision_of_the_process():
    solution = pmc.completion(small_counts((12, 10)), lam=0.3).solve()
    precision, alone = flint.ctx.prec, solution.verify().lower_bound
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            bounds = set(pool.map(lambda _: solution.verify().lower_bound, range(24)))
    finally:
        sys.setswitchinterval(interval)
    assert (flint.ctx.prec, bounds) == (precision, {alone})


def test_the_time_limit_of_scs_is_obeyed():
    problem = pmc.completion(small_counts((20, 20)), lam=0.3)
    assert quietly(problem.solve, "scs", time_limit_secs=1e-9).status == "not_converged"
    assert problem.solve("scs", time_limit_secs=0).status == "optimal"
    with pytest.raises(pmc.InputError, match="time_limit_secs"):
        problem.solve("scs", time_limit_secs=-1)


def test_the_imputer_draws_from_the_global_state_when_it_has_no_seed():
    counts, fits = small_counts((14, 6)), []
    for _ in range(2):
        np.random.seed(0)  # noqa: NPY002
        fits.append(PoissonImputer(random_state=None).fit(counts))
    fits.append(PoissonImputer(random_state=np.random.RandomState(0)).fit(counts))
    assert len({each.lam_ for each in fits}) == 1
