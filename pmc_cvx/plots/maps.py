"""Matrices as images, with their labels. Grey marks what was not observed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.answers import labelled
from pmc_cvx.inputs.data import require_loss
from pmc_cvx.plots.canvas import axes, label_axis, load
from pmc_cvx.problem import Problem, checked_problem
from pmc_cvx.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def observed(problem: Problem, ax: Axes | None = None) -> Axes:
    """Draw the counts, if they form a matrix.

    Parameters
    ----------
    problem : Problem
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = pmc.plots.observed(pmc.completion([[5, 0], [None, 40]]))
    """
    _require_matrix(problem)
    return draw_map(pd.DataFrame(problem.counts, *problem.labels), ax, "Observed counts", vmin=0)


def estimated(solution: Solution, ax: Axes | None = None) -> Axes:
    """Draw the estimated rates.

    Parameters
    ----------
    solution : Solution
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> solution = pmc.completion([[5, 0], [0, 40]], lam=0.25).solve(tol=1e-10)
    >>> ax = pmc.plots.estimated(solution)
    """
    if solution.problem.link == "transmission":
        what = "attenuation"
    else:
        what = "rates"
    return draw_map(solution.to_frame(), ax, f"Estimated {what}", vmin=0)


def residuals(solution: Solution, ax: Axes | None = None) -> Axes:
    """Draw the Pearson residuals ``(y - mu) / sqrt(mu)``, if the counts form a matrix.

    Parameters
    ----------
    solution : Solution
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> solution = pmc.completion([[5, 0], [0, 40]], lam=0.25).solve(tol=1e-10)
    >>> ax = pmc.plots.residuals(solution)
    """
    problem = solution.problem
    _require_matrix(problem)
    require_loss(problem, ("identity", "log", "transmission"), "plots.residuals")
    model = problem.model
    means = np.full(problem.counts.shape, np.nan)
    fitted = model.data.means(model.link.unknown(solution.matrix))
    if problem.operator is None:
        means[problem.mask] = fitted
    else:
        means[problem.mask] = fitted[problem.mask.ravel()]
    values = (problem.counts - means) / np.sqrt(np.maximum(means, 1e-300))
    reach = float(np.nanmax(np.abs(values))) or 1.0
    frame = pd.DataFrame(values, *problem.labels)
    return draw_map(frame, ax, "Pearson residuals", "RdBu_r", vmin=-reach, vmax=reach)


def effects(solution: Solution, ax: Axes | None = None) -> Axes:
    """Draw a log-link answer's interaction, with the row and column effects along its edges.

    Parameters
    ----------
    solution : Solution
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> rates = pmc.datasets.low_rank_rates((12, 10), rank=2)
    >>> counts = pmc.datasets.sample_counts(rates, observed=0.8)
    >>> solution = pmc.completion(counts, link="log", lam=20).solve()
    >>> ax = pmc.plots.effects(solution)
    """
    found = solution.effects
    problem = solution.problem
    values = np.asarray(found.interaction)
    reach = float(np.abs(values).max()) or 1.0
    ax = draw_map(labelled(problem, values), ax, "", "RdBu_r", vmin=-reach, vmax=reach)
    above = ax.inset_axes((0, 1.03, 1, 0.2), sharex=ax)
    above.bar(np.arange(values.shape[1]), found.columns, color="0.4")
    above.set(title="Interaction and effects", ylabel="column")
    above.tick_params(bottom=False, labelbottom=False)
    beside = ax.inset_axes((1.03, 0, 0.2, 1), sharey=ax)
    beside.barh(np.arange(values.shape[0]), found.rows, color="0.4")
    beside.set(xlabel="row")
    beside.tick_params(left=False, labelleft=False, labelrotation=90)
    ax.set(xlim=(-0.5, values.shape[1] - 0.5), ylim=(values.shape[0] - 0.5, -0.5))
    return ax


def draw_map(
    frame: pd.DataFrame, ax: Any, title: str, colours: str = "magma", **limits: Any
) -> Any:
    """Draw any labelled matrix, with a colour bar."""
    ax = axes(ax)
    image = draw_image(frame.to_numpy(dtype=float), ax, colours, aspect="auto", **limits)
    ax.figure.colorbar(image, ax=ax)
    ax.set_title(title)
    label_axis(ax.yaxis, frame.index)
    label_axis(ax.xaxis, frame.columns)
    return ax


def draw_image(values: Array, ax: Any, colours: str = "magma", **settings: Any) -> Any:
    """Draw one cell for each entry, with NaN in grey, and return the image."""
    palette = load("cm").ScalarMappable(cmap=colours).get_cmap().with_extremes(bad="0.62")
    return ax.imshow(values, cmap=palette, interpolation="nearest", **settings)


def _require_matrix(problem: Problem) -> None:
    checked_problem(problem)
    if problem.counts.ndim != 2:
        raise InputError(
            "The counts of this recovery problem are not a matrix. Use plots.estimated."
        )
