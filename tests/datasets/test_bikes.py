import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest

import pmc_cvx as pmc
from pmc_cvx import datasets


@pytest.fixture
def served(tmp_path, monkeypatch):
    """Serve ``tmp_path`` on loopback, and yield the place of the archive."""
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("PMC_CVX_BIKE_URL", f"http://127.0.0.1:{server.server_port}/bikes.zip")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield tmp_path / "bikes.zip"
        server.shutdown()


def make_archive(path, rides):
    """Invent 17,379 hours with one ride each, and put the rest in the first hour."""
    times = pd.date_range("2011-01-01", periods=17_379, freq="h")
    columns = {
        "dteday": times.date,
        "hr": times.hour,
        "weekday": (times.day_of_week + 1) % 7,
        "cnt": 1,
    }
    hours = pd.DataFrame(columns)
    hours.loc[0, "cnt"] += rides - len(hours)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("hour.csv", hours.to_csv())


def test_the_download_happens_once(served):
    make_archive(served, 3_292_679)
    first = datasets.bike_saturdays()
    assert first.iloc[0, 0] == 3_292_679 - 17_378
    served.unlink()
    pd.testing.assert_frame_equal(datasets.bike_saturdays(), first)


def test_a_missing_or_wrong_download_is_not_cached(served, tmp_path):
    with pytest.raises(pmc.InputError, match="--bike-csv"):
        datasets.bike_saturdays()
    make_archive(served, 20_000)
    with pytest.raises(pmc.InputError, match="20,000 rides"):
        datasets.bike_saturdays()
    assert not list((tmp_path / "cache").iterdir())


def test_the_real_file_gives_the_papers_matrix(shared):
    frame = datasets.bike_saturdays(shared / "data" / "bike_sharing_hour.csv")
    assert (frame.shape, frame.isna().sum().sum()) == ((24, 105), 8)
    assert frame.columns.is_monotonic_increasing
    # The reference case has its days in the order of their text, month first.
    frame = frame[sorted(frame, key=lambda day: f"{day.month}/{day.day}/{day:%y}")]
    half = np.load(shared / "cases" / "bike_half.npz")["counts"]
    np.testing.assert_array_equal(frame.where(~np.isnan(half)), half)


@pytest.mark.parametrize("kept", [0, 10, 5000, -30])
def test_a_corrupt_download_is_an_input_error(served, kept):
    make_archive(served, 3_292_679)
    served.write_bytes(served.read_bytes()[:kept])
    with pytest.raises(pmc.InputError, match="could not be fetched"):
        datasets.bike_saturdays()
