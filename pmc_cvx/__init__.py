"""Low-rank Poisson matrix completion and recovery, with a proof of optimality.

Names load on first use, so importing the package, or asking its command for help, is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pmc_cvx.errors import (
    ConvergenceWarning,
    InfeasibleError,
    InputError,
    PmcError,
    SolverError,
    TooLargeError,
    UndeterminedWarning,
)

if TYPE_CHECKING:
    from pmc_cvx import datasets, metrics, plots, testing, theory
    from pmc_cvx.builders import completion, recovery
    from pmc_cvx.crosscheck import cross_check
    from pmc_cvx.files.reader.counts import read_counts
    from pmc_cvx.loading import load
    from pmc_cvx.model.bound import Dual
    from pmc_cvx.model.certificate import Certificate
    from pmc_cvx.problem import Problem
    from pmc_cvx.report import Report
    from pmc_cvx.selection.estimate import estimate_rates
    from pmc_cvx.selection.paths import Path, path
    from pmc_cvx.selection.validation import CrossValidation, cross_validate
    from pmc_cvx.solution import Solution

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "ConvergenceWarning",
    "CrossValidation",
    "Dual",
    "InfeasibleError",
    "InputError",
    "Path",
    "PmcError",
    "Problem",
    "Report",
    "Solution",
    "SolverError",
    "TooLargeError",
    "UndeterminedWarning",
    "completion",
    "cross_check",
    "cross_validate",
    "datasets",
    "estimate_rates",
    "load",
    "metrics",
    "path",
    "plots",
    "read_counts",
    "recovery",
    "testing",
    "theory",
]

_HOMES = {
    "Certificate": "model.certificate",
    "CrossValidation": "selection.validation",
    "Dual": "model.bound",
    "Path": "selection.paths",
    "Problem": "problem",
    "Report": "report",
    "Solution": "solution",
    "completion": "builders",
    "cross_check": "crosscheck",
    "cross_validate": "selection.validation",
    "estimate_rates": "selection.estimate",
    "load": "loading",
    "path": "selection.paths",
    "read_counts": "files.reader.counts",
    "recovery": "builders",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
