"""The feasible point that is nearest to someone's matrix."""

from dataclasses import replace

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.check.upper import Evaluation
from pmc_cvx.check.witness import Candidate
from pmc_cvx.model.model import Model
from pmc_cvx.search.attempts import POINTS, Search
from pmc_cvx.search.estimates import estimated
from pmc_cvx.search.interior import Resume
from pmc_cvx.search.points import into_box_and_ball, into_cones

_ROUNDS = 100
_SETTLED = 1e-5  # The distance between the two sets' points, over that of the whole move.


def nearest_feasible(model: Model, point: Candidate, resume: Resume) -> Evaluation | None:
    """Project onto the constraints, in the norm ``||X / scale||_F``. The check has the last word.

    Dykstra's method alternates between the ball and the rest. Added constraints are met by Newton's
    least moves, which can end a little beyond the nearest point.

    References
    ----------
    Boyle and Dykstra (1986), Lecture Notes in Statistics 37.
    """
    start = X = point.matrix
    of_ball = of_rest = np.zeros(model.shape)
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            within = _onto_ball(model, replace(point, matrix=X + of_ball))
            point = _onto_rest(model, replace(point, matrix=within + of_rest))
            of_ball, of_rest = of_ball + X - within, of_rest + within - point.matrix
            X = point.matrix
            if model.penalty.radius is None or norm(X - within) <= _SETTLED * norm(X - start):
                break
    search = Search(model, 0.0, resume)
    search.rough = replace(estimated(model, into_box_and_ball(model, point)), feasible=True)
    search.run(POINTS)
    return search.primal if search.primal and search.primal.feasible else None


def _onto_ball(model: Model, point: Candidate) -> Array:
    penalty = model.penalty
    if penalty.radius is None:
        return point.matrix
    Z = penalty.parts(point.matrix, point.coefficients).interaction
    return point.matrix + (penalty.prox(Z) - Z) * penalty.scale


def _onto_rest(model: Model, point: Candidate) -> Candidate:
    point = replace(point, matrix=model.box.project(point.matrix, model.penalty.scale**2))
    return point if model.added is None else into_cones(model, point, relative=False)
