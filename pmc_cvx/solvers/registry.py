"""Each solver: its name, its options, its size limit, and why it declines a problem."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

import numpy as np

from pmc_cvx.base.limits import check_memory
from pmc_cvx.conic.grouping import FOR_CLARABEL, FOR_SCS, Grouping
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice
from pmc_cvx.model.data_term import SampledTerm
from pmc_cvx.model.losses import IdentityPoisson
from pmc_cvx.model.model import Model

SolverName = Literal[
    "auto", "scs", "clarabel", "admm", "factored",
    "pmlsvt", "pmlsvt-listing", "pmlsvt-text", "pg", "apg",
]  # fmt: skip
_COEFFICIENT_BYTES = 400  # Of an operator or an added term, in either conic solver.

RULES = {"pmlsvt": "accelerated", "pmlsvt-listing": "listing", "pmlsvt-text": "text"}
"""The rule that each name of PMLSVT runs. The first is ours, and the other two are the paper's."""


@dataclass(frozen=True)
class SizeLimit:
    """The largest nuclear term and operator that a conic solver takes.

    A nuclear term's size is the sum of its blocks' entries, each to the ``power`` with which the
    solver's memory grows. It may be that of one block of this ``side``. Each unit of it takes
    about ``unit_bytes``, as measured.
    """

    grouping: Grouping
    power: int
    side: int
    entries: int
    unit_bytes: float = 0.0

    def check_memory(self, model: Model, name: str) -> None:
        """Refuse a program that would not fit in the memory that is left."""
        coefficients = model.data.operator.entries + (model.form.A.nnz if model.added else 0)
        needed = self.unit_bytes * self._size(model) + _COEFFICIENT_BYTES * coefficients
        check_memory(needed, f'"{name}"', 'Use solver="admm", which has the same certificate.')

    def _size(self, model: Model) -> float:
        return float(np.sum(self.grouping.block_sizes(model.shape) ** self.power))

    def excess(self, model: Model) -> str | None:
        """Say which limit ``model`` is past, if any."""
        times = self._size(model) / (self.side * (self.side + 1) / 2) ** self.power
        entries = model.data.operator.entries
        if times > 1:
            return f"its semidefinite blocks are {times:.3g} times the limit"
        if entries > self.entries:
            return f"the operator has {entries:,} entries and the limit is {self.entries:,}"
        return None


@dataclass(frozen=True)
class Solver:
    """A solver. ``home`` names its ``function(monitor, **options)``, which is loaded on demand.

    ``options`` is None if the back end checks its own. ``declines`` gives the reason why it
    cannot honour some part of a model, or None. ``weak_dual`` marks a method whose own dual point
    proves little until it has converged.
    """

    name: str
    home: str
    options: tuple[str, ...] | None = None
    declines: Callable[[Model], str | None] = lambda _: None
    limit: SizeLimit | None = None
    weak_dual: bool = False

    def load(self, options: Mapping[str, object]) -> Callable[..., None]:
        """Check the names of ``options``, and return the function."""
        if self.options is not None and (unknown := sorted(options.keys() - self.options)):
            known = ", ".join(self.options)
            raise InputError(f'"{self.name}" has no option {unknown[0]}. It takes {known}.')
        module, _, function = self.home.rpartition(".")
        return getattr(import_module(f"pmc_cvx.{module}"), function)


def _no_cone_form(model: Model) -> str | None:
    from pmc_cvx.conic.losses import why_no_cone_form  # CVXPY is slow to import.

    return why_no_cone_form(model)


def _has_terms(model: Model) -> str | None:
    if not model.added:
        return None
    return "it cannot honour the terms from subject_to or plus"


def _beyond_the_paper(model: Model) -> str | None:
    if type(model.data.loss) is not IdentityPoisson:
        name = type(model.data.loss).__name__
        return f"the paper's algorithms have only the identity link's loss, and not {name}"
    if not model.penalty.unscaled:
        return "the paper's algorithms have no baseline and no scale"
    return _has_terms(model)


def _not_penalised(model: Model) -> str | None:
    if reason := _beyond_the_paper(model):
        return reason
    if model.penalty.radius is not None:
        return "it solves the penalised form, so it needs lam"
    if isinstance(model.data, SampledTerm) and model.box.total is not None:
        return "in completion it has no step that keeps a total"
    return None


def _beyond_momentum(model: Model) -> str | None:
    if not model.link.nonnegative:
        return f"it has no step for the log link's effects, as in {type(model.data.loss).__name__}"
    if model.penalty.radius is not None:
        return "it solves the penalised form, so it needs lam"
    return _has_terms(model)


def _not_constrained(model: Model) -> str | None:
    if reason := _beyond_the_paper(model):
        return reason
    if model.penalty.radius is None:
        return "it solves the constrained form, so it needs radius or rank"
    return None


def _of_the_paper(
    name: str, home: str, options: tuple[str, ...], declines: Callable[[Model], str | None]
) -> Solver:
    return Solver(name, f"solvers.paper.{home}", options, declines, weak_dual=True)


_GRADIENT_OPTIONS = ("max_iter", "backtracking", "projection")
_PMLSVT_OPTIONS = ("max_iter", "t", "eta", "projection")
SOLVERS = {
    solver.name: solver
    for solver in (
        Solver(
            "scs",
            "solvers.conic.solve_scs",
            declines=_no_cone_form,
            limit=SizeLimit(FOR_SCS, 1, 1200, 20_000_000, unit_bytes=3000),
        ),
        Solver(
            "clarabel",
            "solvers.conic.solve_clarabel",
            declines=_no_cone_form,
            limit=SizeLimit(FOR_CLARABEL, 2, 90, 2_000_000, unit_bytes=80),
        ),
        Solver("admm", "solvers.admm.iteration.solve", ("max_iter",)),
        _of_the_paper("pmlsvt", "pmlsvt.solve_accelerated", _PMLSVT_OPTIONS, _beyond_momentum),
        _of_the_paper("pmlsvt-listing", "pmlsvt.solve_listing", _PMLSVT_OPTIONS, _not_penalised),
        _of_the_paper("pmlsvt-text", "pmlsvt.solve_text", _PMLSVT_OPTIONS, _not_penalised),
        _of_the_paper("pg", "gradient.solve_pg", _GRADIENT_OPTIONS, _not_constrained),
        _of_the_paper("apg", "gradient.solve_apg", _GRADIENT_OPTIONS, _not_constrained),
    )
}
NAMES = ("auto", *SOLVERS, "factored")
"""The last needs no dense model, so ``solve.py`` runs it."""


def name_of_rule(rule: object) -> str:
    """Return the name of the solver that runs PMLSVT by ``rule``."""
    names = {each: name for name, each in RULES.items()}
    return names[choice(rule, "rule", names)]


def with_rule(name: object, rule: str) -> str:
    """Return the title of a row or a curve, which says the ``rule`` if it is one of PMLSVT."""
    if not rule or rule in re.findall("[a-z]+", str(name)):
        return str(name)
    return f"{name} (rule: {rule})"


def solver_name(name: Any) -> Any:
    """Take CVXPY's constants, which are capitals, for our names of the conic solvers."""
    return name.lower() if isinstance(name, str) and name in ("SCS", "CLARABEL") else name
