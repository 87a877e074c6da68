"""Where earlier releases kept the classes that their pickles name."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType

_BLOCKS = (
    *("Zero", "Nonnegative", "SecondOrder", "Semidefinite", "Exponential", "Power"),
    *("Euclidean", "Shortfall", "Squares", "Nuclear"),
)
_MOVED = {
    # Release 0.1.
    "conic.terms": ("terms.terms", ("Terms",)),
    "model.bound": ("check.witness", ("Dual",)),
    "model.certificate": ("check.certificate", ("Certificate",)),
    "model.referee": ("solvers.run", ("Record",)),
    "report": ("validation.report", ("Report", "Verdict")),
    # Release 0.2.
    "conic.terms.terms": ("terms.terms", ("Terms",)),
    "conic.terms.frozen": ("terms.frozen", ("Setting", "Term")),
    "model.blocks": ("model.added.functions", _BLOCKS),
    "model.form": ("model.added.form", ("ConeForm",)),
    "model.stored": ("model.added.stored", ("Reading", "Stored")),
    # Release 0.3.
    "proof.referee": ("solvers.run", ("Record",)),
    "proof.bound": ("check.witness", ("Dual",)),
    "proof.certificate": ("check.certificate", ("Certificate",)),
    "model.factored.counts": ("base.counts", ("StoredCounts", "Repeated")),
    "model.factored.model": ("check.factored.statement", ("Factors",)),
}
"""Each old module, with the module that now has its contents, and their names."""


def register_old_modules() -> None:
    """Let `pickle` import each old module. The new one is loaded only when a name is asked for."""
    for old, (new, names) in _MOVED.items():
        module = ModuleType(f"pmc_cvx.{old}")
        vars(module)["__getattr__"] = partial(_find, f"pmc_cvx.{new}", names)
        sys.modules.setdefault(module.__name__, module)


def _find(home: str, names: tuple[str, ...], name: str) -> type:
    if name not in names:
        raise AttributeError(name)
    return getattr(import_module(home), name)
