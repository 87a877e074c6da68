"""Single-cell counts as 10x Genomics delivers them: a folder of three files, or one ``.h5``.

Both hold genes by cells. They are turned to cells by genes, as in AnnData, and the genes are
labelled by their identifiers, since their names can repeat.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pmc_cvx.base.limits import check_bytes
from pmc_cvx.errors import InputError
from pmc_cvx.files.reader.hdf import compressed, strings
from pmc_cvx.files.reader.market import read_market
from pmc_cvx.files.reader.options import Notes, Options, optional
from pmc_cvx.files.reader.source import read_text
from pmc_cvx.inputs.labelled import Labelled

_MATRIX = "matrix.mtx"
_BARCODES = "barcodes.tsv"
_FEATURES = ["features.tsv", "genes.tsv"]
_GENES = "Gene Expression"


def is_tenx_folder(path: Path) -> bool:
    """Whether ``path`` is a folder with a matrix in it. Its name may have a sample's prefix."""
    return os.path.isdir(path) and any(path.glob(f"*{_MATRIX}*"))


def is_tenx_member(path: Path) -> bool:
    """Whether a file of this name in a 10x folder is read, or would be."""
    return path.name.removesuffix(".gz").endswith((_MATRIX, _BARCODES, *_FEATURES))


def read_tenx_folder(folder: Path, options: Options, notes: Notes) -> Labelled:
    """Read ``matrix.mtx``, ``barcodes.tsv``, and ``features.tsv`` or the older ``genes.tsv``."""
    names = {each.name.removesuffix(".gz") for each in folder.iterdir()}
    prefixes = sorted(x.removesuffix(_MATRIX) for x in names if x.endswith(_MATRIX) and x[0] != ".")
    named = [each for each in prefixes if each.rstrip("_-.") == options.variable]
    if len(named or prefixes) != 1:
        samples = [each.rstrip("_-.") for each in prefixes]
        raise InputError(f"The folder has the samples {samples}. Choose one with variable=.")
    (prefix,) = named or prefixes
    matrix, cells, genes = (
        _member(folder, prefix, choices) for choices in ([_MATRIX], [_BARCODES], _FEATURES)
    )
    notes.part = matrix.name
    notes.sources |= {"rows": cells.name, "columns": f"the first column of {genes.name}"}
    features = _fields(genes, options)
    return _by_cell(
        read_market(read_text(matrix, options.encoding), options.duplicates),
        [fields[0] for fields in _fields(cells, options)],
        [fields[0] for fields in features],
        [fields[2] if len(fields) > 2 else "" for fields in features],
        None if named else options.variable,
        notes,
    )


def read_tenx_file(path: Path, variable: str | None, notes: Notes) -> Labelled:
    """Read the group ``matrix`` or, in the older layout, that of one genome."""
    with optional("h5py", "hdf5", ".h5").File(path, "r") as file:
        groups = [name for name, x in file.items() if hasattr(x, "items") and "indptr" in x]
        groups = [name for name in groups if "barcodes" in file[name]]
        if not groups:
            raise InputError("It has no group with a matrix and barcodes, as 10x Genomics writes.")
        if variable in groups:
            groups = [variable]
            variable = None
        if len(groups) > 1:
            raise InputError(f"The file has the genomes {groups}. Choose one with variable=.")
        (notes.part,) = groups
        group = file[notes.part]
        ids = group["features/id" if "features" in group else "genes"]
        notes.sources |= {"rows": group["barcodes"].name, "columns": ids.name}
        shape = tuple(map(int, group["shape"][:2]))
        matrix = compressed(sparse.csc_array, group, ("data", "indices", "indptr"), shape)
        kinds = group.get("features/feature_type")
        kinds = [""] * len(ids) if kinds is None else strings(kinds)
        return _by_cell(matrix, strings(group["barcodes"]), strings(ids), kinds, variable, notes)


def _member(folder: Path, prefix: str, names: list[str]) -> Path:
    for name in names:
        for file in (folder / f"{prefix}{name}.gz", folder / f"{prefix}{name}"):
            if file.is_file():
                check_bytes(file.stat().st_size, str(file))
                return file
    raise InputError(f"The folder has no {prefix}{names[0]}, with or without .gz.")


def _fields(file: Path, options: Options) -> list[list[str]]:
    lines = read_text(file, options.encoding).decode().split("\n")
    return [line.split("\t") for line in lines if line.strip()]


def _by_cell(
    matrix: Any,
    cells: list[str],
    genes: list[str],
    kinds: list[str],
    kind: str | None,
    notes: Notes,
) -> Labelled:
    """Return cells by features: those of one ``kind``, which is "all" or by default genes."""
    if matrix.shape != (len(genes), len(cells)):
        raise InputError(
            f"The matrix has shape {matrix.shape}, but there are {len(genes):,} features and "
            f"{len(cells):,} barcodes."
        )
    table = Labelled(matrix.T, (pd.Index(cells), pd.Index(genes)), "zero")
    offered = list(dict.fromkeys(filter(None, kinds)))
    if kind == "all" or (kind is None and len(offered) < 2):
        return table
    kind = kind or _GENES  # Antibodies and guides are counted on scales of their own.
    if kind not in offered:
        raise InputError(f"The kinds of feature are {offered}. Choose one, or all, with variable=.")
    notes.skipped += [f"the features of the kind {each!r}" for each in offered if each != kind]
    return table.take(np.flatnonzero(np.array(kinds) == kind), axis=1)
