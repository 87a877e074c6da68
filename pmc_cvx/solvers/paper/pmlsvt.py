"""The paper's Algorithm 1: penalised maximum-likelihood singular value thresholding."""

from functools import partial

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice, number
from pmc_cvx.model.data_term import SampledTerm
from pmc_cvx.solvers.monitor import GapMonitor
from pmc_cvx.solvers.paper import accelerated
from pmc_cvx.solvers.paper.start import paper_projection, paper_start

# The paper's K and t, and its eta.
_COMPLETION = (2000, 1e-4)
_RECOVERY = (2500, 1e-5)
_ETA = 1.1
_LARGEST_T = 1e200  # The step has then vanished.
_NO_MOVE = 1e-14  # Relative. A shorter step is rounding.
_RECORD_EVERY = 20  # Scoring every step would distort the run time.


def _solve(
    rule: str,
    monitor: GapMonitor,
    max_iter: int | None = None,
    t: float | None = None,
    eta: float | None = None,
    projection: str | None = None,
) -> None:
    """Run PMLSVT for at most K = ``max_iter`` steps of size ``1 / t``.

    The paper gives two rules for shortening a step and for stopping. The ``"listing"`` compares the
    fit with its quadratic model ``Q``. The ``"text"`` compares the penalised cost with the last.
    Their defaults are the paper's: ``eta = 1.1``, and K = 2000 and t = 1e-4 in completion, or
    K = 2500 and t = 1e-5 in recovery. With a known total, ``projection="euclidean"`` swaps the
    paper's rescaling for the nearest point. The rule ``"accelerated"`` is ours, and converges.

    References
    ----------
    Cao and Xie (2016), IEEE Trans. Signal Process. 64(6), Algorithm 1.
    """
    if projection is not None:
        choice(projection, "projection", ("paper", "euclidean"))
    if t is not None:
        t = number(t, "t", positive=True)
    if eta is not None and (eta := number(eta, "eta")) <= 1:
        raise InputError(f"eta is {eta:g}, but it must exceed 1 for the step to shrink.")
    if rule == "accelerated":
        if projection == "paper":
            raise InputError(
                'Our rule needs the nearest point. For projection="paper", use "pmlsvt-listing".'
            )
        K = max_iter or accelerated.MAX_ITER
        t = t or accelerated.first_t(monitor.model)
        accelerated.run(monitor, paper_start(monitor), K, t, eta or accelerated.ETA)
    else:
        K, paper_t = _COMPLETION if isinstance(monitor.model.data, SampledTerm) else _RECOVERY
        _algorithm_1(monitor, max_iter or K, t or paper_t, eta or _ETA, projection, rule)


solve_accelerated = partial(_solve, "accelerated")
solve_listing = partial(_solve, "listing")
solve_text = partial(_solve, "text")


def _algorithm_1(
    monitor: GapMonitor, K: int, t: float, eta: float, projection: str | None, rule: str
) -> None:
    """Iterate until the paper's rule says to stop. The answer is the last iterate."""
    model = monitor.model
    listing = rule == "listing"
    if projection == "euclidean":
        project = model.box.project
    else:
        project = partial(paper_projection, model)

    def f(X: Array) -> float:
        fit = model.data.value(X)
        if listing:
            return fit
        return fit + model.penalty.evaluate(X)[0]

    X = paper_start(monitor)  # Step 1.
    f_X = f(X)
    for k in range(1, K + 1):
        previous = X
        f_previous = f_X
        gradient = model.data.gradient(X)
        while True:
            C = previous - gradient / t  # Step 3.
            thresholded = model.penalty.prox(C, 1 / t)  # Steps 4 and 5.
            X = project(thresholded)  # Step 7.
            f_X = f(X)
            move = X - previous
            Q = f_previous
            if listing:
                Q += np.vdot(gradient, move) + t / 2 * np.vdot(move, move)
            vanished = t > _LARGEST_T or (not listing and norm(move) <= _NO_MOVE * norm(X))
            if f_X <= Q or vanished or monitor.out_of_time():  # Step 8.
                break
            t *= eta
        monitor.show(k, partial(Candidate, X))
        done = abs(f_X - Q) < 0.5 / K or k == K or monitor.out_of_time()  # Step 9.
        if done or k <= _RECORD_EVERY or k % _RECORD_EVERY == 0:
            monitor.update_primal(Candidate(X), overrule=True)
            if done:
                monitor.update_dual(None)
                monitor.update_dual(Dual(t * (C - thresholded)))
            monitor.record(k)
        if done:
            return
