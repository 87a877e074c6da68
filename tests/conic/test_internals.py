"""Each assumption about what CVXPY does not document."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scs

from pmc_cvx.conic import internals
from pmc_cvx.conic.backends import clarabel_rounds


def test_a_node_is_rebuilt_from_its_arguments_and_settings():
    X, Y = cp.Variable((2, 2)), np.arange(4.0).reshape(2, 2)
    atom = cp.sum(X, axis=1)
    assert internals.rebuild(atom, [cp.Constant(Y)], lambda x: x).value.tolist() == [1, 5]
    assert internals.numeric(atom, [Y]).tolist() == [1, 5]
    rule = X <= 1
    assert internals.settings(rule) == []
    assert internals.rebuild(rule, rule.args, lambda x: x).id != rule.id


def test_a_rounded_exponent_shows():
    x = cp.Variable()
    assert internals.rounded_exponent(cp.power(x, 0.5002))
    assert not internals.rounded_exponent(cp.power(x, 0.5))


def test_wraps_tell_the_rules_a_sign():
    assert internals.with_sign(cp.Variable(), positive=True).is_nonneg()
    assert internals.with_sign(cp.Variable(), positive=False).is_nonpos()
    assert internals.definite(cp.Variable((2, 2)), positive=True).is_psd()


def test_a_variable_takes_a_new_id_and_any_value():
    x = cp.Variable(nonneg=True)
    twin = pickle.loads(pickle.dumps(x))
    internals.renumber(twin)
    internals.assign(twin, np.array(-1e-3))
    assert twin.id != x.id
    assert twin.value == -1e-3


@pytest.fixture
def small():
    X = cp.Variable((2, 2))
    rule = np.array([[1, 2], [3, 4]]) <= X
    return X, rule, cp.Problem(cp.Minimize(2 * cp.sum(X) + 7), [rule])


def test_scs_vectors_map_to_variables_and_back(small):
    X, rule, problem = small
    stuffed = internals.Stuffed(problem, cp.SCS)
    raw = scs.solve({key: stuffed.data[key] for key in "Abc"}, stuffed.cones, verbose=False)
    assert stuffed.offset == 7
    np.testing.assert_allclose(raw["x"][stuffed.columns(X)], [1, 2, 3, 4], atol=1e-3)
    values, duals = stuffed.read(raw["x"], raw["y"])
    np.testing.assert_allclose(duals[rule.id], 2, atol=1e-3)
    x, y = stuffed.pack_scs({X: values[X.id], rule.dual_variables[0]: duals[rule.id]})
    np.testing.assert_allclose(np.append(x, y), np.append(raw["x"], raw["y"]))


def test_a_stalled_clarabel_run_is_unpacked(small):
    X, _, problem = small
    (last,) = clarabel_rounds(problem, 2, lambda: np.inf, {})
    assert last.status != "Solved"
    np.testing.assert_allclose(X.value, [[1, 2], [3, 4]], atol=0.1)
