"""read_counts beside pandas, which pivots the records, at a large size and at ten times that."""

import tempfile
from pathlib import Path

import pandas as pd

import pmc_cvx as pmc
from benchmarks.measure import isolated, peak_megabytes, show, timed
from pmc_cvx import datasets


def write(folder, rows):
    counts = datasets.sample_counts(datasets.low_rank_rates((rows, 100), 3, 200.0), 0.7)
    frame = pd.DataFrame(counts).rename(index="r{}".format, columns="c{}".format).astype("Int64")
    frame.to_csv(folder / "grid.csv")
    frame.stack().to_csv(folder / "records.csv", index_label=["row", "column"], header=["count"])


def with_pandas(path):
    if path.stem == "grid":
        return pd.read_csv(path, index_col=0)
    return pd.read_csv(path).pivot(index="row", columns="column", values="count")


def read(reader, path):
    """Return the time, and the memory that reading adds to the process."""
    function, idle = with_pandas if reader == "pandas" else pmc.read_counts, peak_megabytes()
    seconds = timed(lambda: function(path).shape, repeats=3)[1]
    return seconds, peak_megabytes() - idle


def compare(path, rows):
    (seconds, memory), theirs = (isolated(read, name, path) for name in ("ours", "pandas"))
    row = {"file": path.name, "cells": 100 * rows, "seconds": seconds, "MB": memory}
    return row | {"time over pandas": seconds / theirs[0], "memory over pandas": memory / theirs[1]}


if __name__ == "__main__":
    results = []
    for rows in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), rows)
            results += [compare(path, rows) for path in sorted(Path(folder).iterdir())]
    show(__doc__, sorted(results, key=lambda row: row["file"]))
