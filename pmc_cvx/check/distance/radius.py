"""Put the seminorm and the face together, to bound ``X* - X`` in norm and in each entry."""

from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import EPS, TINY, Array, norm
from pmc_cvx.base.limits import memory_fits
from pmc_cvx.check.certificate import Bound, Proof, check_consistent, gain_from_rounding
from pmc_cvx.check.distance.definite import Definite
from pmc_cvx.check.distance.face import Face
from pmc_cvx.check.distance.seminorm import Seminorm, seminorm_at
from pmc_cvx.check.distance.subspace import Subspace
from pmc_cvx.check.losses import IdentityDivergence, LogDivergence, TransmissionDivergence
from pmc_cvx.check.lower import builtin_cutoff, relaxation
from pmc_cvx.check.norms import spectral_norm
from pmc_cvx.check.statement import Statement
from pmc_cvx.check.upper import Evaluation

_LOSSES = (IdentityDivergence, LogDivergence, TransmissionDivergence)  # Of monotone curvature.
_ACTIVE = 1e-3  # A singular value of G this near to the largest, relatively, counts in the rank.
_MOST_RANK = 110  # The Gram matrix has a side of about half its square.
# More singular vectors than the rank widen the slack: so many more, or while it is cheap, twice.
_MORE_VECTORS = 10
_CHEAP_VECTORS = 60
_MOST_COORDINATES = 8000  # That side, with any effects. Its Cholesky factorisation takes seconds.
_BYTES_PER_ENTRY = 40.0  # Of a Gram matrix, with its factor and its copies.
_HEAVIEST = 3.0  # The seminorm of a matrix whose norm is the distance from the subspace.
_HEAVIEST_ON_FACE = 100.0  # Over the seminorm's largest weight.
_ASSUMED = 2.0  # Times the answer's nuclear norm.
_ROUNDS = 3  # Each improves the bound on ||Z*||_2.
_OUTWARD = 1 + 1e-6  # It covers the relative rounding of the weights and of the last few steps.


@dataclass(frozen=True, eq=False)
class Radius:
    """Bounds on ``|X* - X|`` by entry, shape (d1, d2), and on ``||rates(X*) - rates(X)||_F``."""

    entries: Array | float = np.inf
    rates: float = np.inf


@dataclass(frozen=True, eq=False)
class _Nuclear:
    """What is known of ``Z*``: ``level ||Z*||_* - <G, Z*> <= gap`` and ``||Z*||_* <= most``."""

    G: Array
    level: float
    gap: float
    most: float


def radius(proof: Proof) -> Radius:
    """Bound how far every optimal matrix is from the one in ``proof``."""
    primal, bound = proof.primal, proof.bound
    statement = bound.relaxed.statement
    minorant = bound.relaxed.minorant
    known = primal.feasible and np.isfinite(primal.objective) and bound.value > -np.inf
    if not (known and isinstance(statement.data.loss, _LOSSES)):
        return Radius()
    rounding = _rounding(statement, primal, bound) + gain_from_rounding(primal, bound)
    cutoff = primal.objective + rounding
    with np.errstate(all="ignore"):
        relaxed = relaxation(statement, bound.dual, minorant, cutoff)
        gap = primal.objective - relaxed.minimum(bound.of_total)
    if not np.isfinite(gap):
        return Radius()
    check_consistent(-gap, primal.objective, statement.data.total, minorant.size)
    gap = max(gap, 0.0) + rounding
    with np.errstate(all="ignore"):  # An overflow makes a weight or a bound infinite.
        seminorm = seminorm_at(primal.matrix, relaxed, bound.of_total, gap)
        found = _by_entry(statement, primal.matrix, seminorm)
        penalty = statement.penalty
        if penalty.absent:
            return found
        G = penalty.design.centre(relaxed.G)
        if penalty.radius is None:
            most = builtin_cutoff(statement, minorant, cutoff) / penalty.lam
            nuclear = _Nuclear(G, penalty.lam, gap, most)
        else:
            nuclear = _Nuclear(G, relaxed.dual_norm, gap, penalty.radius)
        return _by_face(statement, primal, seminorm, nuclear, found)


def _rounding(statement: Statement, primal: Evaluation, bound: Bound) -> float:
    """Bound the error in the objective: in its sums, in the means, and in the singular values."""
    unknown = norm(primal.matrix / statement.penalty.scale)
    of_penalty = (
        min(statement.shape) * max(bound.relaxed.dual_norm, statement.penalty.lam) * unknown
    )
    of_sums = 8 * (abs(primal.objective) + abs(primal.cost) + bound.relaxed.minorant.size)
    return 4 * EPS * (of_sums + 4 * statement.data.total + of_penalty)


def _by_entry(statement: Statement, X: Array, seminorm: Seminorm) -> Radius:
    """Use the weights on the entries alone. That bounds the norm too, if every entry has one."""
    weights = np.maximum(seminorm.entries, seminorm.bounds)
    widths = _OUTWARD * seminorm.scale / np.sqrt(weights)
    largest = np.fmin(np.max(_slopes(statement, X, widths) * widths), np.inf)
    return Radius(widths, seminorm.limit * float(largest))


def _by_face(
    statement: Statement, primal: Evaluation, seminorm: Seminorm, nuclear: _Nuclear, known: Radius
) -> Radius:
    """Write ``D = L p + E``, where ``||E||_F <= off``, and bound ``p'M p`` by ``size^2``.

    ``M`` is the seminorm on the subspace, plus the face's own weights on ``C``. So ``size`` is the
    seminorm's limit, plus what ``E`` can add, combined with the limit on ``C``.
    """
    subspace = _subspace(statement, nuclear)
    if subspace is None:
        return known
    face = subspace.face
    X = primal.matrix
    Z = statement.penalty.parts(X, primal.candidate.coefficients).interaction
    # With no limit on ||Z*||_*, assume one. By convexity it holds if the result is within it.
    most = nuclear.most
    if most == np.inf:
        most = _ASSUMED * (primal.norm + nuclear.gap / face.slack)
    # The computed SVD is exact for a nearby G, whose norm may be a little above the level.
    excess = max(face.level * (1 + face.rounding) - nuclear.level, 0.0)
    gap = nuclear.gap + excess * most
    t = gap / face.slack
    own = norm(face.remainder(Z))
    own += 3 * face.rounding * (most + norm(X / seminorm.scale))

    def off_the_face(spectral: float) -> float:
        return float(np.sqrt(4 * spectral * t + 2 * t**2) + own)

    ours = spectral_norm(Z)
    guess = ours + t
    seminorm = seminorm.capped((_HEAVIEST / off_the_face(guess)) ** 2)
    if seminorm.operator_norm > 0:  # Far heavier weights on C would drown it in their rounding.
        guess = max(guess, face.level / (gap * _HEAVIEST_ON_FACE * seminorm.operator_norm))
    on_face = face.mean_deficits / (guess * gap)
    own_on_face = np.sqrt(on_face @ face.coordinates(Z) ** 2)
    M = Definite(subspace.restricted(seminorm, on_face))
    inverse = M.ratio()

    spectral = most
    for _ in range(_ROUNDS):
        off = off_the_face(spectral)
        measured = seminorm.limit + np.sqrt(seminorm.operator_norm) * off
        size = np.hypot(measured, np.sqrt(spectral / guess) + own_on_face)
        along = size * np.sqrt(inverse)
        spectral = min(spectral, ours + along + off)
    if not (most == nuclear.most or primal.norm + np.sqrt(min(X.shape)) * (along + off) < most):
        return known
    widths = _OUTWARD * seminorm.scale * (subspace.leverages * along + off)
    widths = np.fmin(widths, known.entries)

    # The change in the rates is at most Q * D, by entry.
    Q = _slopes(statement, X, widths) * seminorm.scale
    largest = float(Q.max())
    if not np.isfinite(largest):
        return Radius(widths, known.rates)
    if Q.min() < largest or not statement.penalty.design.is_empty:
        along = size * np.sqrt(M.ratio(subspace.gram((Q / largest) ** 2)))
    return Radius(widths, float(np.fmin(_OUTWARD * largest * (along + off), known.rates)))


def _subspace(statement: Statement, nuclear: _Nuclear) -> Subspace | None:
    """Return the subspace, unless there is no face or its Gram matrix would be too large."""
    if nuclear.level < TINY:
        return None
    values = np.linalg.svd(nuclear.G, compute_uv=False)
    rank = int(np.count_nonzero(values > (1 - _ACTIVE) * nuclear.level))
    k = max(rank + _MORE_VECTORS, min(2 * rank, _CHEAP_VECTORS))
    k = min(k, values.size)
    size = k * (k + 1) // 2 + statement.penalty.design.is_effect.size
    needed = _BYTES_PER_ENTRY * size * max(size, *statement.shape)
    if rank > _MOST_RANK or size > _MOST_COORDINATES or not memory_fits(needed):
        return None
    return Subspace(Face.of(nuclear.G, nuclear.level, k), statement.penalty.design)


def _slopes(statement: Statement, X: Array, widths: Array) -> Array | float:
    """Bound ``|rates(X + D) - rates(X)| / |D|`` for ``|D| <= widths``, by entry."""
    if not statement.log:
        return 1.0
    from scipy.special import exprel  # Slow to import, and only the log link needs it.

    slopes: Array = statement.rates(X) * exprel(widths)
    return slopes
