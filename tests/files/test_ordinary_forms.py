"""Tables as people have them: odd widths, columns of text, several files, awkward labels."""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pmc_cvx as pmc
from pmc_cvx.cli import main
from pmc_cvx.files.writer import write_table

VALUES = np.array([[3, 10, 40], [4, 12, 39], [0, 14, 31], [6, 9, 37], [7, 18, 26]])
FRAME = pd.DataFrame(VALUES, pd.Index(list("vwxyz"), name="site"), ["wren", "robin", "thrush"])
HEAD, *LINES = FRAME.to_csv().splitlines()
RECORDS = FRAME.rename_axis(columns="bird").stack().rename("count").reset_index()


def same(found, expected=FRAME):
    np.testing.assert_array_equal(found, expected)
    assert (list(found.index), list(found.columns)) == (list(expected.index), list(expected))


@pytest.mark.parametrize("header", [HEAD, HEAD + ",", HEAD.removeprefix("site,"), f"Birds\n{HEAD}"])
@pytest.mark.parametrize("ends", [[","] * 5, [",,"] * 5, [",", "", ",", ",", ""], [""] * 5])
def test_separators_at_the_ends_of_lines_shift_nothing(read, header, ends):
    same(read("\n".join([header, *map(str.__add__, LINES, ends)])))


def test_an_empty_last_column_under_a_header_with_no_corner(read):
    assert list(read("s1,s2,s3\na,1,2,\nb,3,4,\n").columns) == ["s1", "s2", "s3"]


@pytest.mark.parametrize("header", [None, True])
@pytest.mark.parametrize("first", [HEAD + ",lark", f"{HEAD},lark\nu,1,2,3,4", "site,wren"])
def test_a_header_of_another_width_is_never_a_title(read, header, first):
    with pytest.raises(pmc.InputError, match="cells"):
        read("\n".join([first, *LINES]), header=header)


@pytest.mark.parametrize("labels", [[101, 205, 307, 412, 518], list("vwxyz")])
@pytest.mark.parametrize("rows", [[0, 1, 3, 4], [4, 2, 0, 1, 3], [3, 4]])
def test_leftover_row_numbers_in_parquet_are_not_labels(tmp_path, labels, rows):
    frame = FRAME.set_axis(pd.Index(labels, name="site"))
    frame.reset_index().iloc[rows].to_parquet(tmp_path / "a.parquet")
    same(pmc.read_counts(tmp_path / "a.parquet", index=True), frame.iloc[rows])


@pytest.mark.parametrize("index", [None, True])
def test_unnamed_identifiers_in_parquet_stay_labels(tmp_path, index):
    (frame := FRAME.set_axis([101, 205, 307, 412, 518])).to_parquet(tmp_path / "a.parquet")
    same(pmc.read_counts(tmp_path / "a.parquet", index=index), frame)


@pytest.mark.parametrize(
    "table",
    [
        FRAME.reset_index()[[*FRAME, "site"]].to_csv(index=False),
        FRAME.assign(remarks=["", "rain, wind", "", "late", ""]).to_csv(),
        FRAME.assign(notes=list("abcde"))[["notes", *FRAME]].to_csv(),
        FRAME.reset_index().to_csv(),
        RECORDS[["count", "site", "bird"]].to_csv(index=False),
        RECORDS[["site", "count", "bird"]].to_csv(),
        RECORDS.assign(remarks=["rain", *[""] * 14]).to_csv(index=False),
    ],
)
def test_columns_of_text_may_stand_anywhere(read, table):
    same(read(table))


def test_a_named_count_between_a_label_and_a_year(read):
    records = RECORDS.assign(bird=[2001, 2002, 2003] * 5)[["site", "count", "bird"]]
    same(read(records.to_csv(index=False)), FRAME.set_axis([2001, 2002, 2003], axis=1))


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.parquet"])
def test_two_columns_of_labels(tmp_path, name):
    index = pd.MultiIndex.from_product([["north", "south", "east"], ["m", "f"]], names=["r", "s"])
    frame = pd.DataFrame(np.arange(18).reshape(6, 3) % 7, index, ["wk1", "wk2", "wk3"])
    (pd.DataFrame.to_parquet if "parquet" in name else write_table)(frame, tmp_path / name)
    same(pmc.read_counts(tmp_path / name), frame)


@pytest.mark.parametrize("other", ["HARBOUR", "Har bour", "Härbour"])
def test_records_of_one_label_in_two_spellings_are_refused(read, other):
    records = f"site,day,count\n{other},Mon,12\nHarbour,Tue,13\nMill,Mon,3\n"
    with pytest.raises(pmc.InputError, match=other):
        read(records)
    assert read(records, keep=other).shape == (3, 2)
    with pytest.warns(UserWarning, match=other):
        assert read(f"site,Mon,Tue\n{other},12,4\nHarbour,13,9\n").shape == (2, 2)


@settings(max_examples=60)
@given(st.text(" \t\r\n'\"=+-@,;ae\u0301\x07_", min_size=1, max_size=6), st.sampled_from("ctx"))
@pytest.mark.filterwarnings("ignore:In .* differ only")
def test_any_label_comes_back_as_the_same_text(label, kind):
    frame = FRAME.rename(index={"w": label}, columns={"robin": label})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, {"c": "a.csv", "t": "a.tsv", "x": "a.xlsx"}[kind])
        write_table(frame, path)
        same(pmc.read_counts(path, header=True, index=True), frame)
        if kind == "c":
            with path.open(newline="", encoding="utf-8") as file:
                cells = [cell for row in csv.reader(file) for cell in row]
            assert len(cells) == 24
            assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.xlsx"])
@pytest.mark.parametrize(
    "labels",
    [
        pd.Index([" a", "a", "b\r=1", "c ", "007"]),
        pd.MultiIndex.from_arrays([["", "n", "n", "s", "s"], [1, 1, 2, 1, 2]]),
        pd.date_range("2020", periods=5),
    ],
)
@pytest.mark.parametrize("axis", [0, 1])
def test_check_accepts_what_solve_wrote(tmp_path, monkeypatch, name, labels, axis):
    monkeypatch.chdir(tmp_path)
    counts = FRAME.set_axis(labels)
    pmc.completion(counts.T if axis else counts, lam=0.3).save("p.npz")
    assert main(["solve", "p.npz", "-o", name]) == 0
    assert main(["check", "p.npz", name]) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="It limits the size of files.")
@pytest.mark.parametrize("rows", [5, 900])
def test_a_failed_workbook_gives_one_line(tmp_path, rows):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).poisson(9, (rows, 6)))
    script = (
        "import resource, sys; from pmc_cvx.cli import main;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000));"
        "sys.exit(main('solve a.npy --lam 1 --solver admm -o a.xlsx'.split()))"
    )
    run = subprocess.run([sys.executable, "-Bc", script], cwd=tmp_path, capture_output=True)
    assert (run.returncode, run.stderr.count(b"\n")) == (2, 1), run.stderr


@pytest.mark.parametrize("sep", [",", ";"])
def test_every_file_of_a_command_gets_the_options(tmp_path, monkeypatch, capsys, sep):
    monkeypatch.chdir(tmp_path)
    people = 1000 + 7 * VALUES
    for name, table in (("deaths", VALUES), ("people", people)):
        frame = pd.DataFrame(table, pd.RangeIndex(60, 65, name="age"), [2000, 2001, 2002])
        records = frame.rename_axis(columns="year").stack().rename(name).reset_index()
        Path(f"{name}.csv").write_text("A title\n" + records[::-1].to_csv(index=False, sep=sep))
    line = "solve deaths.csv --long age year deaths --skip-rows 1 --lam 3 --missing -999 -o s.npz"
    assert main([*line.split(), "--exposure", "people.csv"]) == 0
    np.testing.assert_array_equal(pmc.load("s.npz").problem.exposure, people)
    Path("t.csv").write_text("age,temp\n60,1.5\n61,-999\n62,3\n63,-1\n64,2\n")
    assert main([*line.split(), "--covariate", "temp=t.csv"]) == 2
    assert "t.csv" in capsys.readouterr().err
