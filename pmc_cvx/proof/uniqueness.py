"""Find entries of an answer that the data do not determine."""

import numpy as np

from pmc_cvx.proof.referee import Referee

_SHOWN = 5


def undetermined(referee: Referee) -> tuple[str, ...]:
    """Return one sentence for each reason why the data leave some entries open."""
    model = referee.model
    seen, notes = model.fit.sensitivity > 0, []
    for axis, line in ((1, "row"), (0, "column")):
        empty = np.flatnonzero(~seen.any(axis=axis))
        if empty.size:
            listed = ", ".join(map(str, empty[:_SHOWN])) + ", ..." * (empty.size > _SHOWN)
            notes.append(
                f"Nothing is observed in {line}{'s' * (empty.size > 1)} {listed}, so the data do "
                f"not determine the entries of an empty {line}: the model alone sets them."
            )
    if seen.all() and np.count_nonzero(model.fit.exposure) >= seen.size:
        return tuple(notes)
    if model.penalty.absent and model.added is None:
        notes.append(
            "There is no nuclear term, so the optimum is not unique and the data do not determine "
            "what was not measured. Give lam or radius, or let cross_validate choose."
        )
    elif _ball_is_slack(referee):
        notes.append(
            f"The ball is slack at radius={model.penalty.radius:.6g}, so the optimum is not unique "
            "and the data do not determine what was not measured. Use a smaller radius, or lam."
        )
    return tuple(notes)


def _ball_is_slack(referee: Referee) -> bool:
    """Whether a near-optimal matrix is strictly inside the ball, or the ball costs nothing."""
    radius, best, bound = referee.model.penalty.radius, referee.best, referee.bound
    if not radius or best is None or bound is None or referee.gap > max(referee.tol, 1e-4):
        return False
    worth = bound.multiplier * radius / max(1.0, abs(best.objective))
    return best.norm < 0.99 * radius or worth <= 1e-6
