"""The dual points that are worth trying for a matrix."""

from collections.abc import Iterator

from pmc_cvx.model.model import Model
from pmc_cvx.model.penalty import AffineMinorant
from pmc_cvx.proof.bound import Dual
from pmc_cvx.proof.duals.balancing import balanced_duals
from pmc_cvx.proof.duals.from_matrix import duals_from_matrix
from pmc_cvx.proof.duals.stationarity import stationary_duals
from pmc_cvx.proof.primal import Evaluation


def dual_candidates(
    model: Model, primal: Evaluation, dual: Dual | None, minorant: AffineMinorant, thorough: bool
) -> Iterator[Dual]:
    """Yield improved versions of ``dual``, the most promising first.

    With no ``dual``, they are recovered from the matrix, at greater cost if ``thorough``.
    """
    matrix = model.box.clip(primal.matrix) if primal.violations else primal.matrix
    improved = stationary_duals if model.link.nonnegative else balanced_duals
    if dual is not None:
        yield from improved(model, matrix, dual, minorant)
        return
    for recovered in duals_from_matrix(model, primal, minorant, thorough):
        yield from improved(model, matrix, recovered, minorant)
