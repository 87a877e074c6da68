"""Affine constraints, and costs that are sums of norms or squares of affine expressions.

These keep their own proximal operators. As cones, with a variable for each epigraph, they would
stall a splitting method.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Shape, Sparse, dense
from pmc_cvx.conic.internals import Node
from pmc_cvx.errors import InputError
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.model.added.functions import (
    Euclidean,
    Nonnegative,
    Nuclear,
    ProxFunction,
    Shortfall,
    Squares,
    Zero,
)
from pmc_cvx.terms.affine import Affine, Compiler, UnsupportedError, groups
from pmc_cvx.terms.kinds import kind


class DirectBuilder:
    """Collects the terms that it can compile, over ``variables``, of which the matrix is first."""

    def __init__(self, variables: list[Node]) -> None:
        self._variables = {id(each): each for each in variables}
        self._affine = Compiler(lambda node: id(node) in self._variables, lifts=True)
        self._linear = Affine({}, np.zeros(1))
        self._costs: list[tuple[ProxFunction, Affine]] = []
        self._rows: dict[type, list[tuple[Node, Affine]]] = {
            Zero: [],
            Nonnegative: [],
        }

    def take_constraint(self, constraint: Node) -> bool:
        """Compile ``constraint`` if it is an affine equality or inequality."""
        cone = {"==": Zero, "<=": Nonnegative}.get(kind(constraint))
        try:
            if cone is not None:
                left, right = (self._affine.spread(x, constraint.shape) for x in constraint.args)
                self._rows[cone].append((constraint, left + -right))
        except UnsupportedError:
            return False
        return cone is not None

    def take_cost(self, cost: Node) -> bool:
        """Compile ``cost`` if it is affine in the variables and in atoms that have a block."""
        outer = Compiler(lambda node: id(node) in self._variables or _has_block(node))
        try:
            whole = outer(cost)
            parts = dict(whole.parts)
            constant = whole.constant
            found: list[tuple[ProxFunction, Affine]] = []
            for key in [key for key in parts if key not in self._variables]:
                weights = dense(parts.pop(key)).ravel()
                atom = outer.leaves[key]
                if (weights < 0).any():
                    raise UnsupportedError
                found += self._blocks(atom, weights)
                if kind(atom) == "maximum":
                    level = self._affine.spread(_sides(atom)[1], atom.shape)
                    constant = constant + weights @ level.constant
        except UnsupportedError:
            return False
        self._linear += Affine(parts, constant)
        self._costs += found
        return True

    def finish(self, shape: Shape) -> tuple[ConeForm, dict[int, slice]]:
        """Return the form, and the rows of each constraint by its Python id.

        Each lifted sum is a variable after the others, with an equality that defines it.
        """
        for each in self._affine.lifted:
            own = Affine(
                {id(each): sparse.eye_array(each.constant.size, format="csr")}, 0 * each.constant
            )
            self._rows[Zero].append((each, own + -each))
        blocks = []
        pieces = []
        spans = {}
        start = 0
        for cone, rows in self._rows.items():
            first = start
            for constraint, piece in rows:
                spans[id(constraint)] = slice(start, start := start + piece.constant.size)
                pieces.append(piece)
            if start > first:
                blocks.append(cone((start - first, 1)))
        blocks += [block for block, _ in self._costs]
        pieces += [piece for _, piece in self._costs]
        c = dense(self._matrix(self._linear)).ravel()
        A = sparse.vstack([sparse.csr_array((0, c.size)), *map(self._matrix, pieces)], "csr")
        b = -np.concatenate([[], *(piece.constant for piece in pieces)])
        if not all(np.isfinite(each).all() for each in (A.data, b, c)):
            raise InputError("An added term divides by zero, or overflows.")
        A.eliminate_zeros()
        P = sparse.csr_array((c.size, c.size))
        offset = float(self._linear.constant[0])
        return ConeForm(shape, P, c, offset, A, b, tuple(blocks)), spans

    def definitions(self) -> list[tuple[Sparse, Array]]:
        """Return ``M`` and ``k`` for each lifted sum, in order: its value is ``M z + k``."""
        return [(self._matrix(each), each.constant) for each in self._affine.lifted]

    def _matrix(self, piece: Affine) -> Sparse:
        sizes = {key: each.size for key, each in self._variables.items()}
        sizes |= {id(each): each.constant.size for each in self._affine.lifted}
        parts = [
            piece.parts.get(key, sparse.csr_array((piece.constant.size, size)))
            for key, size in sizes.items()
        ]
        if len(parts) > 1:
            return sparse.hstack(parts, "csr")
        return parts[0]

    def _blocks(self, atom: Node, weights: Array) -> Iterator[tuple[ProxFunction, Affine]]:
        """Yield the block of ``weights @ atom``, and minus its slacks, unless it is zero."""
        name = kind(atom)
        argument = atom.args[0]
        if name == "maximum":
            free, level = (self._affine.spread(each, atom.shape) for each in _sides(atom))
            inner = free + -level
        else:
            inner = self._affine(argument)
        if name == "normNuc":
            if argument.ndim == 2:
                shape = argument.shape
            else:
                shape = (argument.size, 1)
            if weights[0] > 0:
                yield Nuclear(shape, weights.repeat(shape[0])), inner
            return
        summed = name in ("norm1", "quad_over_lin", "pnorm")
        if summed:
            rows = groups(argument.shape, atom.axis)
        else:
            rows = np.arange(atom.size)[:, None]
        if name != "pnorm":
            weights = weights.repeat(rows.shape[1])
            rows = rows.reshape(-1, 1)
        if name == "quad_over_lin":
            weights = weights / np.asarray(atom.args[1].value).item()
        block: type[ProxFunction] = Euclidean
        if name in ("quad_over_lin", "power"):
            block = Squares
        elif name == "maximum":
            block = Shortfall
        if (used := weights > 0).any():
            yield block(rows[used].shape, weights[used]), inner.pick(rows[used] + 1)


def addends(cost: Node) -> Iterator[Node]:
    """Split a cost at its outermost sums, so that each part can go its own way."""
    if kind(cost) == "add" or (kind(cost) == "sum" and cost.args[0].size == 1):
        for each in cost.args:
            yield from addends(each)
    else:
        yield cost


def _has_block(atom: Node) -> bool:
    name = kind(atom)
    if name in ("pnorm", "power"):
        return bool(getattr(atom.p, "value", atom.p) == 2)
    if name == "quad_over_lin":
        return kind(atom.args[1]) == "Constant" and bool(atom.args[1].value > 0)
    if name == "maximum":
        return len(atom.args) == 2 and kind(_sides(atom)[1]) == "Constant"
    return name in ("abs", "norm1", "normNuc")


def _sides(maximum: Node) -> list[Node]:
    """Return the arguments with a constant last."""
    return sorted(maximum.args, key=lambda each: kind(each) == "Constant")
