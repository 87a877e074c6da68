"""Estimate how many coefficients a term has, before any of them is made."""

import numpy as np
from scipy import sparse

from pmc_cvx.conic.internals import Node
from pmc_cvx.terms.atoms import NEED_SYMMETRY
from pmc_cvx.terms.kinds import kind

_CUBIC = ("tr_inv", "von_neumann_entr")  # Their forms have a semidefinite block for each row.


def coefficients(term: Node) -> float:
    """Return about the most nonzeros that any stage of the term's compilation holds."""
    unknowns = sum(each.size for each in term.variables())
    most = 0.0

    def density(node: Node) -> float:
        nonlocal most
        if not node.args:
            return float(kind(node) == "Variable")
        each = min(_density(node, [density(argument) for argument in node.args]), unknowns)
        most = max(most, each * node.size, _lifted(node))
        return each

    density(term)
    return most


def _density(node: Node, below: list[float]) -> float:
    """Return the coefficients for each entry of ``node``, from those of its arguments."""
    name = kind(node)
    if name in ("add", "==", "<=", "broadcast_to"):
        # A long sum that is broadcast gets a variable of its own.
        pairs = zip(node.args, below, strict=True)
        return sum(min(each, 8.0) if node.size >= 8 * x.size else each for x, each in pairs)
    if name in ("sum", "trace"):
        return below[0] * node.args[0].size / max(node.size, 1)
    if name in ("matmul", "conv", "convolve"):
        side = int(below[0] > 0)
        factor = node.args[side].value
        if sparse.issparse(factor):
            entries = factor.nnz
        else:
            entries = np.count_nonzero(factor)
        lines = factor.shape[side - 2] if np.ndim(factor) >= 2 else 1
        return max(below) * entries / max(lines, 1)
    if kind(node) in ("PSD", "SOC") or not _curved(node):
        return max(below)
    return 1.0


def _curved(node: Node) -> bool:
    return hasattr(node, "is_affine") and not node.is_affine()


def _lifted(node: Node) -> float:
    name = kind(node)
    shape = node.args[-1].shape
    if name in NEED_SYMMETRY or name == "sigma_max":
        return float(sum(shape)) ** 2 * (shape[-1] if name in _CUBIC else 1)
    if name != "dotsort":
        return 0.0
    return node.args[0].size * node.args[1].size
