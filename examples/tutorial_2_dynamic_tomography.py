"""
2. Dynamic tomography, with a constraint of your own
====================================================

In emission tomography a scanner counts photons along lines through the body. A dynamic scan does so
for many short frames, so each frame has few counts. Put each frame's image in one column of a
matrix. That matrix has a low rank, because all the pixels of one tissue follow one time course.
"""

# %%
# The instrument and its counts
# -----------------------------
# The projector ``A`` takes an image to its line integrals. The same projector acts on every column,
# so the operator is ``X -> A @ X``. The counts then form a matrix too, with one column for each
# frame. The background stands for scattered photons.
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import pmc_cvx as pmc

side, frames = 24, 16
truth = pmc.datasets.dynamic_phantom(side, frames)
projector = pmc.datasets.parallel_beam(side, angles=24)
scanner = pmc.operators.separable(projector, None)
noise = {"exposure": 5.0, "background": 2.0}
counts = pmc.datasets.sample_measurements(truth, scanner, **noise)
print(f"The unknown has shape {truth.shape}, and the counts have shape {counts.shape}.")


def error(estimate):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


# %%
# A low-rank reconstruction
# -------------------------
# :func:`~pmc_cvx.estimate_rates` tries the plain nuclear norm and two that are scaled to the rates.
# It chooses among them, and chooses the weight ``lam``, by holding out a share of every count. So
# the truth plays no part. To state one problem yourself, use :func:`~pmc_cvx.recovery`.
low_rank = pmc.estimate_rates(counts, operator=scanner, **noise)
print(low_rank.problem, low_rank, sep="\n")
print(f"Relative error {error(low_rank.matrix):.3f}")

# %%
# Add what you know
# -----------------
# Suppose that an anatomical scan has marked the pixels that lie wholly in one of the two largest
# tissues, and those outside the body. The pixels of one tissue have one time course, and there is
# no activity outside. :meth:`~pmc_cvx.Problem.subject_to` takes such CVXPY constraints on the
# matrix, and the answer is proved as before.
_, region = np.unique(truth.round(9), axis=0, return_inverse=True)
largest = np.argsort(-np.bincount(region.ravel()))[:3]
outside, *tissues = (np.flatnonzero(region == each) for each in largest)


def anatomy(X):
    return [X[outside] == 0, *(X[pixels[1:]] == X[pixels[:-1]] for pixels in tissues)]


constrained = low_rank.problem.subject_to(anatomy).solve(warm_start=low_rank)
print(constrained)
print(f"Relative error {error(constrained.matrix):.3f}")

# %%
# With no such scan, you still know which pixels are neighbours, and the nuclear norm does not.
# :meth:`~pmc_cvx.Problem.plus` adds a cost, here the total variation of each frame. It takes
# over part of the smoothing, so we lower ``lam``.


def total_variation(X):
    return sum(cp.tv(cp.reshape(X[:, t], (side, side), order="C")) for t in range(frames))


lighter = low_rank.problem.replace(lam=0.75 * low_rank.lam)
smoothed = lighter.plus(lambda X: 0.4 * total_variation(X)).solve(warm_start=low_rank)
print(smoothed)
print(f"Relative error {error(smoothed.matrix):.3f}")

# %%
# The last frame of each
# ----------------------
# "Optimal" means that the stated problem was solved. Whether that problem gives a good image is a
# separate question, which :doc:`../performance` takes up on other phantoms and on measured data.
# The colours show square roots, so that faint tissue is visible.
panels = {
    "Truth": truth,
    "Nuclear norm": low_rank.matrix,
    "With the anatomy": constrained.matrix,
    "With total variation": smoothed.matrix,
}
figure, axes = plt.subplots(1, 4, figsize=(10, 2.9), layout="constrained")
for ax, (title, matrix) in zip(axes, panels.items(), strict=True):
    image = matrix[:, -1].reshape(side, side)
    ax.imshow(np.sqrt(image.clip(0)), vmin=0, vmax=np.sqrt(truth[:, -1].max()), cmap="magma")
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
