"""Warnings that point at the user's own line, however deep in the library they arise."""

import sys
import warnings


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the innermost frame that is outside this package."""
    frame = sys._getframe()  # noqa: SLF001
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pmc_cvx."):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
