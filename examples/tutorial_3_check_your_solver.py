"""
3. From your own solver to a paper's figure
===========================================

A solver with a wrong constant still converges, and its answers still look right. We write one, let
a proved optimum find its mistake, and then measure it against others. To this library, a solver is
a function of a problem that returns a matrix, yields its iterates, or passes them to a callback.
"""

# %%
# Write a solver
# --------------
# This is Douglas-Rachford splitting for penalised completion. It alternates between shrinking the
# singular values and fitting the counts. One line of it is wrong.
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import pmc_cvx as pmc


def douglas_rachford(problem, threshold):
    counts, observed = np.nan_to_num(problem.counts), problem.mask
    step, state = counts[observed].mean() / problem.lam, counts
    for _ in range(1500):
        left, values, right = np.linalg.svd(state, full_matrices=False)
        low_rank = (left * np.maximum(values - threshold(step, problem.lam), 0)) @ right
        point = 2 * low_rank - state
        proximal = (point - step + np.sqrt((point - step) ** 2 + 4 * step * counts)) / 2
        fitted = np.where(observed, proximal, point).clip(problem.lower, problem.upper)
        state = state + fitted - low_rank
        yield fitted


first_try = partial(douglas_rachford, threshold=lambda step, lam: step * lam**2)

# %%
# Find its mistake
# ----------------
# :func:`~pmc_cvx.cross_check` solves the problem with a proof, and compares the last iterate's
# objective with the proved lower bound. When a candidate fails, the report looks for a neighbouring
# problem that it does solve.
rates = pmc.datasets.low_rank_rates((30, 20), rank=2)
problem = pmc.completion(pmc.datasets.sample_counts(rates, observed=0.6), lam=0.7)
report = pmc.cross_check(problem, {"mine": first_try})
print(report.reference)
print(report)

# %%
# Our matrix is optimal for 0.7 times the true ``lam``, which is itself 0.7. So ``lam`` has been
# squared. The threshold should be ``step * lam``.
#
# Mend it, and try harder problems
# --------------------------------
# One easy problem proves little. The reference suite has mostly zeros, huge counts, an empty row,
# a high rank and more. ``supports`` says which optional arguments the solver honours.
mine = partial(douglas_rachford, threshold=lambda step, lam: step * lam)
filters = {"kind": "completion", "form": "penalised", "supports": ["box"]}
print(pmc.testing.check_solver(mine, **filters))


# %%
# A rival from another library
# ----------------------------
# SciPy's L-BFGS works on factors, and reports through a callback. A solver gets one if it has a
# parameter of that name. We hand over a function that forms the matrix, which is off the clock.
def factored_lbfgs(problem, callback):
    counts, (d1, d2) = np.nan_to_num(problem.counts), problem.shape

    def loss_and_gradient(x):  # The nuclear norm is the least (|U|^2 + |V|^2) / 2.
        U, V = np.split(x.reshape(d1 + d2, -1), [d1])
        inside = (X := U @ V.T).clip(max(problem.lower, 1e-3), problem.upper)
        slope, outside = problem.mask - counts / inside, X - inside
        loss = np.sum(problem.mask * inside - counts * np.log(inside) + slope * outside)
        loss += 10 * np.sum(outside**2) + problem.lam * np.sum(x**2) / 2
        G = slope + 20 * outside
        return loss, np.vstack([G @ V, G.T @ U]).ravel() + problem.lam * x

    def report(x):
        U, V = np.split(x.reshape(d1 + d2, -1), [d1])
        callback(lambda: U @ V.T)

    start = np.random.default_rng(0).random((d1 + d2) * min(d1, d2, 40))
    minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", tol=1e-14, callback=report)


# %%
# Measure them
# ------------
# :func:`~pmc_cvx.benchmark` scores the iterates while the solver's clock is stopped. The optimum is
# proved, so the suboptimality is the true one. L-BFGS only penalises the bounds, so we let the
# nearest feasible point stand for each iterate. The paper's PMLSVT runs as it is printed.
solvers = {"mine": mine, "L-BFGS": factored_lbfgs, "PMLSVT": "pmlsvt-listing", "ADMM": "admm"}
suite = pmc.testing.reference_problems(**filters)
names = ("easy", "fully_observed", "box_active", "wide", "mostly_zeros", "high_rank")
runs = pmc.benchmark({name: suite[name] for name in names}, solvers, time_limit=0.5, project=True)
print(runs)

sizes = {k: pmc.testing.reference_problems(size=k, **filters)["easy"] for k in (1, 2, 4, 8)}
growing = pmc.benchmark(sizes, solvers, tol=1e-4, time_limit=0.5, project=True)

# %%
# The figure
# ----------
# On the left is one problem. In the middle is a performance profile: the share of problems that
# each solver solves within some factor of the fastest one's time. On the right is the time against
# the size. For a paper, take larger problems, ``repeats=5`` and ``clock="cpu"``.
figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
pmc.plots.traces(runs, "easy", ax=left)
pmc.plots.performance_profile(runs, 1e-4, ax=middle)
pmc.plots.scaling(growing, 1e-4, ax=right)
plt.show()

# %%
# The table
# ---------
# It has the seconds to a suboptimality of 1e-4, with the fastest in bold, and the least
# suboptimality that each solver reached. It needs no LaTeX package.
print(runs.to_latex(1e-4))
