"""The exact checker trusts nothing. Each test breaks one of its conditions, and no other."""

import copy
from dataclasses import replace
from decimal import Decimal, localcontext
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import pmc_cvx as pmc
from pmc_cvx.check.exact import checker as plain
from pmc_cvx.check.exact import on_flint, statement
from pmc_cvx.check.exact.rationals import encoded
from pmc_cvx.search.exact import hints
from pmc_cvx.solution import exact_proof
from tests.negative_binomial import register

fast = on_flint.checker
COUNTS = np.array([[4.0, 0.0], [2.0, 6.0]])
PLAIN = pmc.completion(COUNTS, lam=1.0, upper=20.0)
TINY, E, ROOT = 1e-300, np.e, 2**0.5
NONE = {"values": [0], "over": 1}


@pytest.fixture(autouse=True)
def precise():
    with on_flint.exact_arithmetic():
        yield


def vector(values, check=fast):
    return check.vector(encoded(np.array(values, float)), np.size(values))


def bound(f, method, values):
    """Return the value or the conjugate, with the best hint."""
    x = vector(values)
    if method == "conjugate":
        return float(f.conjugate(x, hints.slope_hint(f, x)))
    return float(f.value(x, hints.value_hint(fast.Term(f, [], x * 0, ""), x)))


def cone(kind, weight=1):
    return fast.Cone(kind, vector([weight]))


def cost(kind, weight):
    return fast.Cost(kind, vector([weight]))


def penalty(**options):
    problem = pmc.completion(COUNTS, **({"lam": 5.0} | options))
    return fast.Problem(statement.statement_of(problem)).terms[-2].f


EDGES = [  # A function, and two points on either side of the edge of its domain.
    (cone("nonnegative"), [0], [-TINY]),
    (cone("second_order"), [5, 3, 4], [5, 3, 4 + 1e-15]),
    (cone("second_order"), [0, 0, 0], [-5, 3, 4]),
    (cone("semidefinite"), [1, ROOT * (2 - 1e-12), 4], [1, ROOT * (2 + 1e-12), 4]),
    (cone("semidefinite"), [1e-20, ROOT * (1 - 1e-9), 1e20], [1e-20, ROOT * (1 + 1e-9), 1e20]),
    (cone("semidefinite"), [0, 0, 4], [0, 1e-100, 4]),
    (cone("semidefinite"), [0, 0, 0], [-1, 0, -1]),
]
OF_VALUES = [
    (cone("zero"), [0], [TINY]),
    (cone("exponential"), [2, 2, 2 * E + 1e-14], [2, 2, 2 * E - 1e-14]),
    (cone("exponential"), [-1, 0, 0], [TINY, 0, 1]),
    (cone("exponential"), [0, 0, 0], [0, 0, -TINY]),
    (cone("exponential"), [0, 1, 1], [0, -1, -1]),
    (cone("exponential"), [0, 0, 1], [0, -1, 1]),
    (cone("power", 0.25), [16, 1, -2 + 1e-14], [16, 1, -2 - 1e-14]),
    (cone("power", 0.25), [0, 1, 0], [-1, 1, 0]),
    (fast.Poisson(vector([0])), [0], [-TINY]),
    (fast.Poisson(vector([3])), [TINY], [0]),
    (penalty(lam=None, radius=7), [3, 0, 0, 4 - 1e-12], [3, 0, 0, 4 + 1e-12]),
]
OF_SLOPES = [
    (cone("exponential"), [2, 4, -2 * E - 1e-14], [2, 4, -2 * E + 1e-14]),
    (cone("exponential"), [0, -1, 0], [0, TINY, -1]),
    (cone("power", 0.25), [-4, -0.75, 2 - 1e-14], [-4, -0.75, 2 + 1e-14]),
    (cost("euclidean", 5), [3, -4], [3, -4 - 1e-15]),
    (cost("shortfall", 2), [-2], [-2 - 1e-15]),
    (cost("shortfall", 2), [0], [TINY]),
    (cost("linear", 2), [2], [2 + 1e-15]),
    (cost("squares", 0), [0], [TINY]),
    (fast.Poisson(vector([0])), [1], [1 + 1e-15]),
    (fast.Poisson(vector([3])), [1 - 1e-15], [1]),
    (fast.PoissonOfLogs(vector([3]), vector([1])), [-3], [-3 - 1e-15]),
    (fast.PoissonOfLogs(vector([0]), vector([1])), [0], [-TINY]),
    (fast.PoissonOfLogs(vector([0]), vector([0])), [0], [TINY]),
    (penalty(), [3, 4 - 1e-12, 0, 0], [3, 4 + 1e-12, 0, 0]),
    (penalty(scale=2), [1.5, 2 - 1e-12, 0, 0], [1.5, 2 + 1e-12, 0, 0]),
    (penalty(link="log"), [1, 1, -1, -1], [1, 1, -1, -1 + 1e-15]),
    (penalty(link="log", effects="rows", ridge=0), [1, -1, 1, -1], [1, 1, -1, -1]),
    (penalty(link="log", effects="columns", ridge=0), [1, 1, -1, -1], [1, -1, 1, -1]),
]


@pytest.mark.parametrize(
    ("method", "f", "inside", "outside"),
    [("value", *each) for each in EDGES + OF_VALUES]
    + [("conjugate", f, np.negative(x), np.negative(y)) for f, x, y in EDGES]
    + [("conjugate", *each) for each in OF_SLOPES],
)
def test_each_domain_ends_at_its_edge(method, f, inside, outside):
    assert np.isfinite(bound(f, method, inside))
    with pytest.raises(fast.Refused):
        bound(f, method, outside)


PAIRS = {  # A function, and the gradient that it has at s, from its formula.
    "poisson": (fast.Poisson(vector([4, 0, 2, 6])), lambda s: 1 - COUNTS.ravel() / s),
    "logs": (
        fast.PoissonOfLogs(vector(COUNTS), vector([2] * 4)),
        lambda s: 2 * np.exp(s) - COUNTS.ravel(),
    ),
    "squares": (fast.Cost("squares", vector([3] * 4)), lambda s: 6 * s),
    "linear": (fast.Cost("linear", vector([3] * 4)), lambda s: 0 * s + 3),
    "euclidean": (cost("euclidean", 3), lambda s: (3 - 1e-14) * s / np.linalg.norm(s)),
    "nuclear": (
        penalty(),
        lambda s: (5 - 1e-13) * np.matmul(*np.linalg.svd(s.reshape(2, 2))[::2]).ravel(),
    ),
}


@pytest.mark.parametrize("name", PAIRS)
@given(st.integers(0, 1000))
def test_fenchel_s_inequality_holds_and_is_tight_at_the_gradient(name, seed):
    (f, gradient), s = PAIRS[name], np.random.default_rng(seed).uniform(0.1, 3, 4)
    y = gradient(s)
    assert -1e-13 <= bound(f, "value", s) + bound(f, "conjugate", y) - y @ s <= 1e-11


@pytest.mark.parametrize("check", [plain, fast])
@given(st.integers(1, 10**40), st.integers(1, 10**40))
def test_rounding_is_upward_and_slight(check, a, b):
    with localcontext(prec=200):
        log, x = (Decimal(a) / b).ln(), Decimal(a - b) / (a + b) * 30
        assert 0 <= check.log_up(a, b) / Decimal(check.FINE) - log < 1e-24
        assert 0 <= check.exp_up(30 * (a - b), a + b) / (x.exp() * check.FINE**2) - 1 < 1e-24
    assert (check.sqrt_up(a) - 1) ** 2 < a <= check.sqrt_up(a) ** 2


@given(st.integers(0, 1000), st.sampled_from([0, 1, 127, 128, 2**64]))
def test_the_packed_product_is_the_plain_one(seed, size):
    random = np.random.default_rng(seed)
    A, B = (random.integers(-1, 2, (n, 3)).astype(object) * x for n, x in ((2, size), (4, 255)))
    assert plain.product(A.tolist(), B.tolist()) == (A @ B.T).tolist()


def test_no_hint_makes_a_norm_too_small():
    M, ones = plain.Vector([3, 4]), plain.Vector([1, 1])
    assert plain.nuclear_up(M, ones, 1, {"left": NONE, "right": NONE | {"values": [0, 0]}}) == 5
    assert plain.spectral_up(M, 1, NONE) == 5
    assert plain.spectral_up(plain.Vector([-3, -4], 5), 1, NONE) == 1  # Its copy is zero.
    with pytest.raises(plain.Refused, match="wrong shape"):
        plain.Vector([1, 2, 3]).rows(2)


def test_a_scaling_must_be_positive():
    hint = {"factor": NONE, "scaling": NONE}
    assert not plain.is_semidefinite(plain.Vector([-1]), hint)


def test_an_exponent_must_be_between_zero_and_one():
    with pytest.raises(fast.Refused, match="exponent"):
        bound(cone("power", 1), "conjugate", [-1, 0, 0])


def test_an_exponential_that_overflows_is_refused():
    with pytest.raises(fast.Refused, match="overflows"):
        fast.exp_up(20_000, 1)


@pytest.mark.parametrize(
    ("M", "y", "words"),
    [
        ([2, 1, 0, 2], [2, 0], "symmetric"),
        ([2, 1, 1, 2], [2, 2], "tangent"),
        ([1, 2, 2, 1], [1, 2], "convex"),
    ],
)
def test_a_quadratic_form_is_convex_and_touched(M, y, words):
    def conjugate(M, y):
        f = fast.Quadratic(vector(M))
        return f.conjugate(vector(y), hints.slope_hint(f, y) | {"at": encoded([1, 0])})

    assert conjugate([2, 1, 1, 2], [2, 1]) == 1
    with pytest.raises(fast.Refused, match=words):
        conjugate(M, y)


def altered(problem, path, value):
    proof = copy.deepcopy(exact_proof(problem.solve())[1])
    assert "<= minimum <=" in list(plain.report(proof))[-1]
    *keys, last = path
    part = proof
    for key in keys:
        part = part[key]
    part[last] = value
    return proof


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (("statement", "own_variables"), plain.LONGEST + 1, "size or index"),
        (("statement", "shape", 0), True, "size or index"),
        (("statement", "observed", 0), -4, "size or index"),
        (("statement", "observed", 0), 1, "do not rise"),
        (("statement", "upper", "at", 0), 4, "no entry of X"),
        (("statement", "counts", "values", 1), -1, "negative"),
        (("statement", "counts", "values", 1), 0.5, "no integer"),
        (("statement", "counts", "values", 1), "1e9", "no integer"),
        (("statement", "counts", "values"), [4], "wrong length"),
        (("statement", "lam", "over"), -1, "denominator"),
        (("statement", "lam", "over"), 1.0, "denominator"),
        (("witness", "dual", "slopes", 0), {"values": 0, "over": 1}, "do not cancel"),
        (("witness", "dual", "share"), 0, "share"),
        (("witness",), {"primal": None, "dual": None}, "empty"),
    ],
)
def test_a_malformed_proof_is_refused_by_name(path, value, words):
    with pytest.raises(plain.Refused, match=words):
        list(plain.report(altered(PLAIN, path, value)))


@pytest.mark.parametrize("share", [-1, 2])
def test_a_floored_cost_is_above_no_other_multiple_of_itself(share):
    proof = altered(PLAIN.plus(lambda X: X[0, 0]), ("witness", "dual", "share"), share)
    with pytest.raises(plain.Refused, match="share"):
        list(plain.report(proof))


def test_a_floor_keeps_the_value_up():
    proof = altered(PLAIN.plus(lambda X: X[0, 0]), ("statement", "added", 0, "offset"), NONE)
    proof["statement"]["added"][0]["offset"] = {"values": -1000, "over": 1}
    assert Fraction(list(plain.report(proof))[-1].split()[-1]) > PLAIN.solve().lower_bound


def test_a_bound_above_a_feasible_value_is_refused(monkeypatch):
    solution, low = PLAIN.solve(), fast.Problem.low
    monkeypatch.setattr(fast.Problem, "low", lambda *arguments: low(*arguments) + 1)
    with pytest.raises(pmc.SolverError, match="contradicts itself"):
        solution.verify()


def test_what_the_statement_cannot_hold_is_refused_by_name(monkeypatch):
    register(monkeypatch)
    with pytest.raises(pmc.InputError, match="the loss"):
        statement.statement_of(pmc.completion(COUNTS, link="negative_binomial", lam=1))
    monkeypatch.setattr(statement, "LARGEST_SIDE", 3)
    form = PLAIN.plus(lambda X: cp.sum(X)).terms.form
    for P, name in [(np.eye(4) + np.eye(4, k=1) / 9, "symmetric"), (np.eye(4) + 1, "large")]:
        with pytest.raises(pmc.InputError, match=name):
            list(statement._added(replace(form, P=sparse.csr_array(P))))


def test_a_quadratic_form_is_stated_as_it_is():
    P = sparse.csr_array(sparse.block_diag([[[2, -1], [-1, 1]], np.eye(3) + 2, [[0]]]))
    form = replace(pmc.completion(np.ones((2, 3)), lam=1).plus(lambda X: 0).terms.form, P=P)
    given = statement.statement_of(pmc.completion(np.ones((2, 3)), lam=1))
    terms = plain.Problem(given | {"added": list(statement._added(form))}).terms[:2]
    z = np.array([3, -5, 7, 2, -11, 13])
    assert sum(x.f.value(x.argument(vector(z, plain)), None) for x in terms) == z @ P @ z / 2
