"""Problems with independently bracketed optima, and the data that the project may not hold."""

import json
import os
from pathlib import Path

import numpy as np

import pmc_cvx as pmc

DATA = Path(__file__).parent / "data"
TABLES = ("aravo", "oaks", "ew_deaths", "kansas_od", "hic_yeast", "oystercatcher", "pbmc")


def shared_folder() -> Path | None:
    """Return the folder of the bike data and the real tables, if ``PMC_CVX_SHARED`` names it."""
    folder = os.environ.get("PMC_CVX_SHARED")
    return Path(folder) if folder and Path(folder, "data").is_dir() else None


def shared_file(name: str) -> Path:
    if (folder := shared_folder()) is None:
        raise SystemExit(f"Set PMC_CVX_SHARED to the folder that holds {name}.")
    return folder / name


def load_case(name: str) -> tuple[pmc.Problem, float, float]:
    """Return a case's problem and the interval that holds its optimal value."""
    case = json.loads((DATA / "optima.json").read_text())[name]
    path = DATA / case["file"]
    with np.load(path if path.exists() else shared_file(f"cases/{path.name}")) as arrays:
        if case["kind"] == "completion":
            problem = pmc.completion(arrays["counts"], **case["arguments"])
        else:
            problem = pmc.recovery(arrays["counts"], arrays["masks"] / 1000, **case["arguments"])
    return problem, case["optimum_at_least"], case["optimum_at_most"]


def load_table(name: str) -> tuple[np.ndarray, np.ndarray, dict, dict]:
    """Return a real table's visible and hidden counts, and its exposure and covariate options."""
    with np.load(shared_file(f"data/counts/{name}.npz")) as arrays:
        counts, hidden = arrays["counts"].astype(float), arrays["hidden"]
        exposure = {"exposure": arrays["exposure"]} if "exposure" in arrays else {}
        covariates = {"covariates": {"c": arrays["covariate"]}} if "covariate" in arrays else {}
    return np.where(hidden, np.nan, counts), np.where(hidden, counts, np.nan), exposure, covariates
