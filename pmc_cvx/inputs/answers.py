"""Matrices and dual points that the user gives, and labels for those that we return."""

from typing import Any

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array, Indices
from pmc_cvx.base.limits import check_cells
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import LARGEST, refuse
from pmc_cvx.inputs.data import ProblemData
from pmc_cvx.inputs.labelled import Labels
from pmc_cvx.inputs.log_link import checked_coefficients
from pmc_cvx.inputs.single_cell import AnnDataLabels, numbers_as_text
from pmc_cvx.inputs.tables import to_array


def matrix_labels(problem: ProblemData) -> Labels:
    """Return the labels of the unknown matrix, which in completion are those of the counts."""
    if problem.operator is None:
        return problem.labels
    return problem.unknown_labels


def labelled(problem: ProblemData, matrix: Array) -> pd.DataFrame:
    """Put the labels on a copy of ``matrix``."""
    return pd.DataFrame(matrix.copy(), *matrix_labels(problem))


def defined_rates(problem: ProblemData, matrix: Array, where: Any = np.s_[:, :]) -> Array:
    """Return the rates ``matrix[where]``, with NaN wherever a covariate is unknown."""
    if problem.covariate_values is None:
        return matrix[where]
    unknown = np.isnan(problem.covariate_values[:, *where]).any(axis=0)
    return matrix[where] * np.where(unknown, np.nan, 1.0)


def labelled_factors(labels: Labels, left: Array, right: Array) -> list[pd.DataFrame]:
    """Put the labels on copies of two factors. Their columns are numbered from 0."""
    if isinstance(labels, AnnDataLabels):
        columns = numbers_as_text(left.shape[1])
    else:
        columns = None
    pairs = zip((left, right), labels, strict=True)
    return [pd.DataFrame(factor, axis, columns, copy=True) for factor, axis in pairs]


def entry_positions(problem: ProblemData, rows: object, columns: object) -> tuple[Indices, Indices]:
    """Return arrays of positions that pick what ``[rows, columns]`` picks from the matrix."""
    labels = matrix_labels(problem) or (None, None)
    i, j = map(_positions, (rows, columns), ("rows", "columns"), problem.shape, labels)
    if isinstance(rows, slice) or isinstance(columns, slice):
        i = i.reshape(i.shape + (1,) * j.ndim)
    try:
        shape = np.broadcast_shapes(i.shape, j.shape)
    except ValueError:
        raise InputError(
            f"rows and columns have the shapes {i.shape} and {j.shape}, so they do not pair up "
            "into entries. For a block, pass *numpy.ix_(rows, columns)."
        ) from None
    check_cells(shape, "The selection")
    return i, j


def _positions(index: Any, name: str, size: int, labels: pd.Index | None) -> Indices:
    if not isinstance(index, slice):
        if np.size(index):
            index = np.asarray(index)
        else:
            index = np.empty(np.shape(index), int)
        if index.dtype.kind not in "biu" and labels is not None:
            positions = labels.get_indexer_for(index.ravel())
            if positions.size != index.size or (positions < 0).any():
                raise InputError(f"{name} has a label that the counts do not have just once.")
            return positions.reshape(index.shape)
    try:
        return np.asarray(np.arange(size)[index])
    except (IndexError, TypeError) as error:
        raise InputError(f"{name} must be positions, a mask, a slice or labels: {error}.") from None


def checked_matrix(problem: ProblemData, value: object, name: str) -> Array:
    """Return ``value`` as a finite matrix of the problem's shape, aligned by label."""
    matrix = to_array(value, name, matrix_labels(problem), signed=True)
    if matrix.shape != problem.shape:
        raise InputError(f"{name} has shape {matrix.shape}, but must have shape {problem.shape}.")
    refuse(~np.isfinite(matrix), matrix, name, "every entry must be finite")
    return matrix


def checked_dual(problem: ProblemData, dual: object) -> Dual:
    """Return a `Dual`, or a bare ``G``, as a dual point that fits the problem.

    Any dual point gives a true bound, so a part that does not fit, or would overflow, is left out.
    """
    G = checked_matrix(problem, dual.matrix if isinstance(dual, Dual) else dual, "dual")
    if not _is_moderate(G):
        G = np.zeros(G.shape)
    if not isinstance(dual, Dual):
        return Dual(G)
    fits = problem.operator is not None and getattr(dual.slopes, "size", 0) == problem.counts.size
    if fits and _is_moderate(dual.slopes):
        slopes = np.ravel(np.asarray(dual.slopes))
    else:
        slopes = None
    if dual.added and all(map(_is_moderate, dual.added)):
        added = dual.added
    else:
        added = None
    return Dual(G, slopes, added, dual.auxiliary if _is_moderate(dual.auxiliary) else None)


def _is_moderate(values: Array | None) -> bool:
    if values is None:
        return False
    return bool(max(np.max(values, initial=0.0), -np.min(values, initial=0.0)) < LARGEST)


def checked_candidate(
    problem: ProblemData, rates: object, name: str, coefficients: object = None
) -> Candidate:
    """Return rates, and any coefficients by name, as the model's unknowns."""
    matrix = problem.model.link.unknown(checked_matrix(problem, rates, name))
    return Candidate(matrix, coefficients=checked_coefficients(problem, coefficients))
