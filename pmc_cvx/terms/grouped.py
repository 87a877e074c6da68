"""Give two atoms a better cone form than CVXPY's."""

from pmc_cvx.conic.grouping import FOR_SCS
from pmc_cvx.conic.internals import Node, rebuild, with_sign
from pmc_cvx.conic.nuclear import NuclearCanon
from pmc_cvx.terms.atoms import as_squares, walk
from pmc_cvx.terms.kinds import kind


def with_squares(term: Node, in_cost: bool) -> Node:
    """Write each ``quad_form`` that has to become a cone as a sum of squares.

    One with only affine atoms above it ``in_cost`` keeps its matrix as it is.
    """
    if not any(kind(node) == "quad_form" for node in walk(term)):
        return term
    affine = in_cost and term.is_atom_affine()
    made = rebuild(term, [with_squares(each, affine) for each in term.args], lambda each: each)
    real = not any(each.is_complex() for each in term.args)
    return as_squares(made) if kind(term) == "quad_form" and real and not in_cost else made


def with_groups(term: Node, constraints: list[Node]) -> Node:
    """Replace each ``normNuc`` of a long matrix by an epigraph whose size is linear in its length.

    Its constraints join ``constraints``. CVXPY does so with any convex atom, so its rules cover it.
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
