"""Open a saved problem or solution."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pmc_cvx.files.containers import read_saved
from pmc_cvx.files.disk import PathName

if TYPE_CHECKING:
    from pmc_cvx.problem import Problem
    from pmc_cvx.solution import Solution


def load(path: PathName) -> Problem | Solution:
    """Return the `Problem` or the `Solution` in a ``.npz`` or ``.mat`` file from ``save``.

    A solution's proof is checked again. If it holds, the solution comes back as it was saved.

    Parameters
    ----------
    path : path

    Returns
    -------
    Problem or Solution

    Raises
    ------
    InputError
        If the file is truncated, foreign or from a newer release.

    Warns
    -----
    ConvergenceWarning
        If the saved figures or status do not hold. They are replaced by those that do.

    Examples
    --------
    >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
    >>> problem.save("problem.mat")
    >>> pmc.load("problem.mat").lam
    0.25
    """
    found = read_saved(path)
    from pmc_cvx.loading.contents import restored  # A file is refused without waiting for pandas.

    return restored(found, path)
