"""Errors and warnings. Each message names the cause and the remedy."""


class PmcError(Exception):
    """Base class of every error that this library raises."""


class InputError(PmcError, ValueError):
    """An argument or a file is malformed, or does not suit the chosen solver."""


class InfeasibleError(PmcError):
    """No matrix meets the constraints with a finite objective.

    Attributes
    ----------
    constraints : tuple
        The keys, as in `Solution.multipliers`, of constraints that conflict, and of which none can
        be left out. Rates are never negative, so ``"lower"`` is named only if it asks for more.
    """

    constraints: tuple[str | int, ...] = ()


class TooLargeError(PmcError):
    """The work would exhaust memory, so it was not started."""


class SolverError(PmcError):
    """A solver failed, or the objective has no minimum."""


class ConvergenceWarning(UserWarning):
    """A solver stopped before the certified gap reached the tolerance."""


class UndeterminedWarning(UserWarning):
    """The data do not determine some entries of the answer."""
