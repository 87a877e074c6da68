"""No write loses a file that the user did not give up, and no path gives a raw error."""

import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import pmc_cvx as pmc
from pmc_cvx.cli import main
from tests.helpers import small_counts

PROBLEM = pmc.completion(small_counts((8, 6)), lam=0.5)


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PROBLEM.save("p.npz")


def contents():
    return {each: each.read_bytes() for each in Path().rglob("*") if each.is_file()}


@pytest.mark.parametrize("output", ["rates.csv", "solution.npz"])
def test_an_unproved_answer_replaces_nothing(output, capsys):
    short = f"solve p.npz --solver admm --max-iter 2 -o {output} --factors f.csv".split()
    assert main(["solve", "p.npz", "-o", output]) == 0
    before = contents()
    assert main(short) == 1
    assert f"would replace {output}" in capsys.readouterr().out
    assert contents() == before
    Path(output).unlink()
    assert main(short) == 1
    assert Path(output).exists()


def test_a_write_protected_file_is_kept(capsys):
    os.chmod("p.npz", 0o444)
    os.symlink("p.npz", "link.npz")
    PROBLEM.save("q.npz")
    before = contents()
    for name in ("p.npz", "link.npz"):
        with pytest.raises(pmc.InputError, match="write-protected"):
            PROBLEM.replace(lam=9).save(name)
    assert main(["solve", "q.npz", "-o", "p.npz"]) == 2
    assert contents() == before


@pytest.mark.parametrize(
    ("line", "unnamed"),
    [
        ("solve p.npz --plot", "p.png"),
        ("solve p.npz -o rates.csv --intervals 0.9", "rates_high.csv"),
        ("solve p.npz --factors f.csv", "f_values.csv"),
        ("suite --out . --kind completion --form penalised --supports", "easy.mat"),
        ("reproduce isometry --quick --out .", "isometry.csv"),
    ],
)
def test_a_file_that_was_not_named_is_replaced_only_if_we_wrote_it(line, unnamed, capsys):
    assert [main(line.split()) for _ in range(2)] == [0, 0]
    Path(unnamed).write_text("Someone's work.")
    before = contents()
    assert main(line.split()) == 2
    assert f"{unnamed} exists" in capsys.readouterr().err
    assert contents() == before


def test_a_picture_that_is_named_is_replaced():
    Path("p.png").write_text("An old picture.")
    assert main(["solve", "p.npz", "--plot", "p.png"]) == 0
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["loop.npz", "a" * 300 + ".npz", "p.npz/a.npz", "a\0.npz", 3])
def test_a_path_that_cannot_be_followed_gives_our_error(name):
    os.symlink("loop.npz", "loop.npz")
    for use in (PROBLEM.save, pmc.load, pmc.read_counts, pmc.datasets.bike_saturdays):
        with pytest.raises(pmc.InputError):
            use(name)
    lines = ["solve {}", "solve p.npz -o {}", "solve p.npz --exposure {}", "verify {}"]
    for line in [*lines, "check {} p.npz", "check p.npz {}"]:
        assert main(line.format(name).split()) == 2


def test_observed_zeros_survive_a_sparse_matrix_that_drops_them():
    counts = sparse.eye_array(150, format="csr")
    counts.data[::2] = 0
    pmc.completion(counts, absent="missing", link="log", lam=1).save("p.mat")
    held = {name: x for name, x in scipy.io.loadmat("p.mat").items() if name[0] != "_"}
    held["counts"].eliminate_zeros()
    scipy.io.savemat("again.mat", held)
    wanted = np.where(np.eye(150), counts.toarray(), np.nan)
    stored = Path(__file__).parents[1] / "fixtures" / "version_2_observed_zeros.mat"
    for name in ("p.mat", "again.mat", stored):
        np.testing.assert_array_equal(pmc.load(name).counts, wanted)


@pytest.mark.parametrize("read", [pmc.load, pmc.read_counts])
def test_a_compressed_mat_file_is_not_unpacked_past_the_limit(read, monkeypatch):
    scipy.io.savemat("a.mat", {"extra": {"a": np.zeros(5_000_000)}}, do_compression=True)
    monkeypatch.setenv("PMC_CVX_MAX_FILE_BYTES", "1000000")
    tracemalloc.start()
    try:
        with pytest.raises(pmc.TooLargeError):
            read("a.mat")
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()
