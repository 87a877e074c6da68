"""With a loss added by the guide, every route gives the right answer or refuses it by name."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import optimize, sparse, stats

import pmc_cvx as pmc
from tests.helpers import assert_solves, quietly, small_counts
from tests.negative_binomial import SIZE, NegativeBinomial, register

COUNTS, LAM = small_counts((7, 6), observed=0.9), 0.8
SEEN = ~np.isnan(COUNTS)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WithDispersion(pmc.Problem):
    """The other way to add the loss: by a new field, under the name of the log link."""

    dispersion: float | None = None

    def _data_term(self, _):
        return super()._data_term(lambda y, e, _: (NegativeBinomial(y, e, self.dispersion), None))


@pytest.fixture(params=["by a link", "by a field"])
def problem(request, monkeypatch):
    register(monkeypatch)
    if request.param == "by a link":
        return pmc.completion(COUNTS, link="negative_binomial", effects="none", lam=LAM)
    poisson = pmc.completion(COUNTS, link="log", effects="none", lam=LAM)
    return WithDispersion(**poisson.__getstate__(), dispersion=SIZE)


def half_deviance(means):
    y = COUNTS[SEEN]
    best, found = (stats.nbinom.logpmf(y, SIZE, SIZE / (SIZE + mu)) for mu in (y, means[SEEN]))
    return np.sum(best - found)


@pytest.fixture(scope="module")
def optimum():
    """Minimise SciPy's likelihood over full-rank factors, whose squares give the nuclear norm."""

    def objective(flat):
        U, V = np.split(flat.reshape(13, 6), [7])
        means = np.exp(U @ V.T)
        G = np.where(SEEN, SIZE * (means - COUNTS) / (means + SIZE), 0.0)
        gradient = np.vstack([G @ V, G.T @ U]).ravel() + LAM * flat
        return half_deviance(means) + LAM * flat @ flat / 2, gradient

    start = np.random.default_rng(0).normal(0, 0.3, 78)
    return optimize.minimize(objective, start, jac=True, method="BFGS", tol=1e-9).fun


@pytest.mark.parametrize("solver", ["auto", "admm", "scs", "clarabel"])
def test_the_general_solvers_prove_its_optimum(problem, optimum, solver):
    assert_solves(problem.solve(solver), optimum)


def test_whatever_works_from_the_contract_is_right(problem, optimum):
    solution = pickle.loads(pickle.dumps(pmc.path(problem, [2 * LAM, LAM])[1]))
    assert_solves(solution, optimum)
    assert solution.problem.certify(solution.matrix, solution.dual).gap < 1e-6
    assert quietly(problem.to_cvxpy()[0].solve, "CLARABEL") == pytest.approx(optimum, rel=1e-6)
    assert_solves(problem.subject_to(lambda X: X[0, 0] <= 50).solve(), optimum)
    left, values, right = solution.factors
    np.testing.assert_allclose((left * values) @ right.T, solution.effects.interaction, atol=1e-2)
    poisson = pmc.completion(COUNTS, link="log", effects="none", lam=LAM).solve()
    report = pmc.cross_check(problem, {"own": solution.matrix, "Poisson": poisson.matrix})
    assert (report["own"].passed, report["Poisson"].passed) == (True, False)


ASSUMING_POISSON = {
    "factored": lambda p, _: p.solve("factored"),
    "pmlsvt": lambda p, _: p.solve("pmlsvt"),
    "verify": lambda p, _: p.solve("admm").verify(),
    "replace": lambda p, _: p.replace(lam=1),
    "save": lambda p, path: p.save(path),
    "save a solution": lambda p, path: p.solve("admm").save(path),
    "cross_validate": lambda p, _: pmc.cross_validate(p),
    "intervals": lambda p, _: pmc.prediction_intervals(p.solve("admm")),
    "residuals": lambda p, _: pmc.plots.residuals(p.solve("admm")),
}


@pytest.mark.parametrize("route", ASSUMING_POISSON.values(), ids=ASSUMING_POISSON)
def test_whatever_assumes_a_formula_refuses_it(problem, route, tmp_path):
    with pytest.raises(pmc.InputError, match="(?i)negative_?binomial|log with dispersion"):
        route(problem, tmp_path / "saved.npz")
    assert not list(tmp_path.glob("*.npz"))


def test_auto_needs_neither_factors_nor_a_cone_form(monkeypatch):
    register(monkeypatch, cone_form=False)
    monkeypatch.setattr("pmc_cvx.solve._FASTER_FROM", 0)
    monkeypatch.setattr("pmc_cvx.solve._LEAST_SIDE", 0)
    counts = sparse.csr_array(np.nan_to_num(COUNTS))
    problem = pmc.completion(counts, absent="zero", link="negative_binomial", lam=LAM)
    solution = problem.solve()
    assert (solution.solver, solution.status) == ("admm", "optimal")
    for route in (lambda: problem.solve("scs"), problem.to_cvxpy):
        with pytest.raises(pmc.InputError, match="NegativeBinomial has no cone form"):
            route()
