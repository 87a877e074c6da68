"""
4. An exact reference for a paper
=================================

A paper about a fast algorithm needs the true optimum to compare with. Here we solve the conic
program, prove its value in exact arithmetic, prove its matrix too, and make the folder that the
paper deposits. This needs the ``plot`` extra.
"""

# %%
# The problem
# -----------
# We observe half of a small solar image, with Poisson noise. As in the paper by Cao and Xie, the
# rates are bounded on both sides.
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pmc_cvx as pmc

image = pmc.datasets.solar_image(16)
counts = pmc.datasets.sample_counts(200 * image / image.max(), observed=0.5)
problem = pmc.completion(counts, lam=0.1, lower=1, upper=200)

# %%
# The reference
# -------------
# SCS is a general conic solver. The bound on the matrix is about the root of the gap, so we ask for
# a gap near the limit of double precision.
reference = problem.solve("scs", tol=1e-11)
print(reference)

# %%
# Other solvers beside it
# -----------------------
# Clarabel is an interior-point conic solver, and ADMM is our own. PMLSVT, which stands for Poisson
# maximum likelihood singular value thresholding, is the paper's algorithm. Its row is meant to
# fail: as printed, it stops before it reaches the optimum, and the report says by how much.
solvers = {"Clarabel": "clarabel", "ADMM": "admm", "PMLSVT": "pmlsvt-listing"}
print(pmc.cross_check(problem, solvers, tol=1e-6, reference=reference))

# %%
# The file to attach
# ------------------
# It holds the data, the matrix, the dual point and the versions of the packages. MATLAB reads it
# too. All that follows is proved from the file, as a reader of the paper would do.
file = Path(tempfile.mkdtemp()) / "reference.mat"
reference.save(file)
saved = pmc.load(file)

# %%
# How well each entry is known
# ----------------------------
# :meth:`~pmc_cvx.Solution.entry_bounds` holds every optimal matrix, even where no count was seen.
least, most = saved.entry_bounds()
figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
figure.colorbar(left.imshow(saved.matrix), label="Rate")
figure.colorbar(right.imshow((most - least) / 2, norm="log"), label="Half the width of its bounds")
for axes, title in ((left, "The reference"), (right, "Its proved error")):
    axes.set(title=title, xticks=[], yticks=[])
plt.show()

# %%
# What the paper can state
# ------------------------
# :meth:`~pmc_cvx.Solution.verify`, or ``pmc-cvx verify reference.mat``, bounds the optimal value in
# exact arithmetic. :meth:`~pmc_cvx.Solution.distance_bound` bounds the relative
# Frobenius distance to every optimal matrix. We round it up.
exact = saved.verify()
distance = np.ceil(1e5 * saved.distance_bound()) / 1e5
print(f"The optimal value lies in [{exact.lower_bound!r}, {exact.objective!r}].")
print(f"Every optimal matrix is within a relative distance of {distance:.1e} of the saved one.")


# %%
# The folder to deposit
# ---------------------
# :meth:`~pmc_cvx.Solution.save_proof` adds that proof, and a short program that checks it. A
# referee needs nothing but Python, so we run it with no site packages. It says what the problem is,
# and writes out the counts, to be compared with the paper's.
folder = file.parent
saved.save_proof(folder)
command = [sys.executable, "-I", "-S", "check.py", "proof.json", "--counts", "counts.csv"]
print(subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout)
print("The folder holds", *sorted(each.name for each in folder.iterdir()))
