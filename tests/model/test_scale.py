"""A scale, and a baseline in recovery, against the textbook model."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pmc_cvx as pmc
from benchmarks.independent import Term, textbook
from pmc_cvx.cli import main
from tests.helpers import assert_solves, quietly, small_counts, small_recovery

TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
RANDOM = np.random.default_rng(0)
S, E = RANDOM.uniform(0.3, 6, (4, 3)), RANDOM.uniform(5, 30, (4, 3))
ROWS = small_recovery().operator
BASES = {
    "completion": pmc.completion(small_counts((4, 3))),
    "recovery": small_recovery(),
    "wide recovery": small_recovery(m=8, background=1.0),
    "transmission": pmc.recovery(
        RANDOM.poisson(200 * np.exp(-ROWS @ E.ravel() / 50)),
        ROWS / 50,
        shape=(4, 3),
        link="transmission",
        exposure=200,
    ),
}
CHANGES = {
    "scale": {"scale": S, "lam": 1.0},
    "baseline": {"baseline": E, "lam": 1.0},
    "both, in a box": {"baseline": E, "scale": S, "lam": 0.5, "lower": 9, "upper": 20},
    "ball and total": {"scale": S, "radius": 26, "total": 170},
}


@pytest.mark.parametrize("solver", ["admm", "scs", "clarabel", "pmlsvt"])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("base", BASES)
def test_each_solver_reaches_the_textbook_optimum(base, change, solver):
    problem = BASES[base].replace(**CHANGES[change])
    if solver == "pmlsvt" and problem.radius:
        problem = problem.replace(lam=1.0)
    solution = quietly(problem.solve, solver)
    assert_solves(solution, quietly(textbook, problem, **TIGHT)[0])
    assert solution.verify().gap <= 2e-6


def test_a_diagonal_shrinks_by_lam_over_its_scale():
    scale = np.array([[2.0, 1], [1, 0.5]])
    solution = pmc.completion([[6, 0], [0, 40]], lam=0.5, scale=scale).solve(tol=1e-12)
    optimal = np.diag([6 / 1.25, 40 / 2])
    assert solution.matrix == pytest.approx(optimal, abs=1e-4)
    assert solution.factors[1] == pytest.approx([40, 2.4], rel=1e-4)
    error = np.linalg.norm(solution.matrix - optimal) / np.linalg.norm(optimal)
    assert error <= solution.distance_bound() < 1e-4


def blurred(**options):
    """Return over 100 entries, so that ADMM takes linearised steps, and the same with a matrix."""
    rates = np.outer(np.geomspace(1, 100, 14), np.geomspace(10, 0.3, 9))
    A = np.eye(14) + np.eye(14, k=1)
    counts = np.random.default_rng(0).poisson(A @ rates)
    flat = pmc.recovery(counts.ravel(), np.kron(A, np.eye(9)), shape=(14, 9), **options)
    return pmc.recovery(counts, pmc.operators.separable(A, None), **options), flat


@pytest.mark.parametrize("options", [{}, {"total": 9000.0}, {"upper": 300.0}])
@pytest.mark.parametrize("name", ["baseline", "scale"])
@pytest.mark.parametrize("smooth", [False, True])
def test_admm_alone_solves_a_structured_recovery(name, options, smooth, monkeypatch):
    monkeypatch.setattr("pmc_cvx.solvers.newton.turns.Turns.take", lambda *_: None)
    problem, flat = blurred(lam=3, **{name: "margins"}, **options)
    terms = [Term("smooth", lambda X: 0.01 * cp.norm1(X[0] - X[1]), None, True)][: int(smooth)]
    for term in terms:
        problem = problem.plus(term.expression)
    assert_solves(problem.solve("admm", max_iter=1500), quietly(textbook, flat, terms)[0])


def test_margins_are_the_root_of_a_rank_one_fit():
    rates = np.outer([20, 50, 100, 400], [1, 2, 3])
    for build in (
        pmc.completion,
        lambda y, **x: pmc.recovery(y.ravel(), np.eye(12), shape=(4, 3), **x),
    ):
        problem = build(rates, scale="margins", baseline="margins")
        assert problem.scale**2 == pytest.approx(problem.baseline)
        assert problem.baseline == pytest.approx(rates, rel=0.1)
        assert problem.replace(exposure=4).scale == pytest.approx(problem.scale / 2, rel=1e-6)


@pytest.mark.parametrize("counts", [np.zeros(20), np.append(3.0, np.full(19, np.nan))])
def test_margins_are_positive_with_next_to_no_counts(counts):
    problem = BASES["recovery"].replace(counts=counts, scale="margins", lam=1)
    assert problem.scale.min() > 0
    assert quietly(problem.solve).status == "optimal"


@pytest.mark.parametrize("base", ["completion", "recovery"])
@pytest.mark.parametrize("wrong", [0, -1, np.nan, np.inf])
def test_a_scale_must_be_positive_and_finite(base, wrong):
    scale = S.copy()
    scale[1, 2] = wrong
    with pytest.raises(pmc.InputError, match=r"scale\[1, 2\].*positive and finite"):
        BASES[base].replace(scale=scale)


@pytest.mark.parametrize(
    ("base", "changes", "words"),
    [
        ("transmission", {"scale": "margins"}, 'transmission.*scale="margins"'),
        ("transmission", {"baseline": "margins"}, 'transmission.*baseline="margins"'),
        ("completion", {"scale": S, "link": "log"}, "log.*does not take scale"),
        ("recovery", {"scale": S, "rank": 1, "upper": 9}, "With a scale, give radius"),
        ("recovery", {"scale": "rows"}, "scale.*margins"),
        ("recovery", {"scale": S.T}, "scale has shape"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(base, changes, words):
    with pytest.raises(pmc.InputError, match=words):
        BASES[base].replace(**changes)


def test_sparse_counts_do_not_drop_a_scale():
    with pytest.raises(pmc.InputError, match="does not take scale"):
        pmc.completion(sparse.csr_array(E), absent="zero", link="log", scale=S)


@pytest.mark.parametrize(("solver", "strength"), [("pmlsvt-listing", "lam"), ("apg", "radius")])
def test_the_papers_algorithms_decline_it(solver, strength):
    with pytest.raises(pmc.InputError, match="no scale"):
        BASES["completion"].replace(scale=S, lower=1, **{strength: 20}).solve(solver)


def test_a_scale_follows_its_labels():
    counts = pd.DataFrame(E.round(), list("abcd"), list("xyz"))
    scale = pd.DataFrame(S, counts.index, counts.columns)
    blur = pmc.operators.separable(pd.DataFrame(np.eye(4), counts.index, counts.index), None)
    for problem in (
        pmc.completion(counts, scale=scale[::-1]),
        pmc.recovery(counts, blur, scale=scale[::-1]),
    ):
        assert problem.scale == pytest.approx(S)
        assert problem.replace(counts=counts[list("zyx")]).scale == pytest.approx(S[:, ::-1])


def test_a_path_and_a_pickle_keep_it():
    problem = pickle.loads(pickle.dumps(BASES["recovery"].replace(scale=S)))
    assert_solves(pmc.path(problem, [4, 1])[1], quietly(textbook, problem.replace(lam=1))[0])


@pytest.mark.parametrize("base", ["completion", "recovery"])
@pytest.mark.parametrize("strength", [[], ["--lam", "1"]])
def test_the_command_line_solves_a_saved_problem_with_its_scale(base, strength, tmp_path):
    source, target = tmp_path / "p.npz", tmp_path / "s.npz"
    BASES[base].replace(scale=S).save(source)
    assert main(["solve", str(source), "-o", str(target), *strength]) == 0
    assert main(["verify", str(target)]) == 0
    assert pmc.load(target).problem.scale == pytest.approx(S)
    assert np.load(target)["format_version"] == 4
