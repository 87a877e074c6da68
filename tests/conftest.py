import os

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from benchmarks.cases import shared_folder

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "quick",
    max_examples=20,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def _one_thread_for_each_worker(worker_id):
    """Idle threads of BLAS spin, and take the other worker's core."""
    with threadpool_limits(None if worker_id == "master" else 1, "blas"):
        yield


@pytest.fixture
def shared():
    return shared_folder() or pytest.skip(
        "PMC_CVX_SHARED does not name the bike data and real tables"
    )


@pytest.fixture(autouse=True)
def _never_download(monkeypatch, tmp_path):
    """Point the bike loader at an empty cache, and at an address that opens no socket."""
    monkeypatch.setenv("PMC_CVX_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PMC_CVX_BIKE_URL", "offline://bikes")
