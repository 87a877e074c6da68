"""The whole problem as one conic program.

Let ``K`` be the exponential cone, the closure of the ``(u, v, w)`` with ``v exp(u / v) <= w`` and
``v > 0``. Over ``X``, ``Z``, ``s``, and symmetric ``W`` and ``T``::

    minimise    sum_{y_k > 0} y_k s_k  +  sum_{y_k = 0} mu_k  +  lam (tr W + tr T) / 2

    subject to  mu = exposure * A(X) + background                           (1)  predictor.py
                (q_k - 1 - s_k, 1, q_k) in K,  q_k = mu_k / y_k,  y_k > 0   (2)  losses.py
                [[W, Z], [Z', T]] positive semidefinite                     (3)  nuclear.py
                X = E + S * Z                                               (4)  matrix.py
                lower <= X <= upper,  sum(X) = total                        (5)  matrix.py

At the optimum, (2) makes ``y_k s_k = mu_k - y_k + y_k log(y_k / mu_k)``, and (3) makes
``(tr W + tr T) / 2 = ||Z||_*``. So the objective is the negative log-likelihood, plus
``sum(y log y - y)``, plus ``lam ||Z||_*``. Nothing is smoothed or relaxed.

**The paper's problems** have no background, ``E = 0`` and ``S = 1``, so that ``Z = X``. In
completion ``A`` picks the observed entries, and the bounds are its beta and alpha. In recovery
``A`` is the sensing operator, and the total is its intensity I. The constrained form has
``(tr W + tr T) / 2 <= radius`` in place of the last term, with ``radius = alpha sqrt(r d1 d2)``.

**Other models** change one or two lines:

- Under the log and transmission links ``log q`` is affine, and (2) is
  ``(log q_k, 1, 1 + log q_k + s_k) in K``. A zero count then has a cone too.
- Under the log link (4) is ``X = Z + D theta``, with a ridge on the effects (``design.py``).
- Added terms bring their own cost and cones (``added.py``).

**What is solved** is this program after three exact changes. Its variables, rows and cost are
rescaled (``scaling.py``). A long matrix gets several small blocks in place of (3)
(``grouping.py``). The operator appears once, in an equality with a new variable (``predictor.py``).

References
----------
Cao and Xie (2016), Poisson matrix recovery and completion, IEEE Trans. Signal Process. 64(6).

Examples
--------
The program above, written as it stands, has the value of ours:

>>> y, lam = np.array([[5.0, 9.0], [12.0, 40.0]]), 0.25
>>> block, s = cp.Variable((4, 4), symmetric=True), cp.Variable((2, 2))
>>> X = block[:2, 2:]
>>> cones = [cp.ExpCone(X / y - 1 - s, np.ones((2, 2)), X / y), block >> 0, X >= 0]
>>> plain = cp.Problem(cp.Minimize(cp.sum(cp.multiply(y, s)) + lam * cp.trace(block) / 2), cones)
>>> ours = pmc.completion(y, lam=lam).solve("clarabel")
>>> bool(np.isclose(plain.solve("CLARABEL"), ours.objective))
True
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from pmc_cvx.check.norms import spectral_norm
from pmc_cvx.check.witness import Candidate, Dual
from pmc_cvx.conic.added import AddedCanon
from pmc_cvx.conic.grouping import FOR_SCS, Grouping
from pmc_cvx.conic.losses import LOSS_CANONS, why_no_cone_form
from pmc_cvx.conic.matrix import MatrixCanon
from pmc_cvx.conic.nuclear import Start
from pmc_cvx.conic.predictor import PredictorCanon
from pmc_cvx.conic.scaling import Units, units_for
from pmc_cvx.errors import InputError
from pmc_cvx.model.model import AddedTerms, Model
from pmc_cvx.search.multipliers import added_multipliers

_MISSCALED = 20.0  # The factor from which a guess at the multiplier slows SCS down.


class BuiltIn:
    """Lines (1) to (5), with their ``cost`` in the user's units."""

    def __init__(self, model: Model, units: Units, grouping: Grouping) -> None:
        self.matrix = MatrixCanon(model, units, grouping)
        self.predictor = PredictorCanon(model, self.matrix)
        self.loss = LOSS_CANONS[type(model.data.loss)](model, self.predictor, units)
        self.cost = self.matrix.cost + self.loss.cost
        self.constraints = [
            *self.matrix.constraints,
            *self.predictor.constraints,
            *self.loss.constraints,
        ]


class Program:
    """The ``problem`` that a conic solver gets, and the way back to the user's units."""

    def __init__(self, model: Model, units: Units, grouping: Grouping) -> None:
        self._model = model
        self._units = units
        self._built_in = BuiltIn(model, units, grouping)
        self._added: AddedCanon | None = None
        cost = self._built_in.cost
        constraints = self._built_in.constraints
        if model.added is not None:
            flat = self._built_in.matrix.flat
            near = model.matching_counts(model.initial_point)
            self._added = AddedCanon(model.form, flat, units.X, near, grouping)
            cost = cost + self._added.cost
            constraints = constraints + self._added.constraints
        self.problem = cp.Problem(cp.Minimize(cost / units.cost), constraints)

    def candidate(self) -> Candidate:
        """Read the answer from the solved program."""
        candidate = self._built_in.matrix.candidate()
        if self._added is None:
            return candidate
        return replace(candidate, auxiliary=self._added.point()[candidate.matrix.size :])

    def dual(self) -> Dual:
        """Read the dual point from the solved program."""
        G = self._built_in.matrix.dual()
        slopes = self._built_in.predictor.multipliers(self._built_in.loss.linear_slope)
        if self._added is None:
            return Dual(G, slopes)
        return Dual(G, slopes, (self._added.multipliers(self._units.cost), self._added.point()))

    def start(self, candidate: Candidate, dual: Dual | None) -> Start:
        """Undo `candidate` and `dual`."""
        model = self._model
        G = np.zeros(model.shape) if dual is None else dual.matrix
        start = self._built_in.matrix.start(candidate, G)
        start |= self._built_in.loss.start(model.data.predictor(candidate.matrix))
        if self._added is not None and model.added is not None:
            multipliers, point = added_multipliers(model.form, dual)
            point = np.append(candidate.matrix, point[candidate.matrix.size :])
            start |= self._added.start(multipliers, point, self._units.cost)
        return start

    def better_multiplier(self) -> float | None:
        """Return the ball's multiplier so far, if the program is scaled for a much smaller one.

        A penalty's multiplier is ``lam``. A ball's is known only once the solver is under way.
        """
        penalty = self._model.penalty
        if not penalty.radius:
            return None
        found = spectral_norm(penalty.design.centre(self._built_in.matrix.dual()))
        if _MISSCALED * self._units.multiplier < found < np.inf:
            return found
        return None


def hand_over(model: Model, terms: AddedTerms | None) -> tuple[cp.Problem, cp.Expression]:
    """Return the program and ``X``, in the user's units and with the ``terms`` as written."""
    if reason := why_no_cone_form(model):
        raise InputError(f"There is no CVXPY program for this problem: {reason}.")
    units = units_for(model)
    built_in = BuiltIn(model, units, FOR_SCS)
    cost = built_in.cost
    constraints = built_in.constraints
    if terms is not None:
        added_cost, added_constraints = terms.at(built_in.matrix.flat, units.X)
        cost = cost + added_cost
        constraints = constraints + added_constraints
    return cp.Problem(cp.Minimize(cost), constraints), units.X * built_in.matrix.scaled
