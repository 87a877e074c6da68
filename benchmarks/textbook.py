"""SCS and ADMM, certified to 1e-6, beside the model that a CVXPY user would write first."""

import cvxpy as cp
import numpy as np

from benchmarks.cases import load_case
from benchmarks.measure import isolated, peak_megabytes, show, timed


def textbook(problem):
    """Solve ``sum(mu) - y @ log(mu) + lam * normNuc(X)`` with SCS at CVXPY's defaults."""
    X = cp.Variable(problem.shape)
    flat = cp.vec(X, order="C")
    if problem.kind == "completion":
        means = flat[np.flatnonzero(problem.mask)]
    else:
        means = problem.operator @ flat
    cost = cp.sum(means) - problem.counts[problem.mask] @ cp.log(means)
    constraints = [problem.lower <= X]
    constraints += [problem.upper >= X] if problem.upper < np.inf else []
    constraints += [] if problem.total is None else [cp.sum(X) == problem.total]
    cp.Problem(cp.Minimize(cost + problem.lam * cp.normNuc(X)), constraints).solve(cp.SCS)
    return X.value.clip(problem.lower, problem.upper)


def measure(case, method):
    problem, least, _ = load_case(case)
    if method == "textbook":
        (matrix, seconds), status = timed(lambda: textbook(problem)), ""
    else:
        slow = method == "scs" and problem.kind == "recovery"
        solution, seconds = timed(lambda: problem.solve(method), repeats=1 if slow else 5)
        matrix, status = solution.matrix, solution.status
    excess = problem.objective(matrix) / least - 1
    figures = {"status": status, "above optimum": excess, "seconds": seconds}
    return {"case": case, "method": method, **figures, "peak MB": peak_megabytes()}


if __name__ == "__main__":
    rows = []
    for case in ("sun_penalised", "sun_unboxed", "sun_recovery"):
        found = [isolated(measure, case, method) for method in ("textbook", "scs", "admm")]
        rows += [row | {"speed-up": found[0]["seconds"] / row["seconds"]} for row in found]
    show(__doc__, rows)
