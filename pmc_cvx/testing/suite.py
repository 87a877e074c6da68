"""The reference problems, and the filters that pick those which a solver supports."""

from collections.abc import Callable, Collection
from typing import Any, Literal, TypedDict, get_args

import numpy as np
from scipy import sparse

from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import choice, whole_number
from pmc_cvx.inputs.kinds import AnyLink
from pmc_cvx.model.operators.structured import StructuredOperator
from pmc_cvx.problem import Problem
from pmc_cvx.testing import families

_FEATURES: dict[str, Callable[[Problem], Any]] = {
    "box": lambda p: np.any(p.lower > 0) or np.any(p.upper < np.inf),
    "entry_bounds": lambda p: np.ndim(p.lower) or np.ndim(p.upper),
    "total": lambda p: p.total is not None,
    "exposure": lambda p: np.any(p.exposure != 1) and p.link != "transmission",
    "background": lambda p: np.any(p.background != 0),
    "baseline": lambda p: p.baseline is not None,
    "sparse": lambda p: sparse.issparse(p.operator),
    "log": lambda p: p.link == "log",
    "covariates": lambda p: p.covariates,
    "structured": lambda p: isinstance(p.operator, StructuredOperator),
    "transmission": lambda p: p.link == "transmission",
}


class Filters(TypedDict, total=False):
    """The arguments of `reference_problems`."""

    kind: Literal["completion", "recovery"] | None
    form: Literal["penalised", "constrained"] | None
    supports: Collection[str] | None
    link: AnyLink | None
    where: Callable[[Problem], bool] | None
    seed: int
    size: int


def reference_problems(
    *,
    kind: Literal["completion", "recovery"] | None = None,
    form: Literal["penalised", "constrained"] | None = None,
    supports: Collection[str] | None = None,
    link: AnyLink | None = None,
    where: Callable[[Problem], bool] | None = None,
    seed: int = 0,
    size: int = 1,
) -> dict[str, Problem]:
    """Return the reference problems by name, or those that a solver supports.

    Parameters
    ----------
    kind : {"completion", "recovery"}, optional
    form : {"penalised", "constrained"}, optional
    supports : collection of str, optional
        The extras that the solver honours, among "box", "entry_bounds", "total", "exposure",
        "background", "baseline", "sparse" (operators), "log", "covariates", "structured"
        (operators) and "transmission". By default all are, but structured operators come only if
        listed.
    link : {"identity", "log", "transmission"}, optional
        Problems under the last two come only on request: by this, or by ``supports``.
    where : callable, optional
        Any further test, such as ``lambda problem: np.all(problem.lower > 0)``.
    seed : int
        Another seed gives other data of the same kinds.
    size : int
        Multiplies both sides of each matrix. ``lam`` and the radius follow the noise.

    Returns
    -------
    dict of Problem

    Examples
    --------
    >>> pmc.testing.reference_problems()["easy"].kind
    'completion'
    """
    seed = whole_number(seed, "seed", least=0)
    size = whole_number(size, "size")
    tests = [] if where is None else [where]
    if kind is not None:
        choice(kind, "kind", ("completion", "recovery"))
        tests.append(lambda p: p.kind == kind)
    if form is not None:
        penalised = choice(form, "form", ("penalised", "constrained")) == "penalised"
        tests.append(lambda p: (p.radius is None) == penalised)
    links = {"identity" if link is None else choice(link, "link", get_args(AnyLink))}
    known: set[str] = set()
    if supports is not None:
        listed = [supports] if isinstance(supports, str) else supports
        known = {choice(each, "Each of supports", _FEATURES) for each in listed}
        links |= known & {"log", "transmission"} if link is None else set()
        known |= links
        tests.append(lambda p: not any(_FEATURES[name](p) for name in _FEATURES.keys() - known))
    tests.append(lambda p: p.link in links)
    everything = _drawn(seed, size, kind, links, "structured" in known)
    chosen = {name: p for name, p in everything.items() if all(test(p) for test in tests)}
    if not chosen:
        raise InputError("No reference problem passes these filters. Relax one.")
    return chosen


def _drawn(
    seed: int, size: int, kind: str | None, links: set[str], structured: bool
) -> dict[str, Problem]:
    """Draw the families that can pass the filters. A problem's data do not depend on those."""
    plain = "identity" in links
    wanted = {
        families.completions: plain and kind != "recovery",
        families.recoveries: plain and kind != "completion",
        families.log_links: "log" in links and kind != "recovery",
        families.instruments: structured or "transmission" in links,
        families.high_ranks: True,
    }
    streams = [np.random.default_rng([seed, k]) for k in (2, 3, 4, 1, 5)]
    if size == 1:  # The first three share a stream, so each needs those before it.
        streams[:3] = [np.random.default_rng(seed)] * 3
        wanted |= {families.completions: True, families.recoveries: True}
    problems: dict[str, Problem] = {}
    for (family, needed), random in zip(wanted.items(), streams, strict=True):
        if needed:
            problems |= family(random, size)
    if structured:
        return problems
    return {
        name: p
        for name, p in problems.items()
        if p.link != "identity" or not _FEATURES["structured"](p)
    }
