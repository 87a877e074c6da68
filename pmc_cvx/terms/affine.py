"""The coefficients of an affine expression, in a fraction of CVXPY's time and memory."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Sparse, dense
from pmc_cvx.conic.internals import Node, numeric
from pmc_cvx.terms.atoms import SELECTIONS
from pmc_cvx.terms.kinds import kind

# A sum gets a variable of its own if it has so many terms and uses, and so many coefficients.
_LONG = 8
_MANY = 10_000


class UnsupportedError(Exception):
    """The expression has to be left to CVXPY."""


@dataclass(frozen=True, eq=False)
class Affine:
    """``sum(parts[key] @ leaf.ravel()) + constant``, where ``key`` is the leaf's Python id."""

    parts: dict[int, Sparse]
    constant: Array

    def __add__(self, other: "Affine") -> "Affine":
        parts = self.parts | other.parts
        parts |= {
            key: self.parts[key] + other.parts[key] for key in self.parts.keys() & other.parts
        }
        return Affine(parts, self.constant + other.constant)

    def __neg__(self) -> "Affine":
        return Affine({key: -part for key, part in self.parts.items()}, -self.constant)

    def through(self, matrix: Sparse) -> "Affine":
        """Multiply by a matrix from the left."""
        matrix = sparse.csr_array(matrix)
        parts = {key: matrix @ part for key, part in self.parts.items()}
        return Affine(parts, matrix @ self.constant)

    def pick(self, labels: Array) -> "Affine":
        """Take the entries at ``labels``, which count from 1. Any other label gives zero."""
        flat = np.ravel(labels)
        taken = (flat >= 1) & (flat <= self.constant.size)
        starts = np.append(0, np.cumsum(taken)).astype(np.int32)
        entries = (np.ones(starts[-1]), flat[taken].astype(np.int32) - 1, starts)
        return self.through(sparse.csr_array(entries, (flat.size, self.constant.size)))


class Compiler:
    """Compiles expressions over the nodes for which ``is_leaf`` holds, and keeps those.

    A long sum that is used many times, as in ``X - mean(X)``, would make every row dense. If the
    compiler ``lifts``, such a sum becomes a new leaf, and ``lifted`` lists what each stands for.
    """

    def __init__(self, is_leaf: Callable[[Node], bool], lifts: bool = False) -> None:
        self._is_leaf = is_leaf
        self._lifts = lifts
        self.lifted: list[Affine] = []
        self._identities: dict[int, Affine] = {}
        self.leaves: dict[int, Node] = {}

    def __call__(self, node: Node) -> Affine:
        """Return the entries of ``node``, row by row."""
        name = kind(node)
        if node.is_complex():
            raise UnsupportedError
        if name == "Constant":
            return Affine({}, dense(node.value).ravel())
        if self._is_leaf(node):
            return self._leaf(node)
        if name in SELECTIONS:
            return self._selection(node)
        if name == "add":
            return reduce(Affine.__add__, (self.spread(each, node.shape) for each in node.args))
        if name == "negative":
            return -self(node.args[0])
        if name in ("multiply", "divide"):
            return self._scaled(node)
        if name == "matmul" and all(1 <= each.ndim <= 2 for each in node.args):
            return self._product(*node.args)
        if name == "sum":
            rows = groups(node.args[0].shape, node.axis)
            size = node.args[0].size
            entries = (np.ones(size), rows.ravel(), rows.shape[1] * np.arange(len(rows) + 1))
            return self(node.args[0]).through(sparse.csr_array(entries, (len(rows), size)))
        raise UnsupportedError

    def spread(self, node: Node, shape: tuple[int, ...]) -> Affine:
        """Return the entries of ``node``, broadcast to ``shape``."""
        if node.shape == shape:
            return self(node)
        return self._repeated(node, int(np.prod(shape))).pick(np.broadcast_to(_labels(node), shape))

    def _repeated(self, node: Node, uses: int) -> Affine:
        """Return the entries of ``node``, which are about to be used ``uses`` times in all."""
        found = self(node)
        terms = sum(part.nnz for part in found.parts.values()) / node.size
        dense_rows = min(terms, uses / node.size) >= _LONG and terms * uses >= _MANY
        if not (self._lifts and dense_rows):
            return found
        self.lifted.append(found)
        return Affine({id(found): sparse.eye_array(node.size, format="csr")}, np.zeros(node.size))

    def _leaf(self, node: Node) -> Affine:
        if id(node) not in self.leaves:
            identity = sparse.eye_array(node.size, format="csr")
            self.leaves[id(node)] = node
            self._identities[id(node)] = Affine({id(node): identity}, np.zeros(node.size))
        return self._identities[id(node)]

    def _selection(self, node: Node) -> Affine:
        """Apply the atom to arrays of labels, to see where each entry goes."""
        starts = np.cumsum([0, *(each.size for each in node.args)])[:-1]
        labels = dense(
            numeric(node, [_labels(*each) for each in zip(node.args, starts, strict=True)])
        )
        if len(node.args) == 1:
            uses = [node.size]
        else:
            uses = [each.size for each in node.args]
        arguments = map(self._repeated, node.args, uses)
        picks = (each.pick(labels - k) for each, k in zip(arguments, starts, strict=True))
        return reduce(Affine.__add__, picks)

    def _scaled(self, node: Node) -> Affine:
        first, second = node.args
        if kind(second) == "Constant":
            factor = second
            other = first
        else:
            factor = first
            other = second
        if kind(factor) != "Constant" or factor.is_complex():
            raise UnsupportedError
        weights = np.broadcast_to(dense(factor.value), node.shape).ravel()
        with np.errstate(divide="ignore"):
            if kind(node) == "divide":
                weights = 1 / weights
        return self.spread(other, node.shape).through(sparse.diags_array(weights))

    def _product(self, left: Node, right: Node) -> Affine:
        if kind(left) == "Constant":
            factor = sparse.csr_array(left.value.reshape(-1, right.shape[0]))
            identity = sparse.eye_array(right.size // right.shape[0])
            product = sparse.kron(factor, identity, "csr")
            return self._repeated(right, product.nnz).through(product)
        factor = sparse.csr_array(right.value.reshape(left.shape[-1], -1))
        identity = sparse.eye_array(left.size // left.shape[-1])
        product = sparse.kron(identity, factor.T, "csr")
        return self._repeated(left, product.nnz).through(product)


def groups(shape: tuple[int, ...], axis: int | tuple[int, ...] | None) -> Array:
    """Return, in each row, the flat positions that one entry of a sum over ``axis`` takes."""
    if axis is None:
        axes = tuple(range(len(shape)))
    else:
        axes = tuple(np.atleast_1d(axis))
    flat = np.arange(np.prod(shape, dtype=int), dtype=np.int32).reshape(shape)
    moved = np.moveaxis(flat, axes, range(-len(axes), 0))
    return moved.reshape(-1, np.prod([shape[each] for each in axes], dtype=int))


def _labels(node: Node, start: int = 0) -> Array:
    return np.arange(start + 1.0, start + node.size + 1).reshape(node.shape)
