"""Structured operators and transmission, against their definitions and a textbook model."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, sparse

import pmc_cvx as pmc
from benchmarks.instruments import INSTRUMENTS, OPTIMA
from pmc_cvx import operators
from pmc_cvx.cli import main
from tests.helpers import assert_solves, quietly

RANDOM = np.random.default_rng(0)
TRUTH = RANDOM.gamma(2, size=(5, 2)) @ RANDOM.gamma(2, size=(2, 4))
A, B, KERNEL = RANDOM.random((6, 5)), RANDOM.random((3, 4)), RANDOM.random((2, 3))
FRAMES = RANDOM.random((4, 3, 5))
MODES = {"zero": "constant", "wrap": "wrap", "reflect": "reflect"}
OPERATORS = {
    "two factors": (operators.separable(sparse.coo_matrix(A), B), lambda X: A @ X @ B.T),
    "left factor": (operators.separable(A, None), lambda X: A @ X),
    "right factor": (operators.separable(None, B), lambda X: X @ B.T),
    "by column": (
        operators.by_column([sparse.csc_array(FRAMES[0]), *FRAMES[1:]]),
        lambda X: np.einsum("tmi,it->mt", FRAMES, X),
    ),
    "convolution": (
        operators.convolution(KERNEL, (5, 4), "reflect"),
        lambda X: ndimage.convolve(X, KERNEL, mode="reflect"),
    ),
}


def draw(name, link="identity", **options):
    operator, formula = OPERATORS[name]
    signal, exposure = formula(TRUTH), 3.0 if link == "identity" else 60.0
    means = exposure * (signal if link == "identity" else np.exp(-3 * signal / signal.max()))
    counts = np.random.default_rng(1).poisson(means).astype(float)
    counts[0, 1], counts[1, 0] = np.nan, 0
    options = options if "radius" in options else {"lam": 0.5} | options
    return pmc.recovery(counts, operator, link=link, exposure=exposure, **options)


def textbook(name, problem, cost=lambda X: 0):
    rows = np.array([OPERATORS[name][1](x.reshape(5, 4)).ravel() for x in np.eye(20)]).T
    X, y, e = cp.Variable((5, 4), nonneg=True), problem.counts[problem.mask], problem.exposure
    t = rows[problem.mask.ravel()] @ cp.vec(X, order="C")
    if problem.link == "identity":
        fit = cp.sum(cp.kl_div(y, e * t + problem.background))
    else:
        fit = e * cp.sum(cp.exp(-t)) + y @ t + y[y > 0] @ np.log(y[y > 0] / e) - y.sum()
    rules = [] if problem.radius is None else [cp.normNuc(X) <= problem.radius]
    rules += [] if problem.total is None else [cp.sum(X) == problem.total]
    rules += [] if problem.upper == np.inf else [problem.upper >= X]
    total = fit + cost(X) + (problem.lam * cp.normNuc(X) if problem.lam else 0)
    return quietly(cp.Problem(cp.Minimize(total), rules).solve, cp.CLARABEL)


@pytest.fixture(params=["graph", "majorised"])
def split(request, monkeypatch):
    if request.param == "majorised":
        for name in ("_SMALL", "_LEAST_SECOND"):
            monkeypatch.setattr(f"pmc_cvx.solvers.admm.tuning.{name}", 0)


@settings(max_examples=60)
@given(*[st.integers(1, 6)] * 4, st.sampled_from(list(MODES)), st.booleans())
def test_convolution_is_scipys(d1, d2, k1, k2, boundary, outer):
    random = np.random.default_rng(d1 * k2)
    kernel = np.outer(random.random(k1), random.random(k2)) if outer else random.random((k1, k2))
    blur, X = operators.convolution(kernel, (d1, d2), boundary), random.random((d1, d2))
    expected = ndimage.convolve(X, kernel, mode=MODES[boundary])
    np.testing.assert_allclose(blur(X), expected, atol=1e-12)
    assert np.vdot(blur.transpose(expected), X) == pytest.approx(np.vdot(expected, expected))


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize("link", ["identity", "transmission"])
def test_every_solver_and_the_exact_proof_agree_with_the_textbook(name, link):
    problem = draw(name, link)
    optimum = textbook(name, problem)
    for solver in ("admm", "scs", "clarabel"):
        assert_solves(solution := quietly(problem.solve, solver), optimum, 1e-6)
    exact = solution.verify()
    assert exact.gap < 2e-6
    assert exact.objective == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("link", ["identity", "transmission"])
@pytest.mark.parametrize("change", ["radius", "upper", "total", "cost", "no penalty"])
def test_the_other_parts_of_the_model(link, change, split):
    free = draw("left factor", link).solve().matrix
    options = {
        "radius": {"radius": 0.8 * np.linalg.norm(free, "nuc")},
        "upper": {"upper": 0.6 * free.max()},
        "total": {"total": 0.9 * free.sum()},
        "cost": {},
        "no penalty": {"lam": 0},
    }[change]
    problem, weight = draw("left factor", link, **options), 0.3 * (change == "cost")
    optimum = textbook("left factor", problem, lambda X: weight * cp.tv(X))
    problem = problem.plus(lambda X: weight * cp.tv(X)) if weight else problem
    assert_solves(solution := quietly(problem.solve, "admm"), optimum, 1e-6)
    assert solution.verify().gap < 1e-5


@pytest.mark.parametrize("name", ["pet16", "pet32", "moving16", "blur64", "bin64", "net12"])
def test_an_instrument_is_certified_inside_its_interval(name):
    solution, (low, high) = INSTRUMENTS[name]().problem().solve(), OPTIMA[name]["interval"]
    assert solution.status == "optimal"
    assert solution.lower_bound <= high
    assert low <= solution.objective


def test_maximum_likelihood_with_no_penalty_is_certified():
    assert quietly(INSTRUMENTS["pet16"]().problem().replace(lam=0).solve).status == "optimal"


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_saving_pickling_and_the_command_line(name, suffix, tmp_path):
    problem = draw(name, "transmission" if suffix == ".mat" else "identity")
    problem = problem.replace(counts=pd.DataFrame(problem.counts).add_prefix("frame "))
    problem.save(source := tmp_path / f"p{suffix}")
    target = tmp_path / f"s{suffix}"
    assert main(["solve", str(source), "-o", str(target), "--plot"]) == 0
    assert main(["verify", str(target)]) == main(["check", str(source), str(target)]) == 0
    loaded = pickle.loads(pickle.dumps(pmc.load(target)))
    assert loaded.objective == pytest.approx(problem.objective(loaded.matrix), rel=1e-12)
    assert loaded.problem.labels[1][0] == "frame 0"
    assert suffix == ".mat" or np.load(source)["format_version"] == 3


@pytest.mark.parametrize("link", ["identity", "transmission"])
def test_paths_and_cross_validation(link):
    problem = draw("left factor", link)
    result = pmc.cross_validate(problem, n_lams=4, folds=3, extend=False)
    assert np.isfinite(result.deviance).all()
    assert_solves(result.solution, textbook("left factor", result.solution.problem), 1e-6)
    assert all(each.status == "optimal" for each in pmc.path(problem, n_lams=3))


def test_the_suite_has_instruments_only_on_request():
    usual = pmc.testing.reference_problems()
    assert all(
        p.link == "identity" and p.counts.ndim == 1
        for p in usual.values()
        if p.kind != "completion"
    )
    report = pmc.testing.check_solver(
        "scs", kind="recovery", supports=["structured", "transmission"]
    )
    assert report.passed
    assert {"by_column", "convolution", "transmission_separable"} <= set(report)


COUNTS = np.ones((6, 3))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: pmc.recovery(COUNTS[1:], operators.separable(A, B)), "left factor A gives 6 rows"),
        (lambda: pmc.recovery(COUNTS[:, 1:], operators.separable(A, B)), "right factor"),
        (lambda: pmc.recovery(COUNTS.ravel(), operators.separable(A, B)), "must be a matrix"),
        (lambda: operators.separable(A, sparse.csr_array(-B)), r"right factor B at \[0, 0\]"),
        (lambda: operators.by_column([A, -A]), "frame 1 at"),
        (lambda: operators.by_column([A, A, B]), "frame 2 has shape"),
        (lambda: operators.convolution(np.zeros((3, 3)), (5, 4)), "kernel is empty"),
        (lambda: operators.convolution([[]], (5, 4)), "kernel is empty"),
        (lambda: pmc.recovery(COUNTS, (A, B)), "separable"),
        (lambda: pmc.recovery(COUNTS, (A, None)), "separable"),
        (lambda: pmc.recovery(COUNTS, [A, A, A]), "by_column"),
        (lambda: pmc.recovery(COUNTS, [sparse.csr_array(A)] * 3), "by_column"),
        (lambda: draw("left factor", "transmission", background=1), "not convex"),
        (lambda: draw("left factor", "transmission").solve("pmlsvt-text"), "identity link"),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(pmc.InputError, match=words):
        build()


def test_each_view_of_the_projector_keeps_the_mass_and_its_centre():
    image = np.random.default_rng(0).random((7, 7))
    across, down = (pmc.datasets.parallel_beam(7, [0, np.pi / 2]) @ image.ravel()).reshape(2, -1)
    for view, profile in ((across, image.sum(axis=0)), (down, image.sum(axis=1))):
        np.testing.assert_allclose(np.trim_zeros(view.round(12)), np.convolve(profile, [0.5, 0.5]))
