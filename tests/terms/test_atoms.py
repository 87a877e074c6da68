"""Walk CVXPY's atoms: each is refused, or its conic form has the value of its formula."""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import pmc_cvx as pmc
from tests.helpers import quietly

RANDOM = np.random.default_rng(0)
POINT = RANDOM.uniform(1, 2, (3, 3)) + 3 * np.eye(3)  # Not symmetric, on purpose.
WEIGHTS = RANDOM.uniform(0.5, 1.5, (3, 3))
ODD = 0.5002  # No small fraction equals it.
CALLS = {
    "X": lambda X: (X,),
    "symmetric": lambda X: ((X + X.T) / 2,),
    "row": lambda X: (X[0],),
    "rows": lambda X: (X[0], X[1]),
    "row, entry": lambda X: (X[0], X[1, 1]),
    "row, X": lambda X: (WEIGHTS[0], X),
    "row, symmetric": lambda X: (X[0], (X + X.T) / 2),
    "row, definite": lambda X: (X[0], WEIGHTS @ WEIGHTS.T),
    "row, weights": lambda X: (X[0], [ODD, 1, 0.3]),
    "weights, row": lambda X: (WEIGHTS[0], X[0]),
    "two": lambda X: (X, 2),
    "symmetric, two": lambda X: ((X + X.T) / 2, 2),
    "low": lambda X: (X, ODD),
    "high": lambda X: (X, 1 + ODD),
    "negative": lambda X: (X, -ODD),
    "list": lambda X: ([X[0], X[1]],),
}
NAMES = sorted(
    name
    for name, each in vars(cp).items()
    if getattr(each, "__module__", "").startswith("cvxpy.atoms") and callable(each)
)


def term(name, call, X):
    """Return a convex scalar made of the atom, or None if it does not take these arguments."""
    try:
        found = quietly(getattr(cp, name), *CALLS[call](X))
        found = np.linspace(1, 2, found.size) @ cp.vec(found, order="C")
    except Exception:
        return None
    return (
        None if not found.is_dcp() or found.is_complex() else found if found.is_convex() else -found
    )


def formula(name, call):
    X = cp.Variable((3, 3))
    X.value = POINT
    if (found := term(name, call, X)) is None:
        return np.nan
    try:
        return float(quietly(lambda: found.value))
    except Exception:
        return np.nan


@pytest.mark.parametrize("name", NAMES)
def test_an_atom_is_refused_or_its_bound_meets_its_formula(name):
    pinned = pmc.completion(POINT, lower=POINT, upper=POINT)
    for call in [call for call in CALLS if np.isfinite(formula(name, call))][:4]:
        try:
            problem = quietly(pinned.plus, lambda X: term(name, call, X))  # noqa: B023
            solution = quietly(problem.solve, "scs")
        except pmc.InputError:
            continue
        value = solution.problem.objective(POINT)
        # CVXPY evaluates a rounded exponent, so its own value is only a rough check.
        assert value == pytest.approx(formula(name, call), rel=2e-3, abs=1e-9), call
        assert solution.lower_bound == pytest.approx(value, rel=2e-6, abs=2e-6), call


@pytest.mark.parametrize(
    ("cost", "value"),
    [
        (lambda X: -cp.sum(cp.power(X, ODD)), -np.sum(POINT**ODD)),
        (lambda X: cp.pnorm(X[0], 1 + ODD), np.linalg.norm(POINT[0], 1 + ODD)),
        (lambda X: cp.sum(cp.power(X, -ODD)), np.sum(POINT**-ODD)),
    ],
)
def test_exponents_are_exact(cost, value):
    solution = pmc.completion(POINT, lower=POINT, upper=POINT).plus(cost).solve("clarabel", 1e-8)
    assert solution.lower_bound == pytest.approx(value, rel=2e-8)


def test_the_walk_reaches_most_atoms():
    reached = [name for name in NAMES if any(np.isfinite(formula(name, call)) for call in CALLS)]
    assert len(reached) >= 60


def test_an_atom_is_known_by_its_class_and_not_by_its_name(request):
    impostor = type("abs", (cp.abs,), {})
    with pytest.raises(pmc.InputError, match="uses abs"):
        pmc.completion(POINT).plus(lambda X: cp.sum(impostor(X)))
    huber = type(cp.huber(cp.Variable()))
    request.addfinalizer(partial(setattr, huber, "__name__", huber.__name__))
    huber.__name__ = "Renamed"
    problem = pmc.completion(POINT).plus(lambda X: cp.sum(cp.huber(X)))
    assert problem.objective(POINT) == pytest.approx(np.sum(2 * POINT - 1))


def test_a_perspective_is_refused_with_its_remedy():
    s = cp.Variable(nonneg=True)
    with pytest.raises(pmc.InputError, match="uses perspective.*Use quad_over_lin"):
        pmc.completion(POINT).plus(lambda X: cp.perspective(cp.sum_squares(X), s))


@pytest.mark.skipif(not hasattr(cp, "RSOC"), reason="These came with CVXPY 1.10.")
def test_what_cvxpy_has_added_is_refused():
    s = cp.Variable(nonneg=True)
    with pytest.raises(pmc.InputError, match="no exact conic form"):
        pmc.completion(POINT).plus(lambda X: cp.sum(cp.huber(X, 1, s)))
    with pytest.raises(pmc.InputError, match="no exact conic form"):
        pmc.completion(POINT).subject_to(lambda X: cp.RSOC(s, s, X[0]))


@pytest.mark.parametrize(("atom", "order"), [(cp.norm1, 1), (cp.norm_inf, np.inf)])
def test_a_norm_keeps_its_dimensions(atom, order):
    caps = np.linalg.norm(POINT, order, axis=1, keepdims=True) * [[1.01], [0.5], [1.01]]
    problem = pmc.completion(POINT).subject_to(lambda X: atom(X, axis=1, keepdims=True) <= caps)
    np.testing.assert_allclose(problem.solve(tol=1e-9).matrix[[0, 2]], POINT[[0, 2]], rtol=1e-3)
