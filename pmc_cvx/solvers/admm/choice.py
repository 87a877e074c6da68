"""Which split suits a model."""

from collections.abc import Callable

import numpy as np

from pmc_cvx.model.data_term import SampledTerm
from pmc_cvx.model.model import Model
from pmc_cvx.solvers.admm.effects import EffectsSplitting
from pmc_cvx.solvers.admm.graph import GraphSplitting, is_factored
from pmc_cvx.solvers.admm.majorised import MajorisedSplitting
from pmc_cvx.solvers.admm.sampled import SampledSplitting
from pmc_cvx.solvers.admm.splitting import Splitting
from pmc_cvx.solvers.whitening import Whitened

Builder = Callable[[], Splitting]

_SMALL = 100  # Entries. Conjugate gradients then cost little, and cope with any scaling.
# With a smaller mean or second eigenvalue, the diagonal majorises B'B too loosely.
_LEAST_MEAN, _LEAST_SECOND = 2e-3, 0.03


def splittings(model: Model) -> list[Builder]:
    """Return the splits to try in turn. Each is built only when its turn comes."""
    plain = _without_terms(model)
    if model.added is None:
        return plain
    from pmc_cvx.solvers.admm.added import WithTerms  # It loads a sparse factorisation.

    def extended(build: Builder) -> Builder:
        return lambda: WithTerms(model, build())

    return list(map(extended, plain))


def _without_terms(model: Model) -> list[Builder]:
    if isinstance(model.data, SampledTerm):
        kind = SampledSplitting if model.penalty.design.is_empty else EffectsSplitting
        return [lambda: kind(model)]
    scale = None if model.penalty.unscaled else np.asarray(model.penalty.scale)
    whitened = Whitened(model.data, scale)
    exact: list[Builder] = [lambda: GraphSplitting(model, whitened)]
    if is_factored(model.data.operator, whitened.rows.size) or model.initial_point.size <= _SMALL:
        return exact
    majorised = MajorisedSplitting(model, whitened)
    mean, second = majorised.spectrum()
    # A wide blur has a tiny mean too, but in directions that the counts say nothing about.
    image_to_image = model.data.counts.size == model.initial_point.size
    if second < _LEAST_SECOND or (mean < _LEAST_MEAN and not image_to_image):
        return exact
    return [lambda: majorised, *exact]
