"""CVXPY's reduction of the user's terms to a `ConeForm`, and its inverse."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array
from pmc_cvx.model.cones import ConeForm, Cones


class Canonical:
    """``cost`` subject to ``constraints``, with the entries of ``matrix`` first and row by row."""

    def __init__(self, matrix: cp.Variable, cost: cp.Expression, constraints: list[Any]) -> None:
        # Every rate is nonnegative anyway. CVXPY needs one constraint, and one use of the matrix.
        problem = cp.Problem(cp.Minimize(cost), [*constraints, matrix[0, 0] >= 0])
        data, self._chain, self._inverse = problem.get_problem_data(cp.SCS, ignore_dpp=True)
        n, dims = data["c"].size, data["dims"]
        first = data["param_prob"].var_id_to_col[matrix.id]
        entries = first + np.arange(matrix.size).reshape(matrix.shape, order="F").ravel()
        self._order = order = np.concatenate([entries, np.setdiff1d(np.arange(n), entries)])
        P = sparse.csr_array(data["P"]) if "P" in data else sparse.csr_array((n, n))
        self.form = ConeForm(
            shape=matrix.shape,
            P=P[order][:, order],
            c=data["c"][order],
            offset=float(self._inverse[-1]["offset"]),
            A=sparse.csr_array(data["A"])[:, order],
            b=np.atleast_1d(data["b"]),
            cones=Cones(
                dims.zero, dims.nonneg, tuple(dims.soc), tuple(dims.psd), dims.exp, tuple(dims.p3d)
            ),
        )

    def invert(self, multipliers: Array, point: Array) -> tuple[dict[int, Any], dict[int, Any]]:
        """Return the values of the user's variables and the duals of the constraints, by id."""
        x = np.empty_like(point)
        x[self._order] = point
        info = {"status_val": 1, "pobj": 0.0, "iter": 0, "solve_time": 0.0, "setup_time": 0.0}
        found = self._chain.invert({"x": x, "y": multipliers, "info": info}, self._inverse)
        return found.primal_vars, found.dual_vars
