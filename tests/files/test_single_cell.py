"""The files in which single-cell counts are delivered. AnnData's own reader is the reference."""

import gzip

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

import pmc_cvx as pmc
from pmc_cvx.cli import main

GENES, CELLS = [f"ID{k}" for k in range(5)], ["AAC-1", "ACG-1", "CTT-1", "GGA-1"]
COUNTS = pd.DataFrame(np.random.default_rng(0).poisson(1.5, (4, 5)), CELLS, GENES, dtype=float)
KINDS = ["Gene Expression"] * 4 + ["Antibody Capture"]


def write_folder(folder, prefix="", packed=".gz", features="features", kinds=KINDS[:1] * 5):
    folder.mkdir(exist_ok=True)
    opened = gzip.open if packed else open
    with opened(folder / f"{prefix}matrix.mtx{packed}", "wb") as file:
        scipy.io.mmwrite(file, sparse.coo_array(COUNTS.T), field="integer")
    third = [f"\t{kind}" if features == "features" else "" for kind in kinds]
    lines = [f"{gene}\tTwin{kind}" for gene, kind in zip(GENES, third, strict=True)]
    for name, content in (("barcodes", CELLS), (features, lines)):
        with opened(folder / f"{prefix}{name}.tsv{packed}", "wt") as file:
            file.write("\n".join(content) + "\n")
    return folder


def write_h5(path, group, ids):
    stored = sparse.csc_array(COUNTS.T)
    with h5py.File(path, "a") as file:
        for name in ("data", "indices", "indptr", "shape"):
            file[f"{group}/{name}"] = getattr(stored, name)
        file[f"{group}/barcodes"], file[f"{group}/{ids}"] = (np.array(x, "S") for x in COUNTS.axes)
    return path


@pytest.mark.parametrize(
    "write",
    [
        write_folder,
        lambda path: write_folder(path, packed="", features="genes"),
        lambda path: write_folder(path, prefix="GSM1_lung_"),
        lambda path: write_h5(path.with_suffix(".h5"), "matrix", "features/id"),
        lambda path: write_h5(path.with_suffix(".h5"), "GRCh38", "genes"),
    ],
)
def test_tenx_is_read_as_cells_by_genes(write, tmp_path):
    path = write(tmp_path / "sample")
    pd.testing.assert_frame_equal(pmc.read_counts(path), COUNTS)
    assert main(f"solve {path} --link log --lam 2 -o {tmp_path}/s.npz".split()) == 0
    assert list(pmc.load(tmp_path / "s.npz").to_frame().index) == CELLS


@pytest.mark.parametrize("name", ["genes.tsv", "barcodes.tsv", "features.tsv"])
def test_no_output_replaces_or_hides_a_file_of_the_folder(tmp_path, name):
    folder = write_folder(tmp_path / "cells", packed="", features="genes")
    assert main(f"solve {folder} --lam 1 -o {folder}/{name}".split()) == 2
    pd.testing.assert_frame_equal(pmc.read_counts(folder), COUNTS)
    for _ in range(2):
        assert main(f"solve {folder} --lam 1 -o {folder}/rates.tsv".split()) == 0


def test_kinds_of_feature_samples_and_genomes_are_chosen_by_variable(tmp_path):
    folder = write_folder(tmp_path / "kinds", kinds=KINDS)
    genes = pmc.read_counts(folder)
    assert list(genes) == GENES[:4]
    assert "Antibody Capture" in genes.attrs["skipped"][0]
    assert list(pmc.read_counts(folder, variable="Antibody Capture")) == GENES[4:]
    assert list(pmc.read_counts(folder, variable="all")) == GENES
    for name in ("mouse", "human"):
        paths = write_folder(tmp_path, f"{name}_"), write_h5(tmp_path / "two.h5", name, "genes")
    for path in paths:
        with pytest.raises(pmc.InputError, match=r"\['human', 'mouse'\]"):
            pmc.read_counts(path)
        pd.testing.assert_frame_equal(pmc.read_counts(path, variable="mouse"), COUNTS)


def test_a_folder_that_does_not_hold_together_is_refused(tmp_path):
    folder = write_folder(tmp_path, packed="")
    (folder / "barcodes.tsv").write_text("AAC-1\n")
    with pytest.raises(pmc.InputError, match="1 barcodes"):
        pmc.read_counts(folder)
    (folder / "barcodes.tsv").unlink()
    with pytest.raises(pmc.InputError, match="no barcodes.tsv"):
        pmc.read_counts(folder)


def test_a_missing_label_is_not_the_last_category(tmp_path):
    cells = anndata.AnnData(COUNTS)
    cells.var.index = pd.CategoricalIndex(["A", None, "Z", "B", "C"])
    cells.write_h5ad(tmp_path / "cells.h5ad")
    assert list(pmc.read_counts(tmp_path / "cells.h5ad").columns.isna()) == [0, 1, 0, 0, 0]


def test_the_layouts_of_old_releases_of_anndata_are_read(tmp_path):
    Y, records = np.array([[1.0, 9], [7, 2]]), np.array([(b"a",), (b"b",)], [("index", "S1")])
    with h5py.File(tmp_path / "7.h5ad", "w") as file:
        file.update({"X": Y, "obs/_index": [b"a", b"b"], "var/_index": np.int8([1, 0])})
        file["var/__categories/_index"] = [b"ACTB", b"ZYX"]
        file["var/_index"].attrs["categories"] = file["var/__categories/_index"].ref
        file["obs"].attrs["_index"] = file["var"].attrs["_index"] = "_index"
    assert list(pmc.read_counts(tmp_path / "7.h5ad")) == ["ZYX", "ACTB"]
    with h5py.File(tmp_path / "6.h5ad", "w") as file:
        file.update(
            {"X": np.log1p(Y), "raw.X": Y, "obs": records, "var": records, "raw.var": records}
        )
    np.testing.assert_array_equal(pmc.read_counts(tmp_path / "6.h5ad", variable="raw"), Y)


def test_a_file_with_no_matrix_is_said_to_have_none(tmp_path):
    anndata.AnnData(obs=COUNTS).write_h5ad(tmp_path / "notes.h5ad")
    with pytest.raises(pmc.InputError, match="no matrix"):
        pmc.read_counts(tmp_path / "notes.h5ad")


@pytest.mark.parametrize(("absent", "fill"), [("zero", 0), ("missing", np.nan)])
def test_a_large_sparse_file_keeps_its_stored_zeros(absent, fill, tmp_path, monkeypatch):
    monkeypatch.setenv("PMC_CVX_MAX_CELLS", "500")
    stored = sparse.coo_array(([3.0, 0.0], ([1, 39], [0, 7])), (40, 30))
    sparse.save_npz(tmp_path / "large.npz", stored)
    wanted = np.full((40, 30), float(fill))
    wanted[stored.coords] = stored.data
    frame = pmc.read_counts(tmp_path / "large.npz", absent=absent)
    np.testing.assert_array_equal(frame.sparse.to_dense(), wanted)
