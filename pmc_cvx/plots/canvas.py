"""The one place that loads matplotlib."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pmc_cvx.errors import PmcError
from pmc_cvx.files.disk import PathName, writing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".png", ".pdf", ".svg")


def axes(ax: "Axes | None") -> "Axes":
    """Return ``ax``, or new axes in a pyplot figure."""
    return load("pyplot").subplots(layout="constrained")[1] if ax is None else ax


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
