"""The reader says what it read, and its checks hold wherever their subject stands."""

import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmc_cvx as pmc
from pmc_cvx.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TABLE = pd.DataFrame(
    np.random.default_rng(0).poisson(60, (6, 4)),
    pd.Index(["Arden", "Bexford", "Calder", "Dunholt", "Elm", "Fenby"], name="area"),
    ["Flu", "Mumps", "Pox", "Croup"],
)
PEOPLE = 1000 + 37 * TABLE[::-1].set_axis(TABLE.index)


def with_column(position, label, values, table=TABLE):
    table = table.copy()
    table.insert(position, label, values)
    return table


def test_the_account_of_a_grid(read):
    text = "Title\n\narea;Flu;Pox\nA;1.234,5;NA\nB;;7\nC;NA;0\n"
    account = read(text).attrs
    assert account["missing"] == {"NA": 2, "": 1}
    assert account["choices"] == ["'1.234,5' as 1234.5"]
    assert account["sources"] == {
        "rows": "column 1 'area'",
        "columns": "line 3",
        "values": "lines 4 to 6, columns 2 to 3",
    }


def test_the_account_of_records_and_of_arrays(read, tmp_path):
    text = "n,site,day\n3,A,x\n4,A,x\n-9,B,y\n1,B,x\n"
    account = read(text, duplicates="sum", missing=["-9"]).attrs
    assert account["missing"] == {"-9": 1, "no record": 1}
    assert account["choices"] == ["1 entries as the sums of several records"]
    assert account["sources"]["values"] == "column 1 'n'"
    np.save(tmp_path / "a.npy", [[1, np.nan], [-9, -9]])
    assert pmc.read_counts(tmp_path / "a.npy", missing="-9").attrs["missing"] == {"NaN": 1, "-9": 2}


@pytest.mark.parametrize("position", [0, 2, 4])
@pytest.mark.parametrize("label", ["All causes", "Illness"])
@pytest.mark.parametrize("turn", [lambda x: x, lambda x: x.T])
def test_a_total_is_found_wherever_it_stands(read, position, label, turn):
    text = turn(with_column(position, label, TABLE.sum(axis=1))).to_csv()
    with pytest.raises(pmc.InputError, match=f"'{label}' looks like a total"):
        read(text)
    np.testing.assert_array_equal(read(text, totals="drop"), turn(TABLE))


def test_a_total_is_found_above_withheld_rounded_or_few_parts(read):
    sums, pair = TABLE.sum(axis=1), TABLE.iloc[:, :2]
    for table, label, total in [
        (TABLE.mask(TABLE.iloc[1, 1] == TABLE), "Illness", sums),
        (TABLE, "All causes", sums.round(-1)),
        (pair, "Persons", pair.sum(axis=1)),
    ]:
        found = read(with_column(0, label, total, table).to_csv(), totals="drop")
        np.testing.assert_array_equal(found, table)
    assert read(with_column(0, "All Saints", 2 * sums).to_csv()).shape == (6, 5)


@pytest.mark.parametrize("labels", [["Rate"], ["a", "b"], ["Rate 1", "Rate 2", "Rate 3"]])
def test_columns_of_rates_are_questioned_however_many(read, labels):
    table = TABLE
    for k, label in enumerate(labels):
        table = with_column(2 * k + 1, label, (TABLE.iloc[:, k] / 7.3).round(1), table)
    with pytest.raises(pmc.InputError, match=", ".join(map(repr, labels))):
        read(table.to_csv())
    np.testing.assert_array_equal(read(table.to_csv(), drop=labels), TABLE)


@pytest.mark.parametrize(("label", "values"), [("Rate per 1000", 1 / 7.3), ("Population", 900)])
def test_a_row_that_is_not_counts_is_questioned(read, label, values):
    with pytest.raises(pmc.InputError, match=label):
        read(with_column(2, label, TABLE.Flu * values).T.to_csv())


def test_estimated_counts_are_not_taken_for_rates(read):
    estimated = TABLE + 0.25 * (TABLE % 3) * (np.arange(6) % 2)[:, None]
    np.testing.assert_array_equal(read(estimated.to_csv()), estimated)


@pytest.mark.parametrize("position", [0, 2, 4])
@pytest.mark.parametrize("mark", ["*", "<5", "x", "Suppressed"])
def test_withheld_counts_are_neither_labels_nor_missing_at_random(read, position, mark):
    text = with_column(position, "Cholera", mark).to_csv()
    with pytest.raises(pmc.InputError, match="not missing at random.*middle value"):
        read(text)
    assert read(text, missing=[mark]).attrs["missing"] == {mark: 6}


@pytest.mark.parametrize("first", [{}, {"Notes": ""}])
def test_codes_beside_the_names_of_records_are_not_counts(read, first):
    records = TABLE.stack().rename_axis(["Area", "Cause"]).rename("Cases").reset_index()
    records.insert(1, "Ref", pd.factorize(records.Area)[0] + 11)
    records.insert(3, "ICD", pd.factorize(records.Cause)[0] + 401)
    text = pd.DataFrame(first | dict(records.items())).to_csv(index=False)
    with pytest.raises(pmc.InputError, match="long="):
        read(text)
    np.testing.assert_array_equal(read(text, long=("Area", "Cause", "Cases")), TABLE)


@pytest.mark.parametrize("levels", [1, 2, 3])
def test_padded_titles_are_skipped_above_any_number_of_blank_corners(read, levels):
    padding, corners = ";" * (levels + 2), ";" * levels
    rows = [f"{'car;' * (levels - 1)}{name};{k + 5};61;9" for k, name in enumerate(TABLE.index)]
    found = read(
        "\n".join([f"Licences{padding}", f"Island{padding}", f"{corners}2011;2012;2013", *rows])
    )
    assert (list(found.columns), list(found[2011])) == ([2011, 2012, 2013], [5, 6, 7, 8, 9, 10])


@pytest.mark.parametrize("headers", [["s1", "s2", "s3", "s4"], [2011, 2012, 2013, 2014]])
def test_labels_may_be_last_although_the_first_counts_rise(read, headers):
    table = TABLE.assign(Flu=[3, 9, 10, 40, 41, 700]).set_axis(headers, axis=1)
    found = read(table.assign(area=table.index).to_csv(index=False))
    pd.testing.assert_frame_equal(found, table.astype(float))


@pytest.mark.parametrize(
    ("least", "key", "doubted"),
    [
        (40, "Key: - zero", True),
        (40, "Note: a dash (-) means no reported cases.", True),
        (1, "", True),
        (40, "Key: - not available", False),
        (0, "", False),
    ],
)
def test_dashes_that_may_be_zeros_are_refused(read, least, key, doubted):
    text = f"area,Flu,Pox\nArden,-,{least}\nBexford,52,-\nCalder,61,47\n\n{key}\n"
    with pytest.raises(pmc.InputError, match="2 dashes") if doubted else nullcontext():
        assert read(text).attrs["missing"] == {"-": 2}
    assert read(text, missing=["-"]).attrs["missing"] == {"-": 2}


def test_a_superscript_is_no_digit_of_a_count_or_of_a_year(read):
    # Its year 2012 and its count 46 each end in a raised 1. The oldest openpyxl cannot write that.
    book = Path(__file__).parents[1] / "fixtures" / "superscripts.xlsx"
    with pytest.warns(UserWarning, match="superscripts in C1, C2"):
        assert pmc.read_counts(book).loc["A", 2012] == 46
    assert read("area,Flu,Pox\nA,46\u00b9,3\nB,7,8\n").loc["A", "Flu"] == 46


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    columns = {"deaths": TABLE.stack(), "population": PEOPLE.stack(), "heat": (TABLE % 7).stack()}
    records = pd.DataFrame(columns).rename_axis(["area", "cause"])
    records.to_csv("all.csv")
    records[::-1].assign(deaths=5).to_csv("other.csv")
    pd.DataFrame({"size": TABLE.Pox, "people": PEOPLE.Flu})[::-1].to_csv("areas.csv")
    np.savez("all.npz", deaths=TABLE, people=PEOPLE)
    command = "solve all.csv --long area cause deaths --link log --lam 9 -o s.npz"
    return lambda flags: (main(f"{command} {flags}".split()), *capsys.readouterr())


@pytest.mark.parametrize(
    ("file", "wanted"),
    [
        ("all.csv:population", PEOPLE),
        ("other.csv:population", PEOPLE),
        ("areas.csv:people", PEOPLE[["Flu"] * 4]),
        ("all.npz:people", PEOPLE),
    ],
)
def test_a_side_file_names_its_column(solve, file, wanted):
    status, out, _ = solve(f"--exposure {file} --covariate warm=all.csv:heat")
    problem = pmc.load("s.npz").problem
    np.testing.assert_array_equal(problem.exposure, wanted)
    np.testing.assert_array_equal(problem.covariates["warm"], TABLE % 7)
    assert (status, f"Read the exposure from {file.partition(':')[0]}" in out) == (0, True)
    assert "  Values: from column 5 'heat'" in out


@pytest.mark.parametrize("file", ["all.csv", "other.csv", "all.csv:deaths", "all.npz:deaths"])
def test_the_counts_are_never_their_own_exposure(solve, file):
    status, _, err = solve(f"--exposure {file}")
    assert (status, "FILE:COLUMN" in err) == (2, True)


def test_the_accounts_are_in_the_json_and_no_side_file_is_overwritten(solve):
    report = json.loads(solve("--exposure all.csv:population --json")[1])
    assert report["read"]["sources"]["values"] == "column 3 'deaths'"
    assert report["read_beside"]["exposure"]["sources"]["values"] == "column 4 'population'"
    assert "never overwritten" in solve("--exposure areas.csv:people -o areas.csv")[2]
