"""Run an experiment, and keep its results as they come."""

import operator
from pathlib import Path

import pandas as pd

from pmc_cvx.base.parallel import run_tasks
from pmc_cvx.experiments.catalogue import Experiment
from pmc_cvx.files.writer import write_table
from pmc_cvx.plots.canvas import save_figure


def files_of(name: str, out: Path) -> list[Path]:
    """Return the files that `run` writes."""
    return [out / f"{name}.{end}" for end in ("partial.csv", "csv", "png")]


def run(name: str, experiment: Experiment, out: Path, jobs: int, progress: bool) -> list[Path]:
    """Write ``name.csv`` and ``name.png``. Until then, results are kept in ``name.partial.csv``."""
    partial, csv, png = files_of(name, out)
    tasks = [(trial,) for trial in experiment.trials()]
    rows = []
    workers = 1 if experiment.timed else jobs
    for found in run_tasks(operator.call, tasks, workers, progress, name):
        rows += found
        table = pd.DataFrame(rows)
        write_table(table.drop(columns="image", errors="ignore"), partial)
    partial.replace(csv)
    save_figure(experiment.draw(table), png)
    return [csv, png]
