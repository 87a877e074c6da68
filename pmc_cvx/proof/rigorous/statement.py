"""A problem in rationals, taken straight from the user's arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Indices, Mask, Sparse
from pmc_cvx.base.limits import check_memory
from pmc_cvx.proof.rigorous.exact import PRODUCTS_AT_ONCE, ZERO, Exact, balls, rationals
from pmc_cvx.proof.rigorous.measurement import Measurement, measurement, refuse

if TYPE_CHECKING:
    from pmc_cvx.inputs.data import ProblemData

_AXES = {None: (), "none": (), "rows": (0,), "columns": (1,), "both": (0, 1)}
_LOSSES = ("identity", "log", "transmission")
_CONSTRAINTS, _COSTS = {"zero", "nonnegative"}, {"euclidean", "squares"}
# Measured, with a margin: for each entry, count or added row; for each float; for each product.
_BYTES = (3000, 60, 400)


@dataclass(frozen=True, eq=False)
class Cost:
    """``sum_k weights[k] ||s_k||``, or the same of squares. ``s_k`` is the slack of ``rows[k]``."""

    squared: bool
    rows: Indices
    weights: Exact


@dataclass(frozen=True, eq=False)
class Statement:
    """The unknown ``x`` is flat, row by row. It holds rates or, under the log link, log-rates.

    Any variables that equalities define follow it. The slacks are ``b - A x``. They are zero where
    ``equal``, nonnegative where ``unequal``, and elsewhere the arguments of the ``costs``, to which
    ``offset`` is added. Any total is the last row. The box bounds the rates.
    """

    shape: tuple[int, int]
    link: str
    counts: Exact
    exposure: Exact
    background: Exact
    measurement: Measurement
    measured: Mask
    composite: bool
    lower: Array
    upper: Array
    total: float | None
    A: Sparse
    b: Exact
    equal: Mask
    unequal: Mask
    costs: list[Cost]
    offset: Exact
    lam: Exact
    radius: Exact | None
    centre: Exact
    spread: Exact
    axes: tuple[int, ...]
    ridge: Exact
    covariates: list[Exact]

    @property
    def log(self) -> bool:
        """Whether ``x`` holds log-rates."""
        return self.link == "log"

    @property
    def cells(self) -> int:
        """How many entries of ``x`` are the matrix's."""
        return self.shape[0] * self.shape[1]

    def signal(self, flat: Exact) -> Exact:
        """Apply the operator, and keep what was measured."""
        return self.measurement.forward(flat.reshape(self.shape))[self.measured]

    def transposed(self, values: Exact) -> Exact:
        """Apply the transpose of `signal`."""
        full = np.full(self.measured.shape, ZERO, dtype=object)
        full[self.measured] = values
        return self.measurement.backward(full).ravel()

    @classmethod
    def of(cls, problem: ProblemData) -> Statement:
        """Convert ``problem``, or refuse by name what the proof does not cover."""
        if problem.loss_name not in _LOSSES:
            raise refuse(f"the loss {problem.loss_name!r}")
        _check_memory(problem)
        seen, E = ~np.isnan(problem.counts), problem.baseline
        observed = (problem.counts, problem.exposure, problem.background)
        counts, exposure, background = (np.broadcast_to(x, seen.shape)[seen] for x in observed)
        lower, upper = (np.full(problem.shape, x).ravel() for x in (problem.lower, problem.upper))
        added = _added(problem)
        if (
            problem.link == "log"
            and abs(added["A"]).sum(axis=0)[: lower.size][lower == upper].any()
        ):
            raise refuse("an added term on an entry that equal bounds pin, under the log link")
        return cls(
            shape=problem.shape,
            link=problem.link,
            counts=rationals(counts),
            exposure=rationals(exposure),
            background=rationals(background),
            measurement=measurement(problem.operator, problem.shape, problem.order),
            measured=seen,
            composite=problem.operator is not None,
            lower=lower,
            upper=upper,
            total=problem.total,
            lam=rationals(problem.lam or 0.0),
            radius=None if problem.radius is None else rationals(problem.radius),
            centre=rationals(np.zeros(lower.size) if E is None else E.ravel()),
            spread=balls(np.ones(lower.size)) if E is None else np.sqrt(balls(E.ravel())),
            axes=_AXES[problem.effects],
            ridge=rationals(problem.ridge or 0.0),
            covariates=[rationals(each.ravel()) for each in problem.filled_covariates],
            **added,
        )


def _added(problem: ProblemData) -> dict[str, Any]:
    """Return the fields that hold the added terms and the total."""
    cells = problem.shape[0] * problem.shape[1]
    A, b, costs, offset = sparse.csr_array((0, cells)), np.empty(0), [], 0.0
    kinds: list[str] = []
    if problem.terms is not None:
        form = problem.terms.form
        for kind in sorted({block.kind for block in form.blocks} - _CONSTRAINTS - _COSTS):
            raise refuse(f"an added term of the kind {kind!r}")
        if form.P.nnz or form.c.any() or form.offset < 0:
            raise refuse("an added cost other than tv, norm1, norm and sum_squares")
        A, b, offset = form.A, form.b, form.offset
        for block in form.blocks:
            rows = len(kinds) + np.arange(block.size).reshape(block.shape)
            kinds += [block.kind] * block.size
            if block.kind in _COSTS:
                costs.append(Cost(block.kind == "squares", rows, rationals(block.weights)))
    if problem.total is not None:
        A = sparse.vstack(
            [A, sparse.csr_array([np.arange(A.shape[1]) < cells], dtype=float)], "csr"
        )
        b, kinds = np.append(b, problem.total), [*kinds, "zero"]
    equal, unequal = (
        np.array([x == kind for x in kinds], bool) for kind in ("zero", "nonnegative")
    )
    ends = A.indptr[1:][equal & (np.diff(A.indptr) > 0)]
    if not np.isin(np.arange(cells, A.shape[1]), A.sorted_indices().indices[ends - 1]).all():
        raise refuse("an added term that has, or needs, variables of its own")
    masks = {"equal": equal, "unequal": unequal}
    return {"A": A, "b": rationals(b), "costs": costs, "offset": rationals(offset), **masks}


def _check_memory(problem: ProblemData) -> None:
    """Refuse early, since GMP ends the whole process when it runs out of memory."""
    numbers = problem.shape[0] * problem.shape[1] * (1 + len(problem.covariate_names))
    numbers += problem.counts.size if problem.operator is not None else 0
    numbers += 0 if problem.terms is None else problem.terms.form.A.nnz
    operator = problem.operator
    floats = sum(
        getattr(x, "size", 0)
        for x in (operator, *(getattr(operator, side, None) for side in ("left", "right")))
    )
    needed = np.dot(_BYTES, (numbers, floats, min(PRODUCTS_AT_ONCE, 10 * numbers + floats)))
    check_memory(float(needed), "verify", "The floating-point certificate needs far less.")
