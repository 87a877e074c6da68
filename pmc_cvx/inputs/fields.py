"""The builders' arguments in one table, which `replace`, saving and the command line all read."""

from typing import Any, Literal, NamedTuple

Group = Literal["strength", "box", "detector", "standardiser", "link", "missing", "operator"]


class Argument(NamedTuple):
    """One argument beside the counts. Unless its group is "missing", a problem has it by name.

    Attributes
    ----------
    default : object
        Its value in a file that leaves it out.
    laid_out : {"counts", "matrix"}, optional
        If it may be an array, what that has the shape and the labels of.
    fitted_flag : str, optional
        If it may be ``"margins"``, the field that says so.
    """

    name: str
    group: Group
    default: Any = None
    laid_out: Literal["counts", "matrix"] | None = None
    fitted_flag: str | None = None


class _Unset(float):
    """A default that can be told from the same number when the user gives it."""


UNSET_EXPOSURE: float = _Unset(1.0)

ARGUMENTS = (
    Argument("lam", "strength"),
    Argument("radius", "strength"),
    Argument("rank", "strength"),
    Argument("lower", "box", laid_out="matrix"),
    Argument("upper", "box", laid_out="matrix"),
    Argument("total", "box"),
    Argument("exposure", "detector", default=UNSET_EXPOSURE, laid_out="counts"),
    Argument("background", "detector", default=0.0, laid_out="counts"),
    Argument("baseline", "standardiser", laid_out="matrix", fitted_flag="margins"),
    Argument("scale", "standardiser", laid_out="matrix", fitted_flag="scale_margins"),
    # Completion alone, but for the link itself.
    Argument("link", "link"),
    Argument("effects", "link"),
    Argument("ridge", "link"),
    Argument("covariates", "link"),
    Argument("mask", "missing"),
    Argument("absent", "missing"),
    # Recovery alone.
    Argument("operator", "operator"),
    Argument("shape", "operator"),
    Argument("order", "operator"),
)

FITTED_FLAGS = {each.name: each.fitted_flag for each in ARGUMENTS if each.fitted_flag}
"""The arguments that may be ``"margins"``, each with the field that says so."""


def names_in(*groups: Group) -> tuple[str, ...]:
    """Return the names of the arguments in some groups."""
    return tuple(defaults_in(*groups))


def defaults_in(*groups: Group) -> dict[str, Any]:
    """Return the arguments in some groups, with their defaults."""
    return {each.name: each.default for each in ARGUMENTS if each.group in groups}
