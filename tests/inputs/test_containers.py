"""Every container gives the same values, with the same missing entries, in the same order."""

import anndata
import dask.array
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import sparse

import pmc_cvx as pmc
from pmc_cvx.estimators import PoissonImputer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS, COLUMNS = pd.Index(list("abcd"), name="site"), pd.Index(list("xyz"), name="day")
FULL = pd.DataFrame([[4.0, 0, 7], [9, 3, 0], [1, 8, 5], [6, 2, 11]], ROWS, COLUMNS)
HOLES = FULL.mask(FULL == 8)
RAMP = pd.DataFrame(20 + np.arange(12.0).reshape(4, 3) ** 1.5, ROWS, COLUMNS)

LABELLED = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "sparse columns": lambda frame: frame.astype(pd.SparseDtype(float, np.nan)),
    "xarray": xr.DataArray,
    "lazy xarray": lambda frame: xr.DataArray(frame).chunk(2),
    "arrow": lambda frame: pa.Table.from_pandas(frame.reset_index()),
    "arrow with an index": pa.Table.from_pandas,
    "polars": lambda frame: pl.from_pandas(frame.reset_index()),
    "lazy polars": lambda frame: pl.from_pandas(frame.reset_index()).lazy(),
}
ANNDATA = {
    "dense": lambda frame: cells_of(frame, frame.to_numpy()),
    "sparse": lambda frame: cells_of(frame, sparse.csr_matrix(frame)),
    "raw": lambda frame: with_raw(cells_of(frame, sparse.csc_matrix(frame))),
    "lazy": lambda frame: cells_of(
        frame, dask.array.from_array(sparse.csr_matrix(frame), (2, 3), asarray=False)
    ),
}


def cells_of(frame, matrix):
    return anndata.AnnData(matrix, frame[[]], frame.T[[]])


def with_raw(cells):
    cells.raw = cells.copy()
    return cells[:, :2].copy().raw


def same_labels(labels, frame):
    return [list(axis) for axis in labels] == [list(axis) for axis in frame.axes]


@pytest.mark.parametrize("make", LABELLED.values(), ids=LABELLED)
def test_counts_keep_their_labels_and_their_missing_entries(make):
    problem = pmc.completion(make(HOLES), lam=1)
    np.testing.assert_array_equal(problem.counts, HOLES)
    assert same_labels(problem.solve().to_frame().axes, HOLES)


@pytest.mark.parametrize("make", ANNDATA.values(), ids=ANNDATA)
@pytest.mark.parametrize("link", ["identity", "log"])
def test_anndata_is_taken_wherever_its_matrix_is(make, link):
    problem = pmc.completion(make(FULL), link=link, lam=1)
    np.testing.assert_array_equal(problem.counts, FULL)
    assert same_labels(problem.labels, FULL)


@pytest.mark.parametrize("make", [*LABELLED.values(), ANNDATA["dense"]], ids=[*LABELLED, "anndata"])
def test_every_argument_is_matched_by_label(make):
    given = make(RAMP.iloc[[2, 0, 3, 1], ::-1])
    for name in ("exposure", "upper", "lower", "baseline"):
        problem = pmc.completion(HOLES, lam=1, **{name: given})
        np.testing.assert_array_equal(getattr(problem, name), RAMP)
    problem = pmc.completion(HOLES, lam=1, covariates={"c": given})
    np.testing.assert_array_equal(problem.covariates["c"], RAMP)
    plain = pmc.completion(HOLES, lam=1)
    assert plain.objective(given) == plain.objective(RAMP.to_numpy())


def test_axes_are_matched_by_name_where_their_labels_are_the_same():
    places = {"origin": list("abc"), "destination": list("abc")}
    trips, hours = (xr.DataArray(x.iloc[:3].to_numpy(), places) for x in (FULL, RAMP))
    np.testing.assert_array_equal(pmc.completion(trips, exposure=hours.T).exposure, hours)
    by_origin = pmc.completion(trips, exposure=hours.sum("destination")[::-1]).exposure
    np.testing.assert_array_equal(by_origin[:, 1], hours.sum("destination"))


def test_a_table_with_no_index_has_its_columns_matched_and_its_rows_in_order():
    counts = HOLES.set_axis([3, 1, 0, 2])
    hours = pa.table(RAMP.iloc[:, ::-1].to_dict("list"))
    np.testing.assert_array_equal(pmc.completion(counts, exposure=hours).exposure, RAMP)
    visits = pl.DataFrame(FULL.to_dict("list"))
    np.testing.assert_array_equal(pmc.completion(visits, exposure=RAMP).exposure, RAMP)


def test_labels_that_differ_are_never_matched_in_silence():
    with pytest.raises(pmc.InputError, match="'z' is in only one"):
        pmc.completion(FULL, exposure=xr.DataArray(RAMP.rename(columns={"z": "w"})))
    with pytest.raises(pmc.InputError, match="column labels of exposure"):
        pmc.completion(FULL, exposure=RAMP.add_prefix("day "))
    capitals = xr.DataArray([1, 2, 3, 4], {"site": list("DCBA")}, "site")
    for disjoint in (pl.DataFrame(RAMP.to_numpy()), capitals):
        with pytest.raises(pmc.InputError, match="labels of exposure differ.*plain array"):
            pmc.completion(xr.DataArray(FULL), exposure=disjoint)


def test_labels_that_are_spelt_alike_match():
    counts, people = FULL.set_axis([2001, 2002, 2003], axis=1), RAMP.iloc[:, ::-1]
    problem = pmc.completion(counts, exposure=people.set_axis(["2003", "2002", "2001"], axis=1))
    np.testing.assert_array_equal(problem.exposure, RAMP)


def test_a_list_of_series_is_stacked_by_label():
    rows = [FULL.iloc[0], FULL.iloc[1, ::-1]]
    np.testing.assert_array_equal(pmc.completion(rows).counts, FULL[:2])


@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize("fill", [0.0, np.nan])
@pytest.mark.parametrize("absent", ["zero", "missing"])
def test_absent_holds_whatever_the_fill_value(link, fill, absent):
    frame = FULL.replace(0, fill).astype(pd.SparseDtype(float, fill))
    wanted = FULL if absent == "zero" else FULL.replace(0, np.nan)
    for counts in (frame, frame.assign(x=FULL.x)):
        problem = pmc.completion(counts, absent=absent, link=link, lam=1)
        np.testing.assert_array_equal(problem.counts, wanted)


@pytest.mark.parametrize(
    "counts",
    [
        np.ma.masked_equal(HOLES.fillna(9999).to_numpy(int), 9999),
        xr.DataArray(HOLES),
        pl.from_pandas(HOLES),
        HOLES.astype(pd.SparseDtype(float, np.nan)),
    ],
)
def test_the_imputer_fills_what_completion_takes_for_unobserved(counts):
    wanted = PoissonImputer(lam=2).fit_transform(HOLES.to_numpy())
    np.testing.assert_allclose(PoissonImputer(lam=2).fit_transform(counts), wanted)


def test_a_masked_category_is_unknown_and_not_a_level():
    kinds = np.ma.masked_equal(np.where(RAMP % 2 > 1, "wet", "dry"), "")
    kinds[2, 1] = np.ma.masked
    problem = pmc.completion(HOLES, lam=1, covariates={"soil": kinds})
    np.testing.assert_array_equal(np.isnan(problem.covariates["soil_wet"]), HOLES.isna())


def test_normalised_single_cells_are_refused_as_an_object_and_as_a_file(tmp_path):
    cells = ANNDATA["dense"](np.log1p(FULL))
    cells.write_h5ad(tmp_path / "cells.h5ad")
    with pytest.raises(pmc.InputError, match="log1p"):
        pmc.read_counts(tmp_path / "cells.h5ad")
    for meant in (pmc.read_counts(tmp_path / "cells.h5ad", variable="X"), cells.to_df()):
        np.testing.assert_allclose(pmc.completion(meant).counts, np.log1p(FULL))
    cells.layers["umis"] = FULL.to_numpy()
    with pytest.raises(pmc.InputError, match=r"layers\['umis'\]"):
        pmc.completion(cells)


@pytest.mark.parametrize("code", ["_FillValue", "missing_value"])
def test_a_declared_fill_value_is_missing(code):
    coded = xr.DataArray(HOLES.fillna(65535).astype("u2"), attrs={code: 65535})
    np.testing.assert_array_equal(pmc.completion(coded).counts, HOLES)


SUSPECTS = {
    "Total": FULL.assign(Total=FULL.sum(axis=1)),
    "all days": FULL.assign(**{"all days": FULL.sum(axis=1)}),
    "Sum": pd.concat([FULL, FULL.sum().to_frame("Sum").T]),
    "Length": FULL.assign(Length=[900, 1200, 300, 750]),
    "__no_feature": FULL.rename({"d": "__no_feature"}),
}


@pytest.mark.parametrize("label", SUSPECTS)
def test_an_object_is_refused_as_its_file_is_and_kept_as_its_file_is(label, tmp_path):
    frame = SUSPECTS[label].copy()
    frame.to_csv(file := tmp_path / "counts.csv")
    for build in (
        lambda: pmc.read_counts(file),
        lambda: pmc.completion(frame),
        lambda: pmc.completion(xr.DataArray(frame)),
        lambda: pmc.estimate_rates(pl.from_pandas(frame.reset_index())),
        lambda: pmc.completion(FULL).replace(counts=frame),
    ):
        with pytest.raises(pmc.InputError, match=label):
            build()
    frame.attrs["keep"] = [label]
    for kept in (frame, pmc.read_counts(file, keep=label, totals="keep")):
        pmc.completion(kept).replace(lam=1).save(tmp_path / "kept.npz")
        np.testing.assert_array_equal(pmc.load(tmp_path / "kept.npz").counts, frame)


def test_a_total_that_is_added_to_a_table_from_a_file_is_refused(tmp_path):
    SUSPECTS["Length"].to_csv(tmp_path / "counts.csv")
    frame = pmc.read_counts(tmp_path / "counts.csv", keep="Length")
    with pytest.raises(pmc.InputError, match="Total"):
        pmc.completion(frame.assign(Total=frame.sum(axis=1)))


@pytest.mark.parametrize(("name", "first"), [("year", 2015), ("Jahr", 2015), ("Unnamed: 0", 0)])
def test_a_column_of_years_or_of_row_numbers_is_no_count(name, first):
    columns = {name: range(first, first + 6), "a": [3, 5, 4, 8, 7, 9], "b": [9, 2, 0, 5, 1, 8]}
    with pytest.raises(pmc.InputError, match=name):
        pmc.completion(pd.DataFrame(columns))
    if name == "year":  # A table with no index has no other place for them.
        assert list(pmc.completion(pl.DataFrame(columns)).labels[0]) == list(columns[name])


def test_factors_go_back_into_anndata_and_are_still_numbered(tmp_path):
    cells = ANNDATA["sparse"](FULL)
    problem = pmc.completion(cells, link="log", lam=5).replace(lam=0.5)
    left, values, right = problem.solve().factors
    cells.obsm["X_pmc"], cells.varm["pmc"] = left * values, right
    cells.write_h5ad(tmp_path / "cells.h5ad")
    np.testing.assert_array_equal(anndata.read_h5ad(tmp_path / "cells.h5ad").varm["pmc"], right)
    np.testing.assert_array_equal(left[1], left.iloc[:, 1])
    assert isinstance(pmc.completion(FULL, lam=0.1).solve().factors[0].columns, pd.RangeIndex)


def test_a_backed_anndata_object_is_read(tmp_path):
    for name in ("dense", "sparse"):
        ANNDATA[name](FULL).write_h5ad(tmp_path / f"{name}.h5ad")
        cells = anndata.read_h5ad(tmp_path / f"{name}.h5ad", backed="r")
        np.testing.assert_array_equal(pmc.completion(cells).counts, FULL)
        cells.file.close()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounding_is_accepted_in_whatever_cannot_be_negative(dtype):
    rounded = FULL.to_numpy(dtype).copy()
    rounded[0, 1] = -np.finfo(dtype).eps
    for name in ("exposure", "background", "lower"):
        np.testing.assert_array_equal(getattr(pmc.completion(FULL, **{name: rounded}), name), FULL)
    assert pmc.datasets.sample_counts(rounded)[0, 1] == 0
    for wrong in (-1e-3, -1.0):
        with pytest.raises(pmc.InputError, match="at least 0"):
            pmc.completion(
                FULL, background=np.array([[wrong, 3, 1e9 if wrong == -1 else 1]], dtype)
            )
