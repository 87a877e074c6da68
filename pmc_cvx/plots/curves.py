"""Spectra, convergence, paths, cross-validation and cross-checks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.answers import entry_positions
from pmc_cvx.inputs.kinds import Table
from pmc_cvx.inputs.losses import on_log_scale
from pmc_cvx.plots.canvas import axes, grid_and_legend, label_axis
from pmc_cvx.selection.paths import Path
from pmc_cvx.selection.validation import CrossValidation
from pmc_cvx.solution import Solution, point_of, rule_of
from pmc_cvx.solvers.registry import with_rule
from pmc_cvx.validation.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMALLEST = 1e-12  # Where a logarithmic axis shows zero.
_ROOM_FOR_WORDS = 0.35  # Beside the longest bar, over its length.
_DIRECTIONS = 10


def spectrum(solution: Solution, ax: Axes | None = None) -> Axes:
    """Draw the singular values that the nuclear term acts on.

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
    >>> ax = pmc.plots.spectrum(solution)
    """
    ax = axes(ax)
    values = _singular_values(solution)
    floor = _SMALLEST * (values[0] or 1.0)
    ax.semilogy(1 + np.arange(values.size), np.maximum(values, floor), "o-", markersize=4)
    ax.set(xlabel="index", ylabel="singular value", title="Spectrum")
    return ax


def convergence(
    solutions: Solution | Sequence[Solution] | Mapping[str, Solution], ax: Axes | None = None
) -> Axes:
    """Draw the certified gap against time for a solution, or for a list or a dict of them.

    Parameters
    ----------
    solutions : Solution, list or dict
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> solution = pmc.completion([[5, 0], [0, 40]], lam=0.25).solve(tol=1e-10)
    >>> ax = pmc.plots.convergence(solution)
    """
    ax = axes(ax)
    if isinstance(solutions, Solution):
        solutions = [solutions]
    if isinstance(solutions, Mapping):
        pairs = list(solutions.items())
    else:
        pairs = [(s.solver, s) for s in solutions]
    for name, solution in pairs:
        history = solution.history
        title = with_rule(name, rule_of(solution))
        ax.loglog(history.seconds, history.gap.clip(_SMALLEST), ".-", label=title)
    ax.set(xlabel="seconds", ylabel="certified gap", title="Convergence")
    grid_and_legend(ax, ax.lines[-len(pairs) :])
    return ax


def path(solutions: Path, ax: Axes | None = None) -> Axes:
    """Draw the ten leading singular values against ``lam``.

    Parameters
    ----------
    solutions : Path
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
    >>> solutions = pmc.path(problem, [1.0, 0.25])
    >>> ax = pmc.plots.path(solutions)
    """
    ax = axes(ax)
    values = np.array([_singular_values(each)[:_DIRECTIONS] for each in solutions])
    ax.plot(solutions.lams, values, ".-")
    _lam_axis(ax, solutions.lams)
    ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(values.max() or 1.0) - 2))
    ax.set(ylabel="singular value", title="Path", ylim=(0, 1.5 * values.max() or 1))
    return ax


def cross_validation(result: CrossValidation, ax: Axes | None = None) -> Axes:
    """Draw the held-out deviance with its standard error, and the two choices of ``lam``.

    With parameters, there is a curve for each setting, against ``lam`` if that was tuned.

    Parameters
    ----------
    result : CrossValidation
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> rates = pmc.datasets.low_rank_rates((12, 10), rank=2)
    >>> counts = pmc.datasets.sample_counts(rates, observed=0.8)
    >>> result = pmc.cross_validate(pmc.completion(counts), [1.0, 0.1], extend=False)
    >>> ax = pmc.plots.cross_validation(result)
    """
    ax = axes(ax)
    if result.best_parameters:
        _parameter_grid(ax, result)
    else:
        ax.errorbar(result.lams, result.deviance, result.standard_error, fmt="o-", capsize=3)
        ax.axvline(result.best_lam, color="C1", label="best")
        ax.axvline(result.one_se_lam, color="C2", linestyle="--", label="one standard error")
        _lam_axis(ax, result.lams)
        ax.legend()
    ax.set(ylabel="held-out deviance", title="Cross-validation")
    return ax


def cross_check(report: Report, ax: Axes | None = None) -> Axes:
    """Draw each candidate's suboptimality, with its time and its verdict.

    Parameters
    ----------
    report : Report
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> problem = pmc.completion([[5, 0], [0, 40]], lam=0.25)
    >>> candidates = {"right": np.diag([4, 32]), "wrong": np.diag([5, 40])}
    >>> report = pmc.cross_check(problem, candidates)
    >>> ax = pmc.plots.cross_check(report)
    """
    ax = axes(ax)
    table = report.to_frame()
    lengths = table.suboptimality.replace(np.inf, np.nan).clip(_SMALLEST).fillna(_SMALLEST)
    colours = ["C0" if passed else "C3" for passed in table.passed]
    bars = ax.barh(np.arange(len(table)), lengths, color=colours, log=True)
    words = []
    for row in table.itertuples():
        verdict = "passed" if row.passed else "failed"
        timed = row.seconds >= 0  # A bare matrix has no time.
        words.append(f"{verdict}, {row.seconds:.2g} s" if timed else verdict)
    ax.bar_label(bars, words, padding=4)
    ax.axvline(report.tol, color="k", linestyle=":", label="tol")
    titles = [with_rule(name, verdict.rule) for name, verdict in report.items()]
    ax.set_yticks(np.arange(len(table)), titles, parse_math=False)
    longest = max(lengths.max(), report.tol)
    room = (longest / _SMALLEST) ** _ROOM_FOR_WORDS
    ax.set(xlabel="suboptimality", title="Cross-check", xlim=(_SMALLEST, longest * room))
    ax.invert_yaxis()
    ax.legend()
    return ax


def intervals(
    solution: Solution, low: Table, high: Table, row: object = 0, ax: Axes | None = None
) -> Axes:
    """Draw one row's counts and expected counts, with the band between ``low`` and ``high``.

    Parameters
    ----------
    solution : Solution
    low : array_like, shape (d1, d2)
        From `pmc_cvx.prediction_intervals`.
    high : array_like, shape (d1, d2)
        The same.
    row : int or label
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
    >>> ax = pmc.plots.intervals(solution, *pmc.prediction_intervals(solution), row=3)
    """
    problem = solution.problem
    ax = axes(ax)
    i, _ = entry_positions(problem, row, slice(None))
    if (
        problem.kind != "completion"
        or i.size != 1
        or {np.asarray(x).shape for x in (low, high)} != {problem.shape}
    ):
        raise InputError("This plot takes a completion, its prediction_intervals, and one row.")
    k = i.item()
    x = np.arange(problem.shape[1])
    means = problem.exposure * solution.matrix + problem.background
    ends = np.asarray(low)[k], np.asarray(high)[k]
    ax.fill_between(x, ends[0], ends[1], alpha=0.25, step="mid", label="interval")
    ax.plot(x, means[k], drawstyle="steps-mid", label="expected")
    ax.plot(x, problem.counts[k], "k.", label="observed")
    ax.set_title(f"Row {problem.labels[0][k] if problem.labels else k}", parse_math=False)
    ax.set_ylabel("count")
    label_axis(ax.xaxis, problem.labels[1] if problem.labels else pd.RangeIndex(x.size))
    ax.legend()
    return ax


def _parameter_grid(ax: Any, result: CrossValidation) -> None:
    """Draw the deviance against the last quantity that varies, for each setting of the others."""
    frame = result.to_frame()
    names = list(frame.index.names)
    points = pd.DataFrame(list(frame.index))
    *others, along = [k for k in points if points[k].nunique() > 1] or [0]
    labels = [", ".join(f"{names[k]}={x[k]}" for k in others) for x in frame.index]
    lines = []
    for label, rows in frame.reset_index(drop=True).groupby(np.array(labels), sort=False):
        x = points[along][rows.index]
        bars = ax.errorbar(x, rows.deviance, rows.standard_error, fmt="o-", capsize=3)
        bars[0].set_label(label)
        lines += [bars[0]] * bool(label)
    best = result.deviance.argmin()
    lines += ax.plot(
        points[along][best], result.deviance[best], "k*", ms=14, label="best", zorder=3
    )
    if points[along].dtype.kind in "if":
        _lam_axis(ax, points[along].to_numpy())
    ax.set_xlabel(names[along], parse_math=False)
    grid_and_legend(ax, lines)


def _lam_axis(ax: Any, lams: Array) -> None:
    """Label a few values, since the default labels collide over a short range."""
    if lams.min() <= 0:
        ax.set_xscale("symlog", linthresh=min(np.abs(lams[lams != 0]), default=1.0))
        ax.set_xlabel("lam")
        return
    ticks = np.unique([float(f"{lam:.2g}") for lam in np.geomspace(lams.min(), lams.max(), 5)])
    ax.set(xscale="log", xlabel="lam")
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xticks([], minor=True)


def _singular_values(solution: Solution) -> Array:
    if (point := point_of(solution)) is not None:
        return np.append(point.values, np.zeros(min(solution.problem.shape) - point.rank))
    if on_log_scale(solution.problem.link):
        standard = np.asarray(solution.effects.interaction)
    else:
        standard = solution.problem.model.penalty.standardise(solution.matrix)
    return np.linalg.svd(standard, compute_uv=False).astype(float)
