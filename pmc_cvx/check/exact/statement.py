"""Write a problem down for the checker, straight from the user's arrays.

Each float is taken as the rational that it is. Only a baseline's root, and a bound's logarithm, are
no rationals. They are rounded to 128 bits.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from flint import arb, fmpq
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pmc_cvx.base.arrays import Mask, Sparse
from pmc_cvx.check.exact.operators import matrix_stage, refuse, stages
from pmc_cvx.check.exact.rationals import Exact, Json, encoded, rationals, times

LARGEST_SIDE = 1500  # Of a matrix that is proved to be semidefinite. The time is cubic in it.
SINGULAR = "a quadratic form that is large or singular, unless it is written with sum_squares"
_EFFECTS = {"rows": ["rows"], "columns": ["columns"], "both": ["rows", "columns"]}
_LOSSES = ("identity", "log", "transmission")


def statement_of(problem: Any) -> Json:
    """Return the statement of ``docs/proofs.md``, or refuse by name what it cannot hold."""
    if problem.loss_name not in _LOSSES:
        raise refuse(f"the loss {problem.loss_name!r}")
    seen = ~np.isnan(problem.counts)
    data = {x: getattr(problem, x) for x in ("counts", "exposure", "background")}
    scale = 1.0 if problem.scale is None else problem.scale
    if problem.scale is None and problem.baseline is not None:
        scale = _irrational(arb.sqrt, problem.baseline)
    form = None if problem.terms is None else problem.terms.form
    lower, upper = (
        {"at": np.flatnonzero(at).tolist(), "limits": encoded(limits)}
        for at, limits in bounds(problem)
    )
    return {
        "shape": list(map(int, problem.shape)),
        "link": problem.link,
        "operator": stages(problem.operator, problem.shape, problem.order),
        "columns_of_counts": seen.shape[1] if seen.ndim == 2 else 1,
        "observed": np.flatnonzero(seen).tolist(),
        **{name: encoded(np.broadcast_to(x, seen.shape)[seen]) for name, x in data.items()},
        "lower": lower,
        "upper": upper,
        "total": None if problem.total is None else encoded(problem.total),
        "lam": encoded(problem.lam or 0.0),
        "radius": None if problem.radius is None else encoded(problem.radius),
        "baseline": encoded(0.0 if problem.baseline is None else problem.baseline),
        "scale": encoded(scale),
        "effects": _EFFECTS.get(problem.effects, []),
        "ridge": encoded(problem.ridge or 0.0),
        "covariates": list(map(encoded, problem.filled_covariates)),
        "own_variables": 0 if form is None else form.c.size - form.cells,
        "added": [] if form is None else list(_added(form)),
        "floored": bool(form and problem.terms.nonnegative and (form.offset or form.c.any())),
    }


def bounds(problem: Any) -> Iterator[tuple[Mask, Any]]:
    """Yield where the flat ``X`` has a lower bound, with those bounds. Then the same from above."""
    for given in (problem.lower, problem.upper):
        rates = np.full(problem.shape, given).ravel()
        if problem.link == "log":
            at = (rates > 0) & (rates < np.inf)
            yield at, _irrational(arb.log, rates[at])
        else:
            yield rates < np.inf, rates[rates < np.inf]


def _irrational(function: Callable[[arb], arb], values: Any) -> Exact:
    distinct, where = np.unique(values, return_inverse=True)
    parts = (function(arb(x)).mid().man_exp() for x in distinct.tolist())
    return np.array([top * fmpq(2) ** power for top, power in parts], dtype=object)[where.ravel()]


def _term(kind: str, A: Any, offset: Any, rows: int, weights: Any = 1.0) -> Json:
    return {
        "kind": kind,
        "rows": int(rows),
        "weights": encoded(weights),
        "matrix": matrix_stage(A),
        "offset": encoded(offset),
    }


def _added(form: Any) -> Iterator[Json]:
    """Yield each block's function of ``b - A z``, then ``c'z + offset``, then ``z'Pz / 2``."""
    for block, span in zip(form.blocks, form.spans, strict=True):
        weights = block.weights if block.weights.size else 1.0
        yield _term(block.kind, -form.A[span], form.b[span], block.shape[0], weights)
    if form.offset or form.c.any():
        yield _term("linear", form.c[None], form.offset, 1)
    if form.P.nnz:
        yield from _quadratics(form.P)


def _quadratics(P: Sparse) -> Iterator[Json]:
    """Split ``P`` into its connected parts. Those with a dominant diagonal are sums of squares."""
    if (P != P.T).nnz:
        raise refuse("a quadratic form whose matrix is not exactly symmetric")
    excess = 2 * rationals(P.diagonal()) - times(abs(P), rationals(np.ones(P.shape[0])))
    parts = connected_components(P, directed=False)[1]
    dense = np.unique(parts[excess < 0])
    identity = sparse.eye_array(P.shape[0], format="csr")
    for at in (np.flatnonzero(parts == part) for part in dense):
        if at.size > LARGEST_SIDE:
            raise refuse(SINGULAR)
        yield _term("quadratic", identity[at], 0.0, 1) | {"form": encoded(P[at][:, at].toarray())}
    dominant = ~np.isin(parts, dense)
    edges = sparse.triu(P * dominant, 1, "coo")
    i, j, entries = (x[edges.data != 0] for x in (edges.row, edges.col, edges.data))
    own = np.flatnonzero(dominant & (excess > 0))
    rows = sparse.vstack([identity[i] + identity[j] * np.sign(entries)[:, None], identity[own]])
    if rows.shape[0]:
        weights = np.append(rationals(np.abs(entries)), excess[own]) / 2
        yield _term("squares", rows, 0.0, weights.size, weights)
