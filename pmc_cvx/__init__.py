"""Low-rank Poisson matrix completion and recovery, with a proof of optimality.

Names load on first use, so importing the package, or asking its command for help, is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pmc_cvx.base.version import VERSION
from pmc_cvx.errors import (
    ConvergenceWarning,
    InfeasibleError,
    InputError,
    PmcError,
    SolverError,
    TooLargeError,
    UndeterminedWarning,
)
from pmc_cvx.files import moved as _moved

if TYPE_CHECKING:
    from pmc_cvx import datasets, metrics, operators, plots, testing, theory
    from pmc_cvx.builders import completion, recovery
    from pmc_cvx.check.certificate import Certificate
    from pmc_cvx.check.witness import Dual
    from pmc_cvx.files.reader.counts import read_counts
    from pmc_cvx.inputs.effects import Effects
    from pmc_cvx.loading import load
    from pmc_cvx.problem import Problem
    from pmc_cvx.selection.discrepancy import discrepancy
    from pmc_cvx.selection.estimate import estimate_rates
    from pmc_cvx.selection.intervals import prediction_intervals
    from pmc_cvx.selection.paths import Path, path
    from pmc_cvx.selection.validation import CrossValidation, cross_validate
    from pmc_cvx.solution import Solution
    from pmc_cvx.validation.benchmark import benchmark
    from pmc_cvx.validation.crosscheck import cross_check
    from pmc_cvx.validation.report import Report
    from pmc_cvx.validation.runs import Runs

__version__ = VERSION
_moved.register_old_modules()

__all__ = [
    "Certificate",
    "ConvergenceWarning",
    "CrossValidation",
    "Dual",
    "Effects",
    "InfeasibleError",
    "InputError",
    "Path",
    "PmcError",
    "Problem",
    "Report",
    "Runs",
    "Solution",
    "SolverError",
    "TooLargeError",
    "UndeterminedWarning",
    "benchmark",
    "completion",
    "cross_check",
    "cross_validate",
    "datasets",
    "discrepancy",
    "estimate_rates",
    "load",
    "metrics",
    "operators",
    "path",
    "plots",
    "prediction_intervals",
    "read_counts",
    "recovery",
    "testing",
    "theory",
]

_HOMES = {
    "Certificate": "check.certificate",
    "CrossValidation": "selection.validation",
    "Dual": "check.witness",
    "Effects": "inputs.effects",
    "Path": "selection.paths",
    "Problem": "problem",
    "Report": "validation.report",
    "Runs": "validation.runs",
    "Solution": "solution",
    "benchmark": "validation.benchmark",
    "completion": "builders",
    "cross_check": "validation.crosscheck",
    "cross_validate": "selection.validation",
    "discrepancy": "selection.discrepancy",
    "estimate_rates": "selection.estimate",
    "load": "loading",
    "path": "selection.paths",
    "prediction_intervals": "selection.intervals",
    "read_counts": "files.reader.counts",
    "recovery": "builders",
}


if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        if name in __all__:
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
