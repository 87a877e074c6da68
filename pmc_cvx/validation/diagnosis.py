"""Say why a candidate failed, if it is the answer to a neighbouring problem."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pmc_cvx.base.arrays import Array, norm
from pmc_cvx.check.certificate import Certificate, strict_gap
from pmc_cvx.check.upper import Evaluation
from pmc_cvx.errors import PmcError
from pmc_cvx.inputs.changes import changed_fields
from pmc_cvx.model.model import Model
from pmc_cvx.problem import Problem
from pmc_cvx.search.answers import as_given, checked
from pmc_cvx.solution import Solution, candidate_of
from pmc_cvx.solve import solve_quietly
from pmc_cvx.solvers.auto import Request
from pmc_cvx.solvers.refinement import resume
from pmc_cvx.validation.reference import Score

# A few iterations already beat a matrix that is not optimal.
_GLANCE = 15
_MAX_ITER = 2000
# A mistake must explain nine tenths of the gap. If it explains 99%, the rest may be above tol.
_LEFT_IF_OPTIMAL = 0.1
_LEFT_IF_NEARLY = 0.01
_SAME_RATIO = 0.02  # Relative. A ratio that is this near a familiar one is called by its name.
_NO_MISTAKE = 1e-3  # A ratio that is this near one only shows an inexact solve.
_UNTOUCHED = 0.05  # The relative distance of the unobserved entries from the optimum's.
_NO_PENALTY = 1e-6  # A ratio that is rounding.
_ON_A_BOUND = 1e-6  # Of a typical entry.
# A truncation, in the ratios of the candidate's singular values to the optimum's.
_KEPT = 0.9  # The least ratio before the cut.
_DROP = 0.6  # The most after it, over the last before it.
_AFTER = 3  # How many are looked at after it.
_SHARE_CUT = 0.15  # The least norm of what was cut off, over the distance to the optimum.


@dataclass(frozen=True, eq=False)
class Suspect:
    """A mistake: changes to the problem, or the matrix as it was meant."""

    cause: str
    changes: dict[str, Any] = field(default_factory=dict)
    rates: Array | None = None


def likely_cause(best: Solution, score: Score, tol: float) -> str:
    """Return a sentence that names the first mistake which explains the candidate, if any does."""
    if _has_counts_written_back(best, score.rates):
        return " Likely cause: the observed counts were written back over the optimum."
    gap = min(score.gap, 1.0)
    allowed = max(min(tol, _LEFT_IF_OPTIMAL * gap), _LEFT_IF_NEARLY * gap)
    nearest = allowed
    sentence = ""
    for suspect in _suspects(best.problem, score):
        with suppress(PmcError):
            left = _gap_with(suspect, best, score.rates, nearest, tol)
            if left <= min(tol, allowed):
                return f" Likely cause: it is optimal with {suspect.cause}."
            if left <= nearest:
                nearest = left
                sentence = (
                    f" Likely cause: it is within {left:.0e} of optimal with {suspect.cause}."
                )
    return sentence or _truncation(best, score.evaluation)


def _has_counts_written_back(best: Solution, rates: Array) -> bool:
    """Whether the observed entries are the counts, and the others are about the optimum's."""
    problem = best.problem
    if problem.operator is not None or problem.mask.all():
        return False
    seen, optimum = problem.mask, best.matrix
    means = problem.exposure * rates + problem.background
    copied = any(np.allclose(x[seen], problem.counts[seen]) for x in (rates, means))
    return copied and norm((rates - optimum)[~seen]) <= _UNTOUCHED * norm(optimum[~seen])


def _suspects(problem: Problem, score: Score) -> Iterator[Suspect]:
    """Yield the mistakes in the data and the model, and then a wrong weight on the nuclear norm."""
    rates = score.rates
    d1, d2 = problem.shape
    if not problem.mask.all():
        yield Suspect("missing counts read as zero", {"counts": np.nan_to_num(problem.counts)})
    if np.any(problem.counts == 0):
        yield Suspect("zero counts read as missing", {"mask": problem.counts > 0})
    if np.any(problem.lower > 0) or np.any(problem.upper < np.inf):
        ball = {"radius": problem.radius} if problem.rank else {}
        yield Suspect("the box ignored", {"lower": 0.0, "upper": np.inf} | ball)
    if problem.counts.ndim == 1:
        other = "C" if problem.order == "F" else "F"
        yield Suspect("the operator in the other order", {"order": other})
    defaults = {"total": None, "baseline": None, "scale": None, "exposure": 1, "background": 0}
    for name, default in defaults.items():
        if not np.all(getattr(problem, name) == default):
            yield Suspect(f"the {name} ignored", {name: default})
    for reordered in (rates.ravel("F").reshape(d1, d2), rates.ravel().reshape(d2, d1).T):
        yield Suspect("the entries in the other order, rows for columns", rates=reordered)
    size = score.evaluation.norm
    if problem.radius and 0 < size < np.inf and abs(size / problem.radius - 1) > _NO_MISTAKE:
        yield Suspect(_rescaled("radius", size, problem.radius, {}), {"radius": size})
    lam = _implied_lam(problem, score.evaluation) if problem.lam else None
    if problem.lam and lam is not None and abs(lam / problem.lam - 1) > _NO_MISTAKE:
        n = problem.n_observed
        familiar = {
            n: f"as when the loss is averaged over the {n:,} counts",
            1 / n: f"as when it is divided by the {n:,} counts",
        }
        yield Suspect(_rescaled("lam", lam, problem.lam, familiar), {"lam": lam})


def _implied_lam(problem: Problem, found: Evaluation) -> float | None:
    """Estimate the ``lam`` for which a candidate is optimal.

    If nothing stops its ``Z`` from being scaled, the objective's slope along ``Z`` is zero::

        lam = -<gradient of the loss, Z> / ||Z||_*

    In the paper's model that is ``(sum(y) - sum(mu)) / ||X||_*``. Otherwise ``lam`` is the
    multiplier of the ball whose radius is the candidate's norm.
    """
    model = problem.model
    if not (found.feasible and found.objective < np.inf and found.norm > 0):
        return None
    if _can_be_scaled(model, found.matrix):
        Z = model.penalty.parts(found.matrix, found.candidate.coefficients).interaction
        slope = np.vdot(model.data.gradient(found.matrix), model.penalty.scale * Z)
        lam = -float(slope) / found.norm
    else:
        try:
            ball = problem.replace(radius=found.norm)
            rates = model.link.rates(found.matrix)
            lam = solve_quietly(ball, Request("admm", 1e-8, _MAX_ITER), rates).equivalent_lam
        except PmcError:
            return None
    if lam > _NO_PENALTY * model.penalty.lam:
        return lam
    return 0.0


def _can_be_scaled(model: Model, matrix: Array) -> bool:
    """Whether no constraint is active, but for ``X >= 0`` with no baseline, which scaling keeps."""
    if model.added is not None or model.box.total is not None:
        return False
    margin = _ON_A_BOUND * model.typical_entry
    at_lower = matrix <= model.box.lower + margin
    if model.link.nonnegative and model.penalty.baseline is None:
        at_lower &= np.asarray(model.box.lower) > 0
    return not np.any(at_lower | (matrix >= model.box.upper - margin))


def _rescaled(name: str, value: float, true: float, familiar: dict[float, str]) -> str:
    """Describe a wrong ``lam`` or radius by its ratio to the true one."""
    ratio = value / true
    if ratio == 0:
        return f"{name}=0, so the penalty has no effect"
    digits = 4 if abs(ratio - 1) < _SAME_RATIO else 3
    figures = f"{name}={value:.{digits}g}, which is {ratio:.{digits}g} times the true one"
    for factor, word in ((2.0, "doubled"), (0.5, "halved")):
        if abs(ratio / factor - 1) <= _SAME_RATIO:
            return f"{name} {word}: {figures}"
    hints = [hint for factor, hint in familiar.items() if abs(ratio / factor - 1) <= _SAME_RATIO]
    return ", ".join([figures, *hints[:1]])


def _gap_with(suspect: Suspect, best: Solution, rates: Array, allowed: float, tol: float) -> float:
    """Bound the candidate's gap had the mistake been meant. Give up once it passes ``allowed``."""
    problem = best.problem
    if suspect.changes:  # `replace` would warn the user of a model that is not theirs.
        problem = Problem(**changed_fields(problem, suspect.changes))
    if suspect.rates is not None:
        rates = suspect.rates
    given = as_given(problem.model, candidate_of(problem, rates, "the matrix"))
    found = checked(problem.model, given, resume)
    proof = Certificate(found.objective, found.objective, 0.0, found.feasible)

    def gap_to(value: float) -> float:
        return strict_gap(problem.model.data.total, replace(proof, lower_bound=value))

    if problem is best.problem:
        return gap_to(best.lower_bound)
    if gap_to(found.objective) == np.inf:
        return np.inf
    for most in (_GLANCE, _MAX_ITER):
        other = solve_quietly(problem, Request("admm", min(tol, allowed) / 10, most), rates)
        if other.status == "optimal" or (other.gap < np.inf and gap_to(other.objective) > allowed):
            break
    return gap_to(other.lower_bound)


def _truncation(best: Solution, found: Evaluation) -> str:
    """Return a sentence if the candidate's spectrum follows the optimum's, and then drops at once.

    It need not drop to zero: a solver that truncates one of two iterates may never settle.
    """
    penalty = best.problem.model.penalty
    if penalty.absent or not np.isfinite(found.norm) or np.ptp(found.matrix) == 0:
        return ""
    optimum = candidate_of(best.problem, best, "the reference")
    Z = penalty.parts(found.matrix, found.candidate.coefficients).interaction
    optimal_Z = penalty.parts(optimum.matrix, optimum.coefficients).interaction
    optimal_values = np.linalg.svd(optimal_Z, compute_uv=False)[: best.rank]
    ratios = np.linalg.svd(Z, compute_uv=False)[: best.rank] / optimal_values
    least_cut = _SHARE_CUT * norm(Z - optimal_Z)
    for k in range(1, best.rank):
        if ratios[k - 1] < _KEPT or np.linalg.norm(optimal_values[k:]) < least_cut:
            break
        if ratios[k : k + _AFTER].max() <= _DROP * ratios[k - 1]:
            ranks = f"Its rank is about {k}, and that of the optimum is {best.rank}"
            return f" Likely cause: a truncated SVD. {ranks}."
    return ""
