"""Every field of a problem survives replace, saving and pickling."""

import dataclasses
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pmc_cvx as pmc
from pmc_cvx.inputs.fields import ARGUMENTS
from tests.helpers import small_counts

COUNTS = pd.DataFrame(small_counts()).add_prefix("hour ")
RAMP = np.arange(30.0).reshape(6, 5)
BOX = {"lower": 0.1 + RAMP / 100, "upper": 200 + RAMP}
DETECTOR = {"exposure": 1 + RAMP / 30, "background": RAMP / 50}
ROWS = np.random.default_rng(0).random((4, 30))
PROBLEMS = {
    "rank": pmc.completion(COUNTS, rank=2, total=400, **BOX, **DETECTOR),
    "margins": pmc.completion(COUNTS, lam=2, baseline="margins").plus(lambda X: 3 * X[0, 1]),
    "baseline": pmc.completion(COUNTS, radius=2, baseline=RAMP + 1),
    "scale": pmc.completion(COUNTS, lam=2, scale="margins", baseline=RAMP + 1),
    "centred": pmc.recovery([5, 1, 0, 7], ROWS, shape=(6, 5), baseline="margins", scale=RAMP + 1),
    "log": pmc.completion(COUNTS, lam=2, effects="rows", ridge=3, covariates={"c": RAMP % 4}),
    "sparse": pmc.completion(
        sparse.csr_array(RAMP), absent="missing", link="log", lam=2, exposure=RAMP[:, 1:2]
    ),
    "transmission": pmc.recovery(
        [5, 1, 0, 7], ROWS, shape=(6, 5), order="F", link="transmission", exposure=9, lam=1
    ),
    "structured": pmc.recovery(COUNTS, pmc.operators.convolution(RAMP[:2, :3], (6, 5), "wrap")),
}
FIELDS = [each.name for each in dataclasses.fields(pmc.Problem)]


def comparable(problem, name):
    value = getattr(problem, name)
    if name == "operator" and value is not None:
        return problem.model.data.operator.apply(RAMP)
    if name == "terms" and value is not None:
        return value.form.c
    if name == "covariate_values":
        return problem.filled_covariates
    return [list(each) for each in value] if name.endswith("labels") else value


def saved(suffix):
    def copy(problem, folder):
        problem.save(folder / f"problem{suffix}")
        return pmc.load(folder / f"problem{suffix}")

    return copy


COPIES = {
    "replace": lambda problem, _: problem.replace(),
    "pickle": lambda problem, _: pickle.loads(pickle.dumps(problem)),
    "npz": saved(".npz"),
    "mat": saved(".mat"),
}


def test_the_table_has_every_argument_of_the_builders():
    taken = {
        *inspect.signature(pmc.completion).parameters,
        *inspect.signature(pmc.recovery).parameters,
    }
    assert {each.name for each in ARGUMENTS} == taken - {"counts"}


@pytest.mark.parametrize("field", dataclasses.fields(pmc.Problem), ids=FIELDS)
def test_some_problem_here_sets_the_field(field):
    values = [getattr(each, field.name) for each in PROBLEMS.values()]
    assert any(type(x) is not type(field.default) or x != field.default for x in values)


@pytest.mark.parametrize("copy", COPIES.values(), ids=COPIES)
@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_a_copy_has_every_field(problem, copy, tmp_path):
    other = copy(problem, tmp_path)
    for name in FIELDS:
        np.testing.assert_equal(comparable(other, name), comparable(problem, name), err_msg=name)


@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize(("before", "after"), [("zero", "missing"), ("missing", "zero")])
def test_a_new_meaning_of_absent_is_honoured_or_refused(link, before, after):
    counts = sparse.csr_array(RAMP % 7)
    problem = pmc.completion(counts, absent=before, link=link, lam=1)
    wanted = pmc.completion(counts, absent=after, link=link, lam=1).counts
    np.testing.assert_array_equal(problem.replace(absent=before).counts, problem.counts)
    np.testing.assert_array_equal(problem.replace(counts=counts, absent=after).counts, wanted)
    if link == "log":
        np.testing.assert_array_equal(problem.replace(absent=after).counts, wanted)
    else:
        with pytest.raises(pmc.InputError, match="Give them again"):
            problem.replace(absent=after)
