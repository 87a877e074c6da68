"""Every use of what CVXPY does not document. tests/conic/test_internals.py checks each one."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from numbers import Number
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import wraps
from cvxpy.lin_ops.lin_utils import get_id
from cvxpy.reductions.solvers.conic_solvers import clarabel_conif, scs_conif

from pmc_cvx.base.arrays import Array, Indices

Node = Any
"""An expression or a constraint."""

_SOLVED = {"status_val": 1, "pobj": 0.0, "iter": 0, "solve_time": 0.0, "setup_time": 0.0}
_EXACT_EXPONENT = 4e-16  # A fraction that is this near to the exponent is the exponent.


def settings(node: Node) -> list[Any]:
    """Return what a node holds besides its arguments, such as an exponent or an index."""
    data = list(node.get_data() or [])
    # The last is a constraint's id.
    if not isinstance(node, cp.Constraint):
        return data
    return data[:-1]


def rebuild(node: Node, arguments: list[Node], convert: Callable[[Node], Node]) -> Node:
    """Copy ``node`` onto new arguments. Its settings are copied, or converted if expressions."""
    data = settings(node)
    if not isinstance(node, cp.Constraint) and _immutable(data):
        made = node.copy(arguments)
        # CVXPY 1.9 copies norm1 and norm_inf without their keepdims.
        return made if made.shape == node.shape else cp.reshape(made, node.shape, order="C")
    copies = [convert(each) if isinstance(each, cp.Expression) else deepcopy(each) for each in data]
    return type(node)(*arguments, *copies)


def _immutable(items: Sequence[Any]) -> bool:
    plain = Number | str | slice | None
    return all(_immutable(x) if isinstance(x, tuple) else isinstance(x, plain) for x in items)


def numeric(atom: Node, arguments: Sequence[Any]) -> Any:
    """Apply the formula of ``atom`` to arrays."""
    return atom.numeric(list(arguments))


def rounded_exponent(atom: Node) -> bool:
    """Whether CVXPY has replaced an exponent with a nearby fraction."""
    return bool(getattr(atom, "approx_error", 0.0) > _EXACT_EXPONENT)


def with_sign(expression: Node, positive: bool) -> Node:
    """Tell CVXPY's rules the sign of an expression."""
    return (wraps.nonneg_wrap if positive else wraps.nonpos_wrap)(expression)


def definite(matrix: Node, positive: bool) -> Node:
    """Tell CVXPY's rules that a matrix is positive, or negative, semidefinite."""
    return (wraps.psd_wrap if positive else wraps.nsd_wrap)(matrix)


def renumber(variable: cp.Variable) -> None:
    """Give an unpickled variable an id of its own. CVXPY's counter restarts in each process."""
    variable.id = get_id()


def assign(variable: cp.Variable, value: Any) -> None:
    """Set a variable's value as a solver does, with no check of its attributes."""
    variable.save_value(value)


def dual_places(cone: Node) -> list[Indices]:
    """Return where each argument's multiplier is in the flat one that a solver gives."""
    copy = rebuild(cone, list(cone.args), lambda each: each)
    copy.save_dual_value(np.arange(sum(each.size for each in cone.args), dtype=float))
    return [np.asarray(each).astype(np.intp) for each in copy.dual_value]


class Stuffed:
    """A problem as a solver's arrays, ``b - A x`` in the cones, and the way back."""

    def __init__(self, problem: cp.Problem, solver: str) -> None:
        self._problem = problem
        # CVXPY 1.10's own choice of back end can take 40 times as long, as on log_sum_exp by rows.
        self.data, self._chain, self._inverse = problem.get_problem_data(
            solver, ignore_dpp=True, solver_opts={}, canon_backend=cp.SCIPY_CANON_BACKEND
        )
        if solver == cp.SCS:
            self.cones = scs_conif.dims_to_solver_dict(self.data["dims"])
        else:
            self.cones = clarabel_conif.dims_to_solver_cones(self.data["dims"])

    @property
    def offset(self) -> float:
        """The constant in the cost."""
        return float(self._inverse[-1]["offset"])

    def columns(self, variable: cp.Variable) -> Indices | None:
        """Return where a plain variable's entries are in ``x``, row by row, if it is there."""
        first = self.data["param_prob"].var_id_to_col.get(variable.id)
        order = np.arange(variable.size).reshape(variable.shape, order="F").ravel()
        return None if first is None else first + order

    def read(self, x: Array, y: Array) -> tuple[dict[int, Any], dict[int, Any]]:
        """Turn SCS's vectors into the variables' values and the constraints' duals, by id."""
        found = self._chain.invert({"x": x, "y": y, "info": _SOLVED}, self._inverse)
        return found.primal_vars, found.dual_vars

    def unpack_scs(self, x: Array, y: Array) -> None:
        """Set the problem's variables and duals from SCS's vectors."""
        self._problem.unpack(self._chain.invert({"x": x, "y": y, "info": _SOLVED}, self._inverse))

    def unpack_clarabel(self, raw: Any) -> None:
        """Set them from Clarabel's result, even that of a stalled or an infeasible run."""
        self._problem.unpack(self._chain.invert(_AsSolved(raw), self._inverse))

    def pack_scs(self, values: Mapping[cp.Variable, Any]) -> tuple[Array, Array]:
        """Undo `unpack_scs` for some variables and dual variables, with NaN for the rest.

        Unpacking only picks and scales entries, so ones show the scales, and labels the places.
        """
        m, n = self.data["A"].shape
        probes = []
        packed = np.full(n + m, np.nan)
        for probe in (np.ones(n + m), np.arange(1.0, n + m + 1)):
            self.unpack_scs(probe[:n], probe[n:])
            probes.append([np.array(each.value, dtype=float) for each in values])
        for value, scale, label in zip(values.values(), *probes, strict=True):
            packed[np.rint(label / scale).astype(int) - 1] = np.reshape(value, scale.shape) / scale
        return packed[:n], packed[n:]


class _AsSolved:
    status = "Solved"

    def __init__(self, raw: Any) -> None:
        self._raw = raw

    def __getattr__(self, name: str) -> Any:
        return getattr(self._raw, name)
