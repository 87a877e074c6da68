"""One term, copied so that only a parameter's value can change it later."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from pmc_cvx.base.limits import check_term
from pmc_cvx.conic.internals import Node, rebuild, with_sign
from pmc_cvx.errors import InputError
from pmc_cvx.terms.atoms import exact, require_known
from pmc_cvx.terms.kinds import kind
from pmc_cvx.terms.size import coefficients

_STRUCTURES = ("symmetric", "diag", "PSD", "NSD", "hermitian", "complex", "imag", "sparsity")
_ZERO_IF_EMPTY = ("sum", "matmul", "norm1", "norm_inf", "pnorm", "quad_over_lin", "normNuc")


@dataclass(frozen=True, eq=False)
class Setting:
    """A user's parameter, and the value that the term uses.

    One that ``follows`` takes the parameter's own value again whenever the problem is used.
    """

    parameter: cp.Parameter
    value: Any
    follows: bool = False

    @classmethod
    def of(cls, parameter: cp.Parameter, follows: bool) -> "Setting":
        """Copy the value that ``parameter`` has now."""
        if parameter.value is None:
            raise InputError(f"has the parameter {parameter.name()} with no value. Set it first.")
        return cls(parameter, _copy(parameter.value), follows)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Up to release 0.3, only a second copy of the value showed that ``replace`` had not set it.
        if "seen" in state:
            values = (state.pop("seen"), state["parameter"].value)
            state["follows"] = all(_same(state["value"], each) for each in values)
        vars(self).update(state)

    @property
    def stale(self) -> bool:
        """Whether the parameter now has another value."""
        return not _same(self.parameter.value, self.value)

    def matches(self, other: cp.Parameter) -> bool:
        """Whether ``other`` is this parameter, or its original from before pickling."""
        own = self.parameter
        return (own.id, own.name(), own.shape) == (other.id, other.name(), other.shape)

    def changed(self, value: Any) -> "Setting":
        """Return this setting with another value, which must suit the parameter."""
        own = self.parameter
        try:
            trial = cp.Parameter(own.shape, **{k: v for k, v in own.attributes.items() if v})
            trial.value = value if sparse.issparse(value) else np.array(value) * 1.0
        except (ValueError, TypeError) as error:
            raise InputError(
                f"The parameter {own.name()} cannot be {value!r:.60}: {error}"
            ) from error
        return Setting(own, _copy(trial.value))


@dataclass(frozen=True, eq=False)
class Term:
    """A cost or a constraint. Its variables and parameters are the user's, and serve only as names.

    A ``hidden`` constraint is the sign or the bounds of one of those variables. ``key`` is the name
    that the user gave a constraint.
    """

    name: str
    template: Node
    settings: tuple[Setting, ...]
    hidden: bool = False
    key: str | None = None

    @classmethod
    def copy_of(cls, term: Node, name: str, hidden: bool = False) -> "Term":
        """Copy every array and index in ``term``, and the values of its parameters."""
        found: dict[int, Setting] = {}

        def copy(node: Node) -> Node:
            require_known(node)
            node = _without_empty_parts(node)
            if isinstance(node, cp.Parameter):
                found[id(node)] = Setting.of(node, follows=True)
            if isinstance(node, cp.Constant):
                return cp.Constant(_copy(node.value))
            if not node.args:
                return node
            return rebuild(node, [copy(each) for each in node.args], copy)

        try:
            return cls(name, copy(term), tuple(found.values()), hidden)
        except InputError as error:
            raise InputError(f"{name}, {show(term)}, {error}") from None

    @property
    def is_cost(self) -> bool:
        """Whether it is a cost, and not a constraint."""
        return not isinstance(self.template, cp.Constraint)

    def with_values(self, values: list[tuple[cp.Parameter, Any]]) -> "Term":
        """Return the term with new values for those of the parameters that it has."""
        changed = [
            next((each.changed(value) for key, value in values if each.matches(key)), each)
            for each in self.settings
        ]
        return replace(self, settings=tuple(changed))

    def fixed(self) -> "Term":
        """Return the term at the values that the parameters which it follows have now."""
        try:
            now = [Setting.of(x.parameter, False) if x.follows else x for x in self.settings]
        except InputError as error:
            raise InputError(f"{self.name}, {show(self.template)}, {error}") from None
        return replace(self, settings=tuple(now))

    def bind(self, stand_in: Callable[[cp.Variable], Node], keep_parameters: bool = False) -> Node:
        """Return the exact, convex term, with ``stand_in(variable)`` for each variable.

        With ``keep_parameters``, those that the term follows stay as they are.
        """
        settings = {id(each.parameter): each for each in self.settings}

        def build(node: Node, constant: Callable[[Any], Node] = _finite) -> Node:
            if isinstance(node, cp.Variable):
                return stand_in(node)
            if (setting := settings.get(id(node))) and setting.follows and keep_parameters:
                return _signed(node)
            if not node.args:
                return constant(setting.value if setting else node.value)
            if kind(node) == "<=":  # A limit may be infinite.
                limits = (build(x, _finite if x.variables() else cp.Constant) for x in node.args)
                return _without_infinite_limits(*limits)
            made = rebuild(node, [build(each, constant) for each in node.args], build)
            if keep_parameters and made.parameters():
                return made
            if isinstance(made, cp.Constraint) or made.variables():
                return exact(made)
            with np.errstate(all="ignore"):
                return constant(made.value)

        try:
            bound = build(self.template)
            if not (bound.is_convex() if self.is_cost else bound.is_dcp()):
                raise InputError("is not convex by CVXPY's rules (DCP). Rewrite it so that it is.")
        except InputError as error:
            raise InputError(f"{self.name}, {show(self.template)}, {error}") from None
        except (ValueError, TypeError) as error:
            raise InputError(f"{self.name}, {show(self.template)}, is invalid: {error}") from error
        check_term(coefficients(bound), f"{self.name} of the added terms")
        return bound


class StandIns:
    """Makes one private variable for each of the user's, so that ids never have to be trusted."""

    def __init__(self) -> None:
        self.pairs: dict[int, tuple[cp.Variable, cp.Variable]] = {}

    def __call__(self, variable: cp.Variable) -> Node:
        """Return the stand-in. Signs and bounds are left to the hidden constraints."""
        if variable.attributes["boolean"] or variable.attributes["integer"]:
            raise InputError("is not convex: it has an integer variable. Relax that.")
        if id(variable) not in self.pairs:
            own = cp.Variable(variable.shape, name=variable.name(), **structure(variable))
            self.pairs[id(variable)] = (variable, own)
        own = self.pairs[id(variable)][1]
        signed = variable.is_nonneg() or variable.is_nonpos()
        if not signed:
            return own
        return with_sign(own, variable.is_nonneg())


def structure(variable: cp.Variable) -> dict[str, Any]:
    """Return the attributes by which a variable is more than an array of free real entries."""
    return {name: variable.attributes[name] for name in _STRUCTURES if variable.attributes[name]}


def variables_of(node: Node) -> list[cp.Variable]:
    """List the variables by identity. CVXPY's own list would merge two with one id."""
    if isinstance(node, cp.Variable):
        return [node]
    return list({id(each): each for part in node.args for each in variables_of(part)}.values())


def show(term: Node) -> str:
    """Return the term in at most 90 characters."""
    text = " ".join(str(term).split())
    if len(text) <= 90:
        return text
    return f"{text[:60]} ... {text[-25:]}"


def _without_empty_parts(node: Node) -> Node:
    """Give a sum or a norm of nothing its value of zero, and drop what is empty from a stack."""
    if all(each.size for each in node.args):
        return node
    if isinstance(node, cp.Constraint):
        return cp.Constant(0.0) <= 1.0
    if kind(node) in ("hstack", "vstack", "concatenate"):
        return rebuild(node, [each for each in node.args if each.size], lambda each: each)
    if kind(node) not in _ZERO_IF_EMPTY:
        raise InputError(f"takes {kind(node)} of an empty selection, which has no value.")
    return cp.Constant(np.zeros(node.shape))


def _without_infinite_limits(left: Node, right: Node) -> Node:
    """Return ``left <= right``, where an entry with no limit becomes ``0 <= 1``."""
    sides, free = [left, right], np.zeros((), bool)
    for k, (side, infinity) in enumerate(zip(sides, (-np.inf, np.inf), strict=True)):
        if isinstance(side, cp.Constant) and not sparse.issparse(side.value):
            free = free | (absent := side.value == infinity)
            sides[k] = _finite(np.where(absent, 0.0, side.value))
        elif isinstance(side, cp.Constant):
            _finite(side.value)
    if not free.any():
        return sides[0] <= sides[1]
    used = np.broadcast_to(~free, np.broadcast_shapes(left.shape, right.shape)) * 1.0
    return cp.multiply(used, sides[0]) <= cp.multiply(used, sides[1]) + (1 - used)


def _signed(parameter: cp.Parameter) -> Node:
    """Give CVXPY's rules the sign of the present value, on which convexity may rest."""
    value = cp.Constant(parameter.value)
    if (
        parameter.is_nonneg()
        or parameter.is_nonpos()
        or not (value.is_nonneg() or value.is_nonpos())
    ):
        return parameter
    return with_sign(parameter, value.is_nonneg())


def _copy(value: Any) -> Any:
    if not hasattr(value, "copy"):
        return value
    return value.copy()


def _same(one: Any, other: Any) -> bool:
    arrays = [each.toarray() if sparse.issparse(each) else each for each in (one, other)]
    return np.array_equal(*arrays)


def _finite(value: Any) -> cp.Constant:
    if not np.isfinite(value.data if sparse.issparse(value) else value).all():
        raise InputError("holds NaN or infinity. Select the finite entries first.")
    return cp.Constant(value)
