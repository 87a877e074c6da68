"""The figure of each kind of table."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from pmc_cvx.plots.canvas import new_figure
from pmc_cvx.plots.maps import draw_image, draw_map

_TITLES = {
    "pmlsvt, listing": "PMLSVT, by the listing",
    "pmlsvt, text": "PMLSVT, by the text's rule",
    "pmlsvt, accelerated": "PMLSVT, accelerated",
    "pmlsvt, listing, projected": "PMLSVT, by the listing, projected",
}


def curves(table: pd.DataFrame, x: str, y: str, band: Any = None, **settings: str) -> Any:
    """Draw each method's mean over the seeds, with the range shaded."""
    figure = new_figure(7.2, 4.6)
    ax = figure.subplots()
    for marker, (method, rows) in zip(cycle("os+x^"), table.groupby("method", sort=False)):
        spread = rows.groupby(x)[y].agg(["mean", "min", "max"])
        (line,) = ax.plot(spread.index, spread["mean"], marker=marker, label=_title(method))
        ax.fill_between(
            spread.index, spread["min"], spread["max"], color=line.get_color(), alpha=0.15
        )
    if band is not None:
        ax.axhspan(*band, color="0.92", zorder=0, label="the lemma's range")
    ax.set(**{"xlabel": x, "ylabel": y} | settings)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def gallery(table: pd.DataFrame, by: str, columns: int) -> Any:
    """Draw every image on one colour scale, with missing pixels in grey."""
    lines = -(-len(table) // columns)
    figure = new_figure(2.7 * columns + 0.8, 3.1 * lines)
    panels = figure.subplots(lines, columns, squeeze=False)
    top = max(np.nanmax(image) for image in table.image)
    for ax, (_, row) in zip(panels.flat, table.iterrows(), strict=False):
        drawn = draw_image(row.image, ax, vmin=0, vmax=top)
        setting = "" if pd.isna(row[by]) else f"\n{by} = {row[by]:g}"
        ax.set_title(_title(row.method) + setting)
    for ax in panels.flat:
        ax.set_axis_off()
    figure.colorbar(drawn, ax=panels, shrink=0.6)
    return figure


def bikes(table: pd.DataFrame) -> Any:
    """Draw the counts and the estimates, and below them the daily totals."""
    figure = new_figure(15, 9)
    panels = figure.subplot_mosaic("abc;dfg;eee")
    for key, row in zip("abcdfg", table[table.image.notna()].itertuples(), strict=True):
        draw_map(row.image.rename_axis(columns=None), panels[key], row.method, vmin=0)
    ax = panels["e"]
    for method, rows in table.dropna(subset="total").groupby("method", sort=False):
        ax.plot(rows.saturday, rows.total, label=method)
    for saturday in (17, 63):
        ax.axvline(saturday + 0.5, color="k", linestyle=":")
    ax.set(xlabel="Saturday (dotted: the paper's two rises)", ylabel="rides in the day")
    ax.legend(loc="upper left", ncols=2)
    return figure


def _title(method: str) -> str:
    return _TITLES.get(method, method)
