"""The one place that loads matplotlib."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pmc_cvx.errors import PmcError
from pmc_cvx.files.disk import PathName, writing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".png", ".pdf", ".svg")

_MOST_TICKS = 12
_ROOM = 1.3  # The width of the axes with their labels, over that without.
_MOST_INSIDE = 3  # Entries of a legend.
_HANDLE, _LETTER, _BELOW = 0.5, 0.055, 0.46  # Inches: of a legend's entry, and of an axis's labels.


def axes(ax: "Axes | None") -> "Axes":
    """Return ``ax``, or new axes in a pyplot figure."""
    if ax is not None:
        return ax
    return load("pyplot").subplots(layout="constrained")[1]


def label_axis(axis: Any, labels: Any) -> None:
    """Put a few of a pandas index's labels, and its name, on an axis."""
    ticks = range(0, len(labels), -(-len(labels) // _MOST_TICKS))
    words = list(labels[ticks].to_flat_index().astype(str))
    slanted = axis.axis_name == "x" and max(map(len, words)) > 3
    if slanted:
        turn = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    else:
        turn = {}
    axis.set_ticks(ticks, words, parse_math=False, **turn)
    axis.set_label_text("" if labels.name is None else str(labels.name), parse_math=False)


def new_figure(width: float, height: float) -> Any:
    """Return a figure that needs no display; the size is in inches."""
    return load("figure").Figure((width, height), layout="constrained")


def save_figure(figure: Any, path: PathName) -> None:
    """Write ``figure`` atomically."""
    with writing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=110)


def load(module: str) -> Any:
    """Import a part of matplotlib, or say how to get it."""
    try:
        return import_module(f"matplotlib.{module}")
    except ImportError as error:
        raise PmcError("Plots need matplotlib. Install it: pip install matplotlib") from error


def grid_and_legend(ax: "Axes", lines: list[Any]) -> None:
    """Add a grid, and a legend that shows the names as they are, even with ``_`` or ``$``.

    A long legend would cover the curves, so it goes below the axes.
    """
    ax.grid(color="0.92")
    place: dict[str, Any] = {}
    if len(lines) > _MOST_INSIDE:
        inches = _ROOM * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
        entry = _HANDLE + _LETTER * max(len(line.get_label()) for line in lines)
        shift = load("transforms").ScaledTranslation(0, -_BELOW, ax.figure.dpi_scale_trans)
        below = ax.transAxes + shift
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        place |= {"ncols": max(int(inches / entry), 1), "frameon": False, "columnspacing": 1}
        if (figure := ax.figure.figure).get_layout_engine() is None:  # It would be cut off.
            figure.set_layout_engine("tight")
    legend = ax.legend(lines, [""] * len(lines), fontsize="small", **place)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set(text=line.get_label(), parse_math=False)
