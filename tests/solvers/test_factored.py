"""The solver on factors finds the convex problem's optimum, and builds no dense matrix."""

import dataclasses
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

import pmc_cvx as pmc
from benchmarks.independent import penalised, textbook, unknown
from pmc_cvx.cli import main
from pmc_cvx.inputs.factored import factored_model
from pmc_cvx.solution import point_of
from pmc_cvx.solvers.factored.solve import certify_factors
from tests.helpers import assert_solves, quietly, small_counts


def draw(shape, absent="zero", mean=1.0, observed=0.6, seed=0):
    random = np.random.default_rng(seed)
    logs = random.normal(0, 0.7, (shape[0], 2)) @ random.normal(0, 0.7, (2, shape[1]))
    counts = random.poisson(mean * np.exp(logs + random.normal(0, 0.3, shape[1])))
    if absent == "zero":
        return sparse.csr_array(counts)
    seen = np.nonzero(random.random(shape) < observed)
    return sparse.coo_array((counts[seen], seen), shape)


def build(shape, absent="zero", lam=5, mean=4.0, **options):
    return pmc.completion(draw(shape, absent, mean), absent=absent, link="log", lam=lam, **options)


@pytest.mark.parametrize("effects", ["both", "rows", "columns", "none"])
@pytest.mark.parametrize("absent", ["zero", "missing"])
@pytest.mark.parametrize(
    ("shape", "ridge", "along"), [((9, 7), 0.5, (9, 1)), ((6, 10), 0, (1, 10))]
)
def test_the_optimum_is_the_textbooks(effects, absent, shape, ridge, along):
    exposure = np.random.default_rng(0).uniform(0.5, 2, along)
    problem = build(shape, absent, effects=effects, ridge=ridge, exposure=exposure)
    solution = problem.solve("factored")
    assert_solves(solution, quietly(textbook, problem)[0], 1e-6)
    assert problem.certify(solution.matrix, solution.dual).gap == pytest.approx(
        solution.gap, abs=1e-9
    )
    assert solution.verify().gap < 2e-6


@pytest.mark.parametrize("absent", ["zero", "missing"])
def test_no_point_gets_a_false_bound(absent):
    problem, random = build((9, 7), absent), np.random.default_rng(0)
    optimum, best = quietly(textbook, problem)[0], point_of(problem.solve("factored"))
    for size in (1e-4, 1e-2, 1):
        noisy = {
            x: getattr(best, x) + random.normal(0, size, getattr(best, x).shape)
            for x in ("U", "rows")
        }
        for point in (dataclasses.replace(best, **noisy), best.keeping(np.arange(best.rank) > 0)):
            proof = certify_factors(factored_model(problem), point)
            assert proof.lower_bound <= optimum * (1 + 1e-7) <= proof.objective * (1 + 2e-7)
            rates = point.rates(*np.indices(problem.shape))
            assert proof.objective == pytest.approx(problem.objective(rates), rel=1e-10)


@pytest.mark.parametrize("solver", ["admm", "scs", "factored"])
def test_factors_rank_and_rates(solver):
    frame = (
        pd.DataFrame(draw((12, 9), mean=8).toarray())
        .add_prefix("gene ")
        .add_prefix("cell ", axis=0)
    )
    solution = pmc.completion(frame, link="log", lam=25).solve(solver)
    left, values, right = solution.factors
    exact = np.linalg.svd(solution.problem.solve("admm", tol=1e-12).effects.interaction)[1]
    assert solution.rank == np.count_nonzero(exact > 1e-6) == 2
    np.testing.assert_allclose((left * values) @ right.T, solution.effects.interaction, atol=1e-4)
    assert (list(left.index), list(right.index)) == (list(frame.index), list(frame.columns))
    for index in (
        [[0, 5], [1, 2]],
        np.ix_([3, 1], [0, 2, 4]),
        [slice(2, 5), [1, 0]],
        [3, slice(None)],
    ):
        np.testing.assert_allclose(solution.rates(*index), solution.matrix[tuple(index)])
    assert solution.rates("cell 2", "gene 3") == pytest.approx(solution.matrix[2, 3])
    with pytest.raises(pmc.InputError, match="ix_"):
        solution.rates([0, 1], [0, 1, 2])


def test_factors_under_the_identity_link_have_a_closed_form():
    _, values, _ = pmc.completion(np.diag([5.0, 40, 0]), lam=0.25).solve(tol=1e-10).factors
    np.testing.assert_allclose(values, [32, 4], rtol=1e-4)


@pytest.mark.parametrize("name", ["counts.mtx", "counts.h5ad"])
def test_nothing_on_the_way_is_dense(name, tmp_path, monkeypatch):
    counts = draw((1500, 300), mean=0.03)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PMC_CVX_MAX_CELLS", "100000")
    if name.endswith("mtx"):
        scipy.io.mmwrite(name, counts)
    else:
        pytest.importorskip("anndata").AnnData(sparse.csr_matrix(counts, dtype=float)).write_h5ad(
            name
        )
    depth = counts.sum(axis=1)[:, None]  # It is zero for a few rows.
    problem = pmc.completion(
        pmc.read_counts(name, absent="zero"), link="log", exposure=depth, lam=14
    )
    path = quietly(pmc.path, problem, n_lams=2)
    assert [(each.solver, each.status) for each in path] == [("factored", "optimal")] * 2
    for suffix in (".npz", ".mat"):
        path[1].save(f"s{suffix}")
        loaded = pickle.loads(pickle.dumps(pmc.load(f"s{suffix}")))
        assert (loaded.status, loaded.rank) == ("optimal", path[1].rank)
        np.testing.assert_allclose(loaded.rates(5), path[1].rates(5))
    line = f"solve {name} --absent zero --link log --lam 16 -o t.npz --factors f.csv"
    assert main(line.split()) == main(["solve", "t.npz", "--lam", "17"]) == 0
    assert pd.read_csv("f_right.csv").shape[0] == 300
    with pytest.raises(pmc.TooLargeError):
        _ = loaded.matrix
    monkeypatch.delenv("PMC_CVX_MAX_CELLS")
    np.testing.assert_array_equal(loaded.problem.counts, counts.toarray())
    np.testing.assert_array_equal(loaded.problem.exposure[:, 7:8], depth)


def test_missing_entries_cost_no_memory():
    random, shape = np.random.default_rng(0), (40_000, 400)
    seen = np.unravel_index(random.choice(shape[0] * shape[1], 60_000, replace=False), shape)
    problem = pmc.completion(
        sparse.coo_array((random.poisson(5, 60_000), seen), shape),
        absent="missing",
        link="log",
        lam=45,
    )
    tracemalloc.start()
    solution, peak = quietly(problem.solve), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (solution.solver, solution.status) == ("factored", "optimal")
    assert peak < 4 * shape[0] * shape[1]


def test_an_edited_file_of_factors_is_not_optimal(tmp_path):
    build((200, 110), lam=70).solve("factored").save(path := tmp_path / "s.npz")
    saved = dict(np.load(path))
    np.savez(path, **saved | {"row_factors": 1.1 * saved["row_factors"]})
    with pytest.warns(pmc.ConvergenceWarning, match="edited"):
        assert pmc.load(path).status == "not_converged"


def test_auto_hands_a_high_rank_over_to_admm(monkeypatch):
    monkeypatch.setattr("pmc_cvx.solve._FASTER_FROM", 0)
    monkeypatch.setattr("pmc_cvx.solve._LEAST_SIDE", 0)
    low, high = (build((90, 70), lam=lam).solve() for lam in (50, 8))
    assert [(x.solver, x.status) for x in (low, high)] == [
        ("factored", "optimal"),
        ("admm", "optimal"),
    ]


@pytest.mark.parametrize("failure", ["stalls", pmc.SolverError, pmc.TooLargeError])
def test_auto_goes_on_to_admm_when_the_factors_fail(failure, monkeypatch):
    def step(here, *_):
        if failure != "stalls":
            raise failure
        return here, 0.0

    monkeypatch.setattr("pmc_cvx.solve._FASTER_FROM", 0)
    monkeypatch.setattr("pmc_cvx.solve._LEAST_SIDE", 0)
    monkeypatch.setattr("pmc_cvx.solvers.factored.solve.newton_step", step)
    problem = build((9, 7))
    solution = problem.solve()
    assert solution.solver == "admm"
    assert_solves(solution, quietly(textbook, problem)[0], 1e-6)


def test_a_path_takes_a_table_that_the_effects_fit_exactly():
    problem = pmc.completion(np.full((6, 5), 4), link="log")
    solutions = pmc.path(problem, n_lams=3, solver="factored")
    assert np.all(np.diff(solutions.lams) < 0)
    for each in solutions:
        np.testing.assert_allclose(each.matrix, 4)


def test_limits_and_warm_starts():
    problem = build((60, 40), lam=30)
    best = problem.solve("factored", tol=1e-9)
    for limit in ({"max_iter": 1}, {"time_limit": 0}):
        with pytest.warns(pmc.ConvergenceWarning, match="factored"):
            assert problem.solve("factored", **limit).lower_bound <= best.objective
    for start in (best, best.matrix):
        assert problem.solve("factored", warm_start=start).iterations == 1
    assert problem.solve("admm", warm_start=best).iterations < 10


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"link": "identity"}, "link"),
        ({"radius": 1}, "radius"),
        ({"upper": 50}, "upper"),
        ({"covariates": {"c": np.arange(63).reshape(9, 7) % 4}}, "covariates"),
        ({"exposure": 1 + np.arange(63).reshape(9, 7)}, "exposure"),
    ],
)
def test_the_rest_is_declined_by_name(change, words):
    with pytest.raises(pmc.InputError, match=words):
        build((9, 7)).replace(**change).solve("factored")


def test_the_shorter_side_is_limited(monkeypatch):
    monkeypatch.setenv("PMC_CVX_MAX_SHORTER_SIDE", "6")
    with pytest.raises(pmc.TooLargeError, match="shorter side of 7"):
        build((9, 7)).solve("factored")


def test_a_cluster_gives_the_same_answer_and_survives_the_loss_of_a_worker(monkeypatch):
    from dask.distributed import Client

    from pmc_cvx.solvers.factored import solve

    problem, step, steps = build((60, 40), lam=30), solve.newton_step, []
    alone = problem.solve("factored", tol=1e-9)
    with Client(
        n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None
    ) as client:

        def step_and_lose_a_worker(*arguments):
            if len(steps) == 2:
                client.sync(next(iter(client.cluster.workers.values())).close)
            steps.append(len(client.nthreads()))
            return step(*arguments)

        monkeypatch.setattr(solve, "newton_step", step_and_lose_a_worker)
        together = problem.solve("factored", tol=1e-9, client=client)
    assert (steps[0], steps[-1]) == (2, 1)
    assert_solves(together, alone.objective)
    np.testing.assert_allclose(together.matrix, alone.matrix, rtol=1e-4)


def test_a_cluster_adds_up_the_gram_matrices_and_a_closed_one_is_refused(monkeypatch):
    from dask.distributed import Client

    problem, grams = build((60, 40), lam=30), []
    with Client(
        n_workers=1, threads_per_worker=3, processes=False, dashboard_address=None
    ) as client:
        gather = client.gather

        def counting(futures):
            found = gather(futures)
            grams.append(
                sum(hasattr(x, "gram") for x in (found if type(found) is list else [found]))
            )
            return found

        monkeypatch.setattr(client, "gather", counting)
        together = problem.solve("factored", client=client)
    assert max(grams) == 1
    assert_solves(together, problem.solve("admm", tol=1e-9).objective)
    with pytest.raises(pmc.InputError, match="closed"):
        problem.solve("factored", client=client)


def test_dense_counts_with_missing_entries_are_solved_on_factors():
    problem = pmc.completion(small_counts(observed=0.6), link="log", lam=4)
    assert_solves(problem.solve("factored"), quietly(textbook, problem)[0], 1e-6)


def two_by_three(*values, rows=(0, 0, 1), columns=(0, 1, 2)):
    return sparse.coo_array((values, (rows, columns)), (2, 3))


@pytest.mark.parametrize(
    ("counts", "options", "words"),
    [
        (two_by_three(1, 2, -3), {}, r"counts\[1, 2\]"),
        (two_by_three(1, np.inf, 3), {}, r"counts\[0, 1\]"),
        (two_by_three(1, 2, 3), {"exposure": [[1], [0]]}, "exposure of row 1 is zero"),
        (two_by_three(1, 2, 3), {"exposure": np.ones(4)}, "exposure"),
        (two_by_three(0, 0, 0), {"exposure": 0}, "no observed entry with a positive exposure"),
        (two_by_three(0, 0, 0), {}, "every count is zero"),
        (two_by_three(1, 0, 3), {"ridge": 0}, "column 1"),
        (
            two_by_three(1, 0, 2, 3, rows=(0, 0, 1, 1), columns=(0, 1, 1, 2)),
            {"ridge": 0, "absent": "missing"},
            "row 0",
        ),
    ],
)
def test_sparse_counts_with_no_answer_are_refused(counts, options, words):
    with pytest.raises(pmc.PmcError, match=words):
        pmc.completion(counts, link="log", lam=1, **{"absent": "zero"} | options)


@pytest.mark.parametrize("solver", ["admm", "scs"])
@pytest.mark.parametrize(
    "options",
    [
        {"rank": 2, "lower": 1, "upper": 20},
        {"radius": 1e4, "baseline": "margins"},
        {"radius": 1e3, "link": "log", "lower": 1, "upper": 99},
        {"lam": 1e-10, "upper": 20},
        {"lam": 1e15, "exposure": 1e16},
    ],
)
def test_the_factors_multiply_back_however_weak_the_penalty(solver, options):
    problem = pmc.completion(small_counts((12, 10)), **options)
    solution = quietly(problem.solve, solver, max_iter=300)
    left, values, right = solution.factors
    Z = penalised(problem, unknown(problem, solution.matrix), {})[0]
    assert np.linalg.norm((left * values) @ right.T - Z) <= 1.1e-3 * np.linalg.norm(Z)


@pytest.mark.parametrize("solver", ["admm", "scs", "clarabel"])
@pytest.mark.parametrize("options", [{"baseline": "margins", "lam": 9}, {"link": "log", "lam": 99}])
def test_a_penalty_that_leaves_nothing_gives_rank_zero(solver, options):
    assert pmc.completion(small_counts(), **options).solve(solver).rank == 0
