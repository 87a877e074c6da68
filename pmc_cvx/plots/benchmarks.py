"""The three figures of a benchmark. A solver has the same colour and marker in each."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import TINY
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice
from pmc_cvx.plots.canvas import axes, grid_and_legend
from pmc_cvx.validation.latex import scientific
from pmc_cvx.validation.runs import (
    By,
    Runs,
    checked_tol,
    distance_bound_of,
    shapes_of,
    titles_of,
    traces_of,
    unit_of,
)
from pmc_cvx.validation.trace import Point

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMALLEST = 1e-13  # Where a logarithmic axis shows zero.
_MARKERS = "os^Dv<>Pp*h"
_DASHES = ("-", "--", "-.", ":")
_MARGIN = 2.0  # The factor that is left beyond the last point.


def traces(
    runs: Runs,
    problem: Hashable | None = None,
    x: By = "seconds",
    ax: Axes | None = None,
    *,
    y: Literal["suboptimality", "distance"] = "suboptimality",
) -> Axes:
    """Draw each solver's true suboptimality, or its distance from the reference, on one problem.

    An infeasible iterate is no part of the line. It is a cross, at the size of its suboptimality.

    Parameters
    ----------
    runs : Runs
        From `benchmark`.
    problem : str, optional
        Its name, which may be left out if there is only one.
    x : {"seconds", "iteration"}
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.
    y : {"suboptimality", "distance"}
        Distances that the reference is not proved well enough to tell apart are shaded.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> runs = pmc.benchmark(pmc.completion([[5, 0], [0, 40]], lam=0.25), ["admm", "pmlsvt"])
    >>> ax = pmc.plots.traces(runs, x="iteration")
    """
    table = _times(runs, None)
    x = choice(x, "x", ("seconds", "iteration"))
    y = choice(y, "y", ("suboptimality", "distance"))
    if problem is None and len(table) == 1:
        problem = table.index[0]
    if problem not in list(table.index):
        raise InputError(f"problem must be one of {list(table.index)}, not {problem!r}.")
    ax = axes(ax)
    lines: list[Any] = []
    any_crossed = False
    for k, (solver, title) in enumerate(titles_of(runs).items()):
        if (trace := traces_of(runs).get((problem, solver))) is None:
            continue
        points = pd.DataFrame(trace.points, columns=Point._fields, dtype=float)
        height = points[y].abs().clip(_SMALLEST)
        feasible = (points.gap < np.inf) | (y == "distance")
        label = f"{title} (failed)" if trace.failure else title
        lines += ax.plot(points[x], height.where(feasible), label=label, **_style(k))
        if (crossed := ~feasible & (height < np.inf)).any():
            ax.plot(points[x][crossed], height[crossed], **_crosses(k))
            any_crossed = True
    if any_crossed:
        lines += ax.plot([], [], "kx", markersize=5, label="infeasible")
    ax.set(xscale="log", yscale="log", xlabel=x if x == "iteration" else unit_of(runs, x), ylabel=y)
    low, high = ax.get_ylim()
    if y == "distance" and (bound := distance_bound_of(runs, problem)) > low:
        lines.append(ax.axhspan(low, min(bound, high), color="0.93", label="not resolved"))
        ax.set_ylim(low, high)
    ax.set_title(str(problem), parse_math=False)
    grid_and_legend(ax, lines)
    return ax


def performance_profile(
    runs: Runs, tol: float | None = None, ax: Axes | None = None, *, by: By = "seconds"
) -> Axes:
    """Draw the share of problems that each solver solves within a factor of the fastest's time.

    A problem that a solver never solves counts against it at every factor.

    Parameters
    ----------
    runs : Runs
        From `benchmark`.
    tol : float, optional
        The suboptimality that counts as solved. By default that of the benchmark.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.
    by : {"seconds", "iteration"}

    Returns
    -------
    matplotlib.axes.Axes

    References
    ----------
    Dolan and Moré (2002), Math. Program. 91(2).

    Examples
    --------
    >>> runs = pmc.benchmark(pmc.completion([[5, 0], [0, 40]], lam=0.25), ["admm", "pmlsvt"])
    >>> ax = pmc.plots.performance_profile(runs, 1e-4)
    """
    seconds = _times(runs, tol, by).dropna().to_numpy().clip(TINY)
    if seconds.size == 0:
        raise InputError("No problem was run by every solver, so there is no profile.")
    solved = np.isfinite(seconds)
    fastest = seconds.min(axis=1, keepdims=True)
    ratios = np.divide(seconds, fastest, out=np.full_like(seconds, np.inf), where=solved)
    end = _MARGIN * ratios[solved].max(initial=1.0)
    ax = axes(ax)
    lines = []
    for k, title in enumerate(titles_of(runs).values()):
        factors = np.unique([1.0, *ratios[solved[:, k], k], end])
        shares = np.mean(ratios[:, k] <= factors[:, None], axis=1)
        style: dict[str, Any] = _style(k) | {"marker": "", "drawstyle": "steps-post"}
        lines += ax.plot(factors, shares, label=title, **style)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, end), ylim=(-0.03, 1.03))
    ax.set(
        xlabel=f"{unit_of(runs, by)} over the best solver's",
        ylabel=f"share solved to {_spelt(runs, tol)}",
    )
    grid_and_legend(ax, lines)
    return ax


def scaling(runs: Runs, tol: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw each solver's time to reach ``tol`` against the number of entries in the matrix.

    Problems of one size share their median. Where that is infinite, there is a cross at the top.

    Parameters
    ----------
    runs : Runs
        From `benchmark`.
    tol : float, optional
        By default that of the benchmark.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> problems = {n: pmc.completion(np.full((n, n), 6), lam=1) for n in (4, 8)}
    >>> ax = pmc.plots.scaling(pmc.benchmark(problems, "admm"), 1e-4)
    """
    table = _times(runs, tol)
    entries = np.array([np.prod(shapes_of(runs)[name]) for name in table.index])
    medians = table.groupby(entries).median()
    top = _MARGIN * (np.nan_to_num(medians.to_numpy(), posinf=0.0).max() or 1.0)
    ax = axes(ax)
    lines = []
    titles = titles_of(runs)
    for k, (solver, seconds) in enumerate(medians.items()):
        lines += ax.plot(seconds.where(seconds < np.inf), label=titles[solver], **_style(k))
        if (missed := seconds.index[seconds == np.inf]).size:
            ax.plot(missed, np.full(missed.size, top), **_crosses(k))
            top *= _MARGIN**0.5  # So that crosses do not hide each other.
    if np.any(medians.to_numpy() == np.inf):
        lines += ax.plot([], [], "kx", markersize=5, label="not reached")
    ax.set(xscale="log", yscale="log", xlabel="entries")
    ax.set_ylabel(f"{unit_of(runs, 'seconds')} to {_spelt(runs, tol)}")
    grid_and_legend(ax, lines)
    return ax


def _times(runs: Runs, tol: float | None, by: By = "seconds") -> pd.DataFrame:
    if not isinstance(runs, Runs):
        raise InputError(f"runs must come from benchmark, but is a {type(runs).__name__}.")
    if not traces_of(runs):
        raise InputError("The benchmark has no finished run to draw.")
    return runs.times(tol, by)


def _spelt(runs: Runs, tol: float | None) -> str:
    return scientific(checked_tol(runs, None) if tol is None else tol)


def _style(k: int) -> dict[str, Any]:
    return {
        "color": f"C{k}",
        "marker": _MARKERS[k % len(_MARKERS)],
        "markersize": 3.5,
        "linestyle": _DASHES[k % len(_DASHES)],
    }


def _crosses(k: int) -> dict[str, Any]:
    return {"color": f"C{k}", "marker": "x", "markersize": 5, "linestyle": "none"}
