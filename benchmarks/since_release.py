"""The present code beside an earlier commit, which is taken from git and run in the same way.

The arguments are the parts to run. ``PMC_CVX_EARLIER`` names the commit.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import pmc_cvx as pmc
from benchmarks.measure import show
from benchmarks.scale import blurred, single_cells

ROOT = Path(__file__).resolve().parent.parent
EARLIER = os.environ.get("PMC_CVX_EARLIER", "35460f3")


def estimate(side):
    """Return the held-out deviance on every seventh cell and the most counted genes."""
    counts = single_cells(side).toarray()[::7][:side]
    hidden = np.random.default_rng(0).random(counts.shape) < 0.3
    rates = pmc.estimate_rates(np.where(hidden, np.nan, counts)).matrix
    return pmc.metrics.deviance(np.where(hidden, counts, np.nan), rates)


def blur():
    return blurred().solve("admm").gap


WORK = {"estimate 300": lambda: estimate(300), "estimate 500": lambda: estimate(500), "blur": blur}


def run(name, package):
    """Run one part in a process that imports the library from the folder ``package``."""
    path = os.pathsep.join(map(str, (package, ROOT)))
    command = [sys.executable, "-P", "-m", "benchmarks.since_release", "--here", name]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}))


def compare(names):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        packed = subprocess.check_output(["git", "archive", EARLIER, "pmc_cvx"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
        for name in names:
            (before, then), (after, now) = run(name, folder), run(name, ROOT)
            row = {"work": name, "seconds": after, "times faster": before / after}
            rows.append(row | {"deviance or gap": now, "earlier": then})
    show(f"Against {EARLIER}", rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        warnings.simplefilter("ignore")
        started, result = time.perf_counter(), WORK[sys.argv[2]]()
        print(json.dumps([time.perf_counter() - started, result]))
    else:
        compare(sys.argv[1:] or WORK)
