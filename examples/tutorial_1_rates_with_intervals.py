"""
1. From a file of counts to rates with intervals
================================================

A table of counts has missing entries. We estimate the rate behind every entry, and give an interval
for each count that was not observed.
"""

# %%
# A file to start from
# --------------------
# These are simulated weekly visits to 30 clinics. Each clinic has its own size and its own season.
# Like most real counts, they vary more than Poisson counts do. We hide 30% of them, so that we can
# check the answer afterwards.
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pmc_cvx as pmc

random = np.random.default_rng(0)
size, peak = random.lognormal(4, 0.5, (30, 1)), random.uniform(0, 52, (30, 1))
rates = size * np.exp(0.8 * np.cos(2 * np.pi * (np.arange(52) - peak) / 52))
visits = pd.DataFrame(
    random.poisson(rates * random.gamma(25, 1 / 25, rates.shape)),
    index=[f"clinic {i + 1}" for i in range(30)],
    columns=[f"week {j + 1}" for j in range(52)],
)
hidden = random.random(visits.shape) < 0.3
file = Path(tempfile.mkdtemp()) / "visits.csv"
visits.mask(hidden).to_csv(file)

# %%
# Read it
# -------
# :func:`~pmc_cvx.read_counts` finds the labels. An empty cell becomes NaN, which means
# "not observed" and never zero.
counts = pmc.read_counts(file)
print(counts.iloc[:4, :6])

# %%
# Estimate the rates
# ------------------
# Under the log link, the logarithm of a rate is a row effect plus a column effect plus an
# interaction. A penalty on the interaction's nuclear norm, the sum of its singular values, keeps
# its rank low. :func:`~pmc_cvx.estimate_rates` chooses the penalty's weight ``lam`` by
# cross-validation. The status ``optimal`` says that the objective is proved to be within a
# relative 1e-6 of its minimum.
solution = pmc.estimate_rates(counts, link="log")
print(solution)
print(solution.to_frame().iloc[:4, :6].round(1))

# %%
# Add intervals
# -------------
# The proof is about the optimisation, and says nothing of the noise.
# :func:`~pmc_cvx.prediction_intervals` measures that on held-out counts. Its 90% intervals hold
# about 90% of the hidden counts, where Poisson error bars on the same rates hold far fewer.
low, high = pmc.prediction_intervals(solution, level=0.9)
inside = (low <= visits) & (visits <= high)
inside_poisson = abs(visits - solution.matrix) <= 1.645 * np.sqrt(solution.matrix)
print(f"Hidden counts inside the intervals: {inside.to_numpy()[hidden].mean():.0%}")
print(f"Inside Poisson error bars:          {inside_poisson.to_numpy()[hidden].mean():.0%}")

# %%
# Here is one clinic, with the counts that the fit never saw. The command line does the rest with
# ``pmc-cvx solve visits.csv --link log --intervals 0.9 -o rates.csv``.
ax = pmc.plots.intervals(solution, low, high, row="clinic 3")
weeks = np.flatnonzero(hidden[2])
ax.plot(weeks, visits.iloc[2, weeks], "C3x", label="hidden")
ax.legend()
plt.show()
