"""A problem in rationals, taken straight from the user's arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array, Mask
from pmc_cvx.check.exact.measurement import Measurement, measurement, refuse
from pmc_cvx.check.exact.numbers import ZERO, Exact, balls, rationals
from pmc_cvx.check.exact.terms import ExactTerms

_AXES = {None: (), "none": (), "rows": (0,), "columns": (1,), "both": (0, 1)}
_LOSSES = ("identity", "log", "transmission")


@dataclass(frozen=True, eq=False)
class ExactStatement:
    """The unknown ``x`` is flat, row by row. It holds rates or, under the log link, log-rates.

    The box bounds the rates. The ``terms`` hold any total too.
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
    terms: ExactTerms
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
    def of(cls, problem: Any) -> ExactStatement:
        """Convert ``problem``, or refuse by name what the proof does not cover."""
        if problem.loss_name not in _LOSSES:
            raise refuse(f"the loss {problem.loss_name!r}")
        seen = ~np.isnan(problem.counts)
        E = problem.baseline
        observed = (problem.counts, problem.exposure, problem.background)
        counts, exposure, background = (np.broadcast_to(x, seen.shape)[seen] for x in observed)
        lower, upper = (np.full(problem.shape, x).ravel() for x in (problem.lower, problem.upper))
        terms = ExactTerms.of(problem)
        in_terms = (abs(terms.A).sum(axis=0) + abs(terms.P).sum(axis=0) > 0) | (terms.c != 0)
        if problem.link == "log" and in_terms[: lower.size][lower == upper].any():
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
            spread=_spread(problem),
            axes=_AXES[problem.effects],
            ridge=rationals(problem.ridge or 0.0),
            covariates=[rationals(each.ravel()) for each in problem.filled_covariates],
            terms=terms,
        )


def _spread(problem: Any) -> Exact:
    """Return the scale, flat: the given one, or else the root of any baseline."""
    if problem.scale is not None:
        return rationals(problem.scale.ravel())
    if problem.baseline is not None:
        return np.sqrt(balls(problem.baseline.ravel()))
    return rationals(np.ones(problem.shape).ravel())
