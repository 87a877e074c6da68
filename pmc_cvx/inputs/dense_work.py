"""The memory that work on the whole matrix needs, known before anything is allocated."""

from pmc_cvx.base.limits import check_cells, check_memory
from pmc_cvx.inputs.data import ProblemData

# Peak bytes for each entry, as measured from a million entries up.
_TO_PROVE = 80
_TO_SOLVE = 260
_MORE_IN_RECOVERY = 2  # Times as much.
_FOR_A_COEFFICIENT = 300  # Of an added term, in a solve.


def bytes_to_solve(problem: ProblemData) -> float:
    """Estimate the peak memory of ADMM, or of one of the paper's algorithms."""
    coefficients = 0 if problem.terms is None else problem.terms.form.A.nnz
    return _TO_SOLVE * _entries(problem) + _FOR_A_COEFFICIENT * coefficients


def check_room_to_solve(problem: ProblemData, what: str) -> None:
    """Refuse ``what``, which solves with the whole matrix, if that would not fit in memory."""
    check_cells(problem.shape, f"{what} needs a dense matrix, and this")
    remedy = 'Use a part of the data or, under the log link, solver="factored" with a given lam.'
    check_memory(bytes_to_solve(problem), what, remedy)


def check_room_to_prove(problem: ProblemData, what: str) -> None:
    """Refuse ``what``, which decomposes the whole matrix, if that would not fit in memory."""
    check_memory(_TO_PROVE * _entries(problem), what, "Use a part of the data.")


def _entries(problem: ProblemData) -> float:
    cells = problem.shape[0] * problem.shape[1]
    if problem.operator is None:
        return cells
    return _MORE_IN_RECOVERY * cells
