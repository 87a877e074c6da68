"""A problem's checked data, and its translation into a model."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from pmc_cvx.base.arrays import Array, Mask, Shape, read_only
from pmc_cvx.base.counts import StoredCounts
from pmc_cvx.base.deferred import OnDemand, replace_fields
from pmc_cvx.base.limits import check_memory
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.kinds import AnyLink
from pmc_cvx.inputs.labelled import Labels
from pmc_cvx.inputs.losses import LIKELIHOODS, LossBuilder
from pmc_cvx.model import protocols
from pmc_cvx.model.box import Box
from pmc_cvx.model.data_term import CompositeTerm, DataTerm, SampledTerm
from pmc_cvx.model.design import AXES, Design, EffectsName
from pmc_cvx.model.model import AddedTerms, Model
from pmc_cvx.model.operators.matrix import MatrixOperator, Order
from pmc_cvx.model.operators.sampling import Sampling
from pmc_cvx.model.operators.structured import StructuredOperator
from pmc_cvx.model.penalty import NuclearPenalty

Data = TypeVar("Data", bound="ProblemData")

_BYTES_OF_MODEL = 50  # For each entry, at the peak of building and checking it.

_SHARED_BY_ALL_LOSSES = {
    *("counts", "shape", "labels", "exposure", "background", "operator", "order", "link"),
    *("lam", "radius", "rank", "lower", "upper", "total", "baseline", "margins"),
    *("scale", "scale_margins"),
    *("effects", "ridge", "covariate_names", "covariate_values", "terms", "unknown_labels"),
}
"""Any other field that is set is taken for a parameter of the loss, and is part of its name."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProblemData:
    """The data of a problem. Every array is a read-only copy.

    Attributes
    ----------
    counts : ndarray, shape (d1, d2) in completion and (m,) in recovery
        NaN marks what is unobserved.
    shape : tuple of int
        The shape (d1, d2) of the unknown matrix.
    lam, radius : float or None
        The penalty's weight or the ball's radius. At most one is set.
    rank : int or None
        The rank from which ``radius`` was derived.
    lower, upper : float or ndarray, shape (d1, d2)
    total : float or None
    exposure, background : float or ndarray, shaped like ``counts``
    baseline, scale : ndarray, shape (d1, d2), or None
    margins, scale_margins : bool
        Whether each of those was fitted to the counts.
    operator : ndarray, sparse array or LinearOperator, shape (m, d1 d2), or None
        In recovery, it acts on ``X.ravel(order)``.
    order : {"C", "F"}
    labels : tuple of pandas.Index
        One for each axis of ``counts``, if it came with labels.
    link : {"identity", "log", "transmission"}
    effects : {"both", "rows", "columns", "none"}, or None under the identity link
    ridge : float, or None under the identity link
    covariate_names, covariate_values, unknown_labels, terms, model
        Internal: the parts of `covariates`, the labels of a recovery's answer, the added terms,
        and the solvers' view of it all.
    """

    counts: OnDemand[Array] = OnDemand()  # noqa: RUF009
    shape: Shape
    lam: float | None = None
    radius: float | None = None
    rank: int | None = None
    lower: Array | float = 0.0
    upper: Array | float = np.inf
    total: float | None = None
    exposure: OnDemand[Array | float] = OnDemand(1.0)  # noqa: RUF009
    background: Array | float = 0.0
    baseline: Array | None = None
    margins: bool = False
    scale: Array | None = None
    scale_margins: bool = False
    operator: Any = None
    order: Order = "C"
    labels: Labels = ()
    link: AnyLink = "identity"
    effects: EffectsName | None = None
    ridge: float | None = None
    covariate_names: tuple[str, ...] = ()
    covariate_values: Array | None = None
    unknown_labels: Labels = ()
    terms: AddedTerms | None = None

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                read_only(value)

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields as they were given, without what is cached."""
        return {each.name: vars(self)[each.name] for each in fields(self)}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        # A field is at its default in the pickles of releases that did not have it.
        vars(self).update({each.name: state.get(each.name, each.default) for each in fields(self)})
        if "_added" in state:  # Its name in release 0.1.
            vars(self)["terms"] = state["_added"]
        self.__post_init__()

    @property
    def kind(self) -> str:
        """``"completion"`` or ``"recovery"``."""
        if self.operator is None:
            return "completion"
        return "recovery"

    @property
    def loss_name(self) -> str:
        """The link, with any parameter of its loss. It is not part of the public interface.

        Whatever assumes a formula for the loss lists the names that it takes.
        """
        return " with ".join([self.link, *loss_parameters(self)])

    @property
    def stored_counts(self) -> StoredCounts | None:
        """The counts, if they are kept sparse. It is not part of the public interface."""
        given = vars(self)["counts"]
        if isinstance(given, StoredCounts):
            return given
        return None

    @property
    def n_observed(self) -> int:
        """How many counts were observed."""
        if self.stored_counts is None:
            return int(self.mask.sum())
        return self.stored_counts.observed

    @property
    def covariates(self) -> dict[str, Array]:
        """Each covariate by name; shape (d1, d2). NaN marks where one is unknown."""
        if self.covariate_values is None:
            return {}
        return dict(zip(self.covariate_names, self.covariate_values, strict=True))

    @property
    def filled_covariates(self) -> Array:
        """The covariates, each with its mean where it is unknown; shape (k, d1, d2)."""
        values = self.covariate_values
        if values is None:
            return np.empty((0, *self.shape))
        if not np.isnan(values).any():
            return values
        return np.where(np.isnan(values), np.nanmean(values, axis=(1, 2), keepdims=True), values)

    @cached_property
    def mask(self) -> Mask:
        """True where a count was observed; shaped like ``counts``."""
        return read_only(~np.isnan(self.counts))

    @cached_property
    def model(self) -> Model:
        """The problem as the solvers see it. It is not part of the public interface."""
        needed = _BYTES_OF_MODEL * self.shape[0] * self.shape[1]
        check_memory(needed, "With dense matrices, this problem", "Use a part of the data.")
        likelihood = LIKELIHOODS[self.link]
        link = likelihood.link
        box = Box(_in_unknown(link, self.lower), _in_unknown(link, self.upper), self.total)
        axes = AXES[self.effects or "none"]
        design = Design(self.shape, axes, self.ridge or 0.0, self.filled_covariates, bool(axes))
        penalty = NuclearPenalty(design, self.lam or 0.0, self.radius, self.baseline, self.scale)
        return Model(self._data_term(likelihood.build), link, penalty, box, self.terms)

    def _data_term(self, loss_of: LossBuilder) -> DataTerm:
        columns = (self.counts, self.exposure, self.background)
        if self.operator is None:
            sampling = Sampling(self.mask)
            counts, exposure, background = (_observed(each, sampling) for each in columns)
            loss, gain = loss_of(counts, exposure, background)
            return SampledTerm(loss, sampling, exposure, gain)
        # No count, no exposure and no background add nothing, so the operator keeps its rows.
        counts, exposure, background = (np.where(self.mask, each, 0.0).ravel() for each in columns)
        loss, gain = loss_of(counts, exposure, background)
        operator = self.operator
        if not isinstance(operator, StructuredOperator):
            operator = MatrixOperator(operator, self.shape, self.order)
        return CompositeTerm(loss, operator, exposure, gain)


def loss_parameters(problem: ProblemData) -> list[str]:
    """Name the fields that are set, and that not every loss has."""
    own = [each.name for each in fields(problem) if each.name not in _SHARED_BY_ALL_LOSSES]
    return [name for name in own if getattr(problem, name) is not None]


def at_current_values(problem: Data) -> Data:
    """Return the problem with its CVXPY parameters fixed at the values that they have now."""
    if problem.terms is None or (terms := problem.terms.fixed()) is problem.terms:
        return problem
    last = vars(problem).get("_last_fixed")  # It is kept for its model, and for any observer of it.
    if last is None or last.terms is not terms:
        last = vars(problem)["_last_fixed"] = replace_fields(problem, terms=terms)
    return last


def require_loss(problem: ProblemData, taken: Collection[str], part: str) -> None:
    """Refuse a problem whose loss is not among those ``taken`` by some ``part`` of the library."""
    if problem.loss_name not in taken:
        raise InputError(
            f"{part} does not take the loss {problem.loss_name!r}. It takes {', '.join(taken)}."
        )


def _observed(values: Array | float, sampling: Sampling) -> Array:
    """Return a matrix, or one number, at the observed entries; shape (m,)."""
    if isinstance(values, np.ndarray):
        return sampling.apply(values)
    return np.broadcast_to(values, sampling.entries)


def _in_unknown(link: protocols.Link, bound: Any) -> Array | float:
    mapped = link.unknown(np.asarray(bound))
    return mapped if mapped.ndim else float(mapped)
