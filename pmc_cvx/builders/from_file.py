"""Open a saved problem or solution."""

from pmc_cvx.base.arrays import read_only
from pmc_cvx.files import archive
from pmc_cvx.files.disk import PathName, reading
from pmc_cvx.problem import Problem
from pmc_cvx.solution import Solution, Status


def load(path: PathName) -> Problem | Solution:
    """Return the `Problem` or the `Solution` in a ``.npz`` or ``.mat`` file from ``save``.

    A solution comes back as it was saved. ``solution.problem.certify(solution.matrix,
    solution.dual)`` checks its proof again.

    Raises
    ------
    InputError
        If the file is truncated, foreign or from a newer release.
    """
    fields, answer = archive.read(path)
    problem = Problem(**fields)
    if answer is None:
        return problem
    with reading(path, "a saved solution"):
        answer |= {"matrix": read_only(answer["matrix"]), "status": Status(answer["status"])}
    return Solution(problem=problem, **answer)
