"""Carry the user's expressions in a pickle, sealed, so that the pickle opens under any CVXPY.

Sealing cuts them off from a variable or a parameter that is pickled beside the problem, as when a
worker is sent both. So each such leaf has a `Tie`, by which its copy is found again.
"""

import pickle
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import cvxpy as cp

from pmc_cvx.base.arrays import Shape
from pmc_cvx.base.deferred import Deferred
from pmc_cvx.conic.internals import Node, renumber
from pmc_cvx.terms.frozen import Setting, Term, variables_of

_ATTRIBUTE = "_pmc_cvx_tie"


@dataclass(eq=False)
class Tie:
    """Hangs on a leaf. Unpickling that leaf appends it to the same pickle's copy of ``twins``."""

    leaf: Node
    twins: list[Node] = field(default_factory=list)

    def __reduce__(self) -> tuple[Any, ...]:
        return list.append, (self.twins, self.leaf)


def tied_leaves(terms: tuple[Term, ...], matrix: cp.Variable) -> list[Node]:
    """Return the user's variables and parameters, after giving each a tie if it has none."""
    found = [each.parameter for term in terms for each in term.settings]
    found += [each for term in terms for each in variables_of(term.template) if each is not matrix]
    return list({id(each): _tied(each) for each in found}.values())


def _tied(leaf: Node) -> Node:
    if getattr(leaf, _ATTRIBUTE, None) is None:
        setattr(leaf, _ATTRIBUTE, Tie(leaf))
    return leaf


def seal(terms: tuple[Term, ...], matrix: cp.Variable) -> dict[str, Any] | None:
    """Return what `unseal` opens, which names no class of ours. None if it cannot be pickled."""
    leaves = tied_leaves(terms, matrix)
    settings = ([(s.parameter, s.value, s.follows) for s in x.settings] for x in terms)
    rows = [(x.name, x.template, s, x.hidden, x.key) for x, s in zip(terms, settings, strict=True)]
    try:
        contents = pickle.dumps((matrix, leaves, rows))
    except (pickle.PicklingError, AttributeError):  # A CallbackParam may hold a lambda.
        return None
    twins = [getattr(each, _ATTRIBUTE).twins for each in leaves]
    return {"cvxpy": cp.__version__, "contents": contents, "twins": twins}


def unseal(sealed: dict[str, Any] | None, matrix: cp.Variable) -> "Arrived | None":
    """Return the terms in ``matrix``, or None unless this CVXPY wrote them and can open them."""
    if sealed is None or sealed["cvxpy"] != cp.__version__:
        return None
    try:
        contents = pickle.loads(sealed["contents"])
    except (pickle.UnpicklingError, AttributeError, ImportError):
        return None
    for twin in chain(*sealed["twins"]):  # It may be pickled again before any use.
        _tied(twin)
    return Arrived(contents, sealed["twins"], matrix)


@dataclass(frozen=True, eq=False)
class Arrived(Deferred):
    """Unpickled terms. They are finished on first use, as a twin may come later in the pickle."""

    contents: tuple[Any, ...]
    twins: list[list[Node]]
    matrix: cp.Variable

    @property
    def shape(self) -> Shape:
        """The shape of the matrix."""
        return self.matrix.shape

    def build(self) -> tuple[Term, ...]:
        """Return the terms, with each leaf's twin in its place."""
        matrix, leaves, rows = self.contents
        places = {id(matrix): self.matrix}
        for leaf, twins in zip(leaves, self.twins, strict=True):
            places[id(leaf)] = twins[0] if twins else leaf
            if isinstance(leaf, cp.Variable):
                renumber(places[id(leaf)])
        terms = tuple(
            Term(name, template, tuple(Setting(*each) for each in settings), *rest)
            for name, template, settings, *rest in deepcopy(rows, places)
        )
        tied_leaves(terms, self.matrix)
        return terms
