"""The folder that a paper deposits, as a referee would use it."""

import ast
import copy
import json
import subprocess
import sys
from contextlib import suppress
from decimal import Decimal, localcontext
from fractions import Fraction
from functools import cache
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import pmc_cvx as pmc
from benchmarks.independent import Term, textbook
from pmc_cvx.check.exact import checker
from pmc_cvx.check.exact.operators import stages
from pmc_cvx.cli import main
from pmc_cvx.solution import exact_proof
from tests.helpers import quietly, small_counts, small_recovery

Y = np.array([[4, 0, 9], [11, np.nan, 33], [0, 14, 12]])
operators = pmc.operators


def run(folder, *arguments):
    command = [sys.executable, "-I", "-S", "check.py", "proof.json", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def interval(line):
    low, high = line.split(" <= minimum <= ")
    return Decimal(low), Decimal(high)


def test_it_says_what_it_proves_with_no_site_packages(tmp_path):
    folder = tmp_path / "new" / "proof"
    problem = pmc.completion([[5, 0, None], [0, 40, 0]], lam=0.25, upper=90)
    exact = quietly(problem.solve, tol=1e-10).save_proof(folder)
    done = run(folder, "--counts", "counts.csv")
    low, high = interval(done.stdout.splitlines()[-1])
    with localcontext(prec=50):
        assert exact.lower_bound <= low <= 45 * Decimal("1.25").ln() <= high <= exact.objective
    assert high - low < 1e-8
    for words in ("2 x 3", "5 counts", "sum is 45", "lam = 0.25", "upper bound of 90"):
        assert words in done.stdout
    assert (folder / "counts.csv").read_text() == "5,0,\n0,40,0\n"
    assert "exists" in run(folder, "--counts", "counts.csv").stderr


def test_the_checker_is_short_and_has_no_floats_and_no_imports_of_ours():
    text = Path(checker.__file__).read_text(encoding="ascii")
    nodes = list(ast.walk(ast.parse(text)))
    modules = [x.module for x in nodes if isinstance(x, ast.ImportFrom)]
    modules += [name.name for x in nodes if isinstance(x, ast.Import) for name in x.names]
    assert len(text.splitlines()) <= 700
    assert {x.split(".")[0] for x in modules} <= sys.stdlib_module_names
    assert not any(isinstance(getattr(x, "value", None), float) for x in nodes)
    assert "float" not in text


def test_the_command_writes_it_and_replaces_only_a_proof(tmp_path, capsys):
    pmc.completion(Y, lam=0.5).solve().save(tmp_path / "s.npz")
    command = ["verify", str(tmp_path / "s.npz"), "--proof", str(tmp_path)]
    assert main(command) == main(command) == run(tmp_path).returncode == 0
    (tmp_path / "check.py").write_text("mine")
    (tmp_path / "proof.json").unlink()
    assert main(command) == 2
    assert "not replaced" in capsys.readouterr().err
    assert sorted(x.name for x in tmp_path.iterdir()) == ["check.py", "s.npz"]
    assert (tmp_path / "check.py").read_text() == "mine"


def test_one_side_alone_is_said_to_be_so(tmp_path):
    rules = lambda X: [cp.sum(X[0]) == 20, cp.sum(X[0]) == 20 + 1e-13]  # noqa: E731
    pmc.completion(Y, lam=0.5).subject_to(rules).solve().save_proof(tmp_path)
    *_, said, last = run(tmp_path).stdout.splitlines()
    assert said == "Only the lower bound is proved."
    assert 0 < interval(last)[0] < interval(last)[1] == np.inf


@pytest.mark.parametrize("text", [b"", b"\xff\x00", b"[" * 10**5, b'{"statement": NaN}', None])
def test_a_file_that_is_no_proof_is_refused_in_one_line(text, tmp_path):
    (tmp_path / "check.py").write_bytes(Path(checker.__file__).read_bytes())
    if text is not None:
        (tmp_path / "proof.json").write_bytes(text)
    done = run(tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert done.stderr.startswith("Refused")


def test_pinned_log_rates_and_a_baseline_s_root_are_exact_to_the_last_digit():
    pinned = pmc.completion([[7]], link="log", effects="none", lam=0.5, lower=3, upper=3)
    centred = pmc.completion([[9]], baseline=2, lam=1)
    with localcontext(prec=50):
        seven, three, root = Decimal(7), Decimal(3), Decimal(2).sqrt()
        x = 9 / (1 + 1 / root)
        optima = (
            3 - 7 + 7 * (seven / 3).ln() + three.ln() / 2,
            x - 9 + 9 * (9 / x).ln() + (x - 2) / root,
        )
    for problem, optimum in zip((pinned, centred), optima, strict=True):
        proof = exact_proof(quietly(problem.solve, tol=1e-13))[1]
        low, high = interval(list(checker.report(proof))[-1])
        assert low <= optimum <= high < low + Decimal("1e-11")


RANDOM = np.random.default_rng(0)
BLURS = [
    operators.convolution(RANDOM.integers(0, 9, k), (4, 3), boundary=x)
    for k, x in (((2, 3), "zero"), ((3, 2), "wrap"), ((3, 3), "reflect"))
]
BOTH = operators.separable(RANDOM.integers(1, 9, (4, 4)), RANDOM.integers(1, 9, (3, 3)))


@pytest.mark.parametrize(
    "operator",
    [
        *BLURS,
        operators.separable(RANDOM.integers(1, 9, (2, 4)), RANDOM.integers(1, 9, (5, 3))),
        operators.by_column(RANDOM.integers(1, 9, (3, 2, 4))),
        operators.by_column([*BLURS, BOTH]),
    ],
    ids=lambda operator: type(operator).__name__,
)
def test_the_stages_are_the_operator(operator):
    X = np.random.default_rng(1).integers(0, 99, operator.shape)
    x = checker.Vector(X.ravel().tolist())
    for each in stages(operator, operator.shape):
        x = checker.stage(each, len(x))(x)
    assert np.divide(x.tops, x.over) == pytest.approx(operator(X).ravel())


CONES = [
    lambda X: cp.norm(X[0]) <= 8,
    lambda X: cp.sigma_max(X) <= 25,
    lambda X: X[2, 1] + X[2, 2] == 20,
]


def costs(X):
    powers = cp.power(X[1, 0], 1.5, approx=False) + cp.quad_form(X[2], np.eye(3) + 1)
    return 0.02 * (powers + cp.tv(X) + cp.sum(cp.pos(X[0] - 3)) + cp.kl_div(X[1, 1], 5))


PROBLEMS = {  # Each has a count of zero and, if it can, an entry with none.
    "plain": (pmc.completion(Y, lam=0.3, upper=20), None, None),
    "ball": (pmc.completion(Y, radius=30, total=70, scale=[[1, 1.3, 1.7]]), None, None),
    "log": (pmc.completion(Y, link="log", lam=1, covariates={"c": np.eye(3)}), None, None),
    "recovery": (small_recovery((2, 2), 5, mean=1.0, lam=0.2, background=0.1), None, None),
    "cones": (pmc.completion(Y, lam=0.3), None, CONES),
    "costs": (pmc.completion(Y, lam=0.3), costs, None),
}


@cache
def proved(name):
    """Return a proof, and the optimum by an independent model."""
    problem, cost, rules = PROBLEMS[name]
    terms = [Term(name, x, None, x is cost) for x in ([cost] if cost else rules or [])]
    optimum = quietly(textbook, problem, terms, tol_gap_abs=1e-10, tol_gap_rel=1e-10)[0]
    for term in terms:
        problem = (problem.plus if cost else problem.subject_to)(term.expression)
    return json.loads(json.dumps(exact_proof(quietly(problem.solve))[1])), optimum


def leaves(part):
    for key in part if isinstance(part, dict) else range(len(part)):
        yield part, key
        if isinstance(part[key], dict | list):
            yield from leaves(part[key])


def times(vector, factor):
    """Multiply a vector of the file, exactly."""
    tops = [Fraction(x) * factor for x in np.ravel(np.array(vector["values"], object))]
    tops = [f"{x.numerator}/{x.denominator}" for x in tops]
    vector["values"] = tops if isinstance(vector["values"], list) else tops[0]


def alter(witness, random):
    """Change it at random, or all in step so that the slopes still cancel."""
    factor = Fraction(int(random.choice([-64, 0, 32, 60, 63, 65, 70, 128])), 64)
    match random.integers(4):
        case 0:
            for each in witness["dual"]["slopes"]:
                times(each, factor)
        case 1:
            times(witness["primal"]["point"], factor)
        case 2:
            part, key = (found := list(leaves(witness)))[random.integers(len(found))]
            part[key] = [None, [], {}, "1/0", 0.5, True, 0, -1, 10**40][random.integers(9)]
        case 3:
            numbers = [(part, key) for part, key in leaves(witness) if type(part[key]) is int]
            part, key = numbers[random.integers(len(numbers))]
            part[key] = int(part[key] * factor)


@pytest.mark.parametrize("name", PROBLEMS)
def test_an_altered_witness_gives_a_refusal_or_a_true_interval(name):
    proof, optimum = proved(name)
    random, intervals = np.random.default_rng(0), [interval(list(checker.report(proof))[-1])]
    assert tuple(map(float, intervals[0])) == pytest.approx((optimum, optimum), rel=2e-6)
    for _ in range(150):
        witness = copy.deepcopy(proof["witness"])
        alter(witness, random)
        with suppress(Exception):  # As the command does.
            intervals.append(interval(list(checker.report(proof | {"witness": witness}))[-1]))
    assert 5 < len(intervals) < 150
    assert max(low for low, _ in intervals) <= optimum * (1 + 1e-7)
    assert min(high for _, high in intervals) >= optimum * (1 - 1e-7)


def test_a_witness_proves_nothing_false_of_another_statement():
    random, accepted = np.random.default_rng(0), 0
    for _ in range(20):
        counts, lams = random.integers(0, 3, 3) * [1, 9, 40], random.uniform(0.1, 0.9, 2)
        proof = exact_proof(quietly(pmc.completion(np.diag(counts), lam=lams[0]).solve))[1]
        counts[random.integers(3)] = random.integers(50)
        other = exact_proof(quietly(pmc.completion(np.diag(counts), lam=lams[1]).solve))[1]
        for side in ("primal", "dual"):
            witness = other["witness"] | {side: proof["witness"][side]}
            with suppress(checker.Refused):
                low, high = map(
                    float, interval([*checker.report(other | {"witness": witness})][-1])
                )
                assert low - 1e-12 <= counts.sum() * np.log1p(lams[1]) <= high + 1e-12
                accepted += 1
    assert 10 < accepted < 40


def test_a_scale_with_a_total_and_weighted_equalities_keep_the_file_short(tmp_path):
    counts, random = small_counts((20, 15)), np.random.default_rng(0)
    weights, scale = random.uniform(1, 2, (2, 20, 15))
    problem = pmc.completion(counts, lam=0.3, scale=scale, total=4500).subject_to(
        lambda X: cp.sum(cp.multiply(weights, X), axis=1) == 330
    )
    assert problem.solve().save_proof(tmp_path).gap <= 1e-6
    assert (tmp_path / "proof.json").stat().st_size < 400 * counts.size
