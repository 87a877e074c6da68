"""CVXPY's reduction of the terms that are not compiled directly, and its inverse."""

import warnings
from itertools import groupby
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Indices, Shape
from pmc_cvx.conic.internals import Node, Stuffed
from pmc_cvx.errors import InputError
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.functions import (
    Exponential,
    Nonnegative,
    Power,
    ProxFunction,
    SecondOrder,
    Semidefinite,
    Zero,
)
from pmc_cvx.terms.grouped import with_groups, with_squares


class Reduced:
    """The sum of ``costs`` subject to ``constraints``, with its variables in CVXPY's order."""

    def __init__(self, shape: Shape, costs: list[Node], constraints: list[Node]) -> None:
        self.costs = costs
        self.constraints = constraints
        epigraphs: list[Node] = []
        parts = (with_groups(with_squares(each, True), epigraphs) for each in costs)
        total = sum(map(cp.sum, parts), cp.Constant(0.0))
        self._stand_ins = {
            x.id: with_groups(with_squares(x, False), epigraphs) for x in constraints
        }
        always = cp.Constant(1.0) >= 0  # SCS's interface needs a constraint.
        problem = cp.Problem(cp.Minimize(total), [*self._stand_ins.values(), *epigraphs, always])
        try:
            with warnings.catch_warnings(action="ignore"):  # They advise on approximations.
                self._stuffed = Stuffed(problem, cp.SCS)
        except Exception as error:  # CVXPY raises many kinds, and some are bare.
            raise InputError(
                f"CVXPY cannot reduce the added terms to cones ({type(error).__name__}: {error})"
            ) from error
        data = self._stuffed.data
        A = sparse.csr_array(data["A"])
        b = np.atleast_1d(data["b"])
        c = data["c"]
        P = sparse.csr_array(data.get("P", (c.size, c.size)))
        blocks = _blocks(self._stuffed.cones)
        if sum(block.size for block in blocks) != b.size or not np.isfinite([*b, *c]).all():
            raise InputError("The added terms need a cone that is not supported, or overflow.")
        self.form = ConeForm(shape, P, c, self._stuffed.offset, A, b, blocks)

    def places(self, shared: list[Node], first_free: int) -> Indices:
        """Give each variable its place: among the ``shared`` ones, or from ``first_free`` on."""
        places = np.full(self.form.c.size, -1)
        start = 0
        for variable in shared:
            if (columns := self._stuffed.columns(variable)) is not None:
                places[columns] = start + np.arange(variable.size)
            start += variable.size
        places[places < 0] = first_free + np.arange(np.count_nonzero(places < 0))
        return places

    def values(self, point: Array) -> dict[int, Any]:
        """Return the value of each variable, by id."""
        return self._stuffed.read(point, np.zeros(self.form.b.size))[0]

    def duals(self, y: Array) -> dict[int, Any]:
        """Return the multiplier of each constraint, by id."""
        duals = self._stuffed.read(np.zeros(self.form.c.size), y)[1]
        return {key: duals.get(each.id) for key, each in self._stand_ins.items()}


def _blocks(cones: dict[str, Any]) -> tuple[ProxFunction, ...]:
    """Translate SCS's list of cones."""
    packed = [side * (side + 1) // 2 for side in cones["s"]]
    blocks = [
        Zero((cones["z"], 1)),
        Nonnegative((cones["l"], 1)),
        *(SecondOrder((len(list(run)), size)) for size, run in groupby(cones["q"])),
        *(Semidefinite((len(list(run)), size)) for size, run in groupby(packed)),
        Exponential((cones["ep"], 3)),
        Power((len(cones["p"]), 3), np.array(cones["p"], dtype=float)),
    ]
    return tuple(block for block in blocks if block.size)
