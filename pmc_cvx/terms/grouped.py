"""Give a user's ``normNuc`` of a long matrix the cone form whose size is linear in its length."""

from pmc_cvx.conic.grouping import FOR_SCS
from pmc_cvx.conic.internals import Node, rebuild, with_sign
from pmc_cvx.conic.nuclear import NuclearCanon
from pmc_cvx.terms.atoms import walk
from pmc_cvx.terms.kinds import kind


def with_groups(term: Node, constraints: list[Node]) -> Node:
    """Replace each such atom by its epigraph, whose constraints are added to ``constraints``.

    That is what CVXPY does with any convex atom, so it is valid wherever its rules hold.
    """
    if not any(map(_is_long, walk(term))):
        return term
    arguments = [with_groups(each, constraints) for each in term.args]
    if not _is_long(term):
        return rebuild(term, arguments, lambda each: each)
    canon = NuclearCanon(arguments[0].shape, FOR_SCS)
    constraints += [canon.corner == arguments[0], *canon.constraints]
    return with_sign(canon.norm, positive=True)


def _is_long(node: Node) -> bool:
    if kind(node) != "normNuc" or node.args[0].ndim != 2 or node.args[0].is_complex():
        return False
    return len(FOR_SCS.widths(node.args[0].shape)) > 1
