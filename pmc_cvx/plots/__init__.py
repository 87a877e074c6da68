"""Plots. Each draws on ``ax``, or on new axes, returns the axes, and never calls ``show``.

They need matplotlib, which the ``plot`` extra installs.
"""

from pmc_cvx.plots.benchmarks import performance_profile, scaling, traces
from pmc_cvx.plots.curves import (
    convergence,
    cross_check,
    cross_validation,
    intervals,
    path,
    spectrum,
)
from pmc_cvx.plots.maps import effects, estimated, observed, residuals

__all__ = [
    "convergence",
    "cross_check",
    "cross_validation",
    "effects",
    "estimated",
    "intervals",
    "observed",
    "path",
    "performance_profile",
    "residuals",
    "scaling",
    "spectrum",
    "traces",
]
