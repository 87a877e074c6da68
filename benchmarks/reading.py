"""The time and memory that read_counts takes, at a large size and at ten times that."""

import tempfile
from pathlib import Path

import pandas as pd

import pmc_cvx as pmc
from benchmarks.measure import isolated, peak_megabytes, show, timed
from pmc_cvx import datasets


def write(folder, rows):
    counts = datasets.sample_counts(datasets.low_rank_rates((rows, 100), 3, 200.0), 0.7)
    frame = pd.DataFrame(counts).rename(index="r{}".format, columns="c{}".format)
    frame.to_csv(folder / "grid.csv")
    frame.stack().to_csv(folder / "long.csv", index_label=["row", "column"], header=["count"])
    frame.to_excel(folder / "grid.xlsx")


def read(path):
    read_counts, idle = pmc.read_counts, peak_megabytes()
    frame, seconds = timed(lambda: read_counts(path))
    return {
        "file": path.name,
        "cells": frame.size,
        "seconds": seconds,
        "MB": peak_megabytes() - idle,
    }


if __name__ == "__main__":
    results = []
    for rows in (1000, 10_000):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), rows)
            results += [isolated(read, path) for path in sorted(Path(folder).iterdir())]
    show(__doc__, sorted(results, key=lambda row: row["file"]))
