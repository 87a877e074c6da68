"""Exact proofs of saved solutions: `verify`, and the checker in plain Python."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import pmc_cvx as pmc
from benchmarks import literature
from benchmarks.cases import load_case, load_table
from benchmarks.measure import show, timed
from pmc_cvx import datasets


def plain_problems():
    yield "solar completion", load_case("sun_penalised")[0]
    yield "solar recovery", load_case("sun_recovery")[0]
    counts, _, exposure, _ = load_table("oaks")
    yield "oaks, log link", pmc.completion(counts, link="log", lam=30, **exposure)
    counts = load_table("pbmc")[0][:300]
    yield "pbmc, 300 x 300", pmc.completion(counts, lam=0.3)
    yield "pbmc, log link", pmc.completion(counts, link="log", lam=10)
    dense = datasets.sample_counts(datasets.low_rank_rates((300, 300), 5, 1e4), 1.0, seed=1)
    yield "300 x 300, all counted", pmc.completion(dense, lam=0.05)
    yield "the same, log link", pmc.completion(dense, link="log", lam=1000)
    image, blur = datasets.solar_image(64), np.outer(*[np.hanning(11)[1:-1]] * 2) / 25
    operator = pmc.operators.convolution(blur, image.shape)
    counts = np.random.default_rng(0).poisson(operator(image))
    yield "64 x 64 blur", pmc.recovery(counts, operator, lam=0.1)


def changed_problems():
    for model in literature.MODELS:
        yield model.__name__, literature.ours(model, literature.spiky_counts())


def measured(name, problem):
    with TemporaryDirectory() as folder:
        problem.solve().save(f"{folder}/answer.npz")
        solution = pmc.load(f"{folder}/answer.npz")
        proof, seconds = timed(solution.verify)
        solution.save_proof(folder)
        command = [sys.executable, "-I", "-S", "check.py", "proof.json"]
        plain = timed(lambda: subprocess.run(command, cwd=folder, capture_output=True, check=True))
        size = Path(folder, "proof.json").stat().st_size / 1e6
    return {"problem": name, "gap": proof.gap, "verify": seconds, "check.py": plain[1], "MB": size}


if __name__ == "__main__":
    for problems in (plain_problems, changed_problems):
        show("Seconds, and the size of the file", [measured(*each) for each in problems()])
