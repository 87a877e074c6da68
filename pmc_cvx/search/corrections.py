"""Show the check how multipliers can move to cancel what rounding leaves of their slopes."""

import numpy as np
from scipy import linalg, sparse

from pmc_cvx.base.arrays import EPS, HUGE, Array, Sparse
from pmc_cvx.check.witness import Correction
from pmc_cvx.model.added.form import ConeForm
from pmc_cvx.search.multipliers import GradientLimits, gradient_limits

_ON_THE_LIMIT = 3e-14  # Of its terms. A slope that is this near its least value is held at it.
_ENOUGH = 100.0  # The room that a row needs to cancel a slope, over that slope.
_MOST_LEVELS = 30  # Of substitution.
_MOST_DENSE = 2_000_000  # Entries of the system that is left then.
_FREE_ROOM = 1e-9  # Of its terms. More room than that would only spoil the conditioning.
_RANK_TOL = 1e-13  # Of the largest singular value.
_MOST_ELIMINATION = 1e8  # Work in rationals, of about a second.
_SPARE = 1.5  # Times the moves that are needed.


def correction_for(
    form: ConeForm, added: tuple[Array, Array], wanted: GradientLimits | None, doubt: float = 0.0
) -> Correction | None:
    """Return moves that use only the room of the multipliers, or None if none are found.

    ``doubt`` is the error in what is ``wanted``. If the variables depend on each other, there are
    no such moves in floats, and the slopes are cancelled in rationals.
    """
    if wanted is None and form.c.size == form.cells:
        return Correction(np.empty(0, int), np.empty(0))
    w = np.append(*added)
    slope, error, terms = form.slopes(w)
    limits, squared = gradient_limits(form, wanted)
    held = np.flatnonzero(limits.fixed | squared | (slope - limits.least <= _ON_THE_LIMIT * terms))
    slopes = np.where(squared, 0.0, limits.least)[held]
    residual = np.abs(slope[held] - slopes) + error[held] + 4 * EPS * terms[held]
    residual[held < form.cells] += doubt
    if not residual.any() or not np.isfinite(terms).all():
        return Correction(held, slopes)
    room = np.append(room_of(form, added[0]), np.full(form.c.size, np.inf))
    B = sparse.csr_array(form.slopes.matrix)[held]
    if (moves := _moves(B, room, residual, terms[held])) is not None:
        return Correction(held, slopes, moves, _lengths(B, moves, residual))
    if elimination_work(B) > _MOST_ELIMINATION:
        return None
    from pmc_cvx.check.exact.rationals import rationals  # FLINT is slow to import.
    from pmc_cvx.search.exact.equations import solved_near

    constants = rationals(slopes) - rationals(form.c[held])
    return Correction(held, slopes, exact=solved_near(B, constants, w, room))


def room_of(form: ConeForm, y: Array) -> Array:
    """Say roughly how far each multiplier is from the edge of its dual cone or ball."""
    return form.map(lambda block, part: block.room(part), y).clip(0.0)


def _moves(B: Sparse, room: Array, residual: Array, terms: Array) -> Sparse | None:
    """Return ``M`` such that ``B M`` is nearly triangular, with ones on its diagonal.

    A multiplier that reaches just one slope cancels it, and may then be left to absorb the moves
    of others. What this substitution leaves is inverted densely.
    """
    entries = B.tocoo()
    slope, mover, weight = entries.row, entries.col, entries.data
    reach = np.abs(weight) * np.minimum(room[mover], HUGE**0.5)
    left = np.ones(B.shape[0], bool)
    pivots = []
    for _ in range(_MOST_LEVELS):
        alone = np.bincount(mover[left[slope]], minlength=B.shape[1]) == 1
        found = np.flatnonzero(left[slope] & alone[mover] & (reach > _ENOUGH * residual[slope]))
        if not found.size:
            break
        found = found[np.argsort(-reach[found], kind="stable")]
        pivots.append(found[np.unique(slope[found], return_index=True)[1]])
        left[slope[pivots[-1]]] = False
    k = np.concatenate([np.empty(0, int), *pivots])
    moves = sparse.csr_array((1 / weight[k], (mover[k], slope[k])), B.shape[::-1])
    core = left & (residual > 0)
    if not core.any():
        return moves
    # A slope with no term at all is exact, so nothing that reaches it may move.
    usable = (abs(B).T @ core > 0) & (abs(B).T @ (left & ~core) == 0) & (room > 0)
    if np.count_nonzero(usable) * np.count_nonzero(core) > _MOST_DENSE:
        return None
    system = B[core][:, usable].toarray() / terms[core, None]
    weights = np.minimum(room[usable], _FREE_ROOM / np.abs(system).max(axis=0, initial=0.0))
    weighted = np.nan_to_num(system * weights, posinf=0.0, neginf=0.0)
    inverse, rank = linalg.pinv(weighted, rtol=_RANK_TOL, return_rank=True)
    if rank < len(system):
        return None
    places = np.meshgrid(np.flatnonzero(usable), np.flatnonzero(core), indexing="ij")
    values = weights[:, None] * inverse / terms[core]
    return moves + sparse.csr_array((values.ravel(), tuple(map(np.ravel, places))), moves.shape)


def _lengths(B: Sparse, moves: Sparse, residual: Array) -> Array:
    """Return how much of each move covers the ``residual``, and what the others add to it."""
    defect = abs(B @ moves - sparse.eye_array(residual.size))
    lengths = residual
    for _ in range(_MOST_LEVELS + 3):
        needed = residual + defect @ lengths
        if np.all(lengths >= (1 + _SPARE) / 2 * needed):
            break
        lengths = _SPARE * needed
    return lengths


def elimination_work(equations: Sparse) -> float:
    """Estimate the work of exact elimination. An equation with an unknown of its own needs none.

    An unknown in ``n`` of the others takes ``n^2`` operations, on numbers of length ``n``.
    """
    pattern = (equations != 0).astype(float)
    has_own = pattern @ (pattern.sum(axis=0) == 1) > 0
    return float(np.sum(pattern[~has_own].sum(axis=0) ** 3))
