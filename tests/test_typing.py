"""A user's type checker understands the public interface."""

import re
from pathlib import Path

from mypy import api

SCRIPT = """
import numpy as np
import pmc_cvx as pmc

problem = pmc.completion([[1, None], [2, 3]], lam=0.5, upper=np.ones((2, 2)))
solution = problem.solve("admm", warm_start=np.ones((2, 2)))
gap: float = solution.problem.certify(solution.matrix, solution.dual).gap
passed: bool = pmc.cross_check(problem, {"mine": solution.matrix}).passed
first: pmc.Solution = pmc.path(problem)[0]
problem.solve("fast")  # wrong
pmc.completion([[1]], lam="much")  # wrong
pmc.completion({"a": 1})  # wrong
pmc.estimate_rates([[1]], exposur=2)  # wrong
solution.problem.lambda_  # wrong
pmc.complete  # wrong
"""


def test_just_the_wrong_lines_are_rejected(tmp_path, monkeypatch):
    monkeypatch.chdir(Path(__file__).parent.parent)
    (script := tmp_path / "script.py").write_text(SCRIPT)
    report = api.run([str(script), "--follow-imports=silent"])[0]
    wrong = {k for k, line in enumerate(SCRIPT.split("\n"), 1) if line.endswith("# wrong")}
    assert {int(k) for k in re.findall(r"script.py:(\d+): error", report)} == wrong, report
