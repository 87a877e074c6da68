"""What each value of the argument ``link`` stands for: a loss, and the scale of the unknown."""

from collections.abc import Callable
from dataclasses import dataclass

from pmc_cvx.base.arrays import Array
from pmc_cvx.model.links import IdentityLink, LogLink
from pmc_cvx.model.losses import IdentityPoisson, LogPoisson, TransmissionPoisson
from pmc_cvx.model.protocols import Link, Loss

LossBuilder = Callable[[Array, Array, Array], tuple[Loss, Array | None]]
"""Turns the counts, the exposure and the background into the loss and the operator's gain."""


@dataclass(frozen=True)
class Likelihood:
    """A loss, the link between the unknown and the rates, and the kinds of problem that take it."""

    build: LossBuilder
    link: Link
    kinds: tuple[str, ...]


LIKELIHOODS = {
    "identity": Likelihood(
        build=lambda y, e, b: (IdentityPoisson(y, b), e),
        link=IdentityLink(),
        kinds=("completion", "recovery"),
    ),
    "log": Likelihood(
        build=lambda y, e, _: (LogPoisson(y, e), None),
        link=LogLink(),
        kinds=("completion",),
    ),
    "transmission": Likelihood(
        build=lambda y, e, _: (TransmissionPoisson(y, e), None),
        link=IdentityLink(),
        kinds=("recovery",),
    ),
}


def links_of(kind: str) -> tuple[str, ...]:
    """Return the values of ``link`` that a completion, or a recovery, takes."""
    return tuple(name for name, each in LIKELIHOODS.items() if kind in each.kinds)


def on_log_scale(link: str) -> bool:
    """Whether the unknown holds log-rates, and so has effects and may have covariates."""
    return isinstance(LIKELIHOODS[link].link, LogLink)
