"""The experiments by name: what to run, over which settings, and how to draw it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

from pmc_cvx import datasets
from pmc_cvx.experiments import figures, trials

Trial = Callable[[], trials.Rows]


@dataclass(frozen=True)
class Experiment:
    """``trials()`` lists the work and ``draw(table)`` returns a figure. Timed work runs alone."""

    trials: Callable[[], list[Trial]]
    draw: Callable[..., Any]
    timed: bool = False


def catalogue(quick: bool, bike_csv: str | None) -> dict[str, Experiment]:
    """Return the paper's experiments. ``quick`` takes one seed and fewer settings."""
    seeds = range(1 if quick else 5)
    sizes = (500, 1000) if quick else (500, 750, 1000, 1250, 1500)
    lams = (1e-5, 5e-5, 2e-4, 5e-4, 1e-3, 2e-3, 5e-3, 1e-2, 2e-2, 5e-2, 0.2)
    recovery = partial(_grid, trials.solar_recovery)
    methods = [("exact",) if quick else trials.COMPARED]  # PMLSVT takes most of the time.
    error = partial(figures.curves, y="error", ylabel="squared error / intensity$^2$")
    return {
        "images": Experiment(
            lambda: [*recovery(rho=(2, 7)), trials.solar_images],
            partial(figures.gallery, by="rho", columns=4),
        ),
        "intensity": Experiment(
            lambda: recovery(rho=range(1, 10), seed=seeds, methods=methods),
            partial(error, x="rho", xlabel="intensity scale", yscale="log"),
        ),
        "measurements": Experiment(
            lambda: recovery(
                m=sizes, seed=seeds, methods=[(*trials.COMPARED, "pmlsvt, listing, projected")]
            ),
            partial(error, x="m", xlabel="measurements", yscale="log"),
        ),
        "lam": Experiment(
            lambda: recovery(lam=lams, seed=seeds, methods=methods),
            partial(error, x="lam", xscale="log", yscale="log"),
        ),
        "runtime": Experiment(
            lambda: _grid(trials.run_times, m=(250, 500) if quick else sizes),
            partial(figures.curves, x="m", y="seconds", xlabel="measurements", yscale="log"),
            timed=True,
        ),
        "completion": Experiment(
            lambda: _grid(trials.solar_completion, observed=(0.8, 0.5, 0.3)),
            partial(figures.gallery, by="observed", columns=5),
        ),
        "bikes": Experiment(
            lambda: [partial(trials.bikes, datasets.bike_saturdays(bike_csv))], figures.bikes
        ),
        "bounds": Experiment(
            lambda: _grid(trials.completion_bounds, observed=(0.1, 0.2, 0.4, 0.7, 1), seed=seeds),
            partial(
                figures.curves,
                x="m",
                y="error",
                xlabel="observations",
                ylabel="mean squared error",
                yscale="log",
            ),
        ),
        "isometry": Experiment(
            lambda: _grid(trials.isometry, m=(100, 250, *sizes), p=[0.5], draws=[100 * len(seeds)]),
            partial(figures.curves, x="m", y="ratio", band=(0.5, 1.5), xlabel="measurements"),
        ),
    }


def _grid(trial: Callable[..., trials.Rows], **axes: Sequence[Any]) -> list[Trial]:
    settings = product(*axes.values())
    return [partial(trial, **dict(zip(axes, values, strict=True))) for values in settings]
