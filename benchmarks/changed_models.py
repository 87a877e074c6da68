"""The time to a proof: of changed models, however they are written, and on measured data.

The arguments choose among the parts: "literature", "rewritten", "tooth" and
"badly_scaled".
"""

import sys
from functools import partial
from itertools import islice

import cvxpy as cp
import numpy as np
from scipy import sparse

import pmc_cvx as pmc
from benchmarks import literature as models
from benchmarks.cases import load_table, shared_file, shared_folder
from benchmarks.measure import show, timed
from benchmarks.rewritings import FAMILIES, changed

SECONDS = 60
TOOTH_SIDE, TOOTH_WEIGHT = 96, 3000
RIVAL_STEPS, RIVAL_ITERATIONS = (3e5, 6e6), 1400  # Tuned in hindsight, for a true 1e-6.


def outcome(build):
    solution, seconds = timed(lambda: build().solve(time_limit=SECONDS))
    return {"status": solution.status, "iterations": solution.iterations, "seconds": seconds}


def literature():
    models.ours(models.noisy_margins, models.spiky_counts((5, 4))).solve()  # Imports.
    sizes = {
        (40, 32): models.MODELS,
        (90, 70): models.MODELS[:2],
        (120, 90): [each for each in models.MODELS if each not in models.SEMIDEFINITE],
        (30, 24): [models.max_norm],
    }
    for shape, chosen in sizes.items():
        Y = models.spiky_counts(shape)
        rows = [{"model": x.__name__} | outcome(partial(models.ours, x, Y)) for x in chosen]
        show(f"{shape[0]} x {shape[1]}", rows)
    seconds = timed(lambda: models.by_hand(models.max_norm, Y).solve())[1]
    print(f"CVXPY by hand takes {seconds:.3g} s for that, and proves nothing.")


def bases():
    """Return problems of 40 x 32 under each link, each with a weight that makes a change felt."""
    Y, random = models.spiky_counts(), np.random.default_rng(0)
    blur = pmc.operators.convolution(np.full((3, 3), 1 / 9), Y.shape)
    blurred = blur(np.nan_to_num(Y, nan=15))
    absorbed = random.poisson(1000 * np.exp(-blurred / 30))
    found = {
        "plain": (pmc.completion(Y, lam=0.5), 0.02),
        "no lam": (pmc.completion(Y), 0.05),
        "baseline": (pmc.completion(Y, lam=2, baseline="margins"), 0.02),
        "log": (pmc.completion(Y, link="log", lam=15), 0.5),
        "blur": (pmc.recovery(random.poisson(blurred), blur, lam=0.2), 0.02),
        "transmission": (pmc.recovery(absorbed, blur, link="transmission", exposure=1000), 3.0),
    }
    if shared_folder() is not None:
        plants, birds = (load_table(name)[0][:40, :32] for name in ("aravo", "oystercatcher"))
        found["aravo"] = (pmc.completion(plants, lam=3), 0.2)
        found["oystercatcher"] = (pmc.completion(birds, lam=0.3), 0.003)
        found["oystercatcher, log"] = (pmc.completion(birds, link="log", lam=300), 2.0)
    return found


def rewritten():
    rows = []
    for name, (problem, weight) in bases().items():
        for family in FAMILIES:
            usual, *others = (outcome(partial(changed, problem, x, weight)) for x in family)
            for change, found in zip(family[1:], others, strict=True):
                ratio = {"over the usual way": found["seconds"] / usual["seconds"]}
                rows.append({"problem": name, "change": change.__name__} | found | ratio)
    show("Written with variables of one's own", rows)
    ratios = [row["over the usual way"] for row in rows]
    proved = sum(row["status"] == "optimal" for row in rows)
    print(f"{proved} of {len(rows)} are proved. The median ratio is {np.median(ratios):.2g}.")


def tooth_scan():
    """Return 20 views of a measured X-ray scan, their projector, and the flat field."""
    views, columns = np.arange(0, 180, 9), slice(20, 572)
    with np.load(shared_file("data/measured/tooth.npz")) as file:
        dark, white = (file[name].mean(axis=0)[0] for name in ("data_dark", "data_white"))
        readings, angles = file["data"][views, 0], file["theta"]
    counts, flat = (
        (each - dark)[..., columns].reshape(-1, 4).sum(axis=1).astype(float)
        for each in (readings, white)
    )
    radians = np.radians(angles) if angles.max() > 2 * np.pi else angles
    return counts, pmc.datasets.parallel_beam(TOOTH_SIDE, radians[views]), np.tile(flat, views.size)


def primal_dual(counts, A, flat):
    """Yield the iterates of Pock and Chambolle's diagonally preconditioned method."""
    n, (data_step, edge_step) = TOOTH_SIDE, RIVAL_STEPS
    head = sparse.eye_array(n - 1, n)
    step = sparse.eye_array(n - 1, n, k=1) - head
    D = sparse.vstack([sparse.kron(head, step), sparse.kron(step, head)], format="csr")
    At, Dt = sparse.csr_array(A.T), sparse.csr_array(D.T)
    sigma = data_step / np.maximum(A.sum(axis=1), 1e-9)
    tau = 1 / (data_step * A.sum(axis=0) + 8 * edge_step)
    x, w, p = np.zeros(n * n), np.zeros(counts.size), np.zeros(D.shape[0])
    integrals = np.log(flat / counts)
    while True:
        previous, x = x, np.maximum(x - tau * (At @ w + Dt @ p), 0)
        extrapolated = 2 * x - previous
        w = w + sigma * (A @ extrapolated)
        for _ in range(2):  # Newton's method, for the loss's proximal operator.
            means = flat * np.exp(-integrals)
            integrals -= (counts - means + sigma * integrals - w) / (means + sigma)
        w -= sigma * integrals
        edges = (p + edge_step * (D @ extrapolated)).reshape(2, -1)
        p = (edges / np.maximum(np.hypot(*edges) / TOOTH_WEIGHT, 1)).ravel()
        yield x.reshape(n, n)


def tooth():
    counts, A, flat = tooth_scan()

    def solve():
        shape = (TOOTH_SIDE, TOOTH_SIDE)
        problem = pmc.recovery(counts, A, shape=shape, link="transmission", exposure=flat)
        return problem.plus(lambda X: TOOTH_WEIGHT * cp.tv(X)).solve(time_limit=SECONDS)

    solution, ours = timed(solve, 3)
    X, theirs = timed(lambda: next(islice(primal_dual(counts, A, flat), RIVAL_ITERATIONS, None)), 3)
    row = {"status": solution.status, "seconds": ours, "over the rival's": ours / theirs}
    excess = 1 - solution.lower_bound / solution.problem.objective(X)
    show("A tooth, with total variation alone", [row | {"the rival's excess": excess}])


def blurred(shape, hot):
    blur = pmc.operators.convolution(np.outer([1, 2, 1], [1, 2, 1]) / 16, shape)
    counts = np.random.default_rng(0).poisson(blur(pmc.datasets.low_rank_rates(shape, 2, mean=20)))
    if hot:
        counts[5, 7] = 65535
    return pmc.recovery(counts, blur, lam=0.1)


def network(name):
    with np.load(shared_file(f"data/measured/{name}.npz")) as file:
        routing, flows = file["routing"], file["flows"]
    return pmc.recovery(routing @ flows, pmc.operators.separable(routing, None), lam=0.01)


def badly_scaled():
    cases = {
        f"blur of {side} x {side}{', a hot pixel' if hot else ''}": partial(
            blurred, (side, side), hot
        )
        for side in (32, 64, 128)
        for hot in (False, True)
    }
    cases |= {f"{name}'s flows": partial(network, name) for name in ("bell_labs", "cmu")}
    show("Badly scaled recoveries", [{"case": name} | outcome(x) for name, x in cases.items()])


if __name__ == "__main__":
    parts = {each.__name__: each for each in (literature, rewritten, tooth, badly_scaled)}
    for part in sys.argv[1:] or parts:
        parts[part]()
