import io
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

import pmc_cvx as pmc

GRID = "place,Mon,Tue,Wed\nZürich,12,1234,\nNA,0,2.5,7\n"
VALUES = np.array([[12, 1234, np.nan], [0, 2.5, 7]])
FRAME = pd.DataFrame(VALUES, pd.Index(["Zürich", "NA"], name="place"), ["Mon", "Tue", "Wed"])
LONG = "place,day,n\nZürich,Mon,12\nZürich,Tue,1234\nNA,Mon,0\nNA,Tue,2.5\nNA,Wed,7\n"


@pytest.mark.parametrize(
    "content",
    [
        GRID,
        *(GRID.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(GRID.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,,\n")),
        *(GRID.replace(",\n", f",{word}\n") for word in ("NA", "n/a", "NaN", "-", " ", "#N/A")),
        *(
            title + GRID
            for title in ("Rides\n", "Rides,,,\n\n", "# a\n# b\n", "Rides, 2024, city\n")
        ),
        GRID.replace(",", "\t"),
        "sep=|\n" + GRID.replace(",", "|"),
        GRID.replace(",", ";").replace("2.5", "2,5").replace("1234", "1.234"),
        GRID.replace("1234", '"1,234"'),
        GRID.replace("1234", "1\u202f234"),
        GRID.replace("1234", "1.234E+03"),
    ],
)
def test_a_labelled_grid_in_any_dress(read, content):
    pd.testing.assert_frame_equal(read(content), FRAME)


@pytest.mark.parametrize(("page", "label"), [("cp1252", "Zürich"), ("cp1251", "Нижний Новгород")])
def test_a_code_page_is_guessed_aloud(read, page, label):
    content = GRID.replace("Zürich", label).encode(page)
    with pytest.warns(UnicodeWarning, match="encoding="):
        assert read(content).index[0] == label
    assert read(content, encoding=page).index[0] == label


@pytest.mark.parametrize(
    "content",
    [
        "12,1234,\n0,2.5,7",
        "Rides\n12;1234;\n0;2,5;7\n",
        " 12  1234 nan\n  0   2.5   7\n",
        "a,b,c\n12,1234,\n0,2.5,7\n",
        '"Mon" "Tue" "Wed"\n"a" 12 1234 NA\n"b" 0 2.5 7\n',
        "a,12,1234,NA\nb,0,2.5,7\n",
        pd.DataFrame(VALUES).to_csv(),
        FRAME.set_axis([2020, 2021, 2022], axis=1).rename_axis(None).to_csv(),
        LONG,
        LONG.partition("\n")[2],
    ],
)
def test_other_layouts_give_the_same_counts(read, content):
    np.testing.assert_array_equal(read(content), VALUES)


def test_records_by_name_with_absent_entries_as_zero(read):
    frame = read(
        "n,note,j,i\n5,x,10,2\n1,y,9,1\n2,z,9,1\n",
        long=("i", "j", "n"),
        absent="zero",
        duplicates="sum",
    )
    assert frame.to_dict() == {9: {1: 3, 2: 0}, 10: {1: 0, 2: 5}}


@pytest.mark.parametrize(
    ("content", "option", "expected"),
    [
        ("place,2020,2021\na,5,6\nb,7,1\n", {"header": True}, [[5, 6], [7, 1]]),
        ("2020,2021,2022\n5,9,6\n", {"header": True}, [[5, 9, 6]]),
        ("0,1,2\n5,9,6\n", {"header": True}, [[5, 9, 6]]),
        ("id,Mon,Tue\n31,5,6\n17,7,1\n", {"index": True}, [[5, 6], [7, 1]]),
        ("1,234;5\n7;8\n", {"decimal": ","}, [[1.234, 5], [7, 8]]),
        ('"1,234",5\n7,8\n', {"decimal": "."}, [[1234, 5], [7, 8]]),
        ("1,1,5\n1,2,6\n2,1,7\n2,2,1\n", {"long": True}, [[5, 6], [7, 1]]),
        ("a,x,5\na,x,6\n", {"duplicates": "sum"}, [[11]]),
        ("5,6\n,\n7,1\n", {"blank": "missing"}, [[5, 6], [np.nan, np.nan], [7, 1]]),
        (",x,y\na,5,6\nTotal,5,6\n", {"totals": "drop"}, [[5, 6]]),
        ("5,-999\n7,1\n", {"missing": ["-999"]}, [[5, np.nan], [7, 1]]),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, content, option, expected):
    with pytest.raises(pmc.InputError, match=f"{next(iter(option))}="):
        read(content)
    np.testing.assert_array_equal(read(content, **option), expected)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (GRID.replace("2.5", "about 3"), "Row 3, column 3 .*'about 3'"),
        ("1,x2,3\n4,5,9\n", "Row 1, column 2 .*'x2'"),
        ("1,5,3\n4,inf,9\n", "Row 2, column 2"),
        (GRID + "Bern,1", "Line 4 has 2 cells"),
        ("1,2\nx,4\n", "Row 2, column 1"),
        ("a,1\nb,5,2\nc,4,3\n", "Line 1 has 2 cells"),
        ("a,b\n", "no counts"),
        ("", "no counts"),
        ('1,"2\n3,4\n', "damaged"),
        ("Zürich,1\nGenève,2\n".encode() + b"Neuch\xe2tel,3\n", "line 3 is not"),
    ],
)
def test_a_fault_is_located(read, content, words):
    with pytest.raises(pmc.InputError, match=words):
        read(content)


def test_a_workbook(tmp_path):
    FRAME.replace(2.5, 1.234).to_excel(path := tmp_path / "counts.xlsx", startrow=2, startcol=1)
    book = openpyxl.load_workbook(path)
    book.active["B1"] = "Rides"
    book.save(path)
    pd.testing.assert_frame_equal(pmc.read_counts(path), FRAME.replace(2.5, 1.234))
    book.create_sheet("more").append([1, "=A1+1", 4])
    book["more"].append([3, 2, 9])
    book.save(path)
    with pytest.raises(pmc.InputError, match="sheet="):
        pmc.read_counts(path)
    with pytest.raises(pmc.InputError, match="Row 1, column 2"):
        pmc.read_counts(path, sheet="more")


def test_arrays(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    scipy.io.savemat(tmp_path / "a.mat", {"Y": VALUES, "lam": 0.1, "title": "rides"})
    scipy.io.mmwrite(tmp_path / "a.mtx", VALUES)
    for name in ("a.npy", "a.mat", "a.mtx"):
        np.testing.assert_array_equal(pmc.read_counts(tmp_path / name), VALUES)
    scipy.io.savemat(tmp_path / "two.mat", {"Y": VALUES, "Z": VALUES})
    with pytest.raises(pmc.InputError, match="variable="):
        pmc.read_counts(tmp_path / "two.mat")
    scipy.io.mmwrite(path := tmp_path / "sparse.mtx", sparse.coo_array([[0, 3], [2, 0]]))
    with pytest.raises(pmc.InputError, match='absent="zero"'):
        pmc.read_counts(path)
    np.testing.assert_array_equal(
        pmc.read_counts(path, absent="missing"), [[np.nan, 3], [2, np.nan]]
    )


def test_the_file_limit_can_be_set(read, monkeypatch):
    monkeypatch.setenv("PMC_CVX_MAX_FILE_BYTES", "10")
    with pytest.raises(pmc.TooLargeError, match="PMC_CVX_MAX_FILE_BYTES"):
        read(GRID)


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
def test_tiny_files_that_declare_huge_shapes_are_refused_under_a_memory_cap(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    )
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    (tmp_path / "a.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n99999 99999 1\n1 1 1\n"
    )
    (tmp_path / "a.csv").write_text("".join(f"r{k},c{k},1\n" for k in range(20_000)))
    scipy.io.savemat(tmp_path / "a.mat", {"Y": sparse.csc_array((10**9, 1000))})
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    script = """
import pathlib, resource, pytest, pmc_cvx as pmc
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
for path in pathlib.Path().glob("a.*"):
    pytest.raises(pmc.TooLargeError, pmc.read_counts, path, absent="zero")
    print(path)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert len(done.stdout.split()) == 5, done.stderr
