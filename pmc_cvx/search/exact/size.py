"""Refuse what is too large before starting, since GMP ends the process if memory runs out."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from pmc_cvx.base.limits import check_memory
from pmc_cvx.check.exact.checker import LONGEST
from pmc_cvx.check.exact.rationals import PRODUCTS_AT_ONCE
from pmc_cvx.check.exact.statement import LARGEST_SIDE
from pmc_cvx.errors import TooLargeError
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.functions import Zero
from pmc_cvx.search.corrections import elimination_work

# Measured, with a margin: for each entry, count or added coefficient; each float; each product.
_BYTES = (3000, 60, 400)
_MOST_ELIMINATION = 1e10  # As for 200 dense equations in 1,250 unknowns, which take minutes.
_REMEDY = "The floating-point certificate needs far less."


def check_size(problem: Any) -> None:
    """Raise a `TooLargeError` if the exact proof would need too much memory or time."""
    numbers = problem.shape[0] * problem.shape[1] * (1 + len(problem.covariate_names))
    operator = problem.operator
    if operator is not None:
        numbers += problem.counts.size
    if problem.terms is not None:
        form = problem.terms.form
        numbers += max(form.A.nnz, form.b.size) + form.P.nnz
        _check_terms(form)
    if numbers > LONGEST:
        raise TooLargeError(f"verify takes up to {LONGEST:,} numbers, not {numbers:,}. {_REMEDY}")
    floats = sum(
        getattr(x, "size", 0)
        for x in (operator, *(getattr(operator, side, None) for side in ("left", "right")))
    )
    needed = np.dot(_BYTES, (numbers, floats, min(PRODUCTS_AT_ONCE, 10 * numbers + floats)))
    check_memory(float(needed), "verify", _REMEDY)


def _check_terms(form: ConeForm) -> None:
    """Refuse added terms whose blocks, or whose equations, would take too long."""
    for block in form.blocks:
        side = int(np.sqrt(2 * block.shape[1]))
        if block.kind == "semidefinite" and side > LARGEST_SIDE:
            raise TooLargeError(
                f"verify takes semidefinite blocks up to a side of {LARGEST_SIDE:,}, and one has "
                f"{side:,}. {_REMEDY}"
            )
    for equations in (form.A[form.rows_of(Zero)], form.A[:, form.cells :].T):
        if elimination_work(sparse.csr_array(equations)) > _MOST_ELIMINATION:
            raise TooLargeError(
                f"verify would take too long to solve {equations.shape[0]:,} dense equations of "
                f"the added terms in rational arithmetic. {_REMEDY}"
            )
