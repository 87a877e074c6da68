"""The reference cases in the folder that ``PMC_CVX_SHARED`` names."""

import json
import os
from pathlib import Path

import numpy as np

import pmc_cvx as pmc


def shared_folder() -> Path | None:
    folder = os.environ.get("PMC_CVX_SHARED")
    return Path(folder) if folder and Path(folder, "cases", "optima.json").exists() else None


def load_case(name: str) -> tuple[pmc.Problem, float, float]:
    """Return a case's problem and the interval that holds its optimal value."""
    folder = shared_folder()
    if folder is None:
        raise SystemExit("Set PMC_CVX_SHARED to the folder that holds cases/ and data/.")
    case = json.loads((folder / "cases" / "optima.json").read_text())[name]
    with np.load(folder / "cases" / case["file"]) as arrays:
        if case["kind"] == "completion":
            problem = pmc.completion(arrays["counts"], **case["arguments"])
        else:
            problem = pmc.recovery(arrays["counts"], arrays["masks"] / 1000, **case["arguments"])
    return problem, case["optimum_at_least"], case["optimum_at_most"]
