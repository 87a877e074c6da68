"""
3. From your own solver to a paper's figure
===========================================

A solver with a wrong constant still converges, and its answers still look right. We write one, let
a proved optimum find its mistake, and then measure it against others. To this library, a solver is
a function of a problem that returns a matrix, or yields its iterates.
"""

# %%
# Write a solver
# --------------
# This is Douglas-Rachford splitting for penalised completion. It alternates between shrinking the
# singular values and fitting the counts. One line of it is wrong.
from functools import partial

import matplotlib.pyplot as plt
import numpy as np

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
# Measure it
# ----------
# :func:`~pmc_cvx.benchmark` scores the iterates while the solver's clock is stopped. The optimum is
# proved, so the suboptimality is the true one. The rivals are the paper's PMLSVT as it is printed,
# the same with momentum, and this library's ADMM.
solvers = {"mine": mine, "PMLSVT": "pmlsvt-listing", "accelerated": "pmlsvt", "ADMM": "admm"}
suite = pmc.testing.reference_problems(**filters)
names = ("easy", "fully_observed", "box_active", "wide", "mostly_zeros", "high_rank")
runs = pmc.benchmark({name: suite[name] for name in names}, solvers, tol=1e-6)
print(runs)

sizes = {k: pmc.testing.reference_problems(size=k, **filters)["easy"] for k in (1, 2, 4, 8)}
growing = pmc.benchmark(sizes, solvers, tol=1e-4, time_limit=1)

# %%
# The figure
# ----------
# On the left is one problem. In the middle is a performance profile: the share of problems that
# each solver solves within some factor of the fastest one's time. On the right is the time against
# the size. For a paper, take larger problems, and ``repeats=5``.
figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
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
