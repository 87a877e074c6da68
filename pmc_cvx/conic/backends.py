"""Run SCS and Clarabel on a CVXPY program, in rounds between which the monitor can stop them."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import scs
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pmc_cvx.base.arrays import Array
from pmc_cvx.base.interrupts import interruptible
from pmc_cvx.conic.internals import Stuffed
from pmc_cvx.conic.nuclear import Start
from pmc_cvx.conic.quiet import muted
from pmc_cvx.errors import InputError, SolverError
from pmc_cvx.model.model import Clock

_SCS_SETTINGS = {
    "eps_abs": 1e-14,  # The certificate decides when to stop.
    "eps_rel": 1e-14,
    "normalize": False,
    "scale": 1.0,
    "alpha": 1.8,
    "verbose": False,
}
_DENSE_FROM = 20  # Entries for each row and column, from which SCS's threaded solver is the faster.
_FIRST_ROUND = 100  # Iterations. From a warm start the first rounds are shorter.
_SCS_CHECK_INTERVAL = 25  # SCS looks for Ctrl-C at steps 0, 25, ..., so a round must end on one.
_SCS_INTERRUPTED = -5
_CLARABEL_SETTINGS = {
    "tol_gap_abs": 1e-12,
    "tol_gap_rel": 1e-12,
    "tol_feas": 1e-12,
    "verbose": False,
}
_SECONDS = (1e-6, 1e9)  # A time limit of zero would mean none, and infinity is refused.
_LSQR = {"atol": 1e-12, "btol": 1e-12}
_INACTIVE = 1e-4  # The slack from which an inequality starts with no multiplier.


@dataclass(frozen=True)
class Round:
    """The state after a round. If ``has_point``, the program's variables and duals are set."""

    iterations: int
    has_point: bool
    residual: float
    status: str

    @property
    def ended(self) -> bool:
        """Whether Clarabel has gone as far as its precision allows."""
        return self.status in ("Solved", "AlmostSolved", "InsufficientProgress", "NumericalError")

    @property
    def infeasible(self) -> bool:
        """Whether the solver reports that no point meets the constraints."""
        return self.status in ("infeasible", "PrimalInfeasible", "AlmostPrimalInfeasible")

    @property
    def unbounded(self) -> bool:
        """Whether the solver reports that the cost has no minimum."""
        return self.status in ("unbounded", "DualInfeasible")


def scs_rounds(
    problem: cp.Problem,
    max_iter: int,
    clock: Clock,
    settings: dict[str, Any],
    start: Start | None = None,
) -> Iterator[Round]:
    """Resume SCS for a quarter more iterations each round, with its factorisation kept."""
    stuffed = Stuffed(problem, cp.SCS)
    arrays = {key: stuffed.data[key] for key in ("P", "A", "b", "c") if key in stuffed.data}
    if arrays["A"].nnz < _DENSE_FROM * sum(arrays["A"].shape):
        # On a sparse program the threaded default only adds overhead.
        settings = {"linear_solver": "qdldl"} | settings
    silence = partial(muted, not settings.get("verbose"))
    try:
        solver = interruptible(
            silence()(lambda: scs.SCS(arrays, stuffed.cones, **_SCS_SETTINGS | settings)),
            stop=lambda: None,
        )
    except (TypeError, ValueError, ImportError) as error:
        raise InputError(f"SCS rejects the options {settings}: {error}") from error
    vectors = {} if start is None else _completed(stuffed, start)
    done = 0
    warm = bool(vectors)
    shortest = _SCS_CHECK_INTERVAL if vectors else _FIRST_ROUND
    while done < max_iter:
        length = max(min(max(shortest, done), _FIRST_ROUND), done // 4)
        length = min(length - length % _SCS_CHECK_INTERVAL + 1, max_iter - done)
        solver.update(max_iters=length, time_limit_secs=float(np.clip(clock(), *_SECONDS)))
        with silence():
            raw = solver.solve(warm_start=warm, **vectors)
            vectors = {}
        info = raw["info"]
        if info["status_val"] == _SCS_INTERRUPTED:  # SCS catches the signal itself.
            raise KeyboardInterrupt
        done = done + info["iter"]
        warm = info["status_val"] > 0
        stuffed.unpack_scs(np.nan_to_num(raw["x"]), np.nan_to_num(raw["y"]))
        residual = max(info["res_pri"], info["res_dual"], info["gap"] / max(1.0, abs(info["pobj"])))
        yield Round(done, warm, residual, info["status"])
        if info["iter"] < length:
            return


def _completed(stuffed: Stuffed, start: Start) -> dict[str, Array]:
    """Pack ``start``, and fill in the rest from the equalities and from stationarity."""
    x, y = stuffed.pack_scs(start)
    data = stuffed.data
    zero = stuffed.cones["z"]
    A = sparse.csr_array(data["A"])
    b = data["b"]
    open_ = np.isnan(x)
    x[open_] = 0.0
    if open_.any() and zero:
        x[open_] = lsqr(A[:zero][:, open_], (b - A @ x)[:zero], **_LSQR)[0]
    slack = b - A @ x
    inequality = np.arange(b.size) >= zero
    active = np.isnan(y) & ~(inequality & (slack > _INACTIVE))
    y = np.nan_to_num(y)
    if active.any():
        slope = data["c"] + y @ A
        if "P" in data:
            slope += data["P"] @ x
        y[active] = lsqr(A[active].T, -slope, **_LSQR, iter_lim=200)[0]
    return {"x": x, "y": y, "s": slack}


def clarabel_rounds(
    problem: cp.Problem,
    max_iter: int,
    clock: Clock,
    settings: dict[str, Any],
    start: Start | None = None,
) -> Iterator[Round]:
    """Run Clarabel once, to the limit of its precision, and keep wherever it ends.

    An interior-point method has no use for ``start``.
    """
    stuffed = Stuffed(problem, cp.CLARABEL)
    chosen = clarabel.DefaultSettings()
    limits = {"max_iter": min(max_iter, 2**31), "time_limit": max(clock(), _SECONDS[0])}
    data = stuffed.data
    n = stuffed.data["c"].size
    if "P" in data:
        P = sparse.triu(data["P"], format="csc")
    else:
        P = sparse.csc_array((n, n))
    try:
        for name, value in (_CLARABEL_SETTINGS | limits | settings).items():
            setattr(chosen, name, value)
        solver = clarabel.DefaultSolver(P, data["c"], data["A"], data["b"], stuffed.cones, chosen)
    except Exception as error:  # It raises the bare class.
        raise InputError(f"Clarabel rejects the options {settings}: {error}") from error
    stop = threading.Event()
    solver.set_termination_callback(lambda _: stop.is_set())
    try:
        raw = interruptible(solver.solve, stop.set)
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported.
            raise
        raise SolverError(f"Clarabel failed: {error}") from error
    status = str(raw.status)
    finite = bool(np.isfinite([*raw.x, *raw.z]).all())
    if finite:
        stuffed.unpack_clarabel(raw)
    else:
        status = "NumericalError"
    gap = abs(raw.obj_val - raw.obj_val_dual) / max(1.0, abs(raw.obj_val))
    residual = max(raw.r_prim, raw.r_dual, gap)
    yield Round(raw.iterations, finite and "Infeasible" not in status, residual, status)
