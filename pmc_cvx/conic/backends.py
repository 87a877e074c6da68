"""Run SCS and Clarabel on a CVXPY program, in rounds between which the referee can stop them."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import scs
from cvxpy.reductions.solvers.conic_solvers import clarabel_conif, scs_conif
from scipy import sparse

from pmc_cvx.conic.interrupts import interruptible
from pmc_cvx.errors import InputError

Clock = Callable[[], float]
"""Returns the seconds left."""

_SCS_SETTINGS = {
    "eps_abs": 1e-14,  # The certificate decides when to stop.
    "eps_rel": 1e-14,
    "normalize": False,
    "scale": 1.0,
    "alpha": 1.8,
    "verbose": False,
}
_DENSE_FROM = 20  # Entries for each row and column.
_FIRST_ROUND = 100
_SCS_CHECK_INTERVAL = 25  # SCS looks for Ctrl-C at steps 0, 25, ..., so a round must end on one.
_SCS_INTERRUPTED = -5
_CLARABEL_SETTINGS = {
    "tol_gap_abs": 1e-12,
    "tol_gap_rel": 1e-12,
    "tol_feas": 1e-12,
    "verbose": False,
}


@dataclass(frozen=True)
class Round:
    """The state after a round. If ``has_point``, the program's variables and duals are set."""

    iterations: int
    has_point: bool
    residual: float
    status: str

    @property
    def infeasible(self) -> bool:
        """Whether the solver reports that no point meets the constraints."""
        return self.status in ("infeasible", "PrimalInfeasible", "AlmostPrimalInfeasible")

    @property
    def unbounded(self) -> bool:
        """Whether the solver reports that the cost has no minimum."""
        return self.status in ("unbounded", "DualInfeasible")


def scs_rounds(
    problem: cp.Problem, max_iter: int, clock: Clock, settings: dict[str, Any]
) -> Iterator[Round]:
    """Resume SCS for a quarter more iterations each round, with its factorisation kept."""
    data, chain, inverse = problem.get_problem_data(cp.SCS)
    arrays = {key: data[key] for key in ("P", "A", "b", "c") if key in data}
    if data["A"].nnz < _DENSE_FROM * sum(data["A"].shape):
        # On a sparse program the threaded default only adds overhead.
        settings = {"linear_solver": "qdldl"} | settings
    cones = scs_conif.dims_to_solver_dict(data["dims"])
    try:
        solver = interruptible(lambda: scs.SCS(arrays, cones, **_SCS_SETTINGS | settings))
    except (TypeError, ValueError) as error:
        raise InputError(f"SCS rejects the options {settings}: {error}") from error
    done, warm = 0, False
    while done < max_iter:
        length = max(_FIRST_ROUND, done // 4)
        length = min(length - length % _SCS_CHECK_INTERVAL + 1, max_iter - done)
        solver.update(max_iters=length, time_limit_secs=float(np.clip(clock(), 1e-6, 1e9)))
        raw = solver.solve(warm_start=warm)
        info = raw["info"]
        if info["status_val"] == _SCS_INTERRUPTED:  # SCS catches the signal itself.
            raise KeyboardInterrupt
        done, warm = done + info["iter"], info["status_val"] > 0
        if warm:
            problem.unpack(chain.invert(raw, inverse))
        residual = max(info["res_pri"], info["res_dual"], info["gap"] / max(1.0, abs(info["pobj"])))
        yield Round(done, warm, residual, info["status"])
        if info["iter"] < length:
            return


def clarabel_rounds(
    problem: cp.Problem, max_iter: int, clock: Clock, settings: dict[str, Any]
) -> Iterator[Round]:
    """Run Clarabel once, to the limit of its precision, and keep wherever it ends."""
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
    chosen = clarabel.DefaultSettings()
    limits = {"max_iter": min(max_iter, 2**31), "time_limit": max(clock(), 1e-6)}
    for name, value in (_CLARABEL_SETTINGS | limits | settings).items():
        try:
            setattr(chosen, name, value)
        except (AttributeError, TypeError) as error:
            raise InputError(f"Clarabel rejects the option {name}={value!r}: {error}") from error
    n, cones = data["c"].size, clarabel_conif.dims_to_solver_cones(data["dims"])
    P = sparse.triu(data["P"], format="csc") if "P" in data else sparse.csc_array((n, n))
    solver = clarabel.DefaultSolver(P, data["c"], data["A"], data["b"], cones, chosen)
    stop = threading.Event()
    solver.set_termination_callback(lambda _: stop.is_set())
    raw = interruptible(solver.solve, stop.set)
    status = str(raw.status)
    has_point = "Infeasible" not in status and np.isfinite([*raw.x, *raw.z]).all()
    if has_point:
        problem.unpack(chain.invert(_AsSolved(raw), inverse))
    gap = abs(raw.obj_val - raw.obj_val_dual) / max(1.0, abs(raw.obj_val))
    yield Round(raw.iterations, bool(has_point), max(raw.r_prim, raw.r_dual, gap), status)


class _AsSolved:
    """Clarabel's result, relabelled so that CVXPY reads the point even of a stalled run."""

    status = "Solved"

    def __init__(self, raw: Any) -> None:
        self._raw = raw

    def __getattr__(self, name: str) -> Any:
        return getattr(self._raw, name)
